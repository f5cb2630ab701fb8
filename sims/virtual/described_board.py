"""Firmware that speaks whatever a bench's `array.text` describes."""

from collections.abc import Callable

import numpy as np

from dmactl.drivers import VIRTUAL_IDENTITY, Layout, TextSettings, fixed
from dmactl.settings import ArraySettings

_LONGEST_MESSAGE = 1 << 17


class DescribedFirmware:
    """Making one is a boot. `latch` gets each [K,L] frame that reaches the outputs.

    Where no line end marks a message's end it counts bytes, so a lost one leaves it out of step, as on a real board.
    """

    boot_text = b""

    def __init__(self, array: ArraySettings, text: TextSettings, latch: Callable[[np.ndarray], None]) -> None:
        self._array, self._text, self._on_latch = array, text, latch
        self._layout, self._pending = Layout(array, text), ""
        self._writes, self._next_write = list(self._layout.pieces(text.write)), 0
        self._lengths = [len(each) for each in self._layout.messages(np.full(array.shape, array.bias.top_code))]
        self._reads = self._layout.questions() if text.read else []
        self._fixed = [fixed(each) for each in (text.ping, text.commit, text.identify) if each] + self._reads
        self._staged = np.full(self._layout.places, array.bias.safe_code)
        self._latch()

    def receive(self, data: bytes) -> bytes:
        self._pending = self._pending[-_LONGEST_MESSAGE:] + data.decode("latin-1")
        answers = ""
        while (message := self._take_message()) is not None:
            if answer := self._answer(message):
                is_line = self._text.ending and answer.isascii() and answer.isprintable()
                answers += answer + "\n" * bool(is_line)
        return answers.encode("latin-1")

    def hang_up(self) -> None:
        self._pending = ""

    def _take_message(self) -> str | None:
        pending, ending = self._pending, self._text.ending.decode()
        length = self._lengths[self._next_write]
        if not self._text.counts_bytes:
            length = pending.find(ending)
        elif known := [each for each in self._fixed if pending.startswith(each + ending)]:
            length = len(known[0])
        elif not ending and len(pending) < length and self._codes(pending, self._next_write):  # numbers of any width
            length = len(pending)
        if not 0 <= length <= len(pending) - len(ending):
            return None
        self._pending = pending[length + len(ending) :]
        return pending[:length]

    def _answer(self, message: str) -> str:
        text = self._text
        if message in self._reads:
            replies = self._layout.messages(self._latched, text.reply.replace("{any}", ""), text.read)
            return replies[self._reads.index(message)]
        if text.identify and message == fixed(text.identify):
            return VIRTUAL_IDENTITY
        if text.ping and message == fixed(text.ping):
            return fixed(text.pong or "")
        is_commit = text.commit and message == fixed(text.commit)
        if not (is_commit or self._stage(message)):
            return fixed(text.refusal or "")
        if is_commit or not text.commit:
            self._latch()
        return fixed(text.ack or "")

    def _stage(self, message: str) -> bool:
        for index in np.roll(range(len(self._writes)), -self._next_write):
            if (codes := self._codes(message, index)) and min(codes) >= 0 and max(codes) <= self._array.bias.top_code:
                self._staged[self._writes[index][1]] = codes
                self._next_write = (index + 1) % len(self._writes)
                return True
        return False

    def _codes(self, message: str, index: int) -> list[int] | None:
        place, part = self._writes[index]
        return self._layout.codes_in(message, place, part.stop - part.start, self._text.write)

    def _latch(self) -> None:
        self._latched = self._staged[self._layout.order]
        self._on_latch(self._latched)
