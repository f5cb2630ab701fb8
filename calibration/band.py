"""The band that a calibration keeps: as far from the carrier as held-out data bear it out."""

from collections.abc import Callable

import numpy as np

from dmactl.calibration.sweeps import Sweeps, nmse_db, thinned
from dmactl.model import Band, same_carrier

_FURTHEST = 0.3  # from the carrier. Beyond it, an element has other resonances
_MOST_POINTS, _ENOUGH_PATTERNS = 21, 48
_USELESS_DB, _WORSE_DB = -15.0, 6.0  # a frequency is dropped if its error is above this, and so far above the carrier's


def near_points(
    frequencies_hz: np.ndarray, carrier_hz: float, most: int = _MOST_POINTS, reach: float = 1
) -> np.ndarray:
    """The places of some points of a sweep, within `reach` of the carrier as a share of it."""
    near = np.flatnonzero(abs(frequencies_hz / carrier_hz - 1) <= min(reach, _FURTHEST) * (1 + 1e-9))
    return near[thinned(len(near), most)]


def pattern_error(sweeps: Sweeps, point: int, predict: Callable[[np.ndarray], np.ndarray]) -> tuple[float, np.ndarray]:
    """The held-out error in dB at that point of the sweep, and the cables' gains [O].

    `predict` gives S21 [P,O] for codes [P,K,L], without cables or leakage. Training patterns supply those two.
    """
    assert sweeps.held_out is not None
    known = sweeps.training or sweeps.held_out
    some = thinned(len(known.codes), _ENOUGH_PATTERNS)
    bare, unseen = np.split(predict(np.concatenate([known.codes[some], sweeps.held_out.codes])), [len(some)])
    s21, change = known.s21[some, :, point], bare - bare.mean(0)
    gains = (change.conj() * s21).sum(0) / ((abs(change) ** 2).sum(0) + np.finfo(float).tiny)
    return nmse_db(gains * unseen + (s21 - gains * bare).mean(0), sweeps.held_out.s21[..., point]), gains


def trusted(frequencies_hz: np.ndarray, errors_db: np.ndarray, carrier_hz: float) -> tuple[Band, np.ndarray] | None:
    """The unbroken run about the carrier that is good enough, and its errors. None if that is the carrier alone."""
    if len(frequencies_hz) < 2:
        return None
    middle = int(abs(frequencies_hz - carrier_hz).argmin())
    poor = np.flatnonzero(errors_db > max(_USELESS_DB, errors_db[middle] + _WORSE_DB))
    kept = slice(poor[poor < middle].max(initial=-1) + 1, poor[poor > middle].min(initial=len(errors_db)))
    band = Band(frequencies_hz[kept])
    alone = all(same_carrier(hertz, carrier_hz) for hertz in band.frequencies_hz) or len(band.frequencies_hz) < 2
    return (band, errors_db[kept]) if band.covers(carrier_hz) and not alone else None
