"""A TCP or UDP port on loopback with a device behind it, served by a thread."""

import socket
import threading
from collections.abc import Callable
from contextlib import suppress

_POLL_S = 0.05
_LONGEST_READ = 1 << 16


class SocketPort:
    """Serves one client at a time. `respond(data)` gives the answer, or None to end the connection.

    `hang_up()` is called after each connection, and after each datagram. `path` is what `array.port` takes.
    """

    def __init__(
        self, respond: Callable[[bytes], bytes | None], hang_up: Callable[[], object], protocol: str, number: int = 0
    ) -> None:
        self._respond, self._hang_up = respond, hang_up
        if protocol == "tcp":
            self._socket = socket.create_server(("127.0.0.1", number))
        else:
            self._socket = socket.socket(type=socket.SOCK_DGRAM)
            self._socket.bind(("127.0.0.1", number))
        self._socket.settimeout(_POLL_S)
        self.path = f"{protocol}://127.0.0.1:{self._socket.getsockname()[1]}"
        self._closing = threading.Event()
        serve = self._serve_client if protocol == "tcp" else self._serve_datagram
        self._thread = threading.Thread(target=self._repeat, args=(serve,), name=f"virtual {self.path}", daemon=True)
        self._thread.start()

    def send(self, data: bytes) -> None:
        """What a board says unasked, as it boots, reaches no client."""

    def close(self) -> None:
        self._closing.set()
        self._thread.join()
        self._socket.close()

    def _repeat(self, serve: Callable[[], None]) -> None:
        while not self._closing.is_set():
            with suppress(OSError):
                serve()

    def _serve_client(self) -> None:
        client, _ = self._socket.accept()
        client.settimeout(_POLL_S)
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with client, suppress(OSError):
            while not self._closing.is_set():
                with suppress(TimeoutError):
                    if not (data := client.recv(_LONGEST_READ)) or (answer := self._respond(data)) is None:
                        break
                    client.sendall(answer)
        self._hang_up()

    def _serve_datagram(self) -> None:
        data, sender = self._socket.recvfrom(_LONGEST_READ)
        answer = self._respond(data)
        self._hang_up()
        if answer:
            self._socket.sendto(answer, sender)
