"""The `zmq` sounder: any radio whose K receivers reach a ZMQ PUB sink, while the users loop their pilots."""

import time
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from dmactl.drivers.radio.blinking import Blinker
from dmactl.drivers.radio.buffer import StreamBroke
from dmactl.drivers.radio.frames import DROP_ADVICE, FrameReader, NoPilotsError, PilotFrame
from dmactl.drivers.radio.latency import LatencyKeeper
from dmactl.drivers.radio.monitors import (
    SILENT_FRAMES,
    AgcMonitor,
    SilenceMonitor,
    StaleMonitor,
    clear_users,
    same_channel,
)
from dmactl.drivers.radio.settings import TEMPLATE, ZmqSettings, stream_settings
from dmactl.drivers.radio.stream import Stream, log_event
from dmactl.drivers.radio.survey import Survey, summarise
from dmactl.equipment import Description, DMAArray, Reading, Sounder
from dmactl.errors import EquipmentError, warn
from dmactl.radio import design_pilots, noise_mismatch
from dmactl.settings import Backend, Bench

_BREAKS = 3  # within one capture
_IDLE_S = 0.25  # after a longer pause, the board may have restarted unseen, so the latency is waited out again
_WRONG_PACE = 1.15
_FEWEST_CHECKED = 8  # captures that are worth a round of blinks to themselves
_STALE_IN_A_ROW = 3
_STILL_FRAMES, _STILL = 3, 0.005  # so many frames within this share of each user's power show a still channel
_SURVEYED_FRAMES = 16
_HEADROOM_DB = 3
_WARN_EVERY_S = 60.0  # of each kind; the event log has them all

Result = TypeVar("Result")


