"""Elements that ignore their bias, or that turn back on it."""

import numpy as np

from dmactl.calibration.sweeps import Sweeps, thinned
from dmactl.calibration.table.element import ElementFit

NEGLIGIBLE = 0.1  # of the amplitude of the elements around


def find_silent(sweeps: Sweeps) -> np.ndarray:
    """[K,L], true where the bias moves S21 by no more than noise does, or far less than at the elements around."""
    variation, size = np.zeros((2, *sweeps.shape))
    for place, sweep in sweeps.elements.items():
        variation[place], size[place] = sweep.variation, abs(sweep.s21).max()
    noise_variance = sweeps.noise_variance if sweeps.summed else 0  # an own response is kept, however noisy
    lost_in_noise = variation**2 <= 2 * noise_variance + (1e-9 * size) ** 2
    return lost_in_noise | (variation < NEGLIGIBLE * around(variation))


def around(sizes: np.ndarray) -> np.ndarray:
    """[L] a healthy size at each distance from the port, from [K,L] sizes: a lossy guide makes far elements weak."""
    from scipy.ndimage import maximum_filter1d

    return maximum_filter1d(np.quantile(sizes, 0.75, axis=0), 5, mode="nearest")


def among_neighbours(sizes: np.ndarray) -> np.ndarray:
    """[K,L] the median of [K,L] sizes about each element, for boards that are lit unevenly in both directions."""
    from scipy.ndimage import median_filter

    return median_filter(sizes, (3, 3) if min(sizes.shape) > 1 else 5, mode="mirror")


def turns_back(fit: ElementFit, volts: np.ndarray, noise_variance: float) -> bool:
    """Whether, over [C] rising volts, the resonant frequency reverses; without a resonance, whether S21 does."""
    volts = volts[thinned(len(volts), 512)]
    curve = fit.resonance.tuning(volts).real if fit.resonance else fit.s21(volts)
    stride = max(0.15 * curve.std(), 0 if fit.resonance else 6 * np.sqrt(noise_variance))
    if stride > 0.6 * curve.std():  # strides this long cross a circle, and would seem to reverse
        return False
    corners = [curve[0]]
    for value in curve:
        if abs(value - corners[-1]) > stride:
            corners.append(value)
    steps = np.diff(corners)
    # A reversal may be rounded off over two corners.
    turns = np.concatenate([steps[1:] / steps[:-1], (steps[2:] / steps[:-2])[abs(steps[1:-1]) < 2 * stride]])
    return bool((abs(np.angle(turns)) > np.radians(135)).any())
