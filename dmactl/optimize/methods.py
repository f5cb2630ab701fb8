"""Either method on one link: the starts that the direct method is given, and how its best climb is finished."""

from dataclasses import replace

from dmactl.model import Design, Progress
from dmactl.optimize.direct.ascent import refined
from dmactl.optimize.direct.climb import Climb
from dmactl.optimize.links import SnapshotLink, StatisticalLink, is_faint, is_small
from dmactl.optimize.paper.alternating import design_for_snapshot, design_for_statistics
from dmactl.optimize.problem import Solution
from dmactl.optimize.sampled import SampledLink
from dmactl.optimize.searches import search_for
from dmactl.optimize.weight_sets import WeightSet

_FINALISTS = 3
_SCREENING = 200  # snapshots: enough to tell good starts from poor ones
_DISTINCT = 1e-3  # climbs that end closer than this share have found one optimum


def by_the_paper(link: SnapshotLink | StatisticalLink, allowed: WeightSet, use_cvxpy: bool = False) -> Solution:
    """It chooses among each element's own responses. What the array's model makes of those codes is the solution."""
    if isinstance(link, StatisticalLink):
        solution = design_for_statistics(link, allowed, use_cvxpy)
    else:
        solution = design_for_snapshot(link, allowed, use_cvxpy)
    codes = allowed.codes_of(solution.combiner.weights(allowed.shape))
    if codes is None or allowed.calibration is None:
        return solution
    return replace(solution, combiner=allowed.calibration.realise(codes), codes=codes)


def directly(
    link: SnapshotLink | StatisticalLink,
    allowed: WeightSet,
    given: list[Design],
    starts: int | None,
    seed: int,
    progress: Progress,
    sampled: SampledLink | None,
) -> Solution:
    """The best of all starts. With `sampled`, the best few climb on from there, and it chooses among them."""
    search = search_for(allowed.calibration)
    starts = search.usual_starts(link, allowed) if starts is None else starts
    if starts and (is_small(link) or link.system.outputs <= 2 or link.system.elements == 1):
        # On such arrays the paper's projection loses little or nothing, so its design may lie under a higher peak.
        paper = by_the_paper(link, allowed)
        given = [Design(paper.combiner.weights(allowed.shape), paper.covariances, paper.codes), *given]
    climbs = []
    for climb in search.climbs(link, allowed, given, starts, seed):
        climbs.append(climb)
        progress(len(climbs), starts + len(given))
    if sampled is not None:
        finalists = _finalists(climbs[:starts])
        if is_faint(link) and search.RESTARTS_ON_SAMPLES:  # the best directions may then be none of V's beams
            finalists += _finalists(list(search.climbs(sampled.thinned(_SCREENING), allowed, [], starts, seed)))
        climbs = [*(one.moved_to(sampled).run() for one in finalists), *search.climbs(sampled, allowed, given, 0, 0)]
    return refined(max(reversed(climbs), key=lambda climb: climb.uplink.merit)).solution()  # a tie: the warm start


def _finalists(climbs: list[Climb]) -> list[Climb]:
    """The best few local optima, each once."""
    distinct: list[Climb] = []
    for climb in sorted(climbs, key=lambda climb: -climb.uplink.merit):
        if not distinct or climb.uplink.merit < (1 - _DISTINCT) * distinct[-1].uplink.merit:
            distinct.append(climb)
    return distinct[:_FINALISTS]
