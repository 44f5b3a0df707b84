"""A port on which the driver can take a frame and answer it, with nothing heard or sent.

Every transfer goes over the real bus at its real length, so it takes the time that it would.
"""

from schedloc.radio.air_time import FCS_OCTETS
from schedloc.radio.checksum import with_fcs
from schedloc.radio.port import Port
from schedloc.radio.registers import (
    RX_BUFFER,
    RX_FINFO,
    RX_FQUAL,
    RX_TIME,
    SYS_CTRL,
    SYS_STATUS,
    Register,
)
from schedloc.ticks import WRAP_40_TICKS


class RehearsalPort:
    """The chip must be idle, and stays so: commands reach it as zeros."""

    def __init__(self, port: Port) -> None:
        self._port = port
        self._replies: dict[bytes, bytes] = {}
        self.set_speed, self.hold_reset, self.close = port.set_speed, port.hold_reset, port.close
        self.wait_irq, self.monotonic, self.sleep = port.wait_irq, port.monotonic, port.sleep

    def stage(self, data: bytes, rx_ticks: int) -> None:
        """Have the driver find this frame at its next poll."""
        values: dict[Register, int] = {
            SYS_STATUS.part(0, 4): SYS_STATUS.ALL_RX_GOOD,
            RX_FINFO: RX_FINFO.RXFLEN(len(data) + FCS_OCTETS) | RX_FINFO.RXPACC(1000),
            RX_TIME: RX_TIME.RX_STAMP(rx_ticks % WRAP_40_TICKS) | RX_TIME.FP_AMPL1(10_000),
            RX_FQUAL: RX_FQUAL.CIR_PWR(10_000),
            RX_BUFFER.part(0, len(data) + FCS_OCTETS): int.from_bytes(with_fcs(data), "little"),
        }
        self._replies = {
            register.read_request: register.read_header + value.to_bytes(register.octets, "little")
            for register, value in values.items()
        }

    def transfer(self, request: bytes) -> bytes:
        if request.startswith(SYS_CTRL.write_header):
            request = SYS_CTRL.write_header.ljust(len(request), b"\0")
        reply = self._port.transfer(request)
        return self._replies.get(request, reply)
