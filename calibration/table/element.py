"""One element's S21 at the carrier, for any bias between those that were measured."""

from dataclasses import dataclass

import numpy as np

from dmactl.calibration.sweeps import BiasSweep, Sweeps, at_frequency
from dmactl.calibration.table.interpolation import Curve, folds, interpolate, pchip
from dmactl.calibration.table.resonance import Resonance, fit_gain, fit_resonance


@dataclass(frozen=True, eq=False)
class ElementFit:
    s21: Curve  # at the carrier, with whatever else the VNA saw
    measured: np.ndarray  # [B] the points that it was fitted to
    resonance: Resonance | None = None
    rest: complex = 0j  # the part of `s21` that is not the resonance


def fit_element(sweep: BiasSweep, sweeps: Sweeps, carrier_hz: float) -> ElementFit:
    """A resonance where there is one, and interpolation where there is none."""
    measured = at_frequency(sweeps.frequencies_hz, sweep.s21, carrier_hz)
    resonance = fit_resonance(sweep, sweeps.frequencies_hz, carrier_hz, sweeps.noise_variance)
    if resonance is None:
        values = _denoised(sweep, measured, sweeps.noise_variance) if sweeps.summed else measured
        return ElementFit(interpolate(sweep.volts, values), measured)

    def shape(volts: np.ndarray) -> np.ndarray:
        return resonance.shape(volts, np.array([carrier_hz]))[:, 0]

    at_points = shape(sweep.volts)
    gain = fit_gain(at_points, measured)
    rest = (measured - gain * at_points).mean()
    misfit = measured - rest - gain * at_points
    if sweeps.summed:  # keep only what stands clear of the noise; an element's own response is kept as measured
        power = (abs(misfit) ** 2).mean()
        misfit = misfit * (1 - sweeps.noise_variance / power if power > 2 * sweeps.noise_variance else 0)
    correction = pchip(sweep.volts, misfit)
    return ElementFit(lambda volts: rest + gain * shape(volts) + correction(volts), measured, resonance, rest)


def _denoised(sweep: BiasSweep, measured: np.ndarray, noise_variance: float) -> np.ndarray:
    """If the curve has one shape at every frequency, the whole sweep gives that shape with far less noise."""
    shapes, strengths, _ = np.linalg.svd(sweep.s21 - sweep.s21.mean(0), full_matrices=False)
    if (strengths[1:] ** 2).sum() > 1.5 * noise_variance * sweep.s21.size:
        return measured
    return measured.mean() + shapes[:, 0] * np.vdot(shapes[:, 0], measured)


def left_out_errors(sweep: BiasSweep, sweeps: Sweeps, carrier_hz: float) -> np.ndarray:
    """[B−2] error in S21 at each inner bias point, from a fit that did not see that point."""
    measured = at_frequency(sweeps.frequencies_hz, sweep.s21, carrier_hz)
    errors = np.zeros(len(measured), complex)
    for kept, left in folds(len(measured)):
        errors[left] = fit_element(sweep.only(kept), sweeps, carrier_hz).s21(sweep.volts[left]) - measured[left]
    return errors[1:-1]
