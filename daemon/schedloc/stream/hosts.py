"""From an endpoint's host name to its address, without holding anything else up."""

import logging
import re
import socket
import threading
from typing import Any

from schedloc.errors import StreamError
from schedloc.text import printable

# ZeroMQ's form: a source address and a semicolon may come before the host.
_TCP = re.compile(r"(?P<start>tcp://(?:.*;)?)\[?(?P<host>[\w.:%-]+)\]?:(?P<port>\d+)", re.ASCII)

logger = logging.getLogger(__name__)


def look_up(host: str, port: int, flags: int = 0) -> tuple[socket.AddressFamily, Any]:
    """The family and socket address. IPv4 comes first: most nodes and autopilots have no other."""
    found = socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM, flags=flags)
    family, *_, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
    return family, address


class Source:
    """One endpoint of a subscriber.

    ZeroMQ looks a name up in its one I/O thread, at every attempt to connect. A `.local` name
    that is switched off takes 5 s to fail, and meanwhile no other node is read. So ZeroMQ is given
    only numbers, and each name is looked up in a thread of its own.
    """

    def __init__(self, endpoint: str) -> None:
        self.endpoint = endpoint
        self.address: str | None = None
        """The endpoint with its host as a number, as last found."""
        self._parts = _TCP.fullmatch(endpoint)
        self._search: threading.Thread | None = None
        self._has_complained = False
        if not self._parts:
            self.address = endpoint
        else:
            try:
                self._find(socket.AI_NUMERICHOST)
            except UnicodeError:
                raise StreamError(
                    f"Cannot subscribe to {printable(endpoint)}: that is no host's name."
                ) from None
            except OSError:
                pass
        self._is_named = self.address is None

    def search(self) -> None:
        """Start to look the name up, unless that is under way."""
        if self._is_named and not (self._search and self._search.is_alive()):
            self._search = threading.Thread(target=self._find_by_name, daemon=True)
            self._search.start()

    def wait(self, timeout_s: float) -> None:
        if self._search:
            self._search.join(max(0.0, timeout_s))

    def _find_by_name(self) -> None:
        try:
            self._find(0)
        except OSError as error:
            if not self._has_complained:
                name = printable(self.endpoint)
                logger.warning(
                    "Cannot find the host of %s: %s. Still trying.", name, error.strerror
                )
            self._has_complained = True
        else:
            self._has_complained = False

    def _find(self, flags: int) -> None:
        assert self._parts
        family, address = look_up(self._parts["host"], 0, flags)
        host, _ = socket.getnameinfo(address, socket.NI_NUMERICHOST | socket.NI_NUMERICSERV)
        host = f"[{host}]" if family == socket.AF_INET6 else host
        self.address = f"{self._parts['start']}{host}:{int(self._parts['port'])}"
