"""One request at a time over an unreliable line. All retries live here, so that the board stays simple."""

import random
import time
from typing import Protocol

from dmactl.errors import EquipmentError
from dmactl.firmware_interface.framing import Decoder, Message, encode
from dmactl.firmware_interface.messages import Request, Status, printable

_LONGEST_REPLY = 1024
_PROMPT_RETRIES = 40  # after these, a line that only gives noise is asked no faster than a silent one


class Line(Protocol):
    def send(self, data: bytes) -> None: ...

    def receive(self) -> bytes:
        """Whatever has arrived, after a short wait if nothing has."""


class NoReplyError(EquipmentError):
    """No valid reply came. The board may or may not have obeyed."""


class Link:
    """Repeats a request at once after damage, and every `timeout_s` in silence, for `patience_s` in all."""

    def __init__(self, line: Line, timeout_s: float, patience_s: float) -> None:
        self._line, self._timeout_s, self._patience_s = line, timeout_s, patience_s
        self._decoder = Decoder(_LONGEST_REPLY)
        self._sequence = random.SystemRandom().randrange(0xFFFF)  # not the last program's, whose replies may be late
        self._heard = b""

    def ask(self, request: Request, body: bytes = b"") -> Message:
        self._sequence = self._sequence % 0xFFFF + 1  # 0 is the board's, for DAMAGED
        wire = encode(Message(request, self._sequence, body))
        give_up = time.monotonic() + self._patience_s
        self._heard = b""
        attempts = 0
        while attempts < 3 or time.monotonic() < give_up:
            self._line.send(wire)
            attempts += 1
            if reply := self._await_reply(prompt=attempts <= _PROMPT_RETRIES):
                return reply
        if self._heard:
            raise NoReplyError(f"the board gives no valid reply, only '{printable(self._heard)}'")
        raise NoReplyError("the board is silent")

    def _await_reply(self, prompt: bool) -> Message | None:
        deadline = time.monotonic() + self._timeout_s
        while True:
            data = self._line.receive()
            self._heard = (self._heard + data)[:40]
            damaged = False
            for message in self._decoder.feed(data):
                if message is None or message.kind == Status.DAMAGED:
                    damaged = True
                elif message.sequence == self._sequence and message.kind >= Status.OK:  # not late, and not an echo
                    return message
            if (damaged and prompt) or time.monotonic() >= deadline:
                return None
