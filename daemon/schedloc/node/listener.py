"""The listener: frames from the radio in, receptions and the estimator's reports out."""

from collections.abc import Iterable
from math import inf
from typing import TYPE_CHECKING

from schedloc.node.base import CHECK_EVERY_S, Node, Publish
from schedloc.protocol.guard import guard_for
from schedloc.protocol.reader import frame_reader
from schedloc.protocol.refusal import FrameRefused
from schedloc.radio import Frame, Host
from schedloc.records import Report, Status
from schedloc.site.model import Site

if TYPE_CHECKING:
    from schedloc.estimate.locator import Locator


class ListenerNode(Node):
    """Warm `locator` up first: frames are lost while it compiles. With None it only receives."""

    def __init__(self, site: Site, host: Host, publish: Publish, locator: "Locator | None") -> None:
        self._read, self._guard = frame_reader(site), guard_for(site)
        self._locator = locator
        super().__init__(site, host, publish)
        self._reception_s = host.monotonic()

    def _restart(self) -> None:
        super()._restart()
        if self._guard:
            self._guard.radio_restarted()

    def _serve_radio(self) -> float:
        if frame := self._poll(rearm=True):
            self._receive(frame)
        return inf

    def _receive(self, frame: Frame) -> None:
        now_s = self.host.monotonic()
        try:
            if self._guard:
                self._guard.admit(frame.data, frame.rx_ticks, now_s)
            reception = self._read(frame.data, self.host.time(), frame.rx_ticks)
        except FrameRefused as refused:
            self.faults.note(refused.reason, now_s, refused.warning)
            return
        reception.power_dbm, reception.first_path_dbm = frame.power_dbm, frame.first_path_dbm
        reception.carrier_ppm = frame.carrier_ppm
        reception.monotonic_s = self._reception_s = now_s
        if self._locator:
            self._publish_reports(self._locator.feed(reception))
        self._publish(reception)  # last, since only the fix is urgent

    def _report(self, now_s: float) -> None:
        silent_s = now_s - self._reception_s
        if self._locator and silent_s >= CHECK_EVERY_S:
            self._publish_reports(self._locator.idle(self.host.time(), silent_s))

    def _publish_reports(self, reports: Iterable[Report]) -> None:
        for report in reports:
            if isinstance(report, Status):
                self._publish_status(report)
            else:
                self._publish(report)
