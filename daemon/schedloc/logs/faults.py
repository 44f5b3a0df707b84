"""What can be wrong with a log: damage that stops the reading, and losses that it reads past."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from schedloc.errors import LogError

# Every row of every format has a timestamp of ten digits or more.
_TIMESTAMP = re.compile(r"(?=[a-f]{0,9}\d)[0-9a-f]{10}", re.ASCII | re.IGNORECASE)


class Damage(Exception):
    """A fault at one line. `reading` adds the file's name."""

    def __init__(self, line: int, cause: str) -> None:
        super().__init__(f"line {line}: {cause}")


@contextmanager
def reading(kind: str, name: str) -> Iterator[None]:
    """Any fault inside becomes one `LogError` that names the file."""
    try:
        yield
    except Damage as damage:
        raise LogError(f"{name}, {damage}") from None
    except LogError as error:
        raise LogError(f"{name}: {error}") from None
    except OSError as error:
        raise LogError(f"Cannot read the {kind} {name}: {error.strerror}.") from None


@dataclass
class Losses:
    """What a log held, or should have held, that gave no reception."""

    counters: Counter[str] = field(default_factory=Counter)
    cut: bool = False
    """Whether the log stops short, as after a power failure."""
    _first_places: dict[str, str] = field(default_factory=dict)

    def reject(self, reason: str, place: str) -> None:
        self.counters[reason] += 1
        self._first_places.setdefault(reason, place)

    def pass_title(self, text: str, place: str) -> None:
        """A line above a log's first row is no loss, unless it seems to be data."""
        if _TIMESTAMP.search(text) and not text.startswith("#"):
            self.reject("unreadable_line", place)

    def warnings(self) -> list[str]:
        sentences = [
            f"Skipped in the log: {count} x {reason}, first at {self._first_places[reason]}."
            for reason, count in self.counters.items()
        ]
        if self.cut:
            sentences.append("The log is cut off. It was read up to its last whole row.")
        return sentences
