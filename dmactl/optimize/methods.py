"""Either method on one link: the starts that the direct method is given, and how its best climb is finished."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from dmactl.model import Design, Network, Progress, no_progress
from dmactl.optimize.direct.ascent import climb_from_starts, refined
from dmactl.optimize.direct.climb import Climb
from dmactl.optimize.kinds import Kind
from dmactl.optimize.links import RadioLink, SnapshotLink, StatisticalLink
from dmactl.optimize.paper.alternating import design_for_snapshot, design_for_statistics
from dmactl.optimize.problem import Solution
from dmactl.optimize.sampled import SampledLink
from dmactl.optimize.weight_sets import WeightSet

_FEW_ELEMENTS = 16
_LOW_SNR = 0.02  # at one element, from one antenna with a user's whole power
_FINALISTS = 3
_SCREENING = 200  # snapshots: enough to tell good starts from poor ones
_DISTINCT = 1e-3  # climbs that end closer than this share have found one optimum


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
    if codes is not None and calibration and allowed.coupled:
        return replace(solution, weights=calibration.combiner(codes), codes=codes)
    return replace(solution, codes=codes)


def directly(
    link: SnapshotLink | StatisticalLink, allowed: WeightSet, search: Search, sampled: SampledLink | None = None
) -> Solution:
    """The best of all starts. With `sampled`, the best few climb on from there, and it chooses among them."""
    strips, elements = link.system.microstrips, link.system.elements
    starts = _usual_starts(link, allowed) if search.starts is None else search.starts
    given = [] if search.warm_start is None else [search.warm_start]
    if starts and (strips * elements <= _FEW_ELEMENTS or strips <= 2 or elements == 1):
        # On such arrays the paper's projection loses little or nothing, so its design may lie under a higher peak.
        paper = by_the_paper(link, allowed)
        given.insert(0, Design(paper.weights, paper.covariances, paper.codes))
    climbs = []
    for climb in _climbs(link, allowed, given, starts, search.seed):
        climbs.append(climb)
        search.progress(len(climbs), starts + len(given))
    if sampled is not None:
        finalists = _finalists(climbs[:starts])
        if _is_faint(link) and not allowed.coupled:  # the best directions to send in may then be none of V's beams
            finalists += _finalists(list(_climbs(sampled.thinned(_SCREENING), allowed, [], starts, search.seed)))
        climbs = [*(climb.moved_to(sampled).run() for climb in finalists), *_climbs(sampled, allowed, given, 0, 0)]
    return refined(max(reversed(climbs), key=lambda climb: climb.uplink.merit)).solution()  # a tie: the warm start


def sampled_link(link: StatisticalLink, snapshots: np.ndarray) -> SampledLink:
    """For snapshots [T,U,M,N] of the channel whose statistics the link holds."""
    return SampledLink(snapshots, link.field(link.opening()), link.system, link.budget)


def _climbs(link: RadioLink, allowed: WeightSet, given: list[Design], starts: int, seed: int) -> Iterator[Climb]:
    if not isinstance(allowed.calibration, Network):
        return climb_from_starts(link, allowed, given, starts, seed)
    from dmactl.optimize.coupled.annealing import anneal_from_starts

    given = [one if one.codes is not None else replace(one, codes=allowed.codes_of(one.weights)) for one in given]
    return anneal_from_starts(link, allowed.calibration, given, starts, seed)


def _usual_starts(link: SnapshotLink | StatisticalLink, allowed: WeightSet) -> int:
    small = link.system.snapshot_shape[1] <= _FEW_ELEMENTS
    if allowed.coupled:
        return 2 if small else 1
    if small or _is_faint(link):
        return 12
    if isinstance(link, StatisticalLink):
        return 1 if allowed.calibration else 2
    return 1 if allowed.kind in (Kind.FREE, Kind.LORENTZIAN) else 2


def _is_faint(link: SnapshotLink | StatisticalLink) -> bool:
    """Whether the channel fades and is so weak that outputs serve only some users: local optima then differ most."""
    if not isinstance(link, StatisticalLink):
        return False
    snr = link.mode_gains.sum((1, 2)) * link.budget.opening_w / link.system.antennas / link.system.snapshot_shape[1]
    return bool(snr.max() < _LOW_SNR)


def _finalists(climbs: list[Climb]) -> list[Climb]:
    """The best few local optima, each once."""
    distinct: list[Climb] = []
    for climb in sorted(climbs, key=lambda climb: -climb.uplink.merit):
        if not distinct or climb.uplink.merit < (1 - _DISTINCT) * distinct[-1].uplink.merit:
            distinct.append(climb)
    return distinct[:_FINALISTS]
