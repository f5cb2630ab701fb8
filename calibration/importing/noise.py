"""The noise in imported sweeps, none of which was repeated."""

from collections.abc import Sequence

import numpy as np

from dmactl.calibration.sweeps import BiasSweep, thinned
from dmactl.calibration.table.resonance import fit_gain, fit_resonance


def estimate_noise(elements: Sequence[BiasSweep], frequencies_hz: np.ndarray, carrier_hz: float) -> float:
    """The variance of one S21 value, from a few of the elements; 0 if the sweeps are too small to tell."""
    sample = [elements[index] for index in thinned(len(elements), 5)]
    return float(np.median([min(_by_rank(s), _by_resonance(s, frequencies_hz, carrier_hz)) for s in sample]))


def _by_rank(sweep: BiasSweep) -> float:
    """Where S21 is smooth in bias and frequency, its weakest singular values are noise."""
    rank = min(len(sweep.volts) - 1, sweep.s21.shape[1])
    if rank < 5:
        return 0.0

    def weakest(values: np.ndarray) -> float:
        return float((np.linalg.svd(values - values.mean(0), compute_uv=False)[2 * rank // 3 : rank] ** 2).sum())

    unit_noise = np.random.default_rng(0).standard_normal((*sweep.s21.shape, 2)) @ [1, 1j] / np.sqrt(2)
    return weakest(sweep.s21) / weakest(unit_noise)


def _by_resonance(sweep: BiasSweep, frequencies_hz: np.ndarray, carrier_hz: float) -> float:
    """A sharp resonance is not smooth, but what its fit leaves is noise."""
    resonance = fit_resonance(sweep, frequencies_hz, carrier_hz, noise_variance=0)
    if resonance is None:
        return np.inf
    shape = resonance.shape(sweep.volts, frequencies_hz)
    return float((sweep.s21 - fit_gain(shape, sweep.s21) * shape).var(0, ddof=2).mean())
