"""The computer that a radio is wired to. The emulator's boards offer the same methods."""

import fcntl
import time
from importlib import import_module
from pathlib import Path
from typing import Any, Protocol

_GOVERNOR_FILE = Path("/sys/devices/system/cpu/cpu0/cpufreq/scaling_governor")


class Host(Protocol):
    def load(self, module: str) -> Any:
        """Import `spidev`, `gpiod` or `RPi.GPIO`."""

    def gpio_chips(self) -> list[str]:
        """The paths of its GPIO character devices."""

    def lock(self, fd: int) -> None:
        """Hold an open device until it is closed. Raises `BlockingIOError` if it is held."""

    def monotonic(self) -> float:
        """The clock of deadlines, in seconds."""

    def time(self) -> float:
        """Unix time, which may jump."""

    def sleep(self, duration_s: float, /) -> None: ...


class GovernedHost(Host, Protocol):
    """What `doctor` asks besides."""

    def cpu_governor(self) -> str | None:
        """What sets the processor's speed, if anything does."""


class LocalHost:
    """This computer."""

    monotonic = staticmethod(time.monotonic)
    sleep = staticmethod(time.sleep)

    def time(self) -> float:
        return time.time()

    def load(self, module: str) -> Any:
        return import_module(module)

    def gpio_chips(self) -> list[str]:
        return sorted(map(str, Path("/dev").glob("gpiochip*")))

    def cpu_governor(self) -> str | None:
        try:
            return _GOVERNOR_FILE.read_text().strip()
        except OSError:
            return None

    def lock(self, fd: int) -> None:
        # On the device node itself: it needs no writable folder, and it dies with the process.
        fcntl.flock(fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
