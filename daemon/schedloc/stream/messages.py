"""Messages back to records. `encoder` is the other direction."""

from dataclasses import dataclass
from functools import cache
from typing import Any

from pydantic import ConfigDict, TypeAdapter, ValidationError
from pydantic_core import from_json

from schedloc.errors import StreamError
from schedloc.records import Fix, Record
from schedloc.stream.encoder import HEARD_COLUMNS
from schedloc.stream.encoder import TYPES as TYPES
from schedloc.stream.encoder import Encoder as Encoder

MAX_MESSAGE_BYTES = 1 << 20
_CLASSES = {name: cls for cls, name in TYPES.items()}


@dataclass(slots=True)
class Message:
    """A record as it arrived on the stream."""

    type: str
    node: str
    seq: int
    """Counts the node's messages of this type, so that loss shows."""
    record: Record
    json: str
    """The object as it was sent."""


def decode(frame: bytes) -> Message:
    """Read one frame of the stream. Fields that this release does not know are ignored."""
    if len(frame) > MAX_MESSAGE_BYTES:
        raise StreamError(f"Not a schedloc message: it has {len(frame)} bytes")
    try:
        name, _, text = frame.decode().partition(" ")
        body = from_json(text, allow_inf_nan=False)
        node, seq = body["node"], body["seq"]
        if body["type"] != name or not isinstance(node, str) or type(seq) is not int:
            raise ValueError("its type, node or seq is wrong")
        fields = _nest(body) if name == "reception" else body
        (record,) = _validator(name).validate_python((fields,))
    except (ValidationError, ValueError, KeyError, TypeError) as error:
        raise StreamError(f"Not a schedloc message: {error}") from None
    if isinstance(record, Fix) and record.state == "tracking" and not _is_whole(record):
        raise StreamError("Not a schedloc message: a tracking fix lacks its position")
    return Message(name, node, seq, record, text)


def _is_whole(fix: Fix) -> bool:
    return None not in (fix.position_m, fix.velocity_m_s, fix.covariance_m2)


@cache
def _validator(name: str) -> TypeAdapter[tuple[Record]]:
    # A plain dataclass takes a configuration only from something around it, hence the tuple.
    shape: Any = tuple.__class_getitem__(_CLASSES[name])
    return TypeAdapter(shape, config=ConfigDict(allow_inf_nan=False))


def _nest(body: dict[str, Any]) -> dict[str, Any]:
    rows = [body, *body.get("also_heard", ())] if body.get("heard") is not None else []
    heard = [{HEARD_COLUMNS[c]: row[c] for c in HEARD_COLUMNS if c in row} for row in rows]
    return body | {"seq": body["frame_seq"], "heard": heard}
