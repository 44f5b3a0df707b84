"""The wheel on an emulated Pi 4 core. Only `make test-arm` runs these, since they take minutes."""

import json
import os
import subprocess
from pathlib import Path

import pytest

from tests.simulation import examples
from tests.support import ROOT, reference, schedloc

RELEASED = ROOT / "tests/released/0.1"


@pytest.fixture(scope="module")
def on_arm():
    """Runs the Python that `prepare` made, outside the checkout, and gives what it printed."""
    folder = Path(os.environ["ARM_FOLDER"]).resolve()
    # numba would read this host's /proc/cpuinfo, and not the emulated core's.
    core = {"NUMBA_CPU_NAME": "cortex-a72", "NUMBA_CPU_FEATURES": ""}
    environment = os.environ | core | {"NUMBA_CACHE_DIR": str(folder / "kernels")}

    def run(*arguments):
        command = [folder / "python", *arguments]
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    where = "import platform, schedloc; print(platform.machine(), schedloc.__file__)"
    assert run("-c", where).startswith(f"aarch64 {folder}")
    return run


def positions(printed):
    return [one for one in map(json.loads, printed.splitlines()) if one["type"] == "position"]


@pytest.mark.parametrize("recording", ["real", "emulated"])
def test_a_replay_gives_the_fixes_that_it_gives_here(on_arm, recording):
    if recording == "real":
        log, site = reference("recordings/static.yaml"), reference("recordings/site.toml")
    else:
        log, site = RELEASED / "recording.csv", RELEASED / "site.toml"
    here = positions(schedloc("replay", log, "--config", site).stdout)
    there = positions(on_arm("-m", "schedloc", "replay", log, "--config", site))
    print(f"\nlast position here {here[-1]['position_m']}, on ARM {there[-1]['position_m']}")
    assert there[-1]["state"] == "tracking"
    assert [fix["state"] for fix in there] == [fix["state"] for fix in here]
    # The two C libraries may round exp and log differently.
    assert there[-1]["position_m"] == pytest.approx(here[-1]["position_m"], abs=1e-9, rel=0)


def test_the_manuals_tests_pass_over_mocked_spi(on_arm):
    calls = "".join(f"{name}()\nprint('passed')\n" for name in examples.TESTS)
    assert on_arm("-c", f"{examples.SOURCE}\n{calls}").split() == ["passed", "passed"]
