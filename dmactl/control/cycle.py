"""One cycle: sound, estimate, optimise, decide, push and verify."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from dmactl.control.sounding import sound_patterns
from dmactl.core import (
    Bench,
    Calibration,
    Captures,
    Clock,
    Design,
    DMAArray,
    Performance,
    Progress,
    Sounder,
    apply_and_verify,
)
from dmactl.csi import Estimate, fit_captures, probe_codes
from dmactl.optimize import optimize_design, predict

_PROBES = 0x9806E  # a random stream apart from any that a simulation draws from the same seed


@dataclass(frozen=True, eq=False)
class Outcome:
    """What a cycle that went through leaves for the record, and for the next one."""

    captures: Captures
    estimate: Estimate
    design: Design  # now on the array
    predicted: Performance  # of that design
    candidate_ee: float
    replaced: bool


class StopRequested(BaseException):
    """Unwinds a cycle at a point where that is harmless. Like KeyboardInterrupt, it is no failure."""


class Stages:
    """Times a cycle's stages, and gives up between steps once the loop should stop."""

    def __init__(self, clock: Clock, should_stop: Callable[[], bool], progress: Progress) -> None:
        self.timings_s: dict[str, float] = {}
        self._clock, self._should_stop, self._progress = clock, should_stop, progress

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        self._stop_if_asked()
        start = self._clock.now()
        try:
            yield
        finally:
            self.timings_s[name] = self._clock.now() - start

    def captured(self, done: int, total: int) -> None:
        self._progress(done, total)
        self._stop_if_asked()

    def _stop_if_asked(self) -> None:
        if self._should_stop():
            raise StopRequested


def run_cycle(
    array: DMAArray,
    sounder: Sounder,
    bench: Bench,
    calibration: Calibration,
    *,
    seed: int,
    index: int,
    design: Design | None,
    memory: Mapping[str, np.ndarray] | None,
    stages: Stages,
) -> Outcome:
    """`design` and `memory` are the last good cycle's. Returns only once the array verifiably holds the result."""
    system, count = bench.system, bench.sounder.captures
    with stages.stage("sound"):
        patterns = probe_codes(calibration, count, np.random.default_rng([seed, _PROBES, index]))
        captures = sound_patterns(
            array, sounder, calibration, patterns, index * count, lambda at, *_: stages.captured(at + 1, count)
        )
    with stages.stage("estimate"):
        estimate = fit_captures(captures, bench, memory)
    with stages.stage("optimize"):
        warm_start = None if estimate.reset else design
        candidate = optimize_design(estimate.statistics, system, calibration, warm_start=warm_start, bound=False)
        chosen, predicted = candidate.design, Performance(candidate.ee, candidate.se, candidate.power_w)
        if design is not None:
            incumbent = predict(estimate.statistics, design.weights, design.covariances, system)
            if candidate.ee <= incumbent.ee * (1 + bench.schedule.min_gain):
                chosen, predicted = design, incumbent
    with stages.stage("push"):
        # A kept design is sent too: the board may have restarted while we were computing.
        apply_and_verify(array, np.asarray(chosen.codes))
    return Outcome(captures, estimate, chosen, predicted, candidate.ee, replaced=chosen is not design)
