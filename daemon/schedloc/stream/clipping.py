"""Records cut down to a size that a subscriber can afford to keep."""

from dataclasses import replace
from itertools import islice

from schedloc.records import Fix, Status
from schedloc.site.model import MAX_ANCHOR_ID

# Far more than a node sends. With the feed's limit on nodes, they bound the memory.
MAX_WARNINGS, MAX_WARNING_CHARACTERS = 32, 500
MAX_COUNTERS, MAX_COUNTER_CHARACTERS = 64, 64
MAX_COUNT = 2**53


def is_id(anchor: int) -> bool:
    return 0 <= anchor <= MAX_ANCHOR_ID


def _clip_count(count: int) -> int:
    return min(max(count, 0), MAX_COUNT)


def _clip_text(text: str, characters: int) -> str:
    # JSON can spell half a surrogate pair, which UTF-8 cannot.
    return text[:characters].encode(errors="replace").decode()


def clip_fix(fix: Fix) -> Fix:
    anchors = tuple(filter(is_id, fix.anchors[: MAX_ANCHOR_ID + 1]))
    return replace(fix, anchors=anchors, resets=_clip_count(fix.resets))


def clip_status(status: Status) -> Status:
    return replace(
        status,
        anchors={i: health for i, health in status.anchors.items() if is_id(i)},
        counters={
            _clip_text(reason, MAX_COUNTER_CHARACTERS): _clip_count(count)
            for reason, count in islice(status.counters.items(), MAX_COUNTERS)
        },
        warnings=[_clip_text(w, MAX_WARNING_CHARACTERS) for w in status.warnings[:MAX_WARNINGS]],
    )
