"""Saying one message to a board with firmware of its own, and finding its answer among whatever else it says."""

import re
import time
from collections.abc import Iterator

from dmactl.drivers.boards.line import Line
from dmactl.drivers.boards.serial_settings import SerialSettings
from dmactl.drivers.boards.text_settings import TextSettings
from dmactl.drivers.boards.text_templates import Template
from dmactl.equipment import SystemClock, pause
from dmactl.firmware_interface import NoReplyError, printable

_LONGEST_ANSWER = 1 << 17
_BYTES_PER_VALUE = 12
_MOST_PINGS = 4096  # in one attempt to finish a frame


class Dialogue:
    """Messages and answers are text in which each character is a byte."""

    def __init__(self, line: Line, settings: SerialSettings, text: TextSettings) -> None:
        self._line, self._settings, self._text = line, settings, text
        self._unanswered_bytes = 0  # the next answer may queue behind these
        self._question = self._heard = ""
        self._is_quiet = False  # whether the last look at the line found nothing new

    def command(self, message: str) -> None:
        """NoReplyError unless the board takes `message`, as far as it says."""
        text = self._text
        if text.ack is None and text.refusal is None:
            self._send(message)
            return
        for _ in self._listen(message):
            if self._count(text.refusal):
                raise NoReplyError(f"the board refused {shown(message)} with {self._last_words()}")
            if (acks := self._count(text.ack)) > 1 and not text.ending:
                raise NoReplyError(f"the board took {shown(message)} for {acks} messages")
            if acks:
                return
        if text.ack is not None:
            raise self.unanswered(shown(fixed(text.ack)))

    def answers(self, question: str, values: int = 1, binary: bool = False) -> Iterator[str]:
        """Each line that follows `question`, or if `binary` all that has so far, until the time for them is up."""
        given = 0
        for _ in self._listen(question, values):
            lines = self._lines(unfinished=self._is_quiet and not self._text.ending)
            yield from [self._heard] if binary else lines[given:]
            given = max(given, len(lines))

    def unanswered(self, wanted: str) -> NoReplyError:
        """The fault, once the time for the last question's answer is up."""
        if self._lines(unfinished=True):
            return NoReplyError(f"the board answered {shown(self._question)} with {self._last_words()}, not {wanted}")
        return NoReplyError(f"the board did not answer {shown(self._question)}")

    def ping(self, pings: int = 1) -> bool:
        """Whether the board is between frames. Several pings first finish any frame that lacks fewer bytes."""
        text = self._text
        for _ in self._listen(fixed(text.ping or "") * pings, whole=False):
            if pings == 1 and text.ack != text.pong and self._count(text.ack):
                return False  # the end of some frame
            if self._count(text.pong):
                return True
        return False

    def regain_step(self, frame_bytes: int) -> bool:
        """Finish a frame that the board may be half-way through. True if it has shown that it is between frames.

        Were the frame only repeated, its first bytes would finish the last one, and be acknowledged.
        """
        if self._text.ping:
            pings = 1
            while pings <= _MOST_PINGS and not self.ping(pings):
                pings *= 4
            self.wait_for_quiet()
            return self.ping()
        # One byte at a time, since whatever follows the byte that it answers would start another frame.
        for _ in range(frame_bytes):
            if any(self._has_answered() for _ in self._listen("\0", whole=False)):
                break
        self.wait_for_quiet()
        return False

    def wait_for_quiet(self) -> bool:
        """Let boot text and late replies pass, for at most `boot_time`. True if an ack or a refusal was among them."""
        settings, self._heard = self._settings, ""
        started = last = time.monotonic()
        while time.monotonic() < min(last, started + settings.boot_time) + settings.timeout:
            self._receive()
            if not self._is_quiet:
                last = time.monotonic()
        return self._has_answered()

    def wait_until_sent(self) -> bool:
        """In place of an answer, or the bias's time to settle would pass while bytes are still leaving.

        False if the connection has ended meanwhile.
        """
        unanswered, self._unanswered_bytes = self._unanswered_bytes, 0
        pause(self._settings.wire_time_s(unanswered), SystemClock())
        hang_ups = self._line.hang_ups
        self._line.receive(wait=False)
        return self._line.hang_ups == hang_ups

    def _send(self, message: str, whole: bool = True) -> None:
        """Unless `whole`, it is no message of its own: it gets no ending, and earlier answers still count."""
        self._question, self._heard = message, ""
        for _ in range(_LONGEST_ANSWER // 1024 * whole):  # whatever came before the question is not its answer
            if not self._line.receive(wait=False):
                break
        data = message.encode("latin-1") + self._text.ending * whole
        self._line.send(data)
        self._unanswered_bytes += len(data)

    def _listen(self, question: str, values: int = 1, whole: bool = True) -> Iterator[None]:
        """Ask, and yield after each look at the line, until the time is up."""
        self._send(question, whole)
        wire_bytes, self._unanswered_bytes = 2 * self._unanswered_bytes + _BYTES_PER_VALUE * (values + 4), 0
        deadline = time.monotonic() + self._settings.reply_timeout_s(wire_bytes)
        late, may_echo = (
            False,
            whole and len(question) > 1 and not question.isprintable(),
        )  # its bytes could pass for an ack
        hang_ups = self._line.hang_ups
        while not late and self._line.hang_ups == hang_ups:
            late = time.monotonic() > deadline  # one more look, in case it was this program that was held up
            self._receive()
            if may_echo and question in self._heard:
                self._heard, may_echo = self._heard.replace(question, "", 1), False
            if self._is_quiet or not (may_echo and question.startswith(self._heard)):
                yield

    def _receive(self) -> None:
        data = self._line.receive()
        self._heard = (self._heard + data.decode("latin-1"))[-_LONGEST_ANSWER:]
        self._is_quiet = not data

    def _lines(self, unfinished: bool) -> list[str]:
        """What has been heard, blanks and echoes aside. `unfinished` adds a last line that has no end."""
        lines = re.split(b"[\r\n]", self._heard.encode("latin-1"))[: None if unfinished else -1]
        texts = (printable(b" ".join(line.split())) for line in lines)
        return [text for text in texts if text.split() not in ([], self._question.split())]

    def _count(self, answer: str | None) -> int:
        """How often it has been heard. Bytes count anywhere, but text only as a whole line: NOT OK is not OK."""
        if answer is None:
            return 0
        template = self._text.answer(answer)
        pattern = template.pattern({})
        if template.is_binary:
            return len(pattern.findall(self._heard))
        lines = self._lines(unfinished=self._is_quiet or not self._text.ending)
        return sum(bool(pattern.fullmatch(line)) for line in lines)

    def _has_answered(self) -> bool:
        return bool(self._count(self._text.ack) or self._count(self._text.refusal))

    def _last_words(self) -> str:
        return shown(re.split("[\r\n]", self._heard.strip("\r\n"))[-1])


def fixed(message: str) -> str:
    """A message that carries no codes, with its checksum if it has one."""
    return Template.parse(message.replace("{any}", "...")).write({})


def shown(message: str) -> str:
    """For an error: text in quotes, and bytes in hex."""
    if message.isascii() and message.replace("\t", " ").isprintable():
        return f"'{message[:60]}'"
    return f"<{message[:20].encode('latin-1').hex(' ')}{' ...' * (len(message) > 20)}>"
