"""Run by test_real_packages.py with kernel.c preloaded: the real packages on an emulated chip.

Prints what happened as JSON. Only the kernel is stood in for, at its ioctls and its files.
"""

import ctypes
import json
import logging
import os
import struct
from importlib import import_module
from pathlib import Path

from schedloc.errors import RadioError
from schedloc.radio import LocalHost, open_radio
from schedloc.radio.pins import open_pins
from schedloc.radio.port import WiredPort
from schedloc.site.radio import HardwareSettings
from schedloc_shims import System, World
from tests.radio.rig import PAPER, WIRING, send

ROOT = Path(os.environ["PI_ROOT"])
PI_4_REVISION = 0xC03111

SPI_MESSAGE, SPI_MODE, SPI_BITS, SPI_SPEED = 0, 1, 3, 4
GPIO_CHIP_INFO, GPIO_GET_LINE, GPIO_SET_CONFIG, GPIO_GET_VALUES = 0x01, 0x07, 0x0D, 0x0E
GPIO_FLAGS = {2: "input", 3: "output", 4: "rising", 9: "pull_down", 10: "no_bias"}


class Kernel:
    """Serves spidev's and the GPIO character device's ioctls from a board."""

    def __init__(self, board):
        self.spi, self.gpio = board.load("spidev").SpiDev(0, 0), board.load("RPi.GPIO")
        self.gpio.setmode(self.gpio.BCM)
        self.spi_settings = {SPI_MODE: 0, SPI_BITS: 8, SPI_SPEED: 125_000_000}
        self.lines, self.edge_pipes, self.configured = {}, {}, []
        kind = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_int, ctypes.c_ulong, ctypes.c_void_p)
        self.hook = kind(self.ioctl)
        hook = ctypes.c_void_p.in_dll(ctypes.CDLL(None), "ioctl_hook")
        hook.value = ctypes.cast(self.hook, ctypes.c_void_p).value

    def ioctl(self, fd, request, address):
        data = memoryview((ctypes.c_char * (request >> 16 & 0x3FFF)).from_address(address)).cast(
            "B"
        )
        if request >> 8 & 0xFF == ord("k"):
            self.spi_ioctl(request & 0xFF, request >> 31 & 1, data)
        else:
            self.gpio_ioctl(fd, request & 0xFF, data)
        return 0

    def spi_ioctl(self, number, is_read, data):
        if number == SPI_MESSAGE:
            sent, received, octets, speed_hz = struct.unpack_from("QQII", data)
            self.spi.mode = self.spi_settings[SPI_MODE]
            reply = self.spi.xfer2(ctypes.string_at(sent, octets), speed_hz)
            ctypes.memmove(received, bytes(reply), octets)
        elif is_read:
            data[:] = self.spi_settings[number].to_bytes(len(data), "little")
        else:
            self.spi_settings[number] = int.from_bytes(data, "little")

    def gpio_ioctl(self, fd, number, data):
        if number == GPIO_CHIP_INFO:
            struct.pack_into("32s32sI", data, 0, b"gpiochip0", b"pinctrl-bcm2711", 58)
        elif number == GPIO_GET_LINE:
            (line,) = struct.unpack_from("I", data)
            fd, self.edge_pipes[line] = os.pipe()
            self.lines[fd] = line
            struct.pack_into("i", data, len(data) - 4, fd)
            self.configure(line, data[288:])
        elif number == GPIO_SET_CONFIG:
            self.configure(self.lines[fd], data)
        elif number == GPIO_GET_VALUES:
            struct.pack_into("Q", data, 0, self.gpio.input(self.lines[fd]))

    def configure(self, line, config):
        flags, count = struct.unpack_from("QI", config)
        attributes = dict(struct.unpack_from("I4xQ", config, 32 + 24 * i) for i in range(count))
        flags, value = attributes.get(1, flags), attributes.get(2, 0)
        names = [name for bit, name in GPIO_FLAGS.items() if flags >> bit & 1]
        self.configured.append(f"{line} {' '.join(names)}")
        if "output" in names:
            self.gpio.setup(line, self.gpio.OUT, initial=value)
        else:
            self.gpio.setup(line, self.gpio.IN)


class RealPackages(LocalHost):
    """Real imports and a real lock, in a board's time."""

    def __init__(self, board):
        self.monotonic, self.sleep = board.monotonic, board.sleep

    def gpio_chips(self):
        return ["/dev/gpiochip0"]


def driver_on_spidev_and_gpiod():
    world = World()
    board, other = world.add_board(), open_radio(PAPER, WIRING, world.add_board((3.0, 0.0, 0.0)))
    kernel, host = Kernel(board), RealPackages(board)
    with open_radio(PAPER, WIRING, host) as radio:
        seen = {"quiet": not radio.wait_irq(0), "lines": list(kernel.configured)}
        send(other, b"ping")
        seen["heard"] = radio.wait_irq(0) and radio.poll().data.decode()
        send_at = radio.now_ticks() + 2 * 10**8
        radio.send_at(b"pong", send_at)
        seen["answered"] = other.wait_irq(0.01) and other.poll().data.decode()
        try:
            open_radio(PAPER, WIRING, host)
        except RadioError as error:
            seen["second"] = str(error)
    port = WiredPort(WIRING, host)
    os.write(kernel.edge_pipes[25], struct.pack("QIIII24x", 1, 1, 25, 1, 1))
    port.pins.wait_edge(600.0)  # returns only if it sees the edge
    seen["edge_left"] = port.pins._irq.wait_edge_events(0)
    port.close()
    return seen


