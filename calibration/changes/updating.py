"""A calibration brought up to date: the old model, with what has moved fitted to a few new sweeps."""

from dataclasses import dataclass, replace

import numpy as np

from dmactl.calibration.changes.baseline import Baseline
from dmactl.calibration.changes.explaining import Explanation, explain, refit, unchanged, with_own_drifts
from dmactl.calibration.changes.findings import Changes, cable_gains, changes_in
from dmactl.calibration.changes.sampling import fresh_patterns, sample, silent_outputs
from dmactl.calibration.measuring.plan import PATTERNS
from dmactl.calibration.measuring.steadiness import Repeat
from dmactl.calibration.measuring.sweeping import Station
from dmactl.calibration.sweeps import Patterns, Sweeps, at_frequency, decibels, nmse_db
from dmactl.calibration.verdict import POOR_DB, Fitted, Verdict, fault_warnings, noise_cause, phase_coverage_deg
from dmactl.errors import EquipmentError
from dmactl.model import Calibration, Progress, no_progress

_FOR_EACH_ELEMENT, _FEWEST, _MOST = 3, 26, 192  # training patterns
_HELD_OUT_READINGS, _REPEATED = 40, 2
_GOOD_DB, _WORSE_DB = -25.0, 3.0  # an update must reach the first, or come within the second of the old error
_SAME_CABLES = 0.2  # a gain that changes by more may have another slope over the band too
_KEPT = "Nothing was written."


@dataclass(frozen=True, eq=False)
class Update:
    fitted: Fitted
    changes: Changes
    stale_nmse_db: float  # the old model's error on the same held-out patterns


def measure_update(station: Station, baseline: Baseline, seed: int, progress: Progress = no_progress) -> Sweeps:
    """EquipmentError if an output is silent, or if the set-up moved meanwhile."""
    array = baseline.bench.array
    training = int(np.clip(_FOR_EACH_ELEMENT * array.microstrips * array.elements // array.outputs, _FEWEST, _MOST))
    count = training + max(PATTERNS, _HELD_OUT_READINGS // array.outputs)
    # Other patterns than any earlier update's, whose fit has seen its own.
    codes = fresh_patterns(baseline, count, np.random.default_rng([seed, 3, len(baseline.origin.updated_from)]))
    with station.parked_afterwards():
        swept, noise = sample(station, codes, progress)
        again = np.array([station.sweep(0, pattern) for pattern in codes[:_REPEATED]])
    if silent := silent_outputs(swept, noise):
        raise EquipmentError(
            f"{station.name(*silent)} does not answer to its bias. {_KEPT} Check its cable, the antenna and the supply."
        )
    if not (repeat := Repeat(swept.s21[:_REPEATED, 0], again, noise)).steady:
        raise EquipmentError(
            f"{station.name(0)} has changed during the update, by {repeat}. {_KEPT} Keep the probe antenna and the "
            "cables still, let the board's temperature settle, and update again."
        )
    first, last = (Patterns(codes[part], swept.s21[part]) for part in (slice(training), slice(training, None)))
    return Sweeps(station.vna.frequencies_hz, {}, True, noise, training=first, held_out=last)


def fit_update(baseline: Baseline, sweeps: Sweeps) -> Update:
    """The old model stays if it predicts the held-out patterns better. EquipmentError if neither is good enough."""
    assert sweeps.training is not None and sweeps.held_out is not None
    hertz, origin = sweeps.frequencies_hz, baseline.origin
    evidence = baseline.evidence(sweeps.training, hertz, sweeps.noise_variance)
    found = with_own_drifts(explain(replace(evidence, unmodelled=_known_leakage(baseline))))
    tilts = {name: value for name, value in found.values.items() if name in ("along", "across")}
    stale = refit(Explanation(found.evidence, tilts, False, {}))
    measured = at_frequency(hertz, sweeps.held_out.s21, baseline.bench.array.frequency)
    predicted, before = (each.predict(sweeps.held_out.codes.reshape(len(measured), -1)) for each in (found, stale))
    error_db, stale_db = nmse_db(predicted, measured), nmse_db(before, measured)
    if error_db >= stale_db:
        found, predicted, error_db = stale, before, stale_db
    needed_db = max(_GOOD_DB, min(origin.holdout_nmse_db or _GOOD_DB, POOR_DB) + _WORSE_DB)
    if error_db > needed_db:
        cause = noise_cause(error_db, decibels(sweeps.noise_variance, (abs(measured) ** 2).mean()))
        raise EquipmentError(
            f"an update of {baseline.path} reaches only {error_db:.1f} dB, where {needed_db:.1f} dB is needed. {_KEPT} "
            + (cause or "Too much has changed: run `dmactl calibrate` without --update.")
        )
    changes = changes_in(found, baseline, sweeps.training, hertz)
    model, warnings = baseline.model, []
    if found is not stale:
        gains = cable_gains(found)
        model = found.evidence.elements.rebuilt(found.drift).behind(gains)
        if model.spectrum and abs(gains - 1).max() > _SAME_CABLES:
            model = model.without_band()
            warnings.append("the cables have changed, so the update holds at the carrier only. For a band, calibrate.")
    verdict = _verdict(model, baseline, changes, error_db, len(measured))
    verdict = replace(verdict, warnings=(*warnings, *verdict.warnings))
    return Update(Fitted(model, verdict, {}, measured, {verdict.model: predicted}), changes, stale_db)


def _known_leakage(baseline: Baseline) -> np.ndarray | float:
    """[O] in the model's scale, as the reference sweeps show it."""
    if (reference := baseline.reference) is None or reference.held_out is None:
        return 0.0
    then = unchanged(baseline.evidence(reference.held_out, reference.frequencies_hz, reference.noise_variance))
    return then.leakage / then.gains if then.gains.all() else 0.0


def _verdict(model: Calibration, baseline: Baseline, changes: Changes, error_db: float, held_out: int) -> Verdict:
    """The old faults stand, with the new ones beside them."""
    origin = baseline.origin
    dead = {*origin.dead, *changes.dead}
    stuck = {*origin.stuck, *changes.stuck} - dead
    faulty = dead | stuck | set(origin.unresponsive)
    groups = dead, stuck, faulty - dead - stuck, set(origin.non_monotonic) - faulty
    faults = [tuple(sorted(group)) for group in groups]
    response = model.response_at(model.coarse_codes())
    coverage = [phase_coverage_deg(response[place]) for place in np.ndindex(model.shape) if place not in faulty] or [0]
    offset = origin.probe_offset_deg
    if changes.probe_moved_deg:
        offset = tuple(np.add(offset or 0, changes.probe_moved_deg).tolist())
    return Verdict(
        holdout_nmse_db=error_db,
        holdout_method=f"{held_out} patterns of the whole array that the update never saw",
        phase_coverage_deg=float(np.median(coverage)),
        least_phase_coverage_deg=min(coverage),
        resonant=min(origin.resonant, len(coverage)),
        interpolated=min(origin.interpolated, len(coverage)),
        dead=faults[0],
        stuck=faults[1],
        unresponsive=faults[2],
        non_monotonic=faults[3],
        warnings=tuple(fault_warnings(*faults)),
        model="coupled" if model.coupled else "table",
        probe_offset_deg=offset,
    )
