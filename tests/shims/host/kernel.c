/* Preloaded into a test's own process, so that the real spidev, gpiod and RPi.GPIO find a Pi.
 *
 * A Pi's files are looked for under $PI_ROOT, and SPI and GPIO ioctls go to `ioctl_hook`.
 */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <limits.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#define NEXT(name) ((__typeof__(name) *)dlsym(RTLD_NEXT, #name))
#define STARTS(text, prefix) (strncmp(text, prefix, strlen(prefix)) == 0)

int (*ioctl_hook)(int fd, unsigned long request, void *argument);

static const char *moved(const char *path) {
    static __thread char buffer[PATH_MAX];
    if (!(STARTS(path, "/dev/spidev") || STARTS(path, "/dev/gpio") || STARTS(path, "/dev/mem") ||
          STARTS(path, "/proc/device-tree") || STARTS(path, "/sys/class/gpio")))
        return path;
    snprintf(buffer, sizeof buffer, "%s%s", getenv("PI_ROOT"), path);
    return buffer;
}

#define OPEN(name)                                          \
    int name(const char *path, int flags, ...) {            \
        va_list rest;                                       \
        va_start(rest, flags);                              \
        int mode = va_arg(rest, int);                       \
        va_end(rest);                                       \
        return NEXT(name)(moved(path), flags, mode);        \
    }
OPEN(open)
OPEN(open64)

FILE *fopen(const char *path, const char *mode) { return NEXT(fopen)(moved(path), mode); }
FILE *fopen64(const char *path, const char *mode) { return NEXT(fopen64)(moved(path), mode); }

/* libgpiod takes only a character device whose subsystem is gpio. Before glibc 2.33, which its
 * wheels are built for, stat and lstat went by other names. */
static int as_device(const char *path, struct stat64 *status) {
    int result = fstatat64(-100 /* AT_FDCWD */, moved(path), status, 0);
    if (result == 0) status->st_mode = S_IFCHR | 0660;
    return result;
}

#define STAT(name, old_name, type)                                                             \
    int name(const char *path, struct type *status) {                                          \
        if (STARTS(path, "/dev/gpiochip")) return as_device(path, (struct stat64 *)status);    \
        return NEXT(name)(path, status);                                                       \
    }                                                                                          \
    int old_name(int version, const char *path, struct type *status) { return name(path, status); }
STAT(stat, __xstat, stat)
STAT(lstat, __lxstat, stat)
STAT(stat64, __xstat64, stat64)
STAT(lstat64, __lxstat64, stat64)

char *realpath(const char *path, char *resolved) {
    if (STARTS(path, "/sys/dev/char/")) return strdup("/sys/bus/gpio");
    return NEXT(realpath)(path, resolved);
}

int ioctl(int fd, unsigned long request, ...) {
    va_list rest;
    va_start(rest, request);
    void *argument = va_arg(rest, void *);
    va_end(rest);
    int kind = request >> 8 & 0xFF;
    if (ioctl_hook && fd >= 0 && (kind == 'k' || kind == 0xB4)) return ioctl_hook(fd, request, argument);
    return NEXT(ioctl)(fd, request, argument);
}
