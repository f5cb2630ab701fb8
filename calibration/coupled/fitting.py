"""Patterns of the whole array to a coupled network, with its verdict."""

import numpy as np

from dmactl.calibration.coupled.faults import mark_faults, tell_dead_from_stuck
from dmactl.calibration.coupled.layout import Layout
from dmactl.calibration.coupled.network import network_of, with_band
from dmactl.calibration.coupled.paths import probe_tilt
from dmactl.calibration.coupled.search import on_readings, search
from dmactl.calibration.coupled.solver import Fit, PatternSweeps, gains_for, refine
from dmactl.calibration.coupled.stages import each_element, free_couplings
from dmactl.calibration.patterns import tuning_of_codes
from dmactl.calibration.sweeps import Patterns, Place, Sweeps, at_frequency, decibels, nmse_db
from dmactl.calibration.verdict import (
    MISPLACED,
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
from dmactl.model import Progress, no_progress
from dmactl.settings import Bench

_BAND = 0.05  # about the carrier: wide enough to show the resonance, and narrow enough for smooth physics
_STEPS = 5
_LEAST_SWING = 0.2  # dampings by which the band must detune an element for its resonance to show
_NO_RESONANCE = (
    "no resonance showed over frequency, so the constant part of each response is an estimate. Sweep a wider vna.span, "
    "if the elements are resonant."
)
_NOTABLE_DEG = 2.0
_REVERSAL = 0.1  # of an element's tuning range


def fit_network(sweeps: Sweeps, bench: Bench, progress: Progress = no_progress) -> Fitted:
    """The network at `array.frequency`, from the training patterns alone. The held-out ones judge it."""
    assert sweeps.training is not None and sweeps.held_out is not None
    readings = _readings(sweeps, sweeps.training, bench)
    progress(0, _STEPS)
    fit = search(Layout(bench.array, bench.vna.probe), readings)
    progress(1, _STEPS)
    fit = refine(each_element(on_readings(fit, readings)), 6, enough=0.03, learn=True)
    progress(2, _STEPS)
    fit = refine(free_couplings(mark_faults(fit)), 5, enough=0.03, learn=True)
    progress(3, _STEPS)
    for _ in range(3):
        marked = mark_faults(fit)
        settled, fit = marked is fit, refine(marked, 8, learn=True)
        progress(4, _STEPS)
        if settled:
            break
    fit, unsure = tell_dead_from_stuck(fit)
    fit.equations.forget()
    progress(_STEPS, _STEPS)
    return _judged(fit, unsure, sweeps, bench)


def _readings(sweeps: Sweeps, patterns: Patterns, bench: Bench) -> PatternSweeps:
    """At the carrier, and at up to four points of the sweep about it."""
    carrier, detunings = bench.array.frequency, sweeps.frequencies_hz / bench.array.frequency - 1
    band = min(_BAND, abs(detunings).max())
    nearest = dict.fromkeys(abs(detunings - band * share).argmin() for share in (-0.5, 0.5, -1, 1))
    beside = [at for at in nearest if band / 8 < abs(detunings[at]) < 3 * _BAND]
    s21 = np.array(
        [at_frequency(sweeps.frequencies_hz, patterns.s21, carrier), *(patterns.s21[..., at] for at in beside)]
    )
    tuning = tuning_of_codes(bench.array.bias)[patterns.codes].reshape(len(patterns.codes), -1)
    floor = 1e-7 * (abs(s21) ** 2).mean()  # sweeps without noise must not be fitted to their last digit
    return PatternSweeps(tuning, s21, np.r_[0, detunings[beside]], max(sweeps.noise_variance, floor))


def _judged(fit: Fit, unsure: np.ndarray, sweeps: Sweeps, bench: Bench) -> Fitted:
    assert sweeps.held_out is not None
    array, readings = bench.array, fit.readings
    heard = readings.s21.var(1).mean(0) > 2 * readings.noise_variance
    # A tilted wave and a faster guide look much alike, so the bench's word on the probe antenna's place is kept,
    # unless the coupling shows it.
    tilt = probe_tilt(fit)
    tilted = 1.0 if tilt is None else np.exp(fit.layout.aim_basis[:, :2] @ tilt)
    model, field = network_of(fit, bench, heard, tilted), fit.layout.probe_field(0.0) * tilted
    measured = at_frequency(sweeps.frequencies_hz, sweeps.held_out.s21, array.frequency)
    # Leakage from the probe antenna into the cables is no part of the array. But only a resonance that shows over
    # frequency tells it from a wrong constant in the elements' responses: without one, it counts as error.
    # Switches have no curve to follow, and a reflecting surface mirrors the horn, so there it is always left out.
    resonant = array.bias.switched or _shows_resonance(fit)
    predicted = model.combiner(sweeps.held_out.codes) @ field + resonant * fit.errors[0].mean(0)
    error_db = nmse_db(predicted, measured)

    def places(mask: np.ndarray) -> tuple[Place, ...]:
        return tuple((int(k), int(e)) for k, e in np.argwhere(mask.reshape(array.shape)))

    unheard = fit.layout.own_output[~heard].any(0) | unsure
    dead, stuck = fit.dead & ~unheard, ~np.isnan(fit.stuck_at) & ~unheard
    working = ~(dead | stuck | unheard)
    susceptance = model.loads.imag.reshape(len(dead), -1)
    travel = abs(susceptance[:, -1] - susceptance[:, 0])
    turning = working & (not array.bias.switched) & (abs(np.diff(susceptance)).sum(1) > (1 + 2 * _REVERSAL) * travel)
    faults = places(dead), places(stuck), places(unheard), places(turning)
    response = model.response_at(model.load_codes)
    coverage = [phase_coverage_deg(response[place]) for place in places(working)] or [0.0]
    warnings = [poor_warning(error_db, _cause(fit, heard, predicted, measured, error_db))] if error_db > POOR_DB else []
    warnings += masked_warnings(predicted, measured) if fit.layout.free_paths else []
    if not resonant:
        warnings.append(_NO_RESONANCE)
    offset_deg = None if tilt is None else tuple(np.degrees(np.arcsin(tilt.clip(-1, 1))).tolist())
    if offset_deg and np.hypot(*offset_deg) > _NOTABLE_DEG:
        warnings.append(MISPLACED.format(*offset_deg))
    verdict = Verdict(
        error_db,
        f"{len(measured)} patterns of the whole array that the fit never saw",
        float(np.median(coverage)),
        min(coverage),
        0 if array.bias.switched else int(working.sum()),
        0,
        *faults,
        warnings=(*warnings, *fault_warnings(*faults), *scale_warnings(abs(response).max())),
        model="coupled",
        probe_offset_deg=offset_deg,
    )
    return Fitted(with_band(model, fit, sweeps, bench, heard, tilted), verdict, {}, measured, {"coupled": predicted})


def _shows_resonance(fit: Fit) -> bool:
    middle = np.zeros(len(fit.dead))
    loads = np.array([np.median(solution.circuit.loads(middle).imag) for solution in fit.solutions])
    return bool(np.ptp(loads) > _LEAST_SWING * abs(np.median(fit.circuit(0.0).loads(middle).real)))


def _cause(fit: Fit, heard: np.ndarray, predicted: np.ndarray, measured: np.ndarray, error_db: float) -> str:
    """The likeliest one of a poor held-out error, from [P,K] S21."""
    if not heard.all():  # its elements are seen only through their neighbours, which no more patterns would mend
        silent = ", ".join(map(str, np.flatnonzero(~heard)))
        return f"Nothing came from microstrip {silent}. Check its cable and switch port, then calibrate again."
    power = (abs(measured) ** 2).mean()
    if cause := noise_cause(error_db, decibels(fit.readings.noise_variance, power)):
        return cause
    if nmse_db(gains_for(predicted, measured) * predicted, measured) < error_db - 4:
        return "The gain drifted while it was measured. Let the VNA warm up, and keep the cables and the antenna still."
    if (training_db := decibels(fit.errors[0].var(0).mean(), power)) < error_db - 8:
        return f"It is {training_db:.1f} dB on the patterns that were fitted, so they are too few. Raise --points."
    return (
        "No network of resonant elements explains these sweeps. Check the spacings and vna.probe in the bench, that "
        "the bias lines reach the elements in order, that array.bias.settle is long enough, and that nothing moves."
    )
