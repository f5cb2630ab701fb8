"""A board at `tcp://HOST:PORT` or `udp://HOST:PORT`."""

import re
import socket
import time
from collections.abc import Callable
from contextlib import suppress

from dmactl.drivers.boards.line import POLL_S, Line
from dmactl.equipment import SystemClock, pause
from dmactl.errors import EquipmentError, InputError
from dmactl.firmware_interface import NoReplyError

_URL = re.compile(r"(?ai)(tcp|udp)://(?:\[([0-9a-f:.]+(?:%\w+)?)\]|([\w-]{1,63}(?:\.[\w-]{1,63})*\.?)):([0-9]{1,5})/?")
_WRITE_TIMEOUT_S, _CONNECT_TIMEOUT_S, _RECONNECT_EVERY_S = 5.0, 3.0, 0.1
_LONGEST_DATAGRAM = 1 << 16


def is_network(port: str) -> bool:
    return port.lower().startswith(("tcp:", "udp:"))


def parse_url(port: str) -> tuple[str, str, int]:
    """The protocol, the host and the port's number."""
    url = _URL.fullmatch(port)
    if url is None or not 0 < int(url[4]) < 1 << 16:
        raise InputError(f"{port!r} is not a board's address. Write tcp://HOST:PORT or udp://HOST:PORT.")
    return url[1].lower(), url[2] or url[3], int(url[4])


class NetworkLine(Line):
    """A connection that drops reads as silence, and the next `send` makes a new one. So any repeat mends it."""

    def __init__(self, port: str, boot_time_s: float, explain: Callable[[bytes], str]) -> None:
        super().__init__(port, explain)
        self._protocol, self._host, self._number = parse_url(port)
        if self._host == "HOST":
            raise InputError(f"array.port is {port}. Put the board's address in place of HOST.")
        self._boot_time_s = boot_time_s
        self._socket: socket.socket | None = None

    def open(self) -> None:
        try:
            self._socket = self._socket or self._connect()
        except OSError as fault:
            raise EquipmentError(
                f"{self._port} cannot be reached ({fault.strerror or fault}). Check the address, that the board's "
                "server is running, and that no other program is connected to it."
            ) from None

    def await_boot(self) -> None:
        """No boot loader listens here."""

    def start_afresh(self) -> bool:
        self.close()
        return True

    def _connect(self) -> socket.socket:
        if self._protocol == "tcp":
            link = socket.create_connection((self._host, self._number), _CONNECT_TIMEOUT_S)
            link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            return link
        # Nothing tells which of a name's addresses listens for datagrams, and boards seldom have IPv6.
        found = socket.getaddrinfo(self._host, self._number, type=socket.SOCK_DGRAM)
        family, *_, address = min(found, key=lambda each: each[0] != socket.AF_INET)
        link = socket.socket(family, socket.SOCK_DGRAM)
        try:
            link.connect(address)
        except OSError:
            link.close()
            raise
        return link

    def _write(self, data: bytes) -> None:
        """A write that fails is made again, whole, on a new connection, for as long as a restart may take."""
        give_up, is_last = time.monotonic() + self._boot_time_s, False
        while True:
            try:
                self._socket = self._socket or self._connect()
                self._socket.settimeout(_WRITE_TIMEOUT_S)
                return self._socket.sendall(data)
            except OSError as fault:
                if is_last:
                    raise self._lost(fault) from None
            self._hung_up()
            pause(_RECONNECT_EVERY_S, SystemClock())
            is_last = time.monotonic() > give_up

    def _read(self, wait: bool) -> bytes:
        if self._socket is None:
            time.sleep(POLL_S * wait)
            return b""
        try:
            self._socket.settimeout(POLL_S * wait)
            if (data := self._socket.recv(_LONGEST_DATAGRAM)) or self._protocol == "udp":
                return data
        except (TimeoutError, BlockingIOError):
            return b""
        except OSError as fault:
            if self._protocol == "udp":
                self._release()
                raise NoReplyError(f"nothing takes datagrams there ({fault.strerror})") from None
        self._hung_up()
        return b""

    def _hung_up(self) -> None:
        self.hang_ups += self._socket is not None
        self._release()

    def _release(self) -> None:
        link, self._socket = self._socket, None
        if link is not None:
            with link, suppress(OSError):  # closing over unread bytes is a reset, which could cost the last frame
                link.settimeout(0)
                link.recv(_LONGEST_DATAGRAM)
