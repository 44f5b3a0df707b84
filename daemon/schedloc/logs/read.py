"""Reading a log of any format. The format is told from the contents, never from the name."""

import logging
import os
import re
from collections.abc import Iterator
from itertools import tee
from os import PathLike
from pathlib import Path
from typing import Self

from schedloc.errors import LogError
from schedloc.logs import sniffer
from schedloc.logs.capture import capture_packets
from schedloc.logs.faults import Losses, reading
from schedloc.logs.grid import find_header
from schedloc.logs.source import (
    CHUNK_BYTES,
    as_octets,
    onward,
    refuse_other_files,
    text_blocks,
    unpack,
)
from schedloc.logs.table import table_receptions
from schedloc.records import Reception
from schedloc.text import printable, quoted

MAX_TITLE_LINES = 1000
MAX_TITLE_CHARACTERS = 1 << 16
_YAML_KEY = re.compile(
    r"""(--- *)?(\{.*)?["']?\b(data["']?\s*:\s*!!binary|(ts|from)["']?\s*:\s*\d+\s*([,}]|$))""",
    re.I,
)
_EXPECTED = (
    "A log is CSV with the columns time_s, anchor, seq and rx_ticks, as `schedloc record` "
    "writes it, or a dump of the Loco sniffer."
)

logger = logging.getLogger(__name__)


def read_log(path: str | PathLike[str]) -> Iterator[Reception]:
    """The receptions of a log, streamed. docs/logs.md lists the formats.

    Raises `SchedlocError` with the line and the cause if the log is damaged. Frames that were
    skipped, and a cut-off end, are logged as warnings.
    """
    with Log(path) as log:
        yield from log
    for warning in log.losses.warnings():
        logger.warning("%s: %s", log.name, warning)


class Log:
    """An open log, for one pass over its receptions. A pipe will do, since it never seeks."""

    def __init__(self, path: str | PathLike[str]) -> None:
        self.name = printable(os.fspath(path))
        self.losses = Losses()
        self.read_bytes = 0
        with reading("log", self.name):
            self._file = Path(path).open("rb")  # noqa: SIM115
        self.size_bytes = os.fstat(self._file.fileno()).st_size
        """0 for a pipe."""

    def __iter__(self) -> Iterator[Reception]:
        with reading("log", self.name):
            receptions = self._receptions()
            if (first := next(receptions, None)) is None:
                raise LogError(" ".join(["it holds no receptions.", *self.losses.warnings()]))
            yield first
            yield from receptions

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def _chunks(self) -> Iterator[bytes]:
        while chunk := self._file.read(CHUNK_BYTES):
            self.read_bytes += len(chunk)
            yield chunk

    def _receptions(self) -> Iterator[Reception]:
        head, chunks = unpack(self._chunks(), self.losses)
        if sniffer.has_binary(head):
            return sniffer.receptions(capture_packets(chunks, self.losses), self.losses)
        refuse_other_files(head)
        return _from_text(head, chunks, self.losses)


def _from_text(head: bytes, chunks: Iterator[bytes], losses: Losses) -> Iterator[Reception]:
    """Pass over any title, up to the first line that shows a format."""
    chunks, from_the_start = tee(chunks)
    blocks = text_blocks(head, chunks, losses)
    title: list[str] = []
    title_characters = 0
    for block in blocks:
        if block.line > MAX_TITLE_LINES or title_characters > MAX_TITLE_CHARACTERS:
            break
        title_characters += len(block.text)
        lines = block.text.removesuffix("\n").split("\n")
        for index, text in enumerate(lines[: MAX_TITLE_LINES - block.line + 1]):
            line = block.line + index
            if _YAML_KEY.match(text):
                from schedloc.logs.sniffer_yaml import yaml_packets  # PyYAML is slow to load

                starts = [k for k in range(index + 1) if lines[k].startswith("---")]
                start = max(starts, default=index)
                _pass_over(title[: block.line + start - 1], losses)
                packets = yaml_packets(onward(block, start, blocks), losses)
                return sniffer.receptions(packets, losses)
            if sniffer.parse_line(text, ""):  # binary may follow, so this is read as bytes
                packets = capture_packets(as_octets(head, from_the_start), losses)
                return sniffer.receptions(packets, losses)
            if header := find_header(text, line):
                _pass_over(title, losses)
                return table_receptions(header, onward(block, index + 1, blocks), losses)
            title.append(text)
    if not (first_text := next(filter(None, map(str.strip, title)), "")):
        return iter(())
    raise LogError(f"this is not a log: it starts with {quoted(first_text)}. {_EXPECTED}")


def _pass_over(title: list[str], losses: Losses) -> None:
    for line, text in enumerate(title, 1):
        losses.pass_title(text, f"line {line}")
