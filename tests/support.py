"""What tests in every folder need: the reference data, other programs, and the command line."""

import os
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
SCHEDLOC = [sys.executable, "-m", "schedloc"]


def reference(relative):
    """A file of the reference data, which is not part of the project. Skips without it."""
    path = ROOT.parent / "shared" / relative
    if not path.exists():
        pytest.skip(f"the reference data is not beside the checkout ({relative})")
    return path


def missing(what):
    """Skip for want of something that CI installs; in CI, fail."""
    if os.environ.get("CI"):
        pytest.fail(f"{what} is not installed, and CI must not skip this test")
    pytest.skip(f"{what} is not installed")


def program(name):
    return shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin") or missing(name)


def schedloc(*arguments, timeout_s=300, **options):
    command = [*SCHEDLOC, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=timeout_s, **options)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]
