"""Sounding: put codes on the array, and take checked captures of its outputs."""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dmactl.csi import FITTED_SUBCARRIERS, spread
from dmactl.equipment import DMAArray, Reading, Sounder, SystemClock, restoring
from dmactl.errors import EquipmentError
from dmactl.measuring.timeline import Timeline
from dmactl.model import Calibration, Captures, adjoint
from dmactl.settings import Bench

# Called as each capture arrives, with its position among the patterns, the reading, and Unix seconds.
OnCapture = Callable[[int, Reading, float], None]
_TAKES = 3
_NAP_S = 0.1  # how soon a job that waits for a fade notices that it should stop
_WIDEST = 0.5  # share of the carrier, by which a subcarrier may be off it
_ROUNDING = 1e-4  # allowed in a noise covariance, as a share of its diagonal


class Capturer:
    """Takes captures that can be trusted: through the codes that were asked for, well formed, and new."""

    def __init__(
        self,
        array: DMAArray,
        sounder: Sounder,
        timeline: Timeline,
        *,
        shape: tuple[int, ...] | None = None,
        after_each: Callable[[], None] = lambda: None,
        subcarriers: int = FITTED_SUBCARRIERS,
    ) -> None:
        """shape: the [U,O,N] that readings must have; without it, that of the first.

        subcarriers: the most that are kept of a wideband reading, evenly over its band.
        """
        self._subcarriers, self._probing = subcarriers, False
        self._heard_hz: np.ndarray | None = None
        self.array, self.sounder, self.timeline = array, sounder, timeline
        self._shape, self._after_each = shape, after_each
        self._held: np.ndarray | None = None
        self._last: tuple[np.ndarray, Reading] | None = None
        self._repeats_are_real = False
        self._seconds, self._count = 0.0, 0
        self.coherence_s: float | None = None  # the channel's, as far as it is known: see `fading`

    @property
    def seconds_each(self) -> float:
        """The mean time of a capture so far, with its frame and its read-back."""
        return round(self._seconds / max(self._count, 1), 9)

    def capture(self, codes: np.ndarray, following: np.ndarray | None = None, *, probing: bool = False) -> Reading:
        """One reading through [K,L] codes, which are sent only if the array does not hold them already.

        `following` are the next capture's codes, which may settle while this one is worked out.
        Where subcarriers are left out, `probing` keeps others, so that a design is not judged on those it was made for.
        """
        self._probing = probing
        began, index = self.timeline.now(), self.timeline.take_index()
        for _ in range(_TAKES):
            reading = self._through(codes, index, following)
            if not self._is_stale(codes, reading, index):
                break
        else:
            raise EquipmentError(
                f"the sounder gave its previous reading again, {_TAKES} times running, so it is not receiving. Check "
                "that its stream is running, and that its back end waits for new samples."
            )
        self._last = codes, reading
        self._seconds, self._count = self._seconds + self.timeline.now() - began, self._count + 1
        self._after_each()
        return reading

    def sound(self, calibration: Calibration, patterns: np.ndarray, on_capture: OnCapture | None = None) -> Captures:
        """One capture for each of the [T,K,L] code patterns. The array is left on the last."""
        combiner = calibration.realise(patterns)
        readings, times = [], []
        for position, codes in enumerate(patterns):
            following = patterns[position + 1] if position + 1 < len(patterns) else None
            readings.append(self.capture(codes, following, probing=True))
            times.append(time.time())
            if on_capture:
                on_capture(position, readings[-1], times[-1])
        self.sounder.verify_batch()
        outputs, variances, covariances = stacked(readings)
        hertz = readings[0].frequencies_hz
        probes = combiner.weights(calibration.shape)
        taken = Captures(outputs, probes, variances, patterns, np.array(times), covariances, calibration, hertz)
        return taken.through(combiner) if calibration.coupled else taken

    def hold(self, codes: np.ndarray) -> None:
        """Put [K,L] codes on the array, unless they are the last that this sent."""
        if self._held is None or not np.array_equal(self._held, codes):
            self._held = None
            self._held = self.array.apply(codes)

    def wait_until(self, moment_s: float) -> None:
        """On the timeline, with the array as it is."""
        while (left := moment_s - self.timeline.now()) > 1e-9:
            self.timeline.sleep(min(left, _NAP_S))
            self._after_each()

    def _through(self, codes: np.ndarray, index: int, following: np.ndarray | None = None) -> Reading:
        """Read back after the capture: a board that restarted or parked itself meanwhile would spoil it unseen."""

        moved_at: int | None = None  # the array's count of changes, once it has moved on

        def move_on() -> None:
            nonlocal moved_at
            if following is not None and np.array_equal(self.array.read(), codes):
                self.hold(following)
                moved_at, self._held = self.array.bias_changes, None  # the sounder may put the codes back

        for _ in range(_TAKES):
            self.hold(codes)
            moved_at = None
            taken = self.sounder.capture(index) if following is None else self.sounder.capture_ahead(index, move_on)
            reading = _checked(self._thinned(taken), self.array.settings.outputs, self._shape)
            if (moved := moved_at == self.array.bias_changes) or np.array_equal(self.array.read(), codes):
                self._held = following if moved else codes
                self._shape = reading.outputs.shape[-3:]
                return reading
            self._held = None
        raise EquipmentError(
            f"the array lost its pattern during a capture, {_TAKES} times running. Check the board's supply, and "
            "that its watchdog is longer than a capture."
        )

    def _thinned(self, reading: Reading) -> Reading:
        hertz = None if reading.frequencies_hz is None else _checked_frequencies(reading, self.array.settings.frequency)
        if self._last and not np.array_equal(hertz, self._heard_hz):  # type: ignore[arg-type]
            raise EquipmentError("the sounder's frequencies changed between two captures. Check its back end.")
        self._heard_hz = hertz
        if hertz is None:
            return reading
        kept = spread(hertz, self._subcarriers, between=self._probing)
        return replace(reading, outputs=np.asarray(reading.outputs)[kept], frequencies_hz=hertz[kept])

    def _is_stale(self, codes: np.ndarray, reading: Reading, index: int) -> bool:
        """Noise never repeats itself. But a simulation may state a noise that it does not add."""
        if self._last is None or not np.array_equal(reading.outputs, self._last[1].outputs):
            return False
        if not np.array_equal(codes, self._last[0]):
            return bool(reading.noise_variance.any() or reading.outputs.any())  # plain silence is the estimator's case
        if not self._repeats_are_real:  # a frozen sounder does not answer to other codes either
            parked = self._through(self.array.settings.safe_codes, index)
            again = self._through(codes, index)
            self._repeats_are_real = np.array_equal(again.outputs, reading.outputs) and not np.array_equal(
                parked.outputs, reading.outputs
            )
        return not self._repeats_are_real


