"""The fakes against the real spidev, gpiod and RPi.GPIO, and the driver on the real ones.

No device is touched: kernel.c gives the packages a Pi's files and ioctls. What stays untested is
the kernel itself, and RPi.GPIO's edge detection where it works.
"""

import dataclasses
import inspect
import json
import os
import subprocess
import sys
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import pytest

from schedloc_shims import World
from tests.support import ROOT, missing, program


def need(*modules):
    for module in modules:
        if not find_spec(module):
            missing(f"{module}, of the pi extra,")


@pytest.fixture(scope="module")
def seen(tmp_path_factory):
    need("spidev", "gpiod", "RPi")
    folder = tmp_path_factory.mktemp("pi")
    source, library = Path(__file__).with_name("kernel.c"), folder / "kernel.so"
    subprocess.run([program("gcc"), "-shared", "-fPIC", "-o", library, source, "-ldl"], check=True)
    run = subprocess.run(
        [sys.executable, "-m", "tests.shims.host.on_a_pi"],
        env=os.environ | {"LD_PRELOAD": str(library), "PI_ROOT": str(folder)},
        cwd=ROOT,
        capture_output=True,
        text=True,
        timeout=60,
    )
    assert (run.returncode, run.stderr) == (0, "")
    return json.loads(run.stdout)


def test_the_same_calls_have_the_same_outcomes(seen):
    assert [
        pair for pair in zip(seen["fake"], seen["real"], strict=True) if pair[0] != pair[1]
    ] == []
    outcomes = dict(seen["real"])
    assert outcomes["G.add_event_detect(gpio=5, edge=G.RISING)"].endswith("add edge detection")
    overwritten = next(outcome for call, outcome in outcomes.items() if "is sent" in call)
    assert overwritten.startswith("(True, [") and overwritten.endswith("202, 222])")


def test_the_driver_works_through_the_real_spidev_and_gpiod(seen):
    driver = seen["driver"]
    assert (driver["quiet"], driver["heard"], driver["answered"]) == (True, "ping", "pong")
    free, held = "24 input no_bias", "24 output"
    assert driver["lines"] == ["25 input rising pull_down", free, held, free]
    assert driver["second"].startswith("Another process is using the radio")
    assert not driver["edge_left"]


def test_the_real_rpi_gpio_never_drives_reset_high_and_falls_back_to_polling(seen):
    pins = seen["pins"]
    assert (pins["held"]["output"], pins["held"]["cleared"]) == (1, 1 << 24)
    assert pins["free"]["output"] == 0
    assert not (pins["held"]["set"] | pins["free"]["set"]) & 1 << 24
    assert pins["irq"] == [False, True]
    assert pins["log"] == [
        "RPi.GPIO cannot detect edges here (Error waiting for edge), so IRQ is polled."
    ]


def parameters(function):
    return [(p.name, p.kind, p.default) for p in inspect.signature(function).parameters.values()]


def test_fake_gpiod_has_the_real_signatures_and_constants():
    need("gpiod")
    real, fake = import_module("gpiod"), World().add_board().load("gpiod")
    assert parameters(fake.request_lines) == parameters(real.request_lines)
    for kind in ("Chip", "LineRequest"):
        methods = inspect.getmembers(getattr(fake, kind), inspect.isfunction)
        public = [(name, method) for name, method in methods if not name.startswith("_")]
        assert len(public) >= 3
        for name, method in public:
            assert parameters(method) == parameters(getattr(getattr(real, kind), name)), name
    for name, enum in vars(fake.line).items():
        assert {m.name: m.value for m in enum} == {
            m.name: m.value for m in getattr(real.line, name)
        }
    fields = [dataclasses.asdict(module.LineSettings()).items() for module in (fake, real)]
    assert [(k, str(v)) for k, v in fields[0]] == [(k, str(v)) for k, v in fields[1]]
