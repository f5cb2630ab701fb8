"""Either method on one link: the starts that the direct method is given, and how its best climb is finished."""

from dataclasses import dataclass, replace

import numpy as np

from dmactl.core import CoupledCalibration, Design, Progress, no_progress
from dmactl.optimize.direct.ascent import climb_from_starts, refined
from dmactl.optimize.direct.climb import Climb
from dmactl.optimize.kinds import Kind
from dmactl.optimize.links import SnapshotLink, StatisticalLink
from dmactl.optimize.paper.alternating import design_for_snapshot, design_for_statistics
from dmactl.optimize.problem import Solution
from dmactl.optimize.sampled import SampledLink, draw_snapshots
from dmactl.optimize.weight_sets import WeightSet

_FEW_ELEMENTS = 16
_LOW_SNR = 0.02  # at one element, from one antenna with a user's whole power
_DRAWS = 256
_FINALISTS, _CONTENDING, _DISTINCT = 3, 0.04, 1e-3  # how many climbs are finished, and their shares below the best
_WORTH_A_CHANGE = 2e-3  # a smaller gain on draws may be their luck


@dataclass(frozen=True, eq=False)
class Search:
    """How the direct method searches. `starts` None means as many as this kind of problem was found to need."""

    warm_start: Design | None = None
    starts: int | None = None
    seed: int = 0
    progress: Progress = no_progress


def by_the_paper(link: SnapshotLink | StatisticalLink, allowed: WeightSet, use_cvxpy: bool = False) -> Solution:
    """It chooses among each element's own responses. What a coupled array makes of those codes is the solution."""
    if isinstance(link, StatisticalLink):
        solution = design_for_statistics(link, allowed, use_cvxpy)
    else:
        solution = design_for_snapshot(link, allowed, use_cvxpy)
    codes, calibration = allowed.codes_of(solution.weights), allowed.calibration
    if codes is not None and calibration and calibration.coupled:
        return replace(solution, weights=calibration.combiner(codes), codes=codes)
    return replace(solution, codes=codes)


def directly(
    link: SnapshotLink | StatisticalLink, allowed: WeightSet, search: Search, sampled: SampledLink | None = None
) -> Solution:
    """The best of all starts. With `sampled`, the best few climb on from there, and it chooses among them."""
    strips, elements = link.system.microstrips, link.system.elements
    starts = _usual_starts(link, allowed) if search.starts is None else search.starts
    given, paper = [] if search.warm_start is None else [search.warm_start], None
    if starts and (strips * elements <= _FEW_ELEMENTS or strips <= 2 or elements == 1):
        # On such arrays the paper's projection loses little or nothing, so its design may lie under a higher peak.
        paper = by_the_paper(link, allowed)
        given.insert(0, Design(paper.weights, paper.covariances, paper.codes))
    if isinstance(allowed.calibration, CoupledCalibration):
        from dmactl.optimize.coupled.annealing import anneal_from_starts

        given = [one if one.codes is not None else replace(one, codes=allowed.codes_of(one.weights)) for one in given]
        climbing = anneal_from_starts(link, allowed.calibration, given, starts, search.seed)
    else:
        climbing = climb_from_starts(link, allowed, given, starts, search.seed)
    climbs = []
    for climb in climbing:
        climbs.append(climb)
        search.progress(len(climbs), starts + len(given))
    ranked = sorted(climbs, key=lambda climb: climb.uplink.merit)[::-1]  # a tie goes to the warm start
    if sampled is not None:
        return refined(_best_on(sampled, ranked)).solution()
    if isinstance(link, StatisticalLink) and _is_faint(link) and starts and ranked[0].uplink.merit > 0:
        return _checked_on_draws(link, ranked, climbs[starts] if paper else None, search.seed)
    return refined(ranked[0]).solution()


def sampled_link(link: StatisticalLink, snapshots: np.ndarray) -> SampledLink:
    """For snapshots [T,U,M,N] of the channel whose statistics the link holds."""
    return SampledLink(snapshots, link.field(link.opening()), link.system, link.budget)


def _usual_starts(link: SnapshotLink | StatisticalLink, allowed: WeightSet) -> int:
    small = link.system.snapshot_shape[1] <= _FEW_ELEMENTS
    if allowed.calibration and allowed.calibration.coupled:
        return 2 if small else 1
    if small:
        return 12
    if isinstance(link, StatisticalLink):
        return 6 if _is_faint(link) else 1 if allowed.calibration else 2
    return 1 if allowed.kind in (Kind.FREE, Kind.LORENTZIAN) else 2


def _is_faint(link: StatisticalLink) -> bool:
    """Whether users send few streams, and outputs hear fewer: the deterministic equivalent is then at its worst."""
    _, size, _ = link.system.snapshot_shape
    return bool((link.mode_gains.sum((1, 2)) * link.budget.opening_w / link.system.antennas).max() < _LOW_SNR * size)


def _best_on(sampled: SampledLink, ranked: list[Climb]) -> Climb:
    finalists = ranked[:1]
    for climb in ranked[1:]:
        merit = climb.uplink.merit
        if (1 - _CONTENDING) * ranked[0].uplink.merit < merit < (1 - _DISTINCT) * finalists[-1].uplink.merit:
            finalists.append(climb)
    return max((climb.moved_to(sampled).run() for climb in finalists[:_FINALISTS]), key=lambda c: c.uplink.merit)


def _checked_on_draws(link: StatisticalLink, ranked: list[Climb], from_paper: Climb | None, seed: int) -> Solution:
    """The best climb, or a better one on draws from the statistics. Never one that is predicted below the paper's."""
    sampled = sampled_link(link, draw_snapshots(link, _DRAWS, np.random.default_rng([seed, _DRAWS])))
    finished = refined(_best_on(sampled, ranked))
    predicted = finished.moved_to(link).uplink
    better = finished.uplink.merit > (1 + _WORTH_A_CHANGE) * ranked[0].moved_to(sampled).uplink.merit
    if not better or (from_paper and predicted.merit < link.budget.merit(from_paper.history[0])):
        return refined(ranked[0]).solution()
    return replace(finished.solution(), history=[*ranked[0].history, predicted.score])
