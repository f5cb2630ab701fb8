"""One cycle: watch, sound, estimate, optimise, try the candidate against the present design, push and verify."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from dmactl.control.metering import Mean, Meter, WhiteCaptures, mean_of
from dmactl.control.records import Cycle, Tracking
from dmactl.control.sounding import Capturer
from dmactl.control.trial import CANDIDATE, PRESENT, Trial, run_trial
from dmactl.control.turns import FEWEST_CAPTURES, Turns
from dmactl.control.watching import block_covariances, has_changed
from dmactl.core import (
    Bench,
    Calibration,
    Captures,
    Clock,
    Design,
    DmactlError,
    Performance,
    Progress,
    apply_and_verify,
    no_progress,
    uniform_covariances,
)
from dmactl.core.values import join_captures
from dmactl.csi import Estimate, fit_captures, probe_codes
from dmactl.optimize import optimize_design, predict

_PROBES = 0x9806E  # a random stream apart from any that a simulation draws from the same seed
_FEWEST_WATCHED = 16
_WATCHED_SHARE = 0.7  # of the period, at most, so that watching skips no slot
_TRIAL_S = 2.0  # for which a fast sounder's trial may go on
_LOWEST_AGREEING, _HIGHEST_AGREEING = 0.8, 1.5  # measured over predicted; a still channel beats a fading prediction
_STALE_AFTER = 3  # cycles


class StopRequested(BaseException):
    """Unwinds a cycle at a point where that is harmless. Like KeyboardInterrupt, it is no failure."""


class Stages:
    """Times a cycle's stages, and gives up between steps once the loop should stop."""

    def __init__(self, clock: Clock, should_stop: Callable[[], bool], progress: Progress) -> None:
        self.timings_s: dict[str, float] = {}
        self._clock, self._should_stop, self.progress = clock, should_stop, progress

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        self.stop_if_asked()
        start = self._clock.now()
        try:
            yield
        finally:
            self.timings_s[name] = self.timings_s.get(name, 0.0) + self._clock.now() - start

    def stop_if_asked(self) -> None:
        if self._should_stop():
            raise StopRequested


@dataclass(frozen=True, eq=False)
class CycleResult:
    """What a cycle that went through leaves for the record, and for the next one."""

    cycle: Cycle  # without what only the schedule and the referee know
    tracking: Tracking
    captures: Captures | None  # those that were fitted
    shortfall: float  # Mbit/J × seconds, by which the cycle delivered less than `measured_ee` throughout would have


@dataclass(frozen=True, eq=False)
class _Choice:
    """The design that stays on the array, and what is known of it."""

    design: Design
    predicted: Performance
    white: WhiteCaptures  # through that design
    previous: WhiteCaptures | None = None  # through the design before it, which may be the same
    candidate_ee: float | None = None
    trial: Trial | None = None
    trial_span: tuple[float, float] | None = None  # on the timeline