class ZmqSounder(Sounder):
    """Opening only listens. The first capture blinks the array, unless `sounder.latency` is set."""

    def __init__(self, bench: Bench, array: DMAArray, seed: int = 0) -> None:
        self._settings, addresses, full_scale_w = stream_settings(bench)
        self._bench, self._array = bench, array
        self._pilots = design_pilots(bench.system, bench.sounder.pilot_symbols)
        antenna_power_w = bench.sounder.pilot_power / max(bench.system.antennas)
        self._power_gain = full_scale_w / antenna_power_w
        self.pilot_energy_w = self._pilots.energy_w(antenna_power_w, self._settings.sample_rate, bench.link.bandwidth)
        self._warned_at: dict[str, float] = {}
        self._latency: LatencyKeeper | None = None
        self._stream = Stream(addresses, bench.array.microstrips, self._settings.sample_rate, self._settings.timeout)
        try:
            self._through_breaks(lambda: self._stream.wait_for(1))
        except BaseException:
            self._stream.close()
            raise
        self._simulated = self._stream.simulated

    def describe(self) -> Description:
        return Description(f"ZMQ stream at {self._stream.name.replace(' ', '')}", self._simulated)

    def close(self) -> None:
        self._stream.close()

    def capture(self, index: int) -> Reading:
        reception = self._through_breaks(lambda: self._capture(index)).reception
        covariance = reception.covariance * self._power_gain
        return Reading(reception.gains * np.sqrt(self._power_gain), covariance.diagonal().real.copy(), covariance)

    def health_checks(self) -> list[tuple[str, bool, str]]:
        survey = self.survey()
        return [(name, name != "users" or None not in survey.snr_db, text) for name, text in survey.lines().items()]

    def survey(self) -> Survey:
        """The outputs' levels, the latency, and each user's SNR and carrier offset. The array keeps its codes."""
        frames = self._through_breaks(lambda: [self._capture(-1) for _ in range(_SURVEYED_FRAMES)])
        assert self._latency is not None
        latency = self._latency.latency.typical_s, self._latency.blinks
        survey = summarise(frames, self._bench.system.antennas, self._stream.pace, self._settings.sample_rate, *latency)
        if (peak := max(survey.peaks_dbfs)) > -_HEADROOM_DB:
            warn(f"the samples peak at {peak:.1f} dBFS, so a brighter pattern may clip. Lower the receivers' gain.")
        return survey

    def _through_breaks(self, job: Callable[[], Result]) -> Result:
        """A stream that has restarted is a new one, with a latency and a timing of its own."""
        cause = None
        for _ in range(_BREAKS):
            try:
                if cause:
                    self._stream.wait_for(1)
                    self._notify("restart", f"{cause}, so the stream is taken up afresh. Its gain must be as before.")
                return job()
            except StreamBroke as fault:
                cause, self._latency = fault, None
            except BaseException:
                self._latency = None
                raise
        raise EquipmentError(f"{cause}, {_BREAKS} times running. Check the flowgraph and its radio.")

    def _start(self) -> LatencyKeeper:
        stream, settings = self._stream, self._settings
        blinker = Blinker(self._bench, self._array, stream, self._pilots) if settings.latency is None else None
        latency = LatencyKeeper(stream, blinker, settings.latency or 0.0, self._notify)
        if self._pilots.frame_samples > stream.pace * max(stream.timeout_s, 1):
            raise EquipmentError(f"{self._pace_in_words()}, so a frame outlasts sounder.timeout. Check the flowgraph.")
        self._frames = FrameReader(stream, self._pilots, self._notify)
        try:
            self._frames.take(stream.end)  # a stream that is plainly wrong is named before the array blinks
        except NoPilotsError as silence:  # the array may just be dark
            try:
                latency.find()
            except EquipmentError:
                raise silence from None
        else:
            latency.find()
        if not 1 / _WRONG_PACE < stream.pace / settings.sample_rate < _WRONG_PACE:
            advice = "Correct that sample rate. If it is right, samples are being dropped."
            self._notify("rate", f"{self._pace_in_words()}. {advice}")
        self._stale, self._agc = StaleMonitor(self._bench), AgcMonitor(self._pilots)
        self._silence = SilenceMonitor(self._bench.link.users)
        self._awaited: tuple[int, bytes] | None = None  # the array's state when the latency was last waited out
        self._next, self._captured_at, self._dropped = 0, 0.0, stream.dropped
        self._new_in_a_row = self._stale_in_a_row = self._stale_alarms = self._stale_ignored = 0
        return latency

    def _pace_in_words(self) -> str:
        came, said = self._stream.pace / 1e6, self._settings.sample_rate / 1e6
        return f"samples come at {came:.3g} MS/s, but sounder.sample_rate is {said:g} MS/s"

    def _capture(self, index: int) -> PilotFrame:
        if starting := self._latency is None:
            self._latency = self._start()
        latency = self._latency
        assert latency is not None
        if time.monotonic() - self._captured_at > _IDLE_S:
            self._dropped = self._stream.dropped  # what went missing while nobody wanted it is no loss
        applied = self._array._dmactl_applied  # a read-back would cost more than the capture
        codes = self._array.read() if applied is None else applied
        is_new = self._state(codes) != self._awaited
        frame = self._frame(codes, latency)
        if is_new:
            frame = self._unless_stale(frame, codes, latency)
            self._stale.remember(codes, frame.reception)
            self._agc.check(codes, frame.reception)
        self._new_in_a_row = self._new_in_a_row + 1 if is_new else 0
        if is_new and latency.blinks:
            self._check_when_due(frame, codes, index, latency)
        latency.unchecked += 1
        self._captured_at = time.monotonic()
        self._name_faults(frame, starting)
        self._name_silent_users(frame)
        if starting and not frame.reception.heard.all():  # one frame may be a fade, and the job may take no other
            for _ in range(SILENT_FRAMES - 1):
                self._name_silent_users(self._frame(codes, latency))
        return frame

    def _state(self, codes: np.ndarray) -> tuple[int, bytes]:
        """It differs if the array has held anything else meanwhile, however briefly."""
        return self._array.bias_changes + self._array.interruptions, codes.tobytes()

    def _frame(self, codes: np.ndarray, latency: LatencyKeeper, *, wait: bool = False) -> PilotFrame:
        """One that shows the array's present pattern, and that has not been used."""
        if wait or self._state(codes) != self._awaited or time.monotonic() - self._captured_at > _IDLE_S:
            first, self._awaited = latency.wait(), self._state(codes)
        else:
            first = self._stream.end - round(latency.interval_s * self._stream.pace) - 2 * self._pilots.frame_samples
        frame = self._frames.take(max(first, self._next))
        self._next = frame.end
        return frame

    def _unless_stale(self, frame: PilotFrame, codes: np.ndarray, latency: LatencyKeeper) -> PilotFrame:
        stale = self._stale.repeats(codes, frame.reception)
        self._stale_in_a_row = self._stale_in_a_row + 1 if stale else 0
        if not latency.blinks and self._stale_in_a_row >= _STALE_IN_A_ROW:
            self._notify(
                "latency",
                "captures repeat those of earlier patterns. Either the latency is longer than sounder.latency, or "
                "the array's bias does not reach the outputs. Remove that key, and dmactl finds out.",
                about="repeats",
            )
        if not stale or not latency.blinks:
            return frame
        if self._stale_ignored > 0 and self._stale_in_a_row < _STALE_IN_A_ROW:
            self._stale_ignored -= 1
            return frame

        def first_to_be_stale() -> bool:
            """Only on a still channel does every stale frame show. Under fading, this one did by luck."""
            first = self._frame(codes, latency, wait=True)
            return self._stale_in_a_row == 1 and self._holds_still(first, codes, latency)

        if not latency.check(first_to_be_stale):  # a very small array looks alike by chance, and often
            self._stale_alarms += 1
            self._stale_ignored = 2 ** min(self._stale_alarms - 1, 10) - 1
        self._stale_in_a_row = 0
        return self._frame(codes, latency)

    def _check_when_due(self, frame: PilotFrame, codes: np.ndarray, index: int, latency: LatencyKeeper) -> None:
        """On a fading channel only blinks can show that the latency has grown, so they also end each sounding."""
        count = self._settings.captures
        sounded = (self._new_in_a_row % count == 0 or index + 1 == count) and latency.unchecked >= _FEWEST_CHECKED
        if not sounded and not latency.overdue:
            return
        still = self._holds_still(frame, codes, latency)
        if latency.overdue or not still:
            latency.check(lambda: still)

    def _holds_still(self, frame: PilotFrame, codes: np.ndarray, latency: LatencyKeeper) -> bool:
        """Whether frames of the same codes, each one latency later, show the same channel. One may do so by luck."""
        clear = clear_users(frame.reception)
        later = (self._frame(codes, latency, wait=True).reception for _ in range(_STILL_FRAMES))
        return bool(clear.any()) and all(
            same_channel(frame.reception, each.gains, _STILL)[clear].all() for each in later
        )

    def _name_faults(self, frame: PilotFrame, starting: bool) -> None:
        dropped, self._dropped = self._stream.dropped - self._dropped, self._stream.dropped
        if dropped:
            self._warn("dropped", f"{dropped:,} samples were dropped; no capture holds a gap. {DROP_ADVICE}")
        if starting:
            system, noise_w = self._bench.system, frame.reception.variance * self._power_gain * self.pilot_energy_w
            darkest_w, brightest_w = (system.receiver_noise_w + system.noise_w * q for q in (0.01, system.elements))
            measured_w = float(np.median(noise_w))
            if mismatch := noise_mismatch(measured_w, np.clip(measured_w, darkest_w, brightest_w)):
                self._warn(
                    "noise", f"{mismatch} Check those and sounder.full_scale, or designs will be for another SNR."
                )

    def _name_silent_users(self, frame: PilotFrame) -> None:
        for user in self._silence.fallen_silent(frame.reception):
            self._notify(
                "silent",
                f"user {user} is silent, or too faint to be heard. Check its radio, and that it loops "
                f"user{user}.sigmf-data in step with the others.",
                about=user,
            )

    def _notify(self, kind: str, text: str, about: object = None) -> None:
        log_event(kind, text)
        self._warn(f"{kind} {about}", text)

    def _warn(self, topic: str, text: str) -> None:
        if time.monotonic() > self._warned_at.get(topic, -np.inf) + _WARN_EVERY_S:
            self._warned_at[topic] = time.monotonic()
            warn(text)


BACKEND = Backend(ZmqSettings, ZmqSounder, template=TEMPLATE, sample_rate=lambda bench: bench.sounder.sample_rate)
