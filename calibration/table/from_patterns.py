"""A table from patterns of the whole array alone, for switched elements and for microstrips that share a feed."""

import numpy as np

from dmactl.calibration.band import near_points
from dmactl.calibration.sweeps import Sweeps, at_frequency, decibels, nmse_db
from dmactl.calibration.table.faults import among_neighbours
from dmactl.calibration.table.over_band import from_sums, knots_of
from dmactl.calibration.table.regression import curve_basis, ridge_regression
from dmactl.calibration.verdict import (
    POOR_DB,
    Fitted,
    Verdict,
    fault_warnings,
    masked_warnings,
    noise_cause,
    phase_coverage_deg,
    poor_warning,
    scale_warnings,
)
from dmactl.model import Table
from dmactl.settings import Bench, probe_path

_SILENT, _CLEAR = 0.3, 10  # of the neighbours' change, and the standard errors that theirs must reach
_LEAKAGE = 0.3  # expected, of one element's change
_COUPLED = "The elements load each other, which a table leaves out, or the sweeps are too few: raise --points."


def fit_sums(sweeps: Sweeps, bench: Bench) -> Fitted:
    """The responses whose sum comes nearest to the training patterns' S21, at `array.frequency`."""
    assert sweeps.training is not None and sweeps.held_out is not None
    array, codes = bench.array, np.arange(bench.array.bias.top_code + 1)
    s21, measured = (
        at_frequency(sweeps.frequencies_hz, each.s21, array.frequency) for each in (sweeps.training, sweeps.held_out)
    )
    basis, count = curve_basis(array.bias), len(s21)
    basis -= basis.mean(0)
    patterns = sweeps.training.codes.reshape(count, array.outputs, -1)
    parts = np.empty((*patterns.shape[1:], len(codes)), complex)  # [O,M/O,C] each element's part of S21
    errors = np.empty(parts.shape[:2])
    for output, heard in enumerate(s21.T):
        design = basis[patterns[:, output]].reshape(count, -1)
        weights = ridge_regression(design - design.mean(0), heard[:, None] - heard.mean())[:, 0]
        misses = heard - design @ weights
        parts[output] = _with_constants(weights.reshape(-1, basis.shape[1]) @ basis.T, misses.mean())
        errors[output] = np.sqrt(misses.var() * basis.shape[1] / max(count - len(weights), 1))

    sizes = parts.std(-1).reshape(array.shape)
    typical = among_neighbours(sizes)
    silent = (sizes < _SILENT * typical) & (typical > _CLEAR * errors.reshape(array.shape))
    path = probe_path(array, bench.vna.probe, [array.frequency])
    response = np.where(silent[..., None], 0, parts.reshape(*array.shape, -1) / path)
    table = Table(response, codes, array.bias.volts(codes), array.frequency, array.geometry)

    def summed(patterns: np.ndarray) -> np.ndarray:
        return (table.weights(patterns) * path[..., 0]).reshape(len(patterns), array.outputs, -1).sum(-1)

    predicted = summed(sweeps.held_out.codes) + (s21 - summed(sweeps.training.codes)).mean(0)
    error_db, noise_db = nmse_db(predicted, measured), decibels(sweeps.noise_variance, (abs(measured) ** 2).mean())
    warnings = [poor_warning(error_db, noise_cause(error_db, noise_db) or _COUPLED)] if error_db > POOR_DB else []
    warnings += masked_warnings(predicted, measured)
    faults = (), (), tuple((int(k), int(e)) for k, e in np.argwhere(silent)), ()
    coverage = [phase_coverage_deg(curve) for curve in response[~silent]]
    verdict = Verdict(
        error_db,
        f"{len(measured)} patterns of the whole array that the fit never saw",
        float(np.median(coverage)),
        min(coverage),
        0,
        0,
        *faults,
        warnings=(*warnings, *fault_warnings(*faults), *scale_warnings(abs(response).max())),
    )
    return Fitted(_over_the_sweep(table, sweeps, bench, basis), verdict, {}, measured, {"table": predicted})


def _over_the_sweep(table: Table, sweeps: Sweeps, bench: Bench, basis: np.ndarray) -> Table:
    """The same regression at other frequencies."""
    assert sweeps.training is not None
    points, knots = near_points(sweeps.frequencies_hz, bench.array.frequency, 41), knots_of(table, bench)
    if len(points) < 2:
        return table
    patterns, parts = sweeps.training.codes.reshape(len(sweeps.training.codes), bench.array.outputs, -1), []
    for output in range(bench.array.outputs):
        design, heard = basis[patterns[:, output]].reshape(len(patterns), -1), sweeps.training.s21[:, output, points]
        weights = ridge_regression(design - design.mean(0), heard - heard.mean(0))
        changes = weights.T.reshape(len(points), -1, basis.shape[1]) @ basis[knots].T
        means = changes.mean(-1, keepdims=True)
        rests = (heard - design @ weights).mean(0) + means.sum((1, 2))
        parts.append(np.stack(list(map(_with_constants, changes - means, rests)), -1))
    return from_sums(table, sweeps, bench, points, knots, np.reshape(parts, (*table.shape, len(knots), -1)))


def _with_constants(changes: np.ndarray, rest: complex) -> np.ndarray:
    """[n,C] responses, from their changes about their means. The `rest` of S21 is those means' sum, and leakage.

    Elements are built alike, so their means are one number, seen through each one's gain.
    """
    shape = np.linalg.svd(changes, full_matrices=False)[2][0]
    gains = changes @ shape.conj()
    mean = gains.sum().conj() * rest / (abs(gains.sum()) ** 2 + _LEAKAGE**2 * (abs(gains) ** 2).mean() + 1e-300)
    # Far more than the change is no element's own, but a mirror image of the horn or a leak between the cables.
    return changes + gains[:, None] * (mean if abs(mean) < 2.5 * abs(shape).max() else 0)
