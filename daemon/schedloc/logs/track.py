"""Reading a track: where a simulated listener is at each time. It is as forgiving as a log."""

import os
import re
from bisect import bisect
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain
from math import dist
from pathlib import Path

from schedloc.errors import LogError
from schedloc.logs.cells import MAX_TIME_S, Column, parse_column
from schedloc.logs.faults import Damage, Losses, reading
from schedloc.logs.grid import Header, find_header, grids, spellings
from schedloc.logs.source import CHUNK_BYTES, Block, onward, refuse_other_files, text_blocks, unpack
from schedloc.records import Vector
from schedloc.site.model import MAX_COORDINATE_M
from schedloc.text import printable, quoted

COLUMNS = (
    Column("time_s", float, 0, MAX_TIME_S, required=True),
    *(Column(f"{x}_m", float, -MAX_COORDINATE_M, MAX_COORDINATE_M, required=True) for x in "xyz"),
)
LATEST_START_S = 86_400.0  # a first row after this is on another clock, such as Unix time
MAX_SPEED_M_S = 100.0
MAX_TITLE_LINES = 1000
_EXPECTED = "A track is CSV with the columns time_s, x_m, y_m and z_m."
# 1,500 could be either, but in 1,5 and 0,500 the mark can only be the decimal one.
_DECIMAL_MARK = re.compile(r"([.,])(?:\d{1,2}|\d{4,})\s*$|^\W*0([.,])\d")


@dataclass(frozen=True)
class Track:
    times_s: list[float]
    points_m: list[Vector]

    def position_at(self, time_s: float) -> Vector:
        """Straight from row to row, and at rest before the first and after the last."""
        after = bisect(self.times_s, time_s)
        if not 0 < after < len(self.times_s):
            return self.points_m[-1 if after else 0]
        from_s, to_s = self.times_s[after - 1 : after + 1]
        share = (time_s - from_s) / (to_s - from_s)
        ends_m = zip(*self.points_m[after - 1 : after + 1], strict=True)
        x, y, z = (from_m + share * (to_m - from_m) for from_m, to_m in ends_m)
        return x, y, z


def read_track(path: str | os.PathLike[str]) -> Track:
    losses = Losses()
    with reading("track", printable(os.fspath(path))):
        with Path(path).open("rb") as file:
            head, chunks = unpack(iter(partial(file.read, CHUNK_BYTES), b""), losses)
            refuse_other_files(head)
            rows = _rows(*_header(text_blocks(head, chunks, losses)), losses)
        if losses.cut:
            raise LogError("the track is cut off.")
        return _track(rows)


def _header(blocks: Iterator[Block]) -> tuple[Header, Iterator[Block]]:
    """The header, below any title, and the text after it."""
    first_text, known = "", spellings(COLUMNS)
    for block in blocks:
        if block.line > MAX_TITLE_LINES:
            break
        for index, text in enumerate(block.text.split("\n")):
            if header := find_header(text, block.line + index, known, key="time_s"):
                for column in COLUMNS:
                    if (count := header.names.count(column.name)) != 1:
                        fault = "two columns" if count else "no column"
                        raise Damage(header.line, f"it has {fault} {column.name}. {_EXPECTED}")
                return header, onward(block, index + 1, blocks)
            first_text = first_text or text.strip()
    seen = f"starts with {quoted(first_text)}" if first_text else "is empty"
    raise LogError(f"this is not a track: it {seen}. {_EXPECTED}")


def _rows(
    header: Header, blocks: Iterable[Block], losses: Losses
) -> list[tuple[int, float, Vector]]:
    # A typed file often lacks its last line end, which in a log would mean a power cut.
    ended = (Block(line, text.removesuffix("\n") + "\n") for line, text in blocks)
    found = list(grids(header, ended, losses))
    lines = [line for grid in found for line in grid.lines]
    cells = [
        [cell for grid in found for cell in grid.columns[header.names.index(column.name)]]
        for column in COLUMNS
    ]
    mark = _decimal_mark(list(chain(*cells)))
    values = [parse_column(*pair, lines, mark) for pair in zip(COLUMNS, cells, strict=True)]
    return [(line, time_s, (x, y, z)) for line, time_s, x, y, z in zip(lines, *values, strict=True)]


def _decimal_mark(cells: list[str]) -> str:
    if shown := next(filter(None, map(_DECIMAL_MARK.search, cells)), None):
        return shown[1] or shown[2]
    text = "".join(cells)
    return "," if "," in text and "." not in text else "."


def _track(rows: list[tuple[int, float, Vector]]) -> Track:
    if not rows:
        raise LogError(f"the track has no rows. {_EXPECTED}")
    _, first_s, first_m = rows[0]
    times_s, points_m = [first_s], [first_m]
    for line, time_s, point_m in rows:
        last_s, step_m = times_s[-1], dist(point_m, points_m[-1])
        if time_s == last_s and not step_m:
            continue
        if time_s <= last_s:
            raise Damage(line, f"time_s is {time_s:.15g}, after {last_s:.15g}. Times must rise.")
        if step_m > MAX_SPEED_M_S * (time_s - last_s):
            raise Damage(
                line,
                f"the listener would move {step_m:.4g} m in {time_s - last_s:.3g} s, and the limit "
                f"is {MAX_SPEED_M_S:g} m/s. Are the units metres and seconds?",
            )
        times_s.append(time_s)
        points_m.append(point_m)
    start_s = first_s if first_s > LATEST_START_S else 0.0
    return Track([time_s - start_s for time_s in times_s], points_m)
