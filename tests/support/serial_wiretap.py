"""A board on a pseudo-terminal whose traffic a test can see and tamper with."""

from contextlib import closing, contextmanager

from dmactl.equipment.clock import SystemClock
from dmactl.firmware_interface.framing import Decoder
from dmactl.sims.virtual.board_firmware import FramedFirmware
from dmactl.sims.virtual.pty_port import PtyPort


class Wiretap:
    """Each of `tricks` stands in for the board once: it gets a request's bytes and returns the bytes sent back."""

    def __init__(self, bench, **identity):
        self.latched, self.requests, self.tricks = [], [], []
        self._pending, self._answered = b"", None
        self.boot(bench, **identity)

    def boot(self, bench, **identity):
        self._firmware = FramedFirmware(bench.array, self.latched.append, SystemClock(), **identity)
        return self._firmware.boot_text

    def board(self, data):
        return self._firmware.receive(data)

    def kinds(self):
        """The kinds of request since this was last asked, without repeats."""
        requests, self.requests = self.requests, []
        return [request.kind for request in dict.fromkeys(requests)]

    def respond(self, data):
        *requests, self._pending = (self._pending + data).split(b"\0\0")
        replies = b""
        for request in requests:
            (message,) = Decoder(255).feed(request + b"\0")
            if message == self._answered:  # a slow machine's needless repeat must not use up a trick
                continue
            self.requests.append(message)
            replies += (self.tricks.pop(0) if self.tricks else self.board)(request + b"\0\0")
            if any(reply and reply.sequence == message.sequence for reply in Decoder(255).feed(replies)):
                self._answered = message
        return replies


@contextmanager
def serving(respond):
    with closing(PtyPort(respond)) as port:
        yield port.path
