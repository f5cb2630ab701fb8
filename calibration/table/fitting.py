"""Sweeps to a table of every code, with its verdict."""

from collections.abc import Mapping

import numpy as np

from dmactl.calibration.sweeps import Place, Sweeps, at_frequency, decibels, nmse_db
from dmactl.calibration.table.element import ElementFit, fit_element, left_out_errors
from dmactl.calibration.table.faults import NEGLIGIBLE, around, find_silent, turns_back
from dmactl.calibration.table.interpolation import pchip
from dmactl.calibration.table.over_band import from_elements
from dmactl.calibration.table.separation import Responses, separate
from dmactl.calibration.table.trimming import trim_gains
from dmactl.calibration.verdict import (
    SILENT,
    Fitted,
    Verdict,
    fault_warnings,
    holdout_warnings,
    name_places,
    phase_coverage_deg,
    scale_warnings,
)
from dmactl.errors import InputError
from dmactl.model import Calibration, Progress, Table, no_progress
from dmactl.settings import RATING_CAUTION, Bench, BiasSettings

_EDGE = 0.02  # of a code's step: files round their volts


def fit_table(sweeps: Sweeps, bench: Bench, progress: Progress = no_progress) -> Fitted:
    """The table at `array.frequency`, for those of the bench's codes that every element's bias points span."""
    carrier = bench.array.frequency
    codes, volts = _covered_codes(sweeps, bench.array.bias)
    silent = find_silent(sweeps)
    live = [place for place in sorted(sweeps.elements) if not silent[place]]
    if not live:
        raise InputError(SILENT)
    fits, misses = {}, {}
    for place in live:
        fits[place] = fit_element(sweeps.elements[place], sweeps, carrier)
        if sweeps.held_out is None:
            misses[place] = left_out_errors(sweeps.elements[place], sweeps, carrier)
        progress(len(fits), len(live))

    found = separate(sweeps, fits, volts, bench) if sweeps.summed else _as_measured(sweeps, fits, volts, carrier)
    points = {place: (fit.measured - found.constant[place]) / found.path[place] for place, fit in fits.items()}
    # A lone element's table serves an array of any geometry.
    geometry = None if found.response.shape[:2] == (1, 1) else bench.array.geometry
    table = Table(found.response, codes, bench.array.bias.volts(codes), carrier, geometry)
    if sweeps.training is not None:
        s21 = at_frequency(sweeps.frequencies_hz, sweeps.training.s21, carrier)
        factors = trim_gains(table, found.path, sweeps.training.codes, s21)
        table = Table(table.response * factors[..., None], codes, table.volts, carrier, geometry)
        points = {place: values * factors[place] for place, values in points.items()}

    held_out, predicted = None, {}
    if sweeps.held_out is None:
        error_db, method, warnings = _judge_on_points(sweeps, misses, points, found.path)
    else:
        held_out = at_frequency(sweeps.frequencies_hz, sweeps.held_out.s21, carrier)
        predicted["table"] = (table.weights(sweeps.held_out.codes) * found.path).sum(-1)
        error_db, method, warnings = _judge_on_patterns(held_out, predicted["table"], sweeps.noise_variance)
    turning = [place for place in live if turns_back(fits[place], volts, sweeps.noise_variance)]
    unknown = [place for place in sorted(sweeps.elements) if silent[place] and place not in found.dead + found.stuck]
    warnings += fault_warnings(found.dead, found.stuck, unknown, turning)
    if sweeps.summed and (mixed := {strip for strip, _ in found.dead} & {strip for strip, _ in found.stuck}):
        warnings.append(f"microstrip {min(mixed)} has both dead and stuck elements: which is which is less certain.")
    warnings += _fit_warnings(sweeps, fits, table)
    coverage = [phase_coverage_deg(table.response[place]) for place in live]
    resonant = sum(fit.resonance is not None for fit in fits.values())
    verdict = Verdict(
        holdout_nmse_db=error_db,
        holdout_method=method,
        phase_coverage_deg=float(np.median(coverage)),
        least_phase_coverage_deg=min(coverage),
        resonant=resonant,
        interpolated=len(live) - resonant,
        dead=tuple(found.dead),
        stuck=tuple(found.stuck),
        unresponsive=tuple(unknown),
        non_monotonic=tuple(turning),
        warnings=tuple(warnings),
    )
    measured = {place: (sweeps.elements[place].volts, points[place]) for place in live}
    return Fitted(from_elements(table, sweeps, fits, bench), verdict, measured, held_out, predicted)