class CycleRunner:
    """Runs one cycle. `before` is the last good cycle's tracking, and `resting` the [K,L] codes to hold meanwhile."""

    def __init__(
        self, bench: Bench, calibration: Calibration, capturer: Capturer, stages: Stages, before: Tracking
    ) -> None:
        self._bench, self._calibration, self._capturer, self._stages = bench, calibration, capturer, stages
        self._before, self._now = before, capturer.timeline.now
        self._meter = Meter(bench, capturer.sounder, calibration)
        self._adaptive = bench.schedule.sounding == "adaptive"
        self._half = max(bench.sounder.captures // 2, FEWEST_CAPTURES)

    def run(self, seed: int, index: int, resting: np.ndarray) -> CycleResult:
        """Returns only once the array verifiably holds the result."""
        before, started_at, began = self._before, time.time(), self._now()
        watched, full = self._watch()
        probing_began = self._now()
        probes = self._probe(full, np.random.default_rng([seed, _PROBES, index]), resting)
        probing_s = 0.0 if probes is None else self._now() - probing_began
        parts = [part for part in (None if full else before.pending, probes) if part is not None]
        gathered = join_captures(parts) if parts else None
        fitted = gathered if gathered is not None and (full or len(gathered.captures) >= self._half) else None
        estimate = None if fitted is None else self._estimate(fitted)
        choice = self._choose(estimate, watched)
        with self._stages.stage("push"):
            # A kept design is sent too: the board may have restarted while we were computing.
            apply_and_verify(self._capturer.array, np.asarray(choice.design.codes))

        measured = mean_of(self._meter.efficiencies(choice.white, choice.design.covariances))
        disagreements = before.disagreements + 1 if _disagree(measured, choice.predicted.ee) else 0
        warnings = self._warnings(estimate, measured, choice, disagreements)
        cycle = Cycle(
            index,
            "kept" if choice.design is before.design else "applied",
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
            measured_gain=choice.trial and choice.trial.measured_gain,
            random_ee=None if fitted is None else self._probing_ee(fitted, None),
            full_sounding=full,
            probing_s=probing_s,
        )
        tracking = replace(
            before,
            design=choice.design,
            memory=estimate.memory if estimate is not None and estimate.usable else before.memory,
            predicted=choice.predicted,
            reference=self._reference(estimate, watched, choice, full=full, surprised=disagreements == 1),
            pending=gathered if fitted is None else None,
            probe_credit_s=0.0 if full else before.probe_credit_s - probing_s,
            seconds_per_probe=before.seconds_per_probe if probes is None else probing_s / len(probes.captures),
            disagreements=disagreements,
        )
        return CycleResult(cycle, tracking, fitted, self._shortfall(cycle, choice, probes, began))

    def _watch(self) -> tuple[WhiteCaptures | None, bool]:
        """An adaptive run's captures through the design in force, and whether to sound fully."""
        design, reference = self._before.design, self._before.reference
        if not self._adaptive or design is None or reference is None:
            return None, True
        turns, began = self._turns(design), self._now()
        allowed_s = _WATCHED_SHARE * self._bench.schedule.every or np.inf

        def changed() -> bool:
            return has_changed(reference, block_covariances(turns.white(0)))

        def enough() -> bool:
            if turns.count() < _FEWEST_WATCHED:
                return self._is_precise(turns, design, 0)
            # The next look comes a third later. Early ones are too rough to be worth their false alarms.
            late = (self._now() - began) * 1.5 > allowed_s
            return late or (_FEWEST_WATCHED * 2 <= turns.count() < _FEWEST_WATCHED * 2.5 and changed())

        with self._stages.stage("measure"):
            turns.take(self._half, enough, self._slow_progress(turns))
            return turns.white(0), changed()

    def _probe(self, full: bool, rng: np.random.Generator, resting: np.ndarray) -> Captures | None:
        """A full sounding, or else as many probe patterns as `schedule.probe_share` has paid for."""
        count, before, progress = self._bench.sounder.captures, self._before, self._stages.progress
        if not full:
            count = min(int(before.probe_credit_s / max(before.seconds_per_probe, 1e-9) + 1e-6), count)
        if count < 1:
            return None
        with self._stages.stage("sound"):
            patterns = probe_codes(self._calibration, count, rng)
            probes = self._capturer.sound(
                self._calibration, patterns, (lambda at, *_: progress(at + 1, count)) if full else None
            )
            self._capturer.hold(resting)
        return probes

    def _estimate(self, captures: Captures) -> Estimate:
        with self._stages.stage("estimate"):
            return fit_captures(captures, self._bench, self._before.memory)

    def _choose(self, estimate: Estimate | None, watched: WhiteCaptures | None) -> _Choice:
        present, system = self._before.design, self._bench.system
        if estimate is None or not estimate.usable:
            if present is None or self._before.predicted is None:
                reasons = " ".join(estimate.warnings if estimate else ())
                raise DmactlError(f"the estimate failed its own checks, so no design was made: {reasons}")
            white = watched or self._measure(self._turns(present), present, 0)
            return _Choice(present, self._before.predicted, white, white)
        with self._stages.stage("optimize"):
            warm_start = None if estimate.reset else present
            result = optimize_design(estimate.statistics, system, self._calibration, warm_start=warm_start, bound=False)
            candidate, hoped = result.design, Performance(result.ee, result.se, result.power_w)
            expected = present and predict(
                estimate.statistics, np.asarray(present.codes), present.covariances, system, self._calibration
            )
        if present is None or expected is None:
            chosen_at = self._now()
            white = self._measure(self._turns(candidate), candidate, 0)
            return _Choice(candidate, hoped, white, None, hoped.ee, None, (chosen_at, chosen_at))
        if hoped.ee <= expected.ee * (1 + self._bench.schedule.min_gain):
            white = self._measure(self._turns(present), present, 0)
            return _Choice(present, expected, white, white, hoped.ee)
        return self._try((present, candidate), (expected, hoped))

    def _try(self, designs: tuple[Design, Design], predictions: tuple[Performance, Performance]) -> _Choice:
        turns, began, captures = self._turns(*designs), self._now(), self._bench.sounder.captures
        # A slow sounder adds at most half to its sounding. A fast one may double it, if that takes little time.
        affordable = int(_TRIAL_S / max(2 * self._capturer.seconds_each, 1e-9) + 1e-6)
        most = max(0 if turns.slow else min(affordable, captures), captures // 4, FEWEST_CAPTURES)
        gain = predictions[CANDIDATE].ee / max(predictions[PRESENT].ee, np.finfo(float).tiny) - 1
        with self._stages.stage("measure"):
            trial = run_trial(turns, self._meter, designs, gain, most, self._slow_progress(turns))
        span, winner = (began, self._now()), CANDIDATE if trial.accepted else PRESENT
        white = self._measure(turns, designs[winner], winner, min(most, self._half))
        previous = turns.white(PRESENT)
        return _Choice(designs[winner], predictions[winner], white, previous, predictions[CANDIDATE].ee, trial, span)

    def _measure(self, turns: Turns, design: Design, which: int, most: int | None = None) -> WhiteCaptures:
        """Captures through one of the turns' designs, up to half as many as a full sounding has."""
        with self._stages.stage("measure"):
            progress = self._slow_progress(turns)
            turns.take(most or self._half, lambda: self._is_precise(turns, design, which), progress, only=which)
            return turns.white(which)

    def _turns(self, *designs: Design) -> Turns:
        return Turns(self._bench, self._capturer, self._meter, [np.asarray(design.codes) for design in designs])

    def _is_precise(self, turns: Turns, design: Design, which: int) -> bool:
        return turns.slow and turns.is_precise(
            mean_of(self._meter.efficiencies(turns.white(which), design.covariances))
        )

    def _slow_progress(self, turns: Turns) -> Progress:
        return lambda done, total: (self._stages.progress if turns.slow else no_progress)(done, total)

    def _reference(
        self, estimate: Estimate | None, watched: WhiteCaptures | None, choice: _Choice, *, full: bool, surprised: bool
    ) -> np.ndarray | None:
        """What later cycles watch against. None if the design may not fit the channel as it is by now."""
        if not self._adaptive:
            return None
        if estimate is None or not estimate.usable:
            return None if full else self._before.reference
        if surprised:  # the first disagreement may mean that the channel changed while we were computing
            return None
        if watched is not None and choice.previous is not None:
            count = len(watched.kept)
            latest = watched.take(slice(count - max(count // 2, min(count, 2 * _FEWEST_WATCHED)), None))
            if has_changed(block_covariances(latest), block_covariances(choice.previous)):
                return None
        if not full and choice.design is self._before.design:  # or a slow drift would never add up to a change
            return self._before.reference
        return block_covariances(choice.white)

    def _probing_ee(self, probes: Captures, design: Design | None) -> float:
        """Through probe patterns, while the users send the design's covariances, or else full and even power."""
        covariances = uniform_covariances(self._bench.system) if design is None else design.covariances
        values = self._meter.efficiencies(self._meter.whiten_probes(probes), covariances, checked=False)
        return max(float(np.nanmean(values)), 0.0)

    def _shortfall(self, cycle: Cycle, choice: _Choice, probes: Captures | None, began: float) -> float:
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
        self, estimate: Estimate | None, measured: Mean, choice: _Choice, disagreements: int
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
    low, high = (measured.value + side * measured.standard_error for side in (-1, 1))
    return high < _LOWEST_AGREEING * predicted_ee or low > _HIGHEST_AGREEING * predicted_ee
