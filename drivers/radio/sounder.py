"""The `zmq` sounder: any radio whose K receivers reach a ZMQ PUB sink, while the users loop their pilots.

It joins four parts: `FrameReader` finds a frame, `ReceiverMonitor` refuses those of faulty receivers, `LatencyKeeper`
says from which sample on a frame shows the present pattern, and `BatchChecker` makes sure that it did.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import TypeVar

import numpy as np

from dmactl.drivers.radio.batch import BatchChecker
from dmactl.drivers.radio.blinking import Blinker, telling_patterns
from dmactl.drivers.radio.buffer import StreamReset
from dmactl.drivers.radio.frames import DROP_ADVICE, NoPilotsError, PilotFrame
from dmactl.drivers.radio.latency import LatencyKeeper
from dmactl.drivers.radio.monitors import SILENT_FRAMES, LevelMonitor
from dmactl.drivers.radio.receivers import ReceiverMonitor
from dmactl.drivers.radio.settings import TEMPLATE, ZmqSettings, stream_settings
from dmactl.drivers.radio.stream import Stream, StreamClock, log_event
from dmactl.drivers.radio.survey import Survey
from dmactl.equipment import Description, DMAArray, Reading, Sounder, codes_to_restore, restoring
from dmactl.errors import EquipmentError, SuspectCapturesError, warn
from dmactl.radio import Reception, alike_outputs, design_pilots, split_output
from dmactl.settings import Backend, Bench

_RESTARTS = 3  # within one capture
_IDLE_S = 0.25  # after a longer pause, the board may have restarted unseen, so the latency is waited out again
_SURVEYED_FRAMES = 16
_STRONG = 100  # times its noise, at which a gain shows its ratio to another
_WARN_EVERY_S = 60.0  # of each kind; the event log has them all

Result = TypeVar("Result")


class ZmqSounder(Sounder):
    """Opening only listens. The first capture blinks the array, unless `sounder.latency` is set."""

    def __init__(self, bench: Bench, array: DMAArray, seed: int = 0, clock: StreamClock | None = None) -> None:
        self._settings, addresses, full_scale_w = stream_settings(bench)
        self._bench, self._array, self._clock = bench, array, clock or StreamClock()
        self._pilots = design_pilots(bench.system, bench.sounder.pilot_symbols, bench.link.subbands)
        antenna_power_w = bench.sounder.pilot_power / max(bench.system.antennas)
        self._power_gain = full_scale_w / antenna_power_w
        self.pilot_energy_w = self._pilots.energy_w(antenna_power_w, self._settings.sample_rate, bench.link.bandwidth)
        self._warned_at: dict[str, float] = {}
        self._started = False
        self._stream = Stream(addresses, bench.array.outputs, self._settings, self._clock)
        try:
            self._across_restarts(lambda: self._stream.wait_for(1))
        except BaseException:
            self._stream.close()
            raise
        self._simulated = self._stream.simulated

    def describe(self) -> Description:
        return Description(f"ZMQ stream at {self._stream.name.replace(' ', '')}", self._simulated)

    def close(self) -> None:
        self._stream.close()

    def capture(self, index: int) -> Reading:
        return self._reading(self._across_restarts(lambda: self._capture(index)).reception)

    def capture_ahead(self, index: int, move_on: Callable[[], None]) -> Reading:
        codes, once = self._codes(), iter([move_on])

        def attempt() -> PilotFrame:
            self._hold(codes)  # the stream may have restarted after the array moved on
            return self._capture(index, next(once, None))

        return self._reading(self._across_restarts(attempt).reception)

    def _reading(self, reception: Reception) -> Reading:
        covariance = reception.covariance * self._power_gain
        band = self._bench.array.frequency, self._settings.sample_rate, self._bench.link.bandwidth
        outputs, frequencies_hz = self._pilots.on_link(reception.gains * np.sqrt(self._power_gain), *band)
        return Reading(outputs, covariance.diagonal().real.copy(), covariance, frequencies_hz)

    def verify_batch(self) -> None:
        if not self._started:
            return
        try:
            self._frames.verify()
            self._batch.finish()
        except BaseException as fault:
            self._started = False
            if not isinstance(fault, StreamReset):
                raise
            message = f"{fault} before the last captures' latency was checked. Check the flowgraph and its radio."
            raise SuspectCapturesError(message, self._latency.unchecked) from None

    def health_checks(self) -> list[tuple[str, bool, str]]:
        return self.survey().checks()

    def survey(self) -> Survey:
        """The outputs' levels, the latency, and each user's SNR and carrier offset. The array keeps its codes."""
        frames = self._across_restarts(self._surveyed_frames)
        entries = np.multiply(self._bench.system.antennas, len(self._pilots.subcarriers))
        return Survey(frames, entries, self._stream, self._latency)

    def _surveyed_frames(self) -> list[PilotFrame]:
        frames = [self._capture(-1) for _ in range(_SURVEYED_FRAMES)]
        self._frames.verify()
        if self._latency.blinks:  # receivers that the present codes leave linear may not stay so
            self._try_patterns(_SURVEYED_FRAMES)
        return frames

    def _across_restarts(self, job: Callable[[], Result]) -> Result:
        """A stream that has restarted is a new one, with a latency and a timing of its own."""
        cause = None
        for _ in range(_RESTARTS):
            try:
                if cause:
                    self._stream.wait_for(1)
                    self._notify("restart", f"{cause}, so the stream is taken up afresh. Its gain must be as before.")
                return job()
            except StreamReset as fault:
                cause, self._started = fault, False
            except BaseException:
                self._started = False
                raise
        raise EquipmentError(f"{cause}, {_RESTARTS} times running. Check the flowgraph and its radio.")

    def _start(self) -> None:
        stream, settings, notify = self._stream, self._settings, self._notify
        blinker = Blinker(self._bench, self._array, stream, self._pilots) if settings.latency is None else None
        self._latency = LatencyKeeper(stream, blinker, settings.latency or 0.0, notify)
        if self._pilots.frame_samples > stream.rate * max(stream.timeout_s, 1):
            raise EquipmentError(f"{stream.rate_in_words}, so a frame outlasts sounder.timeout. Check the flowgraph.")
        self._frames, first = ReceiverMonitor(stream, self._pilots, notify), None
        try:
            first = self._frames.take(stream.end)  # a stream that is plainly wrong is named before the array blinks
        except NoPilotsError as silence:  # the array may just be dark
            try:
                self._latency.find()
            except EquipmentError:
                raise silence from None
        self._latency.check_rate()
        if first:
            self._latency.find()
        if first and self._may_be_split(first.reception):
            self._try_patterns()
        self._batch = BatchChecker(self._bench, self._latency, partial(self._frame, wait=True), notify)
        self._levels = LevelMonitor(self._pilots, notify)
        self._awaited: tuple[int, bytes] | None = None  # the array's state when the latency was last waited out
        self._ahead: dict[tuple[int, bytes], float] = {}  # the state that it moved on to, and when that had settled
        self._started, self._idle_from = True, -np.inf

    def _may_be_split(self, reception: Reception) -> bool:
        """With `sounder.latency` set, the array is to be left alone, so mere lack of evidence is not enough."""
        alike, users, antennas = alike_outputs([reception]), *self._pilots.symbols.shape[:2]
        if not self._latency.blinks:
            strong = (abs(reception.gains) ** 2).mean((0, 2)) > _STRONG * reception.variance
            alike &= strong & strong[:, None] & (users * antennas > 1)
        return bool(alike.any())

    def _try_patterns(self, frames_each: int = 1) -> None:
        """EquipmentError if bright patterns overdrive a receiver, or two outputs follow the same microstrip."""
        receptions = []
        with restoring(self._array):
            for codes in telling_patterns(self._bench):
                self._array.apply(codes)
                with suppress(NoPilotsError):
                    first = self._latency.wait()
                    receptions += [self._frames.take(first).reception for _ in range(frames_each)]
        self._frames.verify()
        if receptions and (fault := split_output(receptions)):
            raise EquipmentError(fault)

    def _capture(self, index: int, move_on: Callable[[], None] | None = None) -> PilotFrame:
        if starting := not self._started:
            self._start()
        if idle := self._clock.now() > self._idle_from:
            self._dropped = self._stream.dropped  # what went missing while nobody wanted it is no loss
        codes = self._codes()
        is_new = self._state(codes) != self._awaited
        frame = self._frame(codes, wait=is_new or idle, move_on=None if starting else move_on)
        frame = self._batch.checked(frame, codes, index, is_new)
        if is_new:
            self._levels.check_agc(codes, frame.reception)
        self._idle_from = self._clock.now() + _IDLE_S
        dropped, self._dropped = self._stream.dropped - self._dropped, self._stream.dropped
        if dropped:  # the stream has logged each gap
            text = f"{dropped:,} samples were dropped; no capture holds a gap. {DROP_ADVICE}"
            self._notify("dropped", text, about="tags", logged=False)
        if starting:
            noise_w = float(np.median(frame.reception.variance * self._power_gain * self.pilot_energy_w))
            self._levels.check_noise(self._bench.system, noise_w)
        self._levels.check_users(frame.reception)
        if starting and not frame.reception.heard.all():  # one frame may be a fade, and the job may take no other
            for _ in range(SILENT_FRAMES - 1):
                self._levels.check_users(self._frame(codes, wait=self._state(codes) != self._awaited).reception)
        return frame

    def _codes(self) -> np.ndarray:
        applied = self._array._dmactl_applied  # a read-back would cost more than the capture
        return codes_to_restore(self._array) if applied is None else applied

    def _hold(self, codes: np.ndarray) -> None:
        """Put the codes back, if the array has moved on from them."""
        applied = self._array._dmactl_applied
        if applied is not None and not np.array_equal(applied, codes):
            self._array.apply(codes)

    def _state(self, codes: np.ndarray) -> tuple[int, bytes]:
        """It differs if the array has held anything else meanwhile, however briefly."""
        return self._array.bias_changes + self._array.interruptions, codes.tobytes()

    def _frame(self, codes: np.ndarray, *, wait: bool, move_on: Callable[[], None] | None = None) -> PilotFrame:
        """Among the newest, and a latency after the codes settled if it is to `wait`.

        With `move_on`, the next pattern settles and its latency passes while this frame is demodulated.
        """
        stream, length, first = self._stream, self._pilots.frame_samples, 0
        if wait:
            self._hold(codes)
            first = self._latency.wait(self._ahead.pop(self._state(codes), np.inf))
            self._awaited = self._state(codes)
        first = max(first, stream.end - round(self._latency.interval_s * stream.rate) - 2 * length)
        if move_on is None:
            return self._frames.take(first)
        end = max(self._frames.prepare(first), stream.end)
        move_on()
        self._ahead = {self._state(self._codes()): self._clock.now()}
        frame = self._frames.take(first)
        return frame if frame.first + frame.samples.shape[1] <= end else self._frame(codes, wait=True)

    def _notify(self, kind: str, text: str, about: object = None, logged: bool = True) -> None:
        if logged:
            log_event(kind, text)
        if self._clock.now() > self._warned_at.get(topic := f"{kind} {about}", -np.inf) + _WARN_EVERY_S:
            self._warned_at[topic] = self._clock.now()
            warn(text)


BACKEND = Backend(ZmqSettings, ZmqSounder, template=TEMPLATE, sample_rate=lambda bench: bench.sounder.sample_rate)
