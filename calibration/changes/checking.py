"""Does a calibration still hold? A few of its own sweeps are taken again."""

from dataclasses import dataclass, replace

import numpy as np

from dmactl.calibration.changes.baseline import Baseline
from dmactl.calibration.changes.explaining import explain, unchanged
from dmactl.calibration.changes.findings import Changes, changes_in
from dmactl.calibration.changes.sampling import fresh_patterns, sample, silent_outputs
from dmactl.calibration.measuring.steadiness import noise_margin
from dmactl.calibration.measuring.sweeping import Station
from dmactl.calibration.sweeps import Patterns, Sweeps, at_frequency, decibels
from dmactl.calibration.verdict import POOR_DB, SILENT
from dmactl.errors import EquipmentError, warn
from dmactl.model import Progress, no_progress

TOLERANCE_DB = -30.0  # of the part of S21 that the patterns change
_SWEEPS, _FEWEST_SWEEPS = 40, 10  # in all, and for each output
_MODEL_MARGIN = 4  # over its held-out error, for a model that is judged on so few patterns


@dataclass(frozen=True)
class Checked:
    """Whether a calibration still holds, and if not, what has moved."""

    holds: bool
    change_db: float  # of S21, with the noise in it. Without reference sweeps, the model's error
    limit_db: float
    changes: Changes
    findings: tuple[str, ...]  # the same as sentences
    sweeps: int
    compared_with: str  # "sweeps" that the file keeps, or its "model" alone
    simulated: tuple[str, ...] = ()


def check(station: Station, baseline: Baseline, seed: int, progress: Progress = no_progress) -> Checked:
    array, hertz = baseline.bench.array, station.vna.frequencies_hz
    count, reference = max(_SWEEPS // array.outputs, _FEWEST_SWEEPS) - 1, baseline.reference
    kept = reference and reference.held_out
    codes = kept.codes[:count] if kept else fresh_patterns(baseline, count, np.random.default_rng([seed, 2]))
    with station.parked_afterwards():
        now, noise = sample(station, codes, progress)
    if len(silent := silent_outputs(now, noise)) == array.outputs:
        raise EquipmentError(SILENT)

    evidence = baseline.evidence(now, hertz, noise)
    power = evidence.s21.var(0, ddof=1).mean()
    if reference and kept:
        then = at_frequency(reference.frequencies_hz, kept.s21[:count], array.frequency)
        start = unchanged(replace(evidence, unmodelled=then - unchanged(evidence).bare))
        earlier_noise = reference.noise_variance * abs(start.gains[0]) ** 2
        evidence = replace(start.evidence, least_variance=evidence.least_variance + earlier_noise)
        change, noise_share = _change_over_band(reference, now, hertz, noise, array.frequency)
        expected = noise_share * noise_margin(len(hertz) * array.outputs)
    else:
        change, noise_share = unchanged(evidence).variance / power, noise / power
        known = 10 ** ((baseline.origin.holdout_nmse_db or POOR_DB - 6) / 10) * (abs(evidence.s21) ** 2).mean() / power
        expected = _MODEL_MARGIN * max(min(known, 10 ** (POOR_DB / 10)), noise_share)
    if (noise_db := decibels(noise_share, 1)) > POOR_DB:
        warn(f"the noise is {noise_db:.0f} dB, and may hide a change. Lower vna.if_bandwidth, or raise vna.power.")

    tolerance = 10 ** (TOLERANCE_DB / 10)
    within = change <= tolerance + expected
    # Where the whole is within its limit, only a common change that is too large by itself counts.
    found = explain(evidence, power * (tolerance + expected * (not kept) if within else tolerance / 4))
    changes = changes_in(found, baseline, now, hertz)
    findings = changes.sentences()
    if silent:
        findings = [f"Nothing comes from {station.name(*silent)}. Check the cable, the switch and the bias supply."]
        changes = Changes()
    elif not within and (not findings or found.variance > max(change * power / 4, (tolerance + expected) * power)):
        findings.append("No simple cause explains the whole change. Is this the same board, set up in the same way?")
    change_db, limit_db = decibels(change, 1), decibels(tolerance + expected, 1)
    sweeps, basis = (len(codes) + 1) * array.outputs, "sweeps" if kept else "model"
    return Checked(not findings, change_db, limit_db, changes, tuple(findings), sweeps, basis)


def _change_over_band(
    reference: Sweeps, now: Patterns, frequencies_hz: np.ndarray, noise_variance: float, carrier_hz: float
) -> tuple[float, float]:
    """The share of S21 that one gain for each frequency leaves unexplained, and the share that is noise."""
    assert reference.held_out is not None
    earlier, kept_hz = reference.held_out.s21[: len(now.s21)], reference.frequencies_hz
    _, old, new = np.intersect1d(kept_hz.round(), frequencies_hz.round(), return_indices=True)
    then, s21 = earlier[..., old], now.s21[..., new]
    if len(old) < min(3, len(kept_hz)):  # the VNA has other points now
        then = at_frequency(kept_hz, earlier, carrier_hz)[..., None]
        s21 = at_frequency(frequencies_hz, now.s21, carrier_hz)[..., None]
    then, s21, tiny = then - then.mean(0), s21 - s21.mean(0), np.finfo(float).tiny
    gains = (then.conj() * s21).sum((0, 1)) / ((abs(then) ** 2).sum((0, 1)) + tiny)
    power = s21.var(0, ddof=1).mean() + tiny
    noise = noise_variance + reference.noise_variance * (abs(gains) ** 2).mean()
    return float((s21 - gains * then).var(0, ddof=1).mean() / power), float(noise / power)
