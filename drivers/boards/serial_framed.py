"""A board that speaks dmactl's framed protocol (docs/protocol.md)."""

import time
from collections.abc import Callable
from functools import cached_property, partial
from typing import TypeVar

import numpy as np

from dmactl import firmware_interface as wire
from dmactl.drivers.boards.serial_board import SerialBoard
from dmactl.drivers.boards.serial_settings import SerialSettings
from dmactl.equipment import Description, current_reservation
from dmactl.errors import EquipmentError, warn
from dmactl.firmware_interface import UNCHECKED_DACS, BoardInfo, Origin, Request, Status
from dmactl.settings import RATING_CAUTION, BiasSettings, States

Result = TypeVar("Result")
_FRESH_STARTS = 5
_FEEDS_PER_WATCHDOG = 4
_KIND_NAMES = {int(kind): kind.name for kind in (*Request, *Status)}


class _OutOfStepError(EquipmentError):
    """The board's state is not what the host assumed. Starting again from HELLO mends that."""


class BoardMismatchError(EquipmentError):
    """The board's size or bias range is not the bench's. `own_settings` are the bench's, with the board's for those."""

    def __init__(self, message: str, own_settings: SerialSettings) -> None:
        super().__init__(message)
        self.own_settings = own_settings


class FramedBoard(SerialBoard):
    connection_advice = "that it runs dmactl's firmware (describe any other under array.text)"

    def __init__(self, settings: SerialSettings) -> None:
        self._held: np.ndarray | None = None  # [K,L] as last proved: only ever used to leave out unchanged microstrips
        self._driven = False  # whether the outputs hold a host's frame, which a restart would lose
        self._forgot_us = False  # whether it has asked to be greeted again, as after a restart or its watchdog
        self._asked_at = time.monotonic()
        super().__init__(settings)
        if self._info.flags & UNCHECKED_DACS:
            warn("this board does not read its DACs back, so only its firmware's copy of the codes is verified.")
        fallback = settings.bias.volts(self._info.safe_code)
        if abs(fallback - settings.bias.safe) > 0.51 * settings.bias.step_volts:  # either rounding of a half is right
            warn(
                f"the board falls back to {settings.bias.named(self._info.safe_code)} when it restarts, but "
                f"array.bias.safe is {settings.bias.named(settings.bias.safe_code)}. Make the bench and the firmware "
                "agree."
            )

    def greet(self) -> Description:
        self._held = None
        info = BoardInfo.unpack(self._ask(Request.HELLO))
        _check_match(info, self.settings)
        self._note_interruption(info)
        self._info, self._driven, self._watchdog_ms = info, info.origin == Origin.HOST, info.watchdog_ms
        self._longest = min(info.longest_message, wire.LONGEST_MESSAGE)
        return Description(info.identity or "unnamed board", simulated=bool(info.flags & wire.SIMULATED))

    def write_frame(self, codes: np.ndarray) -> None:
        self._in_step(partial(self._push, codes))

    def read_frame(self) -> np.ndarray:
        return self._in_step(self._read).copy()

    def feed_watchdog(self) -> None:
        """With a READ, which changes nothing. If the board refuses it, the job's next call finds out why."""
        due = 0 < self._watchdog_ms <= 1000 * _FEEDS_PER_WATCHDOG * (time.monotonic() - self._asked_at)
        if due and self._driven and self._trusted:
            with self.conversation():
                self._asked_at = time.monotonic()
                self._link.ask(Request.READ, wire.SPAN.pack(0, 1))

    @staticmethod
    def explain(data: bytes) -> str:
        messages = wire.Decoder(len(data)).feed(data)
        return ", ".join(
            f"{_KIND_NAMES.get(m.kind, hex(m.kind))} {m.sequence}" if m else "no message" for m in messages
        )

    def _note_interruption(self, info: BoardInfo) -> None:
        reservation = current_reservation()
        reopened = not hasattr(self, "_info") and reservation is not None and reservation.has_written
        fell_back = info.origin != Origin.HOST
        forgot_us, self._forgot_us = self._forgot_us, False
        if not (forgot_us or (fell_back and (self._driven or reopened))):
            return
        # SAFE needs no greeting, and hides the origin. But only a restart turns the watchdog off.
        ran_out = info.origin == Origin.WATCHDOG or (not fell_back and info.watchdog_ms > 0)
        cause = "the board's watchdog ran out" if ran_out else "the board restarted"
        text = f"{cause}, so its outputs fell to the safe bias for a time."
        self.report("watchdog" if ran_out else "reboot", text)
        if fell_back and self._driven:
            warn(f"{self.settings.port}: {text}")

    def _in_step(self, job: Callable[[], Result]) -> Result:
        with self.conversation():
            for _ in range(_FRESH_STARTS):
                try:
                    return job()
                except _OutOfStepError as fault:
                    reason = str(fault)
                    self.greet_again()
            raise EquipmentError(f"{reason}, {_FRESH_STARTS} times running. Check its supply and its firmware")

    def _push(self, codes: np.ndarray) -> None:
        self._set_watchdog()
        wanted = wire.digest(codes)
        if (codes == self._info.safe_code).all():
            latched = self._ask(Request.SAFE)
        else:
            changed = np.ones(len(codes), bool) if self._held is None else (codes != self._held).any(axis=1)
            *first, last = wire.bias_bodies(codes, np.flatnonzero(changed).tolist(), self._info.bits, self._longest)
            for body in first:
                self._ask(Request.STAGE, body)
            latched = self._ask(Request.COMMIT, wanted + last)
        if latched[: wire.DIGEST_BYTES] != wanted:
            raise _OutOfStepError("the board latched a frame other than the one sent")
        self._held, self._driven = codes, True

    def _read(self) -> np.ndarray:
        kind = wire.code_type(self._info.bits)
        digests, data = set(), b""
        for first, count in wire.read_spans(
            self._info.microstrips * self._info.elements, self._info.bits, self._longest
        ):
            reply = self._ask(Request.READ, wire.SPAN.pack(first, count))
            if len(reply) < wire.DIGEST_BYTES + count * kind.itemsize:
                raise EquipmentError("the board's read-back is too short. Check its firmware against docs/protocol.md")
            digests.add(reply[: wire.DIGEST_BYTES])
            data += reply[wire.DIGEST_BYTES :][: count * kind.itemsize]
        codes = np.frombuffer(data, kind).astype(np.int64).reshape(self.settings.shape)
        if digests != {wire.digest(codes)}:
            raise _OutOfStepError("the board's read-back disagrees with its own digest")
        self._held = codes
        return codes

    def _set_watchdog(self) -> None:
        """With a push and not on connecting, so that `dmactl read` neither arms nor disarms it."""
        wanted_ms = round(1000 * self.settings.watchdog)
        if self._watchdog_ms != wanted_ms:
            self._ask(Request.WATCHDOG, wire.WATCHDOG.pack(wanted_ms))
            self._watchdog_ms = wanted_ms

    @cached_property
    def _link(self) -> wire.Link:
        timeout_s = self.settings.reply_timeout_s(2 * wire.LONGEST_MESSAGE)
        return wire.Link(self.line, timeout_s, patience_s=self.settings.boot_time + timeout_s)

    def _ask(self, request: Request, body: bytes = b"") -> bytes:
        self._asked_at = time.monotonic()
        reply = self._link.ask(request, body)
        if reply.kind == Status.OK:
            return reply.body
        if reply.kind == Status.NOT_GREETED:
            self._forgot_us = True
            raise _OutOfStepError("the board restarted")
        if reply.kind == Status.WRONG_DIGEST:
            raise _OutOfStepError("the board staged a frame other than the one sent")
        if reply.kind == Status.OUTPUT_FAULT and self.settings.bias.switched:
            raise EquipmentError(
                "the board's last frame did not come back from the end of its shift registers, so the firmware has "
                "switched their outputs off. Check their supply, their wiring and how many there are, then push again."
            )
        if reply.kind == Status.OUTPUT_FAULT:
            raise EquipmentError(
                "the board's DACs did not take its last frame, or have lost it since, so the firmware has cleared them "
                "to ground if it could. Check their supply and SPI wiring, and that none is too hot, then push again."
            )
        reason = next((status.name for status in Status if status == reply.kind), f"status {reply.kind:#x}")
        raise EquipmentError(f"the board refused {request.name} with {reason}. docs/protocol.md says what that means.")


