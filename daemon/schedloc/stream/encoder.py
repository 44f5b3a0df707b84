"""Records to messages: the type, a space, and one object of strict JSON."""

import json
from collections import Counter
from typing import Any

from schedloc.records import Fix, Heard, Reception, Record, Skews, Status

TYPES: dict[type[Record], str] = {
    Fix: "position",
    Skews: "skew",
    Status: "status",
    Reception: "reception",
}
HEARD_COLUMNS = {
    "heard": "anchor",
    "heard_seq": "seq",
    "delay_ticks": "delay_ticks",
    "distance_ticks": "distance_ticks",
}


def _fields(record: Any) -> dict[str, Any]:
    return {name: getattr(record, name) for name in record.__slots__}


_to_json = json.JSONEncoder(
    allow_nan=False, check_circular=False, separators=(",", ":"), default=_fields
).encode


class Encoder:
    """Turns one node's records into JSON objects, and numbers them."""

    def __init__(self, node: str) -> None:
        self._node = node
        self._sent: Counter[str] = Counter()

    def json(self, record: Record) -> str:
        name = TYPES[type(record)]
        fields = _flatten(record) if isinstance(record, Reception) else _fields(record)
        seq = self._sent[name]
        self._sent[name] = seq + 1
        return _to_json({"type": name, "node": self._node, "seq": seq, **fields})

    def frame(self, record: Record) -> bytes:
        return f"{TYPES[type(record)]} {self.json(record)}".encode()


def _flatten(reception: Reception) -> dict[str, Any]:
    """A reception under the log's column names. `seq` is the message's, so the frame's moves."""
    fields = _fields(reception)
    fields["frame_seq"] = fields.pop("seq")
    first, *others = [_columns(heard) for heard in reception.heard] or [_columns(None)]
    return fields | first | {"also_heard": others}


def _columns(heard: Heard | None) -> dict[str, int | None]:
    return {column: getattr(heard, name, None) for column, name in HEARD_COLUMNS.items()}
