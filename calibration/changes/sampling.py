"""The few sweeps of a check or an update. They are quickly taken again, so they are kept in memory only."""

import numpy as np

from dmactl.calibration.changes.baseline import Baseline
from dmactl.calibration.measuring.steadiness import scatter
from dmactl.calibration.measuring.sweeping import Station
from dmactl.calibration.patterns import array_patterns
from dmactl.calibration.sweeps import Patterns
from dmactl.model import Progress


def fresh_patterns(baseline: Baseline, count: int, rng: np.random.Generator) -> np.ndarray:
    """[count,K,L] of the codes that the calibration covers."""
    known = baseline.model.codes
    return known[np.searchsorted((known[1:] + known[:-1]) / 2, array_patterns(baseline.bench.array, count, rng))]


def sample(station: Station, codes: np.ndarray, progress: Progress) -> tuple[Patterns, float]:
    """Every output under patterns [P,K,L], and the noise variance, for which the first is swept twice."""
    outputs = station.array.settings.outputs
    s21 = np.empty((outputs, len(codes) + 1, len(station.vna.frequencies_hz)), complex)
    for done, (output, place) in enumerate(np.ndindex(s21.shape[:2]), 1):
        s21[output, place] = station.sweep(output, codes[max(place - 1, 0)])
        progress(done, outputs * (len(codes) + 1))
    return Patterns(codes, s21[:, 1:].swapaxes(0, 1)), scatter(s21[:, 0], s21[:, 1])


def silent_outputs(patterns: Patterns, noise_variance: float) -> list[int]:
    return np.flatnonzero(patterns.s21.var(0, ddof=1).mean(-1) <= 2 * noise_variance).tolist()