def _check_match(info: BoardInfo, settings: SerialSettings) -> None:
    bias = settings.bias
    tolerance = max(bias.step_volts / 100, 1e-6)
    differences = [
        (key, f"{board:.9g}{unit}", f"{bench:.9g}{unit}")
        for key, board, bench, unit in (
            ("array.microstrips", info.microstrips, settings.microstrips, ""),
            ("array.elements", info.elements, settings.elements, ""),
            ("array.bias.bits", info.bits, bias.bits, ""),
            ("array.bias.min", info.min_microvolts / 1e6, bias.min, "V"),
            ("array.bias.max", info.max_microvolts / 1e6, bias.max, "V"),
        )
        if abs(board - bench) > (tolerance if unit else 0) and not (unit and bias.switched)
    ]
    has_states = info.bits <= 3 and (info.min_microvolts, info.max_microvolts) == (0, ((1 << info.bits) - 1) * 10**6)
    if differences and has_states and not bias.switched:
        differences = [each for each in differences if not each[1].endswith("V")]
        differences.append(("array.element", "switched", settings.element))
    if differences:
        found = "; ".join(f"{key} is {bench}, but the board has {board}" for key, board, bench in differences)
        fix = " ".join(f"--set {key}={board}" for key, board, _ in differences)
        low, high = info.min_microvolts / 1e6, info.max_microvolts / 1e6
        wider = (low < bias.min - tolerance or high > bias.max + tolerance) and not (bias.switched or has_states)
        kind = States if has_states else BiasSettings
        own_bias = kind.model_construct(bits=info.bits, min=low, max=high, settle=bias.settle)
        own_bias = own_bias.model_copy(update={"safe": float(own_bias.volts(info.safe_code))})
        raise BoardMismatchError(
            f"the board '{info.identity}' does not match the bench: {found}. If it is the right board, rebuild its "
            f"firmware, or correct the bench file ({fix}).{f' {RATING_CAUTION}' if wider else ''}",
            settings.model_copy(update={"microstrips": info.microstrips, "elements": info.elements, "bias": own_bias}),
        )


def preview(settings: SerialSettings, codes: np.ndarray) -> list[bytes]:
    """For each microstrip, the run that stages it."""
    return [b"".join(wire.bias_bodies(codes, [strip], settings.bias.bits)) for strip in range(len(codes))]
