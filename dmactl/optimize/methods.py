"""Either method on one link, and the starts that the direct method is given."""

from dmactl.core import CoupledCalibration, Design, Progress
from dmactl.optimize.direct.ascent import climb_from_starts
from dmactl.optimize.links import Link, StatisticalLink
from dmactl.optimize.paper.alternating import design_for_snapshot, design_for_statistics
from dmactl.optimize.problem import Outcome
from dmactl.optimize.weight_sets import Kind, WeightSet

_FEW_ELEMENTS = 16


def by_the_paper(link: Link, allowed: WeightSet, use_cvxpy: bool = False) -> Outcome:
    if isinstance(link, StatisticalLink):
        return design_for_statistics(link, allowed, use_cvxpy)
    return design_for_snapshot(link, allowed, use_cvxpy)


def through_the_network(
    link: Link,
    calibration: CoupledCalibration,
    warm_start: Design | None,
    starts: int | None,
    seed: int,
    progress: Progress,
) -> Outcome:
    """The direct method for a coupled array: the best of all starts."""
    from dmactl.optimize.coupled.annealing import anneal_from_starts

    given, starts, climbs = [] if warm_start is None else [warm_start], 1 if starts is None else starts, []
    for climb in anneal_from_starts(link, calibration, given, starts, seed):
        climbs.append(climb)
        progress(len(climbs), starts + len(given))
    return max(reversed(climbs), key=lambda climb: climb[0])[1]


def directly(
    link: Link, allowed: WeightSet, warm_start: Design | None, starts: int | None, seed: int, progress: Progress
) -> Outcome:
    """The best of all starts. `starts` None means as many as this kind of problem was found to need."""
    strips, elements = link.system.microstrips, link.system.elements
    small = strips * elements <= _FEW_ELEMENTS
    if starts is None:
        smooth = allowed.kind in (Kind.FREE, Kind.LORENTZIAN) and not isinstance(link, StatisticalLink)
        starts = 12 if small else 1 if smooth else 2
    given = [] if warm_start is None else [warm_start]
    if starts and (small or strips <= 2 or elements == 1):
        # On such arrays the paper's projection loses little or nothing, so its design may lie under a higher summit.
        paper = by_the_paper(link, allowed)
        given.insert(0, Design(paper.weights, paper.covariances))
    climbs = []
    for climb in climb_from_starts(link, allowed, given, starts, seed):
        climbs.append(climb)
        progress(len(climbs), starts + len(given))
    return max(reversed(climbs), key=lambda climb: climb[0])[1]  # a tie goes to the warm start