def _covered_codes(sweeps: Sweeps, bias: BiasSettings) -> tuple[np.ndarray, np.ndarray]:
    """[C] codes inside every element's measured range, and the volts at which to evaluate them."""
    low = max(sweep.volts[0] for sweep in sweeps.elements.values())
    high = min(sweep.volts[-1] for sweep in sweeps.elements.values())
    volts = bias.volts(np.arange(bias.top_code + 1))
    codes = np.flatnonzero((volts >= low - _EDGE * bias.step_volts) & (volts <= high + _EDGE * bias.step_volts))
    if len(codes) < 2:
        spanned = f"span {low:g} to {high:g} V" if low < high else "have no range in common"
        raise InputError(
            f"the elements' bias points {spanned}, which holds fewer than two of the bench's codes ({bias.min:g} to "
            f"{bias.max:g} V in {bias.bits} bits). Nothing is extrapolated: correct array.bias, or measure more. "
            f"{RATING_CAUTION}"
        )
    return codes, volts[codes].clip(low, high)


def _as_measured(sweeps: Sweeps, fits: Mapping[Place, ElementFit], volts: np.ndarray, carrier_hz: float) -> Responses:
    response = np.empty((*sweeps.shape, len(volts)), complex)
    for place, sweep in sweeps.elements.items():
        measured = at_frequency(sweeps.frequencies_hz, sweep.s21, carrier_hz)
        response[place] = (fits[place].s21 if place in fits else pchip(sweep.volts, measured))(volts)
    sizes = abs(response).mean(-1)
    dark = sizes < NEGLIGIBLE * around(sizes)
    silent = sorted(sweeps.elements.keys() - fits.keys())
    dead, stuck = [place for place in silent if dark[place]], [place for place in silent if not dark[place]]
    return Responses(response, np.zeros(sweeps.shape), np.ones(sweeps.shape), dead, stuck)


def _judge_on_patterns(
    s21: np.ndarray, predicted: np.ndarray, noise_variance: float
) -> tuple[float | None, str, list[str]]:
    """Both are [P,K]."""
    error_db, power = nmse_db(predicted, s21), (abs(s21) ** 2).mean()
    varying_db = decibels((predicted - s21).var(0, ddof=1).mean(), power)
    method = f"{len(s21)} patterns of the whole array that the fit never saw"
    return error_db, method, holdout_warnings(error_db, varying_db, decibels(noise_variance, power))


def _judge_on_points(
    sweeps: Sweeps, misses: Mapping[Place, np.ndarray], points: Mapping[Place, np.ndarray], path: np.ndarray
) -> tuple[float | None, str, list[str]]:
    errors = np.concatenate([miss / path[place] for place, miss in misses.items()])
    if not errors.size:
        reason = "with only two bias points, none can be left out"
        return None, reason, [f"the table is unchecked: {reason}."]
    power = sum((abs(values[1:-1]) ** 2).sum() for values in points.values())
    error_db = decibels((abs(errors) ** 2).sum(), power)
    method = "each inner bias point left out in turn"
    if sweeps.summed:
        method += "; this does not test the removal of the other elements' sum"
    return error_db, method, holdout_warnings(error_db, None, None)


def _fit_warnings(sweeps: Sweeps, fits: Mapping[Place, ElementFit], table: Calibration) -> list[str]:
    warnings = []
    dampings = [f.resonance.tuning(sweeps.elements[p].volts).imag.mean() for p, f in fits.items() if f.resonance]
    damping = np.median(dampings or [0])
    if damping < 0:
        warnings.append(
            "the resonance turns anticlockwise with frequency, so these are e^{-jωt} phasors, not a VNA's e^{+jωt}. "
            "They were not conjugated: if your channels follow the VNA's convention, conjugate the files first."
        )
    if not sweeps.summed:
        return warnings
    width_hz, span_hz = abs(damping) * (table.frequency_hz or 0), np.ptp(sweeps.frequencies_hz)
    if span_hz < width_hz:
        warnings.append(
            f"the resonance is {width_hz / 1e6:.0f} MHz wide, but the sweep only {span_hz / 1e6:.3g} MHz, so the "
            f"other elements' sum is poorly removed. Sweep about {3 * width_hz / 1e6:.0f} MHz (vna.span)."
        )
    if guessed := [place for place, fit in fits.items() if fit.resonance is None]:
        where = "any element" if len(guessed) == len(fits) else name_places(guessed)
        warnings.append(
            f"no resonance showed over frequency at {where}. The change with bias is as measured, but the constant "
            "part of each response is an estimate that the held-out error cannot check. Sweep a wider span, if the "
            "elements are resonant."
        )
    return warnings + scale_warnings(abs(table.response).max())
