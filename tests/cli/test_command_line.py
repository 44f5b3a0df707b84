"""What holds for every command: signals, a standard output that fails, and slips in a name."""

import io
import signal
import subprocess
import sys
from contextlib import redirect_stdout
from pathlib import Path

import pytest

from schedloc.cli.stdout import guarded_stdout
from tests.logs.running import main, pipe_without_reader
from tests.support import ROOT

SITE = ROOT / "config" / "paper.toml"
WATCH = ["watch", "--from", "inproc://nobody"]

# The signal comes while the first heavy module loads, with an export half made.
INTERRUPTED = """
import signal, sys
from pathlib import Path
from schedloc.cli.main import main
from schedloc.logs.output import whole_file

class Interrupt:
    def find_spec(self, name, *_):
        if name in ("typer", "pydantic"):
            with whole_file(Path("export.csv")):
                signal.raise_signal(number)

number = int(sys.argv.pop(1))
sys.meta_path.insert(0, Interrupt())
main()
"""


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("command", ["listen", "replay"])
def test_a_signal_during_the_start_is_quiet_and_leaves_no_draft(tmp_path, command, number):
    arguments = [sys.executable, "-c", INTERRUPTED, str(int(number)), command]
    done = subprocess.run(arguments, capture_output=True, text=True, timeout=60)
    assert (done.returncode, done.stderr) == (0 if command == "listen" else -number, "")
    assert not list(tmp_path.iterdir())


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs Linux's /dev/full")
@pytest.mark.parametrize(
    "arguments", [["--version"], ["--help"], ["doctor", "--simulate", "--config", SITE], WATCH]
)
def test_a_full_standard_output_is_one_message(arguments, capsys, monkeypatch):
    monkeypatch.setattr("schedloc.cli.watch.REPRINT_S", 0.01)
    with Path("/dev/full").open("w") as full, redirect_stdout(full):
        assert main(*arguments) == 2
    errors = capsys.readouterr().err
    assert errors == "Error: Cannot write to standard output: No space left on device.\n"


def test_an_endless_command_ends_quietly_when_its_reader_goes(capsys, monkeypatch):
    monkeypatch.setattr("schedloc.cli.watch.REPRINT_S", 0.01)
    with pipe_without_reader() as pipe, redirect_stdout(pipe):
        assert main(*WATCH) == 0
    assert capsys.readouterr().err == ""


def test_a_failed_check_is_still_a_failure_with_no_reader(capsys):
    Path("site.toml").write_text(f"{SITE.read_text()}\n[hardware]\nspi_bus = 250\n")
    with pipe_without_reader() as pipe, redirect_stdout(pipe):
        assert main("doctor", "--config", "site.toml") == 2
    assert "Failed: SPI device" in capsys.readouterr().err


def test_a_terminal_without_unicode_gets_the_text_all_the_same():
    with redirect_stdout(io.TextIOWrapper(io.BytesIO(), "ascii")) as terminal, guarded_stdout():
        print("60 µs")
    assert terminal.buffer.getvalue() == b"60 ?s\n"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["record", ".", *WATCH[1:]], "it is a folder"),
        (["record", "-", *WATCH[1:]], "does not stand for standard output"),
        (["record", "log.csv", "--from", "tcp://127.0.0.1:99999"], "an endpoint looks like"),
        (["keygen", "keys/"], "names no file"),
    ],
)
def test_a_slip_in_a_name_makes_no_file(tmp_path, capsys, arguments, cause):
    assert main(*arguments) == 2
    assert cause in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_the_list_of_commands_has_whole_sentences(capsys):
    assert main("--help") == 0
    assert "..." not in capsys.readouterr().out.partition("Commands:")[2]