def sound_patterns(
    array: DMAArray,
    sounder: Sounder,
    calibration: Calibration,
    patterns: np.ndarray,
    first_index: int = 0,
    on_capture: OnCapture | None = None,
) -> Captures:
    """One capture for each of the [T,K,L] code patterns. However it ends, the array gets its previous codes back."""
    calibration.index_of(patterns)  # before the first frame is sent
    with restoring(array):
        return Capturer(array, sounder, Timeline(SystemClock(), first_index)).sound(calibration, patterns, on_capture)


def reading_shape(bench: Bench) -> tuple[int, int, int]:
    """(U, O, N)."""
    return bench.link.users, bench.array.outputs, max(bench.link.antennas)


def stacked(readings: list[Reading]) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """Outputs [T,U,O,N] or [T,F,U,O,N], noise variances [T,O], and covariances [T,O,O] if every reading has one."""
    known = all(reading.noise_covariance is not None for reading in readings)
    return (
        np.array([reading.outputs for reading in readings]),
        np.array([reading.noise_variance for reading in readings]),
        np.array([reading.noise_covariance for reading in readings]) if known else None,
    )


def _checked_frequencies(reading: Reading, carrier_hz: float) -> np.ndarray:
    hertz, shape = np.array(reading.frequencies_hz, float), np.shape(reading.outputs)
    if len(shape) != 4 or hertz.shape != shape[:1] or not len(hertz):
        raise EquipmentError(
            f"the sounder gave outputs {list(shape)} and frequencies_hz {list(hertz.shape)}, but [F,U,K,N] and [F] are "
            "needed. Check the sounder's back end."
        )
    if not ((np.diff(hertz) > 0).all() and (abs(hertz / carrier_hz - 1) < _WIDEST).all()):
        raise EquipmentError(
            f"the sounder's frequencies_hz run from {hertz[0]:g} to {hertz[-1]:g}, but must rise, and be hertz at the "
            f"antenna, near array.frequency ({carrier_hz / 1e9:g} GHz). Check that key and the sounder's back end."
        )
    return hertz


def _checked(reading: Reading, count: int, shape: tuple[int, ...] | None) -> Reading:
    """A copy, since a plug-in may reuse its buffers. Its bad reading must not spoil the good ones beside it."""
    outputs, variance = np.array(reading.outputs), np.array(reading.noise_variance)
    hertz = reading.frequencies_hz
    if outputs.ndim != (3 if hertz is None else 4) or outputs.shape[-2] != count or variance.shape != (count,):
        raise EquipmentError(
            f"the sounder gave outputs {list(outputs.shape)} and noise {list(variance.shape)}, but [U,K,N] and [K] "
            f"are needed, with K = {count}. Check the sounder's back end."
        )
    if shape not in (None, outputs.shape[-3:]):
        raise EquipmentError(
            f"the sounder gave outputs {list(outputs.shape)}, but {list(shape or ())} are needed: users, outputs "
            "and antennas. Check link.users, link.antennas and the sounder's back end."
        )
    if not (np.isfinite(outputs).all() and np.isfinite(variance).all() and variance.min() >= 0):
        raise EquipmentError("the sounder gave a NaN, an infinity or a negative noise variance. Check its receivers.")
    if reading.noise_covariance is None:
        return Reading(outputs, variance, frequencies_hz=hertz)
    covariance = np.array(reading.noise_covariance, complex)
    if fault := _covariance_fault(covariance, variance):
        raise EquipmentError(f"the sounder's noise_covariance {fault}. Check the sounder's back end.")
    return Reading(outputs, variance, covariance, hertz)


def _covariance_fault(covariance: np.ndarray, variance: np.ndarray) -> str | None:
    if covariance.shape != (len(variance), len(variance)):
        return f"has shape {list(covariance.shape)}, but must be [K,K], with K = {len(variance)}"
    if not np.isfinite(covariance).all():
        return "holds a NaN or an infinity"
    if (abs(covariance.diagonal() - variance) > _ROUNDING * variance).any():
        return "does not have noise_variance on its diagonal"
    deviation = np.sqrt(np.where(variance > 0, variance, variance.max() or 1).astype(float))
    correlation = covariance / np.outer(deviation, deviation)
    if abs(correlation - adjoint(correlation)).max() > _ROUNDING:
        return "is not Hermitian"
    if np.linalg.eigvalsh(correlation)[0] < -_ROUNDING * len(variance):
        return "has a negative eigenvalue, which no noise has"
    return None
