"""One cycle: watch, sound, estimate, optimise, try the candidate against the present design, push and verify."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dmactl.control.agreement import (
    OTHER_CAUSES,
    STALE_AFTER,
    Agreement,
    agreement,
    count_disagreements,
    stale_warning,
    tuning_agreement,
)
from dmactl.control.checking import Checker, Choice, changed_since
from dmactl.control.designing import propose
from dmactl.control.fairness import aimed_link, corrected, cycle_rates, rate_warnings
from dmactl.control.own_optimizer import Optimizer
from dmactl.control.policy import SoundingPolicy
from dmactl.control.probing import SOUNDED_FADES, Prober
from dmactl.control.stages import Stages
from dmactl.csi import Estimate, fit_captures, heard_link, pool_is_thin, remembered_statistics, thinned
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
    mean_rates,
    refined_covariances,
    remember_fades,
    slow_fade_s,
)
from dmactl.model import (
    Calibration,
    Captures,
    Design,
    Performance,
    consumed_power_w,
    expected_gain,
    performance,
    uniform_covariances,
)
from dmactl.optimize import predict
from dmactl.run_store import Cycle, Tracking
from dmactl.settings import Bench

_PROBES = 0x9806E  # a random stream apart from any that a simulation draws from the same seed
_PROBED_SUBCARRIERS = 8  # enough for the EE through probe patterns, which decides nothing
_ENOUGH_FADES = 80  # in a sounding, for the users' covariances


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
        self,
        bench: Bench,
        calibration: Calibration,
        capturer: Capturer,
        stages: Stages,
        before: Tracking,
        optimizer: Optimizer | None = None,
    ) -> None:
        self._bench, self._calibration, self._capturer, self._stages = bench, calibration, capturer, stages
        self._before, self._now, self._optimizer = before, capturer.timeline.now, optimizer
        self._meter = Meter(bench, capturer.sounder, calibration)
        self._meter.system = heard_link(before.memory, bench.system)
        self._policy, self._checker = SoundingPolicy.of(bench), Checker(bench, capturer, self._meter, stages)
        self._hoped: Performance | None = None  # of the candidate
        self._saw_change = False  # in the watch

    def run(self, seed: int, index: int, resting: np.ndarray) -> CycleResult:
        """Holds the [K,L] codes `resting` while computing. Returns once the array verifiably holds the result."""
        before, policy, started_at, began = self._before, self._policy, time.time(), self._now()
        self._capturer.coherence_s = before.coherence_s
        rng = np.random.default_rng([seed, _PROBES, index])
        prober = Prober(self._calibration, self._capturer, self._stages, rng, resting, before.memory, self._bench)
        self._before = self._with_refined_covariances(before)
        watched, change, probes = self._look(prober)
        tracking, fitted = policy.after_probing(before, change, probes, prober.latest_s)
        estimate = None
        if fitted is not None:
            with self._stages.stage("estimate"):
                energy_w = self._meter.heard_energy_w(fitted)
                estimate = fit_captures(fitted, self._bench, before.memory, pilot_energy_w=energy_w)
                self._meter.system = heard_link(estimate.memory, self._bench.system)
        choice = self._choose(estimate, fitted, watched, index, before.fades is not None and change == "none")
        with self._stages.stage("push"):
            # A kept design is sent too: the board may have restarted while we were computing.
            apply_and_verify(self._capturer.array, np.asarray(choice.design.codes))

        measured, found, users = self._judge(choice.white, choice.design, choice.predicted)
        carried = corrected(self._bench.system, tracking.carried, users, choice.predicted)
        refitted, replaced = estimate is not None and estimate.usable, choice.design is not before.design
        hasty = prober.haste_warning() if refitted and change != "none" else []
        warnings = self._warnings(estimate, measured, choice) + hasty
        moved = refitted and watched is not None and changed_since(watched, choice.previous or choice.white)
        disagreements, explained = before.disagreements, moved or any(code in OTHER_CAUSES for code, _ in warnings)
        if estimate and fitted and refitted and not explained and not estimate.receivers.jumped:
            with self._stages.stage("estimate"):
                tuning = tuning_agreement(fitted, estimate, self._calibration, self._sounded_fades)
            disagreements = count_disagreements(disagreements, found, tuning)
        warnings += stale_warning(disagreements, measured.value, choice.predicted.ee)
        warnings += rate_warnings(self._bench.system, carried, users, self._hoped)
        # The channel may have changed while we were computing. Only further soundings tell that from a stale board.
        overtaken = moved or bool(hasty) or before.disagreements < disagreements < STALE_AFTER
        if estimate and self._capturer.coherence_s not in (None, STILL):
            overtaken = overtaken or pool_is_thin(estimate.memory, policy.captures)
        fade_s = slow_fade_s(self._capturer.coherence_s)
        figures = {"coherence_s": fade_s, "fades": measured.independent} if fade_s else {}
        figures |= cycle_rates(self._bench.system, users, choice.design, choice.predicted)
        if estimate and estimate.still_share is not None:
            figures["still_share"] = estimate.still_share.round(3).tolist()
        changed = self._saw_change or (estimate is not None and bool(estimate.reset))
        if changed and before.design and (old := choice.previous or watched):
            figures["ee_after_change"] = float(np.nanmean(self._meter.efficiencies(old, before.design.covariances)))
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
            random_ee=None if fitted is None else self._probing_ee(fitted.take(prober.random), None),
            full_sounding=change == "large",
            probing_s=prober.probing_s,
            figures=figures | (estimate.receivers.figures if estimate else {}),
            changed=changed,
        )
        seen, slow = (
            block_covariances(choice.white),
            policy.adaptive and bool(fade_s) and self._sounded_fades < _ENOUGH_FADES,
        )
        same_view = change == "none" and not (replaced and refitted)
        tracking = replace(
            tracking,
            design=choice.design,
            memory=estimate.memory if estimate and refitted else before.memory,
            predicted=choice.predicted,
            reference=policy.next_reference(
                before, change, seen, refitted=refitted, replaced=replaced and refitted, overtaken=overtaken
            ),
            disagreements=disagreements,
            carried=carried,
            coherence_s=self._capturer.coherence_s,
            fades=remember_fades(before.fades if same_view else None, choice.white) if slow else None,
            fades_error=float(choice.white.usual_error.diagonal().real.mean()),
        )
        return CycleResult(cycle, tracking, fitted, self._shortfall(cycle, choice, probes, began))

    def _with_refined_covariances(self, state: Tracking) -> Tracking:
        """From the slow fades that earlier cycles watched. This one's watch then judges them on new fades."""
        design, predicted, system = state.design, state.predicted, self._meter.system
        if state.fades is None or state.reference is None or not (design and predicted and state.memory):
            return state
        with self._stages.stage("optimize"):
            least = self._bench.schedule.min_gain
            refined = refined_covariances(state.fades, state.fades_error, design.covariances, self._meter, least)
            if refined is None:
                return state
            statistics, codes = remembered_statistics(state.memory), np.asarray(design.codes)
            old, new = (
                predict(statistics, codes, each, system, self._calibration) for each in (design.covariances, refined)
            )
        se = np.array(new.user_rates) * 1e6 / system.bandwidth_hz
        se *= predicted.se / (old.se or 1)  # as a ratio, which the receivers' gains hardly change
        return replace(state, design=replace(design, covariances=refined), predicted=performance(se, refined, system))

    def _look(self, prober: Prober) -> tuple[WhiteCaptures | None, Change, Captures | None]:
        """The captures through the design, if it was watched; the change that they show; and the probes to keep."""
        before, due = self._before, partial(self._policy.probes_due, self._before)
        if not self._policy.adaptive or before.design is None or before.predicted is None or before.reference is None:
            return None, "large", prober.take(due("large"), shown=True, full=True)
        watch, slow = self._checker.watch(before.design), awaited_s(before.coherence_s) > 0
        # After the watch, the probes would all share one slow fade.
        within = prober.take(due("none"), shown=False, meanwhile=watch.advance) if slow else None
        watched, change = watch.finish(before.reference, before.fades)
        self._saw_change = change == "large" or (slow and change == "slight")
        short = self._judge(watched, before.design, before.predicted)[1] == "short"
        short = short and before.disagreements < STALE_AFTER  # or a stale board would be sounded for ever
        if short or self._saw_change:  # a few fades show no change but a large one
            change = "large"
        if change == "none":
            return watched, change, within if slow else prober.take(due(change), shown=False)
        if self._capturer.coherence_s == STILL:  # or was it a very long fade?
            self._capturer.coherence_s = None
        return watched, change, prober.take(due(change), shown=True, full=change == "large")

    def _judge(
        self, white: WhiteCaptures, design: Design, predicted: Performance
    ) -> tuple[Mean, Agreement, list[Mean]]:
        """The measured EE, how it agrees with the prediction, and each user's measured rate."""
        rates = self._meter.rates(white, design.covariances)
        measured = mean_of(rates.sum(1) / consumed_power_w(design.covariances, self._meter.system), white.fades)
        return measured, agreement(measured, predicted.ee, self._sounded_fades), mean_rates(rates, white.fades)

    @property
    def _sounded_fades(self) -> float:
        fade_s = awaited_s(self._capturer.coherence_s)
        unspread = self._policy.captures * min(self._capturer.seconds_each / fade_s, 1) if fade_s else np.inf
        return min(max(unspread, SOUNDED_FADES), self._policy.captures)

    def _choose(
        self,
        estimate: Estimate | None,
        fitted: Captures | None,
        watched: WhiteCaptures | None,
        index: int,
        codes_only: bool,
    ) -> Choice:
        """codes_only: the present covariances rest on more fades than the estimate does."""
        present, system = self._before.design, aimed_link(self._bench.system, self._before.carried)
        if estimate is None or not estimate.usable:
            if present is None or self._before.predicted is None:
                reasons = " ".join(estimate.warnings if estimate else ())
                raise DmactlError(f"the estimate failed its own checks, so no design was made: {reasons}")
            return self._checker.keep(present, self._before.predicted, watched)
        with self._stages.stage("optimize"):
            captures = None if awaited_s(self._capturer.coherence_s) else fitted
            proposal = propose(
                estimate, captures, system, self._calibration, present, index, codes_only, self._optimizer
            )
        candidate, hoped, expected = proposal.candidate, proposal.hoped, proposal.expected
        self._hoped = hoped
        if present is None or expected is None:
            return self._checker.adopt(candidate, hoped)
        if (gain := expected_gain(system, hoped, expected)) <= self._bench.schedule.min_gain:
            return replace(self._checker.keep(present, expected), candidate_ee=hoped.ee)
        return self._checker.compare((present, candidate), (expected, hoped), gain)

    def _probing_ee(self, probes: Captures, design: Design | None) -> float:
        """Through probe patterns, while the users send the design's covariances, or else full and even power."""
        covariances = uniform_covariances(self._bench.system) if design is None else design.covariances
        white = self._meter.whiten_probes(thinned(probes, _PROBED_SUBCARRIERS))
        values = self._meter.efficiencies(white, covariances, checked=False)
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
