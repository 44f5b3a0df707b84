"""Which signed frames to believe: a signature shows who made a frame, but not when.

Nodes have no common clock and keep nothing over a reboot, and a listener cannot send a challenge.
So a node follows each sender's own clock through its session, and comes to know a new session when
that quotes a frame known to be recent. The first row that holds applies.

    the frame                                                  is
    ---------------------------------------------------------  --------------------------------
    is no newer than the last believed of its session          refused: `replayed_frame`
    is on time by that one and the two clocks                  believed
    is late, and that one came lately                          refused: `replayed_frame`
    quotes a frame that this node believed or sent lately      believed
    ends a silence, or follows closely on one that did         believed, for want of any proof
    is anything else                                           refused: `unproven_frame`

Anchors quote in turn all the sessions that they hear, proven or not, so strangers come to know
each other and chains still merge.
"""

from collections import deque
from dataclasses import dataclass
from math import inf

from schedloc.protocol.refusal import FrameRefused
from schedloc.protocol.schedule import ScheduleCodec, patience_s
from schedloc.protocol.signature import NO_QUOTE, TAG_OCTETS, Signature, Signer
from schedloc.site.frame_key import read_frame_key
from schedloc.site.model import Site
from schedloc.ticks import nearest, to_ticks

SLACK_TICKS = to_ticks(20e-6)  # shorter than any frame, so a copy that follows it is late
SLACK_RATE = 1e-4  # crystals are specified to 20 ppm each
MAX_SESSIONS = 1024
MAX_QUOTABLE = 512


@dataclass(slots=True)
class _Last:
    """The last frame believed of a session."""

    tx_ticks: int
    rx_ticks: int | None
    """None once this node's radio has restarted."""
    heard_s: float


class Guard:
    """One node's signing and checking. Times in seconds are of its monotonic clock."""

    def __init__(self, site: Site, key: bytes) -> None:
        self._signer, self._sender = Signer(key), ScheduleCodec(site).sender
        self._lately_s = patience_s(site.cycle_s)
        self._sessions: dict[bytes, _Last] = {}
        self._quotable: deque[tuple[bytes, float]] = deque(maxlen=MAX_QUOTABLE)
        self._to_quote: dict[bytes, bytes] = {}
        self._believed_s = self._trusts_until_s = -inf

    def admit(self, octets: bytes, rx_ticks: int, now_s: float) -> None:
        """Raises `FrameRefused` unless the frame is signed with the key, and new."""
        anchor, _ = self._sender(octets)
        signature = self._signer.verify(octets, anchor)
        last = self._sessions.get(signature.session)
        is_on_time = last is not None and self._is_on_time(signature, last, rx_ticks, now_s, anchor)
        if len(self._to_quote) < MAX_SESSIONS:
            self._to_quote[signature.session] = signature.tag
        if not (is_on_time or self._admits_stranger(signature.quote, now_s)):
            raise FrameRefused("unproven_frame")
        self._believed_s = now_s
        self._note(signature.session, _Last(signature.tx_ticks, rx_ticks, now_s), signature.tag)

    def sign(self, frame: bytes, session: bytes, tx_ticks: int, now_s: float) -> bytes:
        """`tx_ticks` is the frame's transmit time, unwrapped since `session` was drawn."""
        waiting = self._to_quote
        quote = waiting.pop(next(iter(waiting))) if waiting else NO_QUOTE
        octets = self._signer.sign(frame, session, tx_ticks, quote)
        self._note(session, _Last(tx_ticks, None, now_s), octets[-TAG_OCTETS:])
        return octets

    def radio_restarted(self) -> None:
        for last in self._sessions.values():
            last.rx_ticks = None

    def _is_on_time(
        self, signature: Signature, last: _Last, rx_ticks: int, now_s: float, anchor: int
    ) -> bool:
        """False if that cannot be told any more. Raises `FrameRefused` if it surely is not."""
        sent_ticks, silent_s = signature.tx_ticks - last.tx_ticks, now_s - last.heard_s
        if sent_ticks > 0:
            if last.rx_ticks is None:
                return silent_s < self._lately_s
            late_ticks = nearest(rx_ticks - last.rx_ticks, to_ticks(silent_s)) - sent_ticks
            if late_ticks < SLACK_TICKS + SLACK_RATE * sent_ticks:
                return True
            if silent_s >= self._lately_s:
                return False  # or one wrong timestamp would shut the session out for good
        raise FrameRefused(
            "replayed_frame",
            f"Frames of anchor {anchor} come again or late, and are ignored. If that goes on, "
            "someone is playing a recording.",
        )

    def _admits_stranger(self, quote: bytes, now_s: float) -> bool:
        since_s = now_s - self._lately_s
        if any(tag == quote and at_s > since_s for tag, at_s in self._quotable):
            return True
        if self._believed_s < since_s:
            self._trusts_until_s = now_s + self._lately_s
        return now_s < self._trusts_until_s

    def _note(self, session: bytes, last: _Last, tag: bytes) -> None:
        sessions = self._sessions
        sessions[session] = last
        if len(sessions) > MAX_SESSIONS:
            del sessions[min(sessions, key=lambda known: sessions[known].heard_s)]
        self._quotable.append((tag, last.heard_s))


def guard_for(site: Site) -> Guard | None:
    """None if the site does not sign. Raises `SiteError` if its key file cannot be used."""
    key_file = site.schedule.key_file
    return Guard(site, read_frame_key(key_file)) if key_file else None
