"""A board with its own line-based firmware, described by the templates under `array.text`."""

import re
import time
from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from dmactl.drivers.boards.serial_board import SerialBoard
from dmactl.drivers.boards.serial_settings import SerialSettings
from dmactl.drivers.boards.text_settings import TextSettings
from dmactl.drivers.boards.text_templates import Template
from dmactl.equipment import Description
from dmactl.errors import StateUnknownError, warn
from dmactl.firmware_interface import NoReplyError, printable

Result = TypeVar("Result")
_ATTEMPTS = 3
_LONGEST_LINE = 1 << 17
_BYTES_PER_VALUE = 12
VIRTUAL_IDENTITY = "dmactl virtual text board"


class TextBoard(SerialBoard):
    """Lines carry no checksum and a restart may go unseen, so every push sends the whole frame and reads it back."""

    connection_advice = "that the array's size and array.text match its firmware, newline included"

    def __init__(self, settings: SerialSettings, text: TextSettings) -> None:
        self._text = text
        self._unanswered_bytes = 0  # the next answer may queue behind these
        self._held: np.ndarray | None = None  # [K,L] as last read back
        super().__init__(settings)
        if not text.commit and Template.parse(text.write).places:
            warn("array.text has no commit line, so the elements change one after another, not together.")

    def greet(self) -> Description:
        self._held = None
        identity = "text board" if self._text.read else "text board without read-back"
        if self._text.identify:
            question = _fixed(self._text.identify)
            # Twice, because boot text or a late reply could pass for one answer.
            identity = self._retrying(lambda: _agreed(lambda: next(self._answers(question))))
        if self._text.read:
            self._retrying(self._read_once)  # a board of another size is refused before anything is set
        elif not self._text.identify:
            self._wait_for_quiet()
        return Description(identity, simulated=identity == VIRTUAL_IDENTITY)

    def write_frame(self, codes: np.ndarray) -> None:
        with self.conversation():
            self._retrying(lambda: self._push(codes))
        if not self._text.read:
            done = "acknowledged" if self._text.ack else "sent"
            warn(f"the frame was {done} but is not verified: array.text has no read line.")

    def read_frame(self) -> np.ndarray:
        if not self._text.read:
            raise StateUnknownError(
                f"{self.settings.port}: what the board holds cannot be verified, because array.text has no read "
                "line. Add `read` and `reply` if its firmware can report its codes."
            )
        before = self._held
        with self.conversation():
            self._held = self._retrying(self._read_surely)
        if before is not None and (self._held != before).any() and np.ptp(self._held) == 0:
            self.report("reboot", f"every element fell to code {self._held[0, 0]}, as when the board restarts.")
        return self._held.copy()

    def _push(self, codes: np.ndarray) -> None:
        commit = [_fixed(self._text.commit)] if self._text.commit else []
        for line in self._text.write_lines(codes, self.settings) + commit:
            if self._text.ack is None:
                self._send(line)
            elif (answer := next(self._answers(line))).split() != _fixed(self._text.ack).split():
                raise NoReplyError(f"the board answered '{line[:60]}' with '{answer[:60]}', not '{self._text.ack}'")
        if self._text.read:
            self._held = self._read_once()
            if (self._held != codes).any():
                strip, element = np.argwhere(self._held != codes)[0]
                raise NoReplyError(
                    f"microstrip {strip}, element {element} reads back code {self._held[strip, element]}, not "
                    f"{codes[strip, element]}"
                )

    def _read_surely(self) -> np.ndarray:
        """One damaged digit gives another valid code, so a frame that is news must be read twice."""
        codes = self._read_once()
        if (self._held is None or (codes != self._held).any()) and (codes != self._read_once()).any():
            raise NoReplyError("two read-backs disagree")
        return codes

    def _read_once(self) -> np.ndarray:
        template, bias = Template.parse(self._text.read or ""), self.settings.bias
        codes: list[int] = []
        for place, part in self._text.pieces(template, self.settings):
            count = part.stop - part.start
            answers = self._answers(template.write(place), count)
            codes += next(filter(None, (self._text.codes_in(line, place, count, bias) for line in answers)))
        return np.array(codes).reshape(self.settings.shape)

    def _retrying(self, job: Callable[[], Result]) -> Result:
        """Start `job` afresh after each fault, for as long as a restart may take."""
        give_up = time.monotonic() + self.settings.boot_time
        attempts = 0
        while True:
            try:
                return job()
            except NoReplyError:
                attempts += 1
                if attempts >= _ATTEMPTS and time.monotonic() > give_up:
                    raise
                self._wait_for_quiet()

    def _send(self, line: str) -> None:
        data = line.encode("ascii") + self._text.ending
        self.line.send(data)
        self._unanswered_bytes += len(data)

    def _answers(self, question: str, values: int = 1) -> Iterator[str]:
        """The lines that follow `question`, blanks and echoes aside. NoReplyError when the time for them is up."""
        self.line.receive(wait=False)  # whatever came before the question is not its answer
        self._send(question)
        wire_bytes, self._unanswered_bytes = 2 * self._unanswered_bytes + _BYTES_PER_VALUE * (values + 4), 0
        deadline = time.monotonic() + self.settings.reply_timeout_s(wire_bytes)
        pending, answer, late = b"", "", False
        while not late:
            late = time.monotonic() > deadline  # one more look, in case it was this program that was held up
            *lines, pending = re.split(b"[\r\n]", (pending + self.line.receive())[-_LONGEST_LINE:])
            for line in lines:
                if (text := printable(b" ".join(line.split()))).split() not in ([], question.split()):
                    yield (answer := text)
        if answer:
            raise NoReplyError(
                f"the board answered '{question}' with '{answer[:60]}', not '{self._text.reply}' with {values} values"
            )
        raise NoReplyError(f"the board did not answer '{question[:60]}'")

    def _wait_for_quiet(self) -> None:
        """Let boot text and late replies pass. A board that never stops talking is given up on after `boot_time`."""
        started = last = time.monotonic()
        while time.monotonic() < min(last, started + self.settings.boot_time) + self.settings.timeout:
            if self.line.receive():
                last = time.monotonic()


def _fixed(text: str) -> str:
    return Template.parse(text).write({})


def _agreed(ask: Callable[[], str]) -> str:
    first, second = ask(), ask()
    if first != second:
        raise NoReplyError(f"the board called itself '{first[:60]}', then '{second[:60]}'")
    return first


def preview(settings: SerialSettings, text: TextSettings, codes: np.ndarray) -> list[bytes]:
    """For each microstrip, the lines that set it. A line for the whole frame is shown with the first."""
    sent = [b""] * settings.microstrips
    pieces = text.pieces(Template.parse(text.write), settings)
    for (_, part), line in zip(pieces, text.write_lines(codes, settings), strict=True):
        sent[part.start // settings.elements] += line.encode("ascii") + text.ending
    return sent
