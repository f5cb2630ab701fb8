"""One cycle: watch, sound, estimate, optimise, try the candidate against the present design, push and verify."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from dmactl.control.agreement import OTHER_CAUSES, STALE_AFTER, Agreement, agreement, count_disagreements, stale_warning
from dmactl.control.checking import Checker, Choice, changed_since
from dmactl.control.policy import SOUNDED_FADES, SoundingPolicy
from dmactl.control.stages import Stages
from dmactl.csi import Estimate, fit_captures, heard_link, probe_codes
from dmactl.equipment import apply_and_verify
from dmactl.errors import DmactlError
from dmactl.measuring import (
    STILL,
    Capturer,
    Change,
    Mean,
    Meter,
    WhiteCaptures,
    awaited_s,
    block_covariances,
    mean_of,
    slow_fade_s,
)
from dmactl.model import Calibration, Captures, Design, Performance, uniform_covariances
from dmactl.optimize import lasting_starts, optimize_design, predict
from dmactl.run_store import Cycle, Tracking
from dmactl.settings import Bench

_PROBES = 0x9806E  # a random stream apart from any that a simulation draws from the same seed
_PROBES_IN_A_ROW = 4  # between which a spread sounding does not return to the design
_FEW_FADES = 8  # a sounding that spans fewer is taken again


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
        self._meter.system = heard_link(before.memory, bench.system)
        self._policy, self._checker = SoundingPolicy.of(bench), Checker(bench, capturer, self._meter, stages)

    def run(self, seed: int, index: int, resting: np.ndarray) -> CycleResult:
        """Holds the [K,L] codes `resting` while computing. Returns once the array verifiably holds the result."""
        before, policy, started_at, began = self._before, self._policy, time.time(), self._now()
        self._capturer.coherence_s = before.coherence_s
        watched, change = self._watch()
        watched_until = self._now()
        probes, probing_s = self._probe(change, np.random.default_rng([seed, _PROBES, index]), resting)
        sounding_s = self._now() - watched_until
        tracking, fitted = policy.after_probing(before, change, probes, probing_s)
        estimate = None
        if fitted is not None:
            with self._stages.stage("estimate"):
                energy_w = self._meter.heard_energy_w(fitted)
                estimate = fit_captures(fitted, self._bench, before.memory, pilot_energy_w=energy_w)
                self._meter.system = heard_link(estimate.memory, self._bench.system)
        choice = self._choose(estimate, watched, index)
        with self._stages.stage("push"):
            # A kept design is sent too: the board may have restarted while we were computing.
            apply_and_verify(self._capturer.array, np.asarray(choice.design.codes))

        measured, found = self._judge(choice.white, choice.design, choice.predicted)
        refitted, replaced = estimate is not None and estimate.usable, choice.design is not before.design
        hasty = self._hasty_sounding(sounding_s) if refitted else []
        warnings = self._warnings(estimate, measured, choice) + hasty
        moved = refitted and watched is not None and changed_since(watched, choice.previous or choice.white)
        evidence = refitted and not moved and OTHER_CAUSES.isdisjoint(code for code, _ in warnings)
        evidence = evidence and not (estimate and estimate.receivers.jumped)
        disagreements = count_disagreements(before.disagreements, found, evidence=evidence)
        warnings += stale_warning(disagreements, measured.value, choice.predicted.ee)
        # The channel may have changed while we were computing. Only further soundings tell that from a stale board.
        overtaken = moved or bool(hasty) or (evidence and found in ("short", "beyond") and disagreements < STALE_AFTER)
        fade_s = slow_fade_s(self._capturer.coherence_s)
        figures = {"coherence_s": fade_s, "fades": measured.independent} if fade_s else {}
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
            figures=figures | (estimate.receivers.figures if estimate else {}),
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
            coherence_s=self._capturer.coherence_s,
        )
        return CycleResult(cycle, tracking, fitted, self._shortfall(cycle, choice, probes, began))

    def _watch(self) -> tuple[WhiteCaptures | None, Change]:
        before = self._before
        if not self._policy.adaptive or before.design is None or before.predicted is None or before.reference is None:
            return None, "large"
        watched, change = self._checker.watch(before.design, before.reference)
        if before.disagreements < STALE_AFTER and self._judge(watched, before.design, before.predicted)[1] == "short":
            change = "large"
        if change != "none" and self._capturer.coherence_s == STILL:  # or was it a very long fade?
            self._capturer.coherence_s = None
        return watched, change

    def _judge(self, white: WhiteCaptures, design: Design, predicted: Performance) -> tuple[Mean, Agreement]:
        measured = mean_of(self._meter.efficiencies(white, design.covariances), white.fades)
        sounded = SOUNDED_FADES if awaited_s(self._capturer.coherence_s) else np.inf
        return measured, agreement(measured, predicted.ee, min(sounded, self._policy.captures))

    def _hasty_sounding(self, seconds: float) -> list[tuple[str, str]]:
        """A warning, if fades have since turned out to be so slow that it saw only a few."""
        fade_s = awaited_s(self._capturer.coherence_s)
        if seconds >= min(_FEW_FADES, self._policy.batch / _PROBES_IN_A_ROW / 2) * fade_s:
            return []
        text = (
            f"a fade lasts about {fade_s:.2g} s and the sounding took {seconds:.2g} s, so this design is a rough one. "
            "The next cycle sounds again, over more fades."
        )
        return [("few_fades", text)]

    def _probe(self, change: Change, rng: np.random.Generator, resting: np.ndarray) -> tuple[Captures | None, float]:
        """The probes that are due, and the seconds for which the array held them. It rests while a fade passes."""
        count, began, capturer = self._policy.probes_due(self._before, change), self._now(), self._capturer
        if count < 1:
            return None, 0.0
        gap_s, rested_s = awaited_s(capturer.coherence_s) * min(SOUNDED_FADES / count, 1 / _PROBES_IN_A_ROW), 0.0

        def pace(at: int, *_: object) -> None:
            nonlocal rested_s
            if change != "none" or gap_s:
                self._stages.progress(at + 1, count)
            if (at + 1) % _PROBES_IN_A_ROW == 0 and at + 1 < count and self._now() < began + (at + 1) * gap_s:
                capturer.hold(resting)
                since = self._now()
                capturer.wait_until(began + (at + 1) * gap_s)
                rested_s += self._now() - since

        with self._stages.stage("sound"):
            patterns = probe_codes(self._calibration, count, rng)
            probes = capturer.sound(self._calibration, patterns, pace)
            capturer.hold(resting)
        return probes, self._now() - began - rested_s

    def _choose(self, estimate: Estimate | None, watched: WhiteCaptures | None, index: int) -> Choice:
        present = self._before.design
        if estimate is None or not estimate.usable:
            if present is None or self._before.predicted is None:
                reasons = " ".join(estimate.warnings if estimate else ())
                raise DmactlError(f"the estimate failed its own checks, so no design was made: {reasons}")
            return self._checker.keep(present, self._before.predicted, watched)
        system, model = estimate.receivers.link(self._bench.system), estimate.receivers.model(self._calibration)
        with self._stages.stage("optimize"):
            result = optimize_design(
                estimate.statistics,
                system,
                model,
                warm_start=None if estimate.reset else present,
                starts=lasting_starts(self._calibration),
                seed=index,  # each cycle searches elsewhere
                bound=False,
            )
            candidate = replace(result.design, weights=self._calibration.weights(np.asarray(result.design.codes)))
            hoped = Performance(result.ee, result.se, result.power_w)
            if present is not None:
                codes = np.asarray(present.codes)
                expected = predict(estimate.statistics, codes, present.covariances, system, model)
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

    def _warnings(self, estimate: Estimate | None, measured: Mean, choice: Choice) -> list[tuple[str, str]]:
        """Each with its code."""
        found = [] if estimate is None else list(zip(estimate.warning_codes, estimate.warnings, strict=True))
        if estimate is not None and not estimate.usable:
            found.append(("unusable_estimate", "the estimate failed its own checks, so it changed nothing."))
        found += self._meter.warnings.items()
        if left_out := len(choice.white.kept) - measured.count:
            text = f"{left_out} of the captures through the design had far more power than the rest, and were left out."
            found.append(("measured_outliers", text))
        return found