def pins_on_rpi_gpio():
    """The GPIO block is a plain file here, so the last write to each register stays readable."""
    memory, messages = ROOT / "dev/gpiomem", []

    def register(index):
        return struct.unpack_from("I", memory.read_bytes(), 4 * index)[0]

    def reset_line():
        return {"output": register(2) >> 12 & 7, "set": register(7), "cleared": register(10)}

    handler = logging.Handler()
    handler.emit = lambda record: messages.append(record.getMessage())
    logging.basicConfig(level=logging.INFO, handlers=[handler])
    pins = open_pins(HardwareSettings(gpio_library="RPi.GPIO"), LocalHost())
    pins.hold_reset(True)
    seen = {"held": reset_line()}
    pins.hold_reset(False)
    seen |= {"free": reset_line(), "irq": [pins.irq_is_high()]}
    with memory.open("r+b") as file:
        os.pwrite(file.fileno(), struct.pack("I", 1 << 25), 4 * 13)
    seen["irq"].append(pins.irq_is_high())
    for _ in range(3):
        pins.wait_edge(0.01)
    pins.close()
    return seen | {"log": messages}


SPIDEV_CALLS = """
spi.fileno()
spi.xfer2([0])
spi.open(3, 3)
spi.open(0, 0)
(spi.mode, spi.max_speed_hz, spi.bits_per_word)
setattr(spi, "mode", 4)
setattr(spi, "max_speed_hz", 2e6)
setattr(spi, "max_speed_hz", 2_000_000)
[spi.xfer2(kind([0, 0, 0, 0, 0])) for kind in (list, tuple, bytes, bytearray)]
(lambda sent: (spi.xfer2(sent) is sent, sent))([0x40, 2, 0, 0])
(lambda sent: (spi.xfer2(sent), sent))(bytearray(2))
spi.xfer([0, 0])
spi.xfer2([256, 0], 1_000_000, 0, 8)
spi.xfer2([])
spi.xfer2([0.5])
spi.xfer2(5)
spi.xfer2([0] * 4097)
len(spi.xfer2([0] * 4096))
spi.xfer2([0], speed_hz=1)
spi.close()
(spi.fileno(), spi.max_speed_hz)
spi.close()
"""
RPI_GPIO_CALLS = """
[getattr(G, name) for name in "LOW HIGH OUT IN BOARD BCM PUD_OFF PUD_DOWN PUD_UP".split()]
(G.RISING, G.FALLING, G.BOTH, G.setwarnings(False))
G.setup(5, G.IN)
G.setmode(3)
G.setmode(G.BCM)
G.input(5)
G.setup(99, G.IN)
G.setup(5, 7)
G.setup(5, G.IN, initial=G.LOW)
G.setup(5, G.OUT, pull_up_down=G.PUD_UP)
G.setup(channel=5, direction=G.IN, pull_up_down=G.PUD_DOWN)
G.input(5)
G.input(channel=5)
G.output(5, 1)
G.setup(6, G.OUT, initial=G.LOW)
G.output(6, G.HIGH)
G.wait_for_edge(6, G.RISING)
G.wait_for_edge(5, 1)
G.wait_for_edge(5, G.RISING, timeout=0)
G.wait_for_edge(5, G.RISING, timeout=0.5)
G.wait_for_edge(channel=5, edge=G.RISING, timeout=1)
G.add_event_detect(gpio=5, edge=G.RISING)
G.event_detected(5)
G.cleanup([5])
G.input(5)
G.cleanup()
G.input(6)
"""
GPIOD_CALLS = """
g.Chip("/dev/gpiochip7")
(chip := g.Chip("/dev/gpiochip0")).get_info().label
(chip.path, chip.get_info().name, chip.get_info().num_lines)
chip.request_lines({99: None})
(r := chip.request_lines({5: g.LineSettings(direction=g.line.Direction.INPUT)})).get_value(5).name
r.get_value(6)
bool(r.get_value(5))
r.wait_edge_events(0)
r.wait_edge_events(timeout=0.001)
r.wait_edge_events(-1)
r.release()
r.get_value(5)
r.release()
chip.close()
chip.close()
chip.get_info()
"""


def outcomes(calls, names, with_text=()):
    for call in calls.strip().splitlines():
        try:
            yield call, repr(eval(call, names))
        except Exception as error:
            yield (
                call,
                type(error).__name__ + (f": {error}" if isinstance(error, with_text) else ""),
            )


def same_calls(load):
    return [
        *outcomes(SPIDEV_CALLS, {"spi": load("spidev").SpiDev()}, (OSError, OverflowError)),
        *outcomes(RPI_GPIO_CALLS, {"G": load("RPi.GPIO")}, (RuntimeError, ValueError)),
        *outcomes(GPIOD_CALLS, {"g": load("gpiod")}),
    ]


def main():
    (ROOT / "proc/device-tree/system").mkdir(parents=True)
    (ROOT / "proc/device-tree/system/linux,revision").write_bytes(PI_4_REVISION.to_bytes(4))
    (ROOT / "dev").mkdir()
    for device in ("spidev0.0", "gpiochip0", "gpiomem"):
        (ROOT / "dev" / device).write_bytes(bytes(4096))
    kernel = Kernel(World().add_board())
    seen = {"real": same_calls(import_module)}
    del kernel
    seen["fake"] = same_calls(World().add_board(system=System(sysfs_edges=False)).load)
    print(json.dumps(seen | {"driver": driver_on_spidev_and_gpiod(), "pins": pins_on_rpi_gpio()}))


if __name__ == "__main__":
    main()
