"""The board's side of the framed protocol. It answers byte for byte as the C firmware does."""

from collections.abc import Callable

import numpy as np

from dmactl import firmware_interface as wire
from dmactl.equipment import Clock
from dmactl.firmware_interface import Message, Origin, Request, Status
from dmactl.settings import ArraySettings

_BODY_LENGTHS = {Request.READ: wire.SPAN.size, Request.SAFE: 0, Request.WATCHDOG: wire.WATCHDOG.size}


class _RefusalError(Exception):
    """Its argument is the Status."""


class FramedFirmware:
    """Making one is a boot. `latch` gets each [K,L] frame that reaches the outputs."""

    boot_text = b"dmactl virtual board\r\n\0"
    _staged: np.ndarray  # [K·L]
    _latched: np.ndarray

    def __init__(
        self,
        array: ArraySettings,
        latch: Callable[[np.ndarray], None],
        clock: Clock,
        identity: str = "dmactl virtual board",
        flags: int = wire.SIMULATED,
    ) -> None:
        self._array, self._on_latch, self._clock, self._identity, self._flags = array, latch, clock, identity, flags
        self._kind = wire.code_type(array.bias.bits)
        self._decoder = wire.Decoder(wire.LONGEST_MESSAGE)
        self._greeted = False
        self._watchdog_ms = 0
        self._last_request = clock.now()
        self._go_safe(Origin.BOOT)

    def receive(self, data: bytes) -> bytes:
        """The bytes sent in answer. With no data, this only lets the watchdog see the time."""
        if self._origin == Origin.HOST and 0 < self._watchdog_ms <= 1000 * (self._clock.now() - self._last_request):
            self._go_safe(Origin.WATCHDOG)
            self._greeted = False
        requests = (message for message in self._decoder.feed(data) if message is None or message.kind < Status.OK)
        return b"".join(wire.encode(self._answer(request)) for request in requests)

    def _answer(self, request: Message | None) -> Message:
        if request is None:
            return Message(Status.DAMAGED, 0)
        self._last_request = self._clock.now()
        try:
            return Message(Status.OK, request.sequence, self._obey(request.kind, request.body))
        except _RefusalError as refusal:
            self._staged = self._latched.copy()
            return Message(refusal.args[0], request.sequence)

    def _obey(self, kind: int, body: bytes) -> bytes:
        _require(kind in set(Request), Status.UNKNOWN_REQUEST)
        _require(self._greeted or kind in (Request.HELLO, Request.SAFE), Status.NOT_GREETED)
        _require(len(body) == _BODY_LENGTHS.get(Request(kind), len(body)), Status.MALFORMED)
        match kind:
            case Request.HELLO:
                self._greeted, self._staged = True, self._latched.copy()
                return self._info().pack()
            case Request.STAGE:
                self._stage(body)
            case Request.COMMIT:
                _require(len(body) >= wire.DIGEST_BYTES, Status.MALFORMED)
                self._stage(body[wire.DIGEST_BYTES :])
                _require(wire.digest(self._staged) == body[: wire.DIGEST_BYTES], Status.WRONG_DIGEST)
                self._latch(Origin.HOST)
                return wire.digest(self._latched)
            case Request.READ:
                reply = wire.digest(self._latched) + self._latched[self._span(body)].astype(self._kind).tobytes()
                _require(wire.OVERHEAD + len(reply) <= wire.LONGEST_MESSAGE, Status.OUT_OF_RANGE)
                return reply
            case Request.SAFE:
                self._go_safe(Origin.HOST)
                return wire.digest(self._latched)
            case Request.WATCHDOG:
                (self._watchdog_ms,) = wire.WATCHDOG.unpack(body)
        return b""

    def _span(self, body: bytes) -> slice:
        _require(len(body) >= wire.SPAN.size, Status.MALFORMED)
        first, count = wire.SPAN.unpack_from(body)
        _require(first + count <= len(self._latched), Status.OUT_OF_RANGE)
        return slice(first, first + count)

    def _stage(self, runs: bytes) -> None:
        while runs:
            span = self._span(runs)
            end = wire.SPAN.size + (span.stop - span.start) * self._kind.itemsize
            _require(len(runs) >= end, Status.MALFORMED)
            codes = np.frombuffer(runs[wire.SPAN.size : end], self._kind)
            _require(codes.max(initial=0) <= self._array.bias.top_code, Status.OUT_OF_RANGE)
            self._staged[span], runs = codes, runs[end:]

    def _go_safe(self, origin: Origin) -> None:
        self._staged = np.full(self._array.microstrips * self._array.elements, self._array.bias.safe_code)
        self._latch(origin)

    def _latch(self, origin: Origin) -> None:
        self._latched, self._origin = self._staged.copy(), origin
        self._on_latch(self._latched.reshape(self._array.shape))

    def _info(self) -> wire.BoardInfo:
        bias = self._array.bias
        return wire.BoardInfo(
            flags=self._flags,
            origin=self._origin,
            microstrips=self._array.microstrips,
            elements=self._array.elements,
            bits=bias.bits,
            min_microvolts=round(1e6 * bias.min),
            max_microvolts=round(1e6 * bias.max),
            safe_code=bias.safe_code,
            longest_message=wire.LONGEST_MESSAGE,
            watchdog_ms=self._watchdog_ms,
            identity=self._identity,
        )


def _require(condition: bool, otherwise: Status) -> None:
    if not condition:
        raise _RefusalError(otherwise)
