"""One cycle: watch, sound, estimate, optimise, try the candidate against the present design, push and verify."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from dmactl.control.checking import Checker, Choice, changed_since
from dmactl.control.policy import SoundingPolicy
from dmactl.control.stages import Stages
from dmactl.csi import Estimate, fit_captures, probe_codes
from dmactl.equipment import apply_and_verify
from dmactl.errors import DmactlError
from dmactl.measuring import Capturer, Change, Mean, Meter, WhiteCaptures, block_covariances, mean_of
from dmactl.model import Calibration, Captures, Design, Performance, uniform_covariances
from dmactl.optimize import lasting_starts, optimize_design, predict
from dmactl.run_store import Cycle, Tracking
from dmactl.settings import Bench

_PROBES = 0x9806E  # a random stream apart from any that a simulation draws from the same seed
_LOWEST_AGREEING, _HIGHEST_AGREEING = 0.8, 1.25  # measured over predicted
_STILL_SCATTER, _HIGHEST_IF_STILL = 0.1, 1.6  # a channel that does not fade beats a prediction for one that does
_STALE_AFTER = 3  # cycles


@dataclass(frozen=True, eq=False)
class CycleResult:
    """What a cycle that went through leaves for the record, and for the next one."""

    cycle: Cycle  # without what only the schedule and the referee know
    tracking: Tracking
    captures: Captures | None  # those that were fitted
    shortfall: float  # Mbit/J × seconds, by which the cycle delivered less than `measured_ee` throughout would have
    readings: Mapping[str, np.ndarray] | None = None  # of a sounder that gives no captures


class CycleRunner:
    """Runs one cycle. `before` is what the last one handed on."""

    def __init__(
        self, bench: Bench, calibration: Calibration, capturer: Capturer, stages: Stages, before: Tracking
    ) -> None:
        self._bench, self._calibration, self._capturer, self._stages = bench, calibration, capturer, stages
        self._before, self._now = before, capturer.timeline.now
        self._meter = Meter(bench, capturer.sounder, calibration)
        self._policy, self._checker = SoundingPolicy.of(bench), Checker(bench, capturer, self._meter, stages)

    def run(self, seed: int, index: int, resting: np.ndarray) -> CycleResult:
        """Holds the [K,L] codes `resting` while computing. Returns once the array verifiably holds the result."""
        before, policy, started_at, began = self._before, self._policy, time.time(), self._now()
        watched: WhiteCaptures | None = None
        change: Change = "large"
        if policy.adaptive and before.design is not None and before.reference is not None:
            watched, change = self._checker.watch(before.design, before.reference)
        probes, probing_s = self._probe(change, np.random.default_rng([seed, _PROBES, index]), resting)
        tracking, fitted = policy.after_probing(before, change, probes, probing_s)
        estimate = None
        if fitted is not None:
            with self._stages.stage("estimate"):
                estimate = fit_captures(fitted, self._bench, before.memory)
        choice = self._choose(estimate, watched, index)
        with self._stages.stage("push"):
            # A kept design is sent too: the board may have restarted while we were computing.
            apply_and_verify(self._capturer.array, np.asarray(choice.design.codes))

        measured = mean_of(self._meter.efficiencies(choice.white, choice.design.covariances), choice.white.fades)
        disagreements = before.disagreements + 1 if _disagree(measured, choice.predicted.ee) else 0
        # A first shortfall may mean that the channel changed while we were computing.
        overtaken = disagreements == 1 and measured.value < choice.predicted.ee
        if estimate is not None and watched is not None and choice.previous is not None:
            overtaken = overtaken or changed_since(watched, choice.previous)
        refitted, replaced = estimate is not None and estimate.usable, choice.design is not before.design
        warnings = self._warnings(estimate, measured, choice, disagreements)
        cycle = Cycle(
            index,
            "applied" if replaced else "kept",
            started_at,
            predicted_ee=choice.predicted.ee,
            candidate_ee=choice.candidate_ee,
            predicted_se=choice.predicted.se,
            power_w=choice.predicted.power_w,
            reset=estimate is not None and bool(estimate.reset),
            timings_s=self._stages.timings_s,
            warnings=tuple(text for _, text in warnings),
            warning_codes=tuple(code for code, _ in warnings),
            measured_ee=measured.value,
            standard_error=measured.standard_error,
            measured_gain=None if choice.trial is None else choice.trial.measured_gain,
            random_ee=None if fitted is None else self._probing_ee(fitted, None),
            full_sounding=change == "large",
            probing_s=probing_s,
        )
        seen = block_covariances(choice.white)
        tracking = replace(
            tracking,
            design=choice.design,
            memory=estimate.memory if estimate and refitted else before.memory,
            predicted=choice.predicted,
            reference=policy.next_reference(
                before, change, seen, refitted=refitted, replaced=replaced, overtaken=overtaken
            ),
            disagreements=disagreements,
        )
        return CycleResult(cycle, tracking, fitted, self._shortfall(cycle, choice, probes, began))

    def _probe(self, change: Change, rng: np.random.Generator, resting: np.ndarray) -> tuple[Captures | None, float]:
        """The probes that are due, and the seconds that they took."""
        count, began, progress = self._policy.probes_due(self._before, change), self._now(), self._stages.progress
        if count < 1:
            return None, 0.0
        with self._stages.stage("sound"):
            patterns = probe_codes(self._calibration, count, rng)
            probes = self._capturer.sound(
                self._calibration, patterns, (lambda at, *_: progress(at + 1, count)) if change != "none" else None
            )
            self._capturer.hold(resting)
        return probes, self._now() - began

    def _choose(self, estimate: Estimate | None, watched: WhiteCaptures | None, index: int) -> Choice:
        present, system = self._before.design, self._bench.system
        if estimate is None or not estimate.usable:
            if present is None or self._before.predicted is None:
                reasons = " ".join(estimate.warnings if estimate else ())
                raise DmactlError(f"the estimate failed its own checks, so no design was made: {reasons}")
            return self._checker.keep(present, self._before.predicted, watched)
        with self._stages.stage("optimize"):
            result = optimize_design(
                estimate.statistics,
                system,
                self._calibration,
                warm_start=None if estimate.reset else present,
                starts=lasting_starts(self._calibration),
                seed=index,  # each cycle searches elsewhere
                bound=False,
            )
            candidate, hoped = result.design, Performance(result.ee, result.se, result.power_w)
            if present is not None:
                codes = np.asarray(present.codes)
                expected = predict(estimate.statistics, codes, present.covariances, system, self._calibration)
        if present is None:
            return self._checker.adopt(candidate, hoped)
        if hoped.ee <= expected.ee * (1 + self._bench.schedule.min_gain):
            return replace(self._checker.keep(present, expected), candidate_ee=hoped.ee)
        return self._checker.compare((present, candidate), (expected, hoped))

    def _probing_ee(self, probes: Captures, design: Design | None) -> float:
        """Through probe patterns, while the users send the design's covariances, or else full and even power."""
        covariances = uniform_covariances(self._bench.system) if design is None else design.covariances
        values = self._meter.efficiencies(self._meter.whiten_probes(probes), covariances, checked=False)
        return max(float(np.nanmean(values)), 0.0)

    def _shortfall(self, cycle: Cycle, choice: Choice, probes: Captures | None, began: float) -> float:
        """Before the first design nothing counts as delivered, except through the probe patterns."""
        present, final_ee = self._before.design, cycle.measured_ee or 0.0
        shortfall = 0.0 if probes is None else cycle.probing_s * (final_ee - self._probing_ee(probes, present))
        if choice.trial_span is None:
            return shortfall
        start, end = choice.trial_span
        earlier_ee = 0.0
        if present is not None and choice.previous is not None:
            earlier_ee = float(np.nanmean(self._meter.efficiencies(choice.previous, present.covariances)))
        shortfall += (start - began - cycle.probing_s) * (final_ee - earlier_ee)
        return shortfall + (end - start) * (final_ee - (choice.trial.mean_ee if choice.trial else 0.0))

    def _warnings(
        self, estimate: Estimate | None, measured: Mean, choice: Choice, disagreements: int
    ) -> list[tuple[str, str]]:
        """Each with its code."""
        found = [] if estimate is None else list(zip(estimate.warning_codes, estimate.warnings, strict=True))
        if estimate is not None and not estimate.usable:
            found.append(("unusable_estimate", "the estimate failed its own checks, so it changed nothing."))
        found += self._meter.warnings.items()
        if left_out := len(choice.white.kept) - measured.count:
            text = f"{left_out} of the captures through the design had far more power than the rest, and were left out."
            found.append(("measured_outliers", text))
        if disagreements >= _STALE_AFTER:
            text = (
                f"the calibration looks stale: for {disagreements} cycles the measured EE has been far from the "
                f"predicted, now {measured.value:.3g} against {choice.predicted.ee:.3g} Mbit/J. Run `dmactl "
                "calibrate` again. If that does not help, check link.noise, link.receiver_noise and the pilots' keys."
            )
            found.append(("stale_calibration", text))
        return found


def _disagree(measured: Mean, predicted_ee: float) -> bool:
    still = measured.standard_error * measured.independent**0.5 < _STILL_SCATTER * measured.value
    highest = _HIGHEST_IF_STILL if still else _HIGHEST_AGREEING
    close = _LOWEST_AGREEING * predicted_ee <= measured.value <= highest * predicted_ee
    return not close and abs(measured.value - predicted_ee) > measured.margin()
