"""A cycle's captures through designs: watching the one in force, measuring it, and trying a candidate against it."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from dmactl.control.stages import Stages
from dmactl.measuring import (
    CANDIDATE,
    FEWEST_CAPTURES,
    LARGE,
    PRESENT,
    SLIGHT,
    Capturer,
    Meter,
    TrialResult,
    Turns,
    WhiteCaptures,
    block_covariances,
    has_changed,
    mean_of,
    run_trial,
)
from dmactl.model import Design, Performance, Progress, no_progress
from dmactl.settings import Bench

Change = Literal["none", "slight", "large"]

_FEWEST_WATCHED = 16
_EARLY_LOOK = range(32, 40)  # captures at which a watch ends if a change shows already; earlier looks are too rough
_WATCHED_SHARE = 0.5  # of the period, after which a watch ends at its next look, and so skips no slot
_TRIAL_S = 2.0  # for which a fast sounder's trial may go on


@dataclass(frozen=True, eq=False)
class Choice:
    """The design that stays on the array, and what is known of it."""

    design: Design
    predicted: Performance
    white: WhiteCaptures  # through that design
    previous: WhiteCaptures | None = None  # through the design before it, which may be the same
    candidate_ee: float | None = None
    trial: TrialResult | None = None
    trial_span: tuple[float, float] | None = None  # on the timeline; for a first design, the moment of its choice


def half_sounding(bench: Bench) -> int:
    """How many captures measure a design, and how many of an adaptive run's probes are fitted together."""
    return max(bench.sounder.captures // 2, FEWEST_CAPTURES)


def changed_since(watched: WhiteCaptures, later: WhiteCaptures) -> bool:
    """Since the end of a watch, whose beginning may lie before the change that it found."""
    latest = watched.take(slice(-max(len(watched.kept) // 2, _EARLY_LOOK.start), None))
    return has_changed(block_covariances(latest), block_covariances(later))


class Checker:
    def __init__(self, bench: Bench, capturer: Capturer, meter: Meter, stages: Stages) -> None:
        self._bench, self._capturer, self._meter, self._stages = bench, capturer, meter, stages
        self._now = capturer.timeline.now

    def watch(self, design: Design, reference: np.ndarray) -> tuple[WhiteCaptures, Change]:
        """Captures through the design in force, and what change from `reference` they show."""
        turns = self._turns(design)
        deadline = self._now() + (_WATCHED_SHARE * self._bench.schedule.every or np.inf)

        def changed(least: float) -> bool:
            # A jump in mid-watch looks like scatter in the whole, but shows in its end.
            white = turns.white(0)
            parts = white, white.take(slice(-_EARLY_LOOK.start, None))
            return any(has_changed(reference, block_covariances(part), least) for part in parts)

        def enough() -> bool:
            late = turns.count() >= _FEWEST_WATCHED and self._now() > deadline
            return late or self._is_precise(turns, design, 0) or (turns.count() in _EARLY_LOOK and changed(LARGE))

        with self._stages.stage("measure"):
            turns.take(half_sounding(self._bench), enough, self._progress(turns))
            return turns.white(0), "large" if changed(LARGE) else "slight" if changed(SLIGHT) else "none"

    def keep(self, design: Design, predicted: Performance, watched: WhiteCaptures | None = None) -> Choice:
        """The present design, measured unless it was just watched."""
        white = watched or self._measure(self._turns(design), design, 0, half_sounding(self._bench))
        return Choice(design, predicted, white, white)

    def adopt(self, design: Design, predicted: Performance) -> Choice:
        """A run's first design, which has nothing to beat."""
        now = self._now()
        white = self._measure(self._turns(design), design, 0, half_sounding(self._bench))
        return Choice(design, predicted, white, candidate_ee=predicted.ee, trial_span=(now, now))

    def compare(self, designs: tuple[Design, Design], predictions: tuple[Performance, Performance]) -> Choice:
        """The winner of a trial between the present design and a candidate."""
        turns, began, captures = self._turns(*designs), self._now(), self._bench.sounder.captures
        # Of each design. A slow sounder adds half to its sounding, and a fast one what it can take in a short time.
        affordable = int(_TRIAL_S / max(2 * self._capturer.seconds_each, 1e-9) + 1e-6)
        most = max(0 if turns.slow else min(affordable, captures), captures // 4, FEWEST_CAPTURES)
        gain = predictions[CANDIDATE].ee / max(predictions[PRESENT].ee, np.finfo(float).tiny) - 1
        with self._stages.stage("measure"):
            trial = run_trial(turns, self._meter, designs, gain, most, self._progress(turns))
        span, winner = (began, self._now()), CANDIDATE if trial.accepted else PRESENT
        white = self._measure(turns, designs[winner], winner, min(most, half_sounding(self._bench)))
        previous = turns.white(PRESENT)
        return Choice(designs[winner], predictions[winner], white, previous, predictions[CANDIDATE].ee, trial, span)

    def _measure(self, turns: Turns, design: Design, which: int, most: int) -> WhiteCaptures:
        with self._stages.stage("measure"):
            turns.take(most, lambda: self._is_precise(turns, design, which), self._progress(turns), only=which)
            return turns.white(which)

    def _turns(self, *designs: Design) -> Turns:
        return Turns(self._capturer, self._meter, [np.asarray(design.codes) for design in designs])

    def _is_precise(self, turns: Turns, design: Design, which: int) -> bool:
        if not turns.slow:
            return False
        return turns.is_precise(mean_of(self._meter.efficiencies(turns.white(which), design.covariances)))

    def _progress(self, turns: Turns) -> Progress:
        """A fast sounder's bar would only flicker."""
        return lambda done, total: (self._stages.progress if turns.slow else no_progress)(done, total)
