"""A cycle's captures through designs: watching the one in force, measuring it, and trying a candidate against it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dmactl.control.policy import SoundingPolicy
from dmactl.control.stages import Stages
from dmactl.measuring import (
    CANDIDATE,
    FEWEST_CAPTURES,
    IN_A_FADE,
    LARGE_CHANGE,
    PRESENT,
    SLIGHT_CHANGE,
    Capturer,
    Change,
    Interleaver,
    Meter,
    TrialResult,
    WhiteCaptures,
    awaited_s,
    block_covariances,
    has_changed,
    has_left,
    run_trial,
)
from dmactl.model import Design, Performance, Progress, no_progress
from dmactl.settings import Bench

_FEWEST_WATCHED = 16
_WATCHED_FADES = 12  # that a watch or a measurement spans at least
_FEWEST_FADES = 8  # that can show a change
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


def changed_since(watched: WhiteCaptures, later: WhiteCaptures) -> bool:
    """Since the end of a watch, whose beginning may lie before the change that it found."""
    latest = _latest(watched, max(len(watched.kept) // 2, _EARLY_LOOK.start))
    return has_changed(block_covariances(latest), block_covariances(later))


def _latest(white: WhiteCaptures, count: int) -> WhiteCaptures:
    """So many captures, or more where they would span too few fades."""
    enough = np.count_nonzero(white.fade > white.fade[-1] - _FEWEST_FADES)
    return white.take(slice(-max(count, int(enough)), None))


@dataclass(frozen=True, eq=False)
class Watch:
    """Captures through the design in force, which cost the link nothing."""

    design: Design
    interleaver: Interleaver
    captures: int  # at most
    is_late: Callable[[], bool]
    stages: Stages
    progress: Progress

    def advance(self, share: float) -> None:
        self.interleaver.take(round(share * self.captures), share * _WATCHED_FADES, lambda: False)

    def finish(self, reference: np.ndarray, fades: np.ndarray | None) -> tuple[WhiteCaptures, Change]:
        """All the captures, and what change they show from `reference`, or from the remembered slow `fades`."""
        interleaver = self.interleaver

        def changed(least: float) -> bool:
            # A jump in mid-watch looks like scatter in the whole, but shows in its end.
            white = interleaver.white(0)
            parts = white, _latest(white, _EARLY_LOOK.start)
            if fades is not None and any(has_left(fades, len(fades) / IN_A_FADE, part) for part in parts):
                return True
            return any(has_changed(reference, block_covariances(part), least) for part in parts)

        def enough() -> bool:
            count = interleaver.count()
            if interleaver.is_precise(0, self.design.covariances):
                return True
            if count < _FEWEST_WATCHED or interleaver.white(0).fades < _WATCHED_FADES:
                return False
            return self.is_late() or (count in _EARLY_LOOK and changed(LARGE_CHANGE))

        with self.stages.stage("measure"):
            interleaver.take(self.captures, _WATCHED_FADES, enough, self.progress)
            change: Change = "large" if changed(LARGE_CHANGE) else "slight" if changed(SLIGHT_CHANGE) else "none"
            return interleaver.white(0), change


class Checker:
    def __init__(self, bench: Bench, capturer: Capturer, meter: Meter, stages: Stages) -> None:
        self._bench, self._capturer, self._meter, self._stages = bench, capturer, meter, stages
        self._now, self._batch = capturer.timeline.now, SoundingPolicy.of(bench).batch

    def watch(self, design: Design) -> Watch:
        interleaver = self._interleaver(design)
        deadline = self._now() + (_WATCHED_SHARE * self._bench.schedule.every or np.inf)
        return Watch(
            design, interleaver, self._batch, lambda: self._now() > deadline, self._stages, self._progress(interleaver)
        )

    def keep(self, design: Design, predicted: Performance, watched: WhiteCaptures | None = None) -> Choice:
        """The present design, measured unless it was just watched."""
        white = watched or self._measure(self._interleaver(design), design, 0, self._batch)
        return Choice(design, predicted, white, white)

    def adopt(self, design: Design, predicted: Performance) -> Choice:
        """A run's first design, which has nothing to beat."""
        now = self._now()
        white = self._measure(self._interleaver(design), design, 0, self._batch)
        return Choice(design, predicted, white, candidate_ee=predicted.ee, trial_span=(now, now))

    def compare(
        self, designs: tuple[Design, Design], predictions: tuple[Performance, Performance], gain: float
    ) -> Choice:
        """The winner of a trial between the present design and a candidate, which should beat it by `gain`."""
        interleaver, began, captures = self._interleaver(*designs), self._now(), self._bench.sounder.captures
        # Of each design. A slow sounder adds half to its sounding, and a fast one what it can take in a short time.
        affordable = int(_TRIAL_S / max(2 * self._capturer.seconds_each, 1e-9) + 1e-6)
        limit = self._batch if awaited_s(self._capturer.coherence_s) else captures  # no watch is kept meanwhile
        most = max(0 if interleaver.slow else min(affordable, limit), captures // 4, FEWEST_CAPTURES)
        # A few slow fades can rule out no loss, and an adaptive run tries a candidate only for a reason.
        wary = not (self._bench.schedule.sounding == "adaptive" and awaited_s(self._capturer.coherence_s))
        with self._stages.stage("measure"):
            trial = run_trial(interleaver, designs, gain, most, self._progress(interleaver), wary=wary)
        span, winner = (began, self._now()), CANDIDATE if trial.accepted else PRESENT
        white = self._measure(interleaver, designs[winner], winner, min(most, self._batch))
        previous = interleaver.white(PRESENT)
        return Choice(designs[winner], predictions[winner], white, previous, predictions[CANDIDATE].ee, trial, span)

    def _measure(self, interleaver: Interleaver, design: Design, which: int, most: int) -> WhiteCaptures:
        with self._stages.stage("measure"):
            interleaver.take(
                most,
                _WATCHED_FADES,
                lambda: interleaver.is_precise(which, design.covariances),
                self._progress(interleaver),
                only=which,
            )
            return interleaver.white(which)

    def _interleaver(self, *designs: Design) -> Interleaver:
        return Interleaver(self._capturer, self._meter, [np.asarray(design.codes) for design in designs])

    def _progress(self, interleaver: Interleaver) -> Progress:
        """A fast sounder's bar would only flicker."""
        return lambda done, total: (self._stages.progress if interleaver.slow else no_progress)(done, total)
