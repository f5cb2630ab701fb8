"""A board with firmware of its own, described by the templates under `array.text`."""

import time
from collections.abc import Callable
from functools import cached_property
from typing import TypeVar

import numpy as np

from dmactl.drivers.boards.last_sent import LastSent
from dmactl.drivers.boards.line import PortLostError
from dmactl.drivers.boards.serial_board import SerialBoard
from dmactl.drivers.boards.serial_settings import SerialSettings
from dmactl.drivers.boards.text_dialogue import Dialogue, fixed, shown
from dmactl.drivers.boards.text_layout import Layout
from dmactl.drivers.boards.text_settings import TextSettings
from dmactl.drivers.boards.text_templates import Template
from dmactl.equipment import Description, NothingSentError
from dmactl.errors import StateUnknownError, warn
from dmactl.firmware_interface import NoReplyError

Result = TypeVar("Result")
_ATTEMPTS = 3
VIRTUAL_IDENTITY = "dmactl virtual text board"


class TextBoard(SerialBoard):
    """Damage or a restart may go unseen, so every push sends the whole frame, and reads it back if it can."""

    connection_advice = "that the array's size and array.text match its firmware, newline included"

    def __init__(self, settings: SerialSettings, text: TextSettings) -> None:
        self._text, self._layout, self.reads_back = text, Layout(settings, text), text.read_back
        self._held: np.ndarray | None = None  # [K,L] as last read back
        wiring = (self._layout.messages(settings.safe_codes), self._layout.order.tolist(), text.bit_order)
        self._last = LastSent(settings.port or "", (wiring, settings.bias.bits))
        self._has_sent = False
        super().__init__(settings)
        if not text.commit and Template.parse(text.write).places:
            warn("array.text has no commit line, so the elements change one after another, not together.")

    @cached_property
    def _dialogue(self) -> Dialogue:
        return Dialogue(self.line, self.settings, self._text)

    def greet(self) -> Description:
        """With the user's own queries and nothing else: to some boards, any other byte is part of a pattern."""
        self._held = None
        identity = "text board" if self._text.read else "text board without read-back"
        if self._text.identify:
            identity = self._retrying(self._identity)
        if self._text.read:
            self._retrying(self._read_once)  # a board of another size is refused before anything is set
        elif not self._text.identify and not self.settings.on_network:
            self._dialogue.wait_for_quiet()
        return Description(identity, simulated=identity == VIRTUAL_IDENTITY)

    def write_frame(self, codes: np.ndarray) -> None:
        text, is_first = self._text, not self._has_sent
        messages = self._layout.messages(codes) + ([fixed(text.commit)] if text.commit else [])
        with self.conversation():
            self._last.forget()
            hang_ups = self.line.hang_ups
            self._retrying(lambda: self._push(messages, codes))
            self._last.codes = codes
            if self.line.hang_ups != hang_ups:
                self.report("reconnection", "the board ended the connection, and the frame went on a new one.")
        self._has_sent, done = True, "acknowledged" if text.ack else "sent"
        if not text.read_back and is_first:
            warn(f"frames are {done} but not read back, since array.text.read_back is false.")
        elif text.read_back and not text.read:
            warn(f"the frame was {done} but is not verified: array.text has no read line.")

    def read_frame(self) -> np.ndarray:
        if not self._text.read_back:
            if self._last.codes is None:
                raise NothingSentError(
                    f"{self.settings.port}: the board has no read-back, and no frame sent to it is remembered. Send a "
                    "whole one first, with `dmactl safe` or `dmactl push`."
                )
            return self._last.codes.copy()
        if not self._text.read:
            raise StateUnknownError(
                f"{self.settings.port}: what the board holds cannot be verified, because array.text has no read "
                "line. Add `read` and `reply` if its firmware can report its codes, or else `read_back: false`."
            )
        before = self._held
        with self.conversation():
            self._held = self._retrying(self._read_surely)
        if before is not None and (self._held != before).any() and np.ptp(self._held) == 0:
            self.report("reboot", f"every element fell to code {self._held[0, 0]}, as when the board restarts.")
        return self._held.copy()

    def close(self) -> None:
        self._last.keep()
        super().close()

    def _push(self, messages: list[str], codes: np.ndarray) -> None:
        dialogue, text = self._dialogue, self._text
        if self._last.broke_off or (text.ping and not self._has_sent and not dialogue.ping()):
            self._regain_step(messages)
        self._send(messages)
        if text.ping and not dialogue.ping():
            raise NoReplyError("the board is left half-way through a frame")
        self._last.broke_off = False
        if not (text.read or text.ack or dialogue.wait_until_sent()):
            self._send(messages)  # once: the connection may have ended before the frame, or end after every frame
            dialogue.wait_until_sent()
        if not text.read:
            return
        self._held = self._read_once()
        for strip, element in np.argwhere(self._held != codes):
            raise NoReplyError(
                f"microstrip {strip}, element {element} reads back code {self._held[strip, element]}, not "
                f"{codes[strip, element]}"
            )

    def _send(self, messages: list[str]) -> None:
        self._dialogue.command(messages[0])
        hang_ups = self.line.hang_ups
        for message in messages[1:]:
            self._dialogue.command(message)
            if self.line.hang_ups != hang_ups and not self._text.read:  # it may have restarted, and lost the others
                raise NoReplyError("the board ended the connection half-way through a frame")

    def _regain_step(self, messages: list[str]) -> None:
        if self._dialogue.regain_step(max(map(len, messages)) + len(self._text.ending)):
            return
        if self._text.ping:
            raise NoReplyError(f"the board does not answer the ping {shown(fixed(self._text.ping))}")
        self._send(messages)  # on trial: a board that is out of step seldom answers twice running with one ack alone
        if self._dialogue.wait_for_quiet():
            raise NoReplyError("the board answers more often than it is asked")

    def _identity(self) -> str:
        """Asked twice, because boot text or a late reply could pass for one answer."""
        question = fixed(self._text.identify or "")
        first = next(self._dialogue.answers(question), None)
        second = first and next(self._dialogue.answers(question), None)
        if first is None or second is None:
            raise self._dialogue.unanswered("a whole line")
        if first != second:
            raise NoReplyError(f"the board called itself {shown(first)}, then {shown(second)}")
        return first

    def _read_surely(self) -> np.ndarray:
        """One damaged digit gives another valid code, so a frame that is news must be read twice."""
        codes = self._read_once()
        if (self._held is None or (codes != self._held).any()) and (codes != self._read_once()).any():
            raise NoReplyError("two read-backs disagree")
        return codes

    def _read_once(self) -> np.ndarray:
        read, reply = self._text.read or "", self._text.reply
        frame: list[int] = []
        for (place, part), question in zip(self._layout.pieces(read), self._layout.questions(), strict=True):
            count = part.stop - part.start
            answers = self._dialogue.answers(question, count, self._text.answer(reply).is_binary)
            codes = next(filter(None, (self._layout.codes_in(answer, place, count) for answer in answers)), None)
            if codes is None:
                raise self._dialogue.unanswered(f"{reply!a} with {count} values")
            frame += codes
        return np.array(frame)[self._layout.order]

    def _retrying(self, job: Callable[[], Result]) -> Result:
        """Start `job` afresh after each fault, for as long as a restart may take."""
        text, give_up = self._text, time.monotonic() + self.settings.boot_time
        attempts = 0
        while True:
            try:
                return job()
            except (NoReplyError, PortLostError) as fault:
                attempts += 1
                is_afresh = self.line.start_afresh()
                self._last.broke_off = bool(text.ping or (text.counts_bytes and text.ack and not is_afresh))
                if isinstance(fault, PortLostError) or (attempts >= _ATTEMPTS and time.monotonic() > give_up):
                    raise
                if not is_afresh or attempts > 1:
                    self._dialogue.wait_for_quiet()
