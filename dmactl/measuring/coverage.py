"""Whether a sounder that hears only part of the link's band can speak for the rest."""

import numpy as np

from dmactl.model import Band, Calibration, evenly
from dmactl.settings import Bench

_ENOUGH = 0.6  # of the bandwidth. OFDM leaves a fifth empty at the edges
_STEPS = 8
_FLAT = 0.004  # of the carrier: not even an element with a Q of 100 changes its gain by much within this
_GAIN_CHANGE = 0.1  # of the array's power gain, between the part that was heard and the whole
_RIPPLE = 0.15  # the deviation of a user's mean power over the subcarriers, as a share of it
_ALIKE = 0.95  # captures of a channel that holds still. Rayleigh fading at one output gives 0.79
_ROOM_HZ = 15e6  # a room's echoes change a still channel within this


class Coverage:
    """Judges each pattern by its latest captures."""

    def __init__(self, bench: Bench, calibration: Calibration | None) -> None:
        self._link, self._carrier_hz, self._calibration = bench.link, bench.array.frequency, calibration
        self._gain_changes: dict[bytes, float] = {}
        self._reasons: dict[bytes, str | None] = {}

    def warning(self, codes: np.ndarray, outputs: np.ndarray, noise: float, hertz: np.ndarray | None) -> str | None:
        """Of any pattern so far, after captures [T,U,O,N] or [T,F,U,O,N] through these codes, with this variance."""
        hertz = np.array([self._carrier_hz]) if hertz is None else hertz
        width_hz, heard_hz = self._link.bandwidth, np.ptp(hertz) * len(hertz) / max(len(hertz) - 1, 1)
        if heard_hz >= _ENOUGH * width_hz:
            return None
        outputs = outputs.reshape(len(outputs), len(hertz), self._link.users, -1)
        self._reasons[codes.tobytes()] = self._reason(codes, outputs, noise, hertz, width_hz - heard_hz)
        if not (reason := next(filter(None, self._reasons.values()), None)):
            return None
        part = f"{heard_hz / 1e6:.3g} MHz" if heard_hz else "one frequency"
        return (
            f"the sounder hears only {part} of the link's {width_hz / 1e6:g} MHz, and {reason}. The EE holds only for "
            "the part that was heard. Sound the whole band, or set link.bandwidth to that part."
        )

    def _reason(
        self, codes: np.ndarray, outputs: np.ndarray, noise: float, hertz: np.ndarray, unheard_hz: float
    ) -> str | None:
        if unheard_hz > _FLAT * self._carrier_hz and codes.tobytes() not in self._gain_changes:
            link = Band.split(self._carrier_hz, self._link.bandwidth, _STEPS)
            self._gain_changes[codes.tobytes()] = _gain_change(self._calibration, codes, hertz, link)
        if abs(change := self._gain_changes.get(codes.tobytes(), 0.0)) > _GAIN_CHANGE:
            return f"the calibration shows the array's gain to differ by {change:+.0%} over the whole band"
        rippling = len(hertz) > 1 and _ripples(outputs)
        if not ((rippling or unheard_hz > _ROOM_HZ) and _holds_still(outputs, noise)):
            return None  # fades average out a room's echoes
        echoes = (
            "its ripple over frequency never averages out"
            if rippling
            else "any echo makes it another at other frequencies"
        )
        return f"the channel holds still, so {echoes}"


def _gain_change(calibration: Calibration | None, codes: np.ndarray, heard_hz: np.ndarray, link: Band) -> float:
    """The mean over the link's band against that over the part heard, less 1, for the fields that the codes suit."""
    if calibration is None or calibration.spectrum is None or not np.isin(codes, calibration.codes).all():
        return 0.0
    known = calibration.spectrum.band.frequencies_hz
    heard, whole = (
        calibration.over(codes, each.clip(known[0], known[-1])).matrix
        for each in (heard_hz[evenly(len(heard_hz), _STEPS)], link.frequencies_hz)
    )
    suited = heard[len(heard) // 2]
    part, all_over = (float(np.mean(abs(np.vecdot(suited, each)) ** 2)) for each in (heard, whole))
    return all_over / part - 1 if part else 0.0


def _ripples(outputs: np.ndarray) -> bool:
    """Whether some user's power differs between subcarriers of [T,F,U,X], alike in the earlier and the later half."""
    halves = np.array([half.mean(0) for half in np.array_split((abs(outputs) ** 2).sum(-1), min(len(outputs), 2))])
    means = halves.mean(1)
    return bool(((halves - means[:, None]).prod(0).mean(0) > _RIPPLE**2 * means.prod(0)).any())


def _holds_still(outputs: np.ndarray, noise: float) -> bool:
    if (lag := len(outputs) // 2) < 2:
        return False
    signal = (abs(outputs) ** 2).sum(-1).mean() - noise * outputs.any((0, 1)).sum(-1).mean()
    return bool(
        signal > noise * outputs.shape[-1] and abs(np.vecdot(outputs[lag:], outputs[:-lag])).mean() > _ALIKE * signal
    )
