"""Each element's own curve, from patterns of the whole array: the nearest that a sum of such curves comes to them."""

from dataclasses import replace

import numpy as np
from numpy.polynomial.legendre import legvander

from dmactl.calibration.patterns import bias_points, tuning_of_codes
from dmactl.calibration.sweeps import BiasSweep, Sweeps
from dmactl.settings import BiasSettings

_HIGHEST_DEGREE, _POINTS = 7, 12
_RIDGES = np.geomspace(1e-7, 1, 8)


def with_element_sweeps(sweeps: Sweeps, bias: BiasSettings) -> tuple[Sweeps, np.ndarray]:
    """The same sweeps, with what sweeping one element at a time would have given if the elements did not couple.

    Also the S21 [P,K,F] that those curves predict for the held-out patterns.
    """
    assert sweeps.training is not None and sweeps.held_out is not None and sweeps.parked is not None
    count, strips, elements = sweeps.training.codes.shape
    basis, swept = curve_basis(bias), bias_points(bias, _POINTS)
    curves, parked, predicted = {}, np.empty_like(sweeps.parked), np.empty_like(sweeps.held_out.s21)
    for strip in range(strips):
        design, s21 = basis[sweeps.training.codes[:, strip]].reshape(count, -1), sweeps.training.s21[:, strip]
        weights = ridge_regression(design - design.mean(0), s21 - s21.mean(0))
        parked[strip] = s21.mean(0) - design.mean(0) @ weights
        predicted[:, strip] = parked[strip] + basis[sweeps.held_out.codes[:, strip]].reshape(-1, len(weights)) @ weights
        for element, own in enumerate(weights.reshape(elements, basis.shape[1], -1)):
            curves[strip, element] = BiasSweep(bias.volts(swept), parked[strip] + basis[swept] @ own)
    return replace(sweeps, elements=curves, parked=parked), predicted


def curve_basis(bias: BiasSettings) -> np.ndarray:
    """[all codes,n] zero at the parked bias, and smaller for the terms that a smooth curve has less of."""
    degree = min(_HIGHEST_DEGREE, bias.top_code)
    terms = np.eye(degree + 1) if bias.switched else legvander(tuning_of_codes(bias), degree)
    return (terms - terms[bias.safe_code])[:, 1:] / (1 if bias.switched else np.arange(1, degree + 1) ** 2)


def ridge_regression(design: np.ndarray, values: np.ndarray) -> np.ndarray:
    """With the ridge that generalised cross-validation prefers."""
    left, strengths, right = np.linalg.svd(design, full_matrices=False)
    seen = left.T @ values
    kept = strengths**2 / (strengths**2 + _RIDGES[:, None] * strengths[0] ** 2 + np.finfo(float).tiny)
    left_over = (abs(values) ** 2).sum() - kept * (2 - kept) @ (abs(seen) ** 2).sum(1)
    best = kept[(left_over / (len(design) - 1 - kept.sum(1)) ** 2).argmin()]
    return right.T @ (seen * (best / (strengths + np.finfo(float).tiny))[:, None])
