"""The one function in front of both methods."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dmactl.errors import InputError
from dmactl.model import (
    BandChannel,
    Calibration,
    Combiner,
    Design,
    Objective,
    Progress,
    RateFunction,
    Statistics,
    System,
    checked_objective,
    mean_performance,
    no_progress,
    whiten,
)
from dmactl.optimize.prediction import expected_performance
from dmactl.optimize.problem import (
    Score,
    Solution,
    band_of,
    check_choice,
    checked,
    over_band,
    pooled,
    received,
    received_band,
    received_snapshots,
)
from dmactl.optimize.weight_sets import weight_set

_MOST_STARTS = 1000
_MOST_MICROSTRIPS = 256  # a round takes time in proportion to K⁴


@dataclass(frozen=True, eq=False)
class Result:
    """A feasible design, and what it achieves as realised. For snapshots, `ee` is mean rate over mean power."""

    design: Design
    ee: float  # Mbit/J
    se: float  # bit/s/Hz
    power_w: float
    bound_ee: float | None  # Mbit/J at a local optimum of the relaxed problem, which no DMA can realise
    converged: bool
    history: tuple[float, ...]  # Mbit/J by iteration: realised for the direct method, relaxed for the paper's
    sampled: bool = False  # whether `ee` is a mean over snapshots, and not predicted from statistics
    user_rates: tuple[float, ...] = ()  # Mbit/s


def optimize_design(
    csi: Statistics | BandChannel | np.ndarray,
    system: System,
    weights: str | Calibration = "lp",
    *,
    method: str = "direct",
    objective: str | RateFunction | None = None,
    coupling: np.ndarray | None = None,
    warm_start: Design | None = None,
    starts: int | None = None,
    seed: int = 0,
    solver: str = "water-filling",
    bound: bool = True,
    progress: Progress = no_progress,
    samples: np.ndarray | None = None,
) -> Result:
    """One design for statistics, or one for each of the snapshots [T,U,M,N]. The same arguments give the same result.

    Over a band, a calibration's design by the direct method is for the mean rate, and all figures are such means.
    weights: "uc", "ao", "ba", "lp" or a calibration, coupled or not. The system's receiver noise counts for all.
    method: "direct" or "paper". coupling: the elements' mutual coupling C [M,M].
    objective: "ee", "se", "min-rate", or a function of the users' rates [U] in Mbit/s and the watts drawn. By default
        it is the system's, which also says how rates come about, and which of them each user must get.
    warm_start, starts, seed: the direct method climbs from this design, and from this many starts of its own.
    solver: "water-filling" or "cvxpy", for the convex steps of the paper's method.
    bound: False saves the time that `bound_ee` takes.
    samples: the snapshots [T,U,M,N] behind the statistics, which say more than those can. The direct method finishes
        its design on them, and the figures are means over them.
    """
    _check_options(system, method, solver, warm_start, starts, seed)
    wanted = system if objective is None else replace(system, objective=checked_objective(objective))
    system = wanted.for_capacity()  # every design starts as one for the sum capacity
    if isinstance(weights, str) and weights == "uc" and wanted.downlink:
        raise InputError("unconstrained weights would amplify a downlink without limit. Give other weights.")
    if isinstance(weights, str) and weights == "uc" and not system.noise_w:
        raise InputError("unconstrained weights could outgrow any receiver's noise. Give link.noise, or other weights.")
    allowed, goal = weight_set(weights, system), Objective.named(str(system.objective), system)
    bound = bound and wanted.objective == system.objective and not wanted.downlink
    channel = received(pooled(received_band(csi, system)) if isinstance(csi, BandChannel) else csi, system, coupling)
    if band := band_of(csi):  # the design for the statistics is then only one start
        band, samples, bound = received_band(band, system, coupling), None, False
    count = len(channel) if isinstance(channel, np.ndarray) else 1
    warm_starts = (
        [[]] * count if warm_start is None else [[one] for one in _warm_starts(warm_start, weights, count, system)]
    )
    if samples is not None:
        if isinstance(channel, np.ndarray):
            raise InputError("samples go with statistics. For a design for each snapshot, leave them out.")
        samples = received_snapshots(samples, system, coupling)

    # These load numba, and on first use compile: not before the arguments have proved good.
    from dmactl.optimize.direct.relaxed import relaxed_score
    from dmactl.optimize.links import SnapshotLink, StatisticalLink, links_for, numerics
    from dmactl.optimize.methods import by_the_paper, directly
    from dmactl.optimize.sampled import SampledLink

    def links(each: System) -> Iterator[tuple[SnapshotLink | StatisticalLink, SampledLink | None]]:
        for link in links_for(channel, each, goal):
            yield link, None if samples is None else SampledLink(samples, link.field(link.opening()), each, goal)

    # The relaxed problem has noise at the elements only. If they have none, it gets the receivers', at full gain.
    referred = None if system.noise_w else links(system.referred_to_elements(system.snapshot_shape[1] / system.outputs))
    solutions, relaxed = [], []
    with numerics():
        for (link, sampled), given in zip(links(system), warm_starts, strict=True):
            if method == "paper":
                solution = by_the_paper(link, allowed, solver == "cvxpy")
            else:
                solution = directly(
                    link, allowed, given, starts, seed, progress if count == 1 else no_progress, sampled
                )
            solutions.append(solution)
            if bound:
                known = solution.history[-1] if method == "paper" and sampled is None and not referred else None
                free, free_sampled = next(referred) if referred else (link, sampled)
                relaxed.append(relaxed_score(free_sampled or free, solution, known))
            if count > 1 or method == "paper":
                progress(len(solutions), count)
        whole = _stacked(solutions) if isinstance(channel, np.ndarray) else solutions[0]
        judged, figures = channel if samples is None else samples, None
        if band and method == "direct" and allowed.calibration:
            from dmactl.optimize.band.search import search_band

            own = Design(whole.combiner.weights(allowed.shape), whole.covariances, whole.codes)
            given = [one for one in (*warm_starts[0], own) if one.codes is not None]
            whole = search_band(band, system, allowed.calibration, goal, given, starts, seed, progress)
            solutions = [whole]
        if not wanted.seeks_capacity:
            from dmactl.optimize.served import served

            each = list(channel[:, None]) if isinstance(channel, np.ndarray) else [band or judged]
            serve = partial(
                served, system=wanted, allowed=allowed, starts=starts, seed=seed, searching=method == "direct"
            )
            solutions = [
                serve(one, known, warm=warm) for one, known, warm in zip(solutions, each, warm_starts, strict=True)
            ]
            whole = _stacked(solutions) if isinstance(channel, np.ndarray) else solutions[0]
        system = wanted
        if band:
            combiners = over_band(whole.combiner, whole.codes, allowed.calibration, band)
            realised = band.performance(combiners, whole.covariances, system)
            figures = band.figures(combiners, whole.covariances, system)
        elif isinstance(judged, np.ndarray):
            realised = mean_performance(whiten(whole.combiner, system).apply(judged), whole.covariances, system)
        else:
            realised = expected_performance(judged, whole.combiner, whole.covariances, system)
    # A snapshot that finished early stays at its last value.
    longest = max(len(one.history) for one in solutions)
    histories = [one.history + one.history[-1:] * (longest - len(one.history)) for one in solutions]
    return Result(
        Design(whole.combiner.weights(allowed.shape), whole.covariances, whole.codes, system.downlink, band=figures),
        **vars(realised),
        bound_ee=_ee([relaxed], system)[0] if relaxed else None,
        converged=all(one.converged for one in solutions),
        history=_ee(list(zip(*histories, strict=True)), system),
        sampled=band is not None or isinstance(judged, np.ndarray),
    )


def _check_options(
    system: System, method: str, solver: str, warm_start: Design | None, starts: int | None, seed: int
) -> None:
    check_choice("method", method, ("direct", "paper"))
    check_choice("solver", solver, ("water-filling", "cvxpy"))
    if method == "paper" and (warm_start is not None or starts is not None):
        raise InputError("the paper's method has one fixed start. Leave out the starts, or use the direct method.")
    if method == "direct" and solver == "cvxpy":
        raise InputError("only the paper's method can use cvxpy. Choose that method, or leave out the solver.")
    if starts is not None and not (warm_start is None) <= starts <= _MOST_STARTS:
        raise InputError(f"starts is {starts}. Give 1 to {_MOST_STARTS}, or 0 with a warm start.")
    if seed < 0:
        raise InputError(f"the seed is {seed}. Give 0 or more.")
    if system.microstrips > _MOST_MICROSTRIPS:
        raise InputError(
            f"array.microstrips is {system.microstrips}, and the optimiser takes at most {_MOST_MICROSTRIPS}."
        )


def _warm_starts(design: Design, allowed: str | Calibration, count: int, system: System) -> list[Design]:
    """The warm start for each of `count` snapshots. It keeps its codes only if the calibration has them all."""
    pattern = (system.microstrips, system.elements)
    users, _, antennas = system.snapshot_shape
    square = (users, antennas, antennas)
    weights = checked("the warm start's weights", design.weights, "[K,L] or [T,K,L]", pattern, (count, *pattern))
    covariances = checked(
        "the warm start's covariances", design.covariances, "[U,N,N] or [T,U,N,N]", square, (count, *square)
    )
    held: Sequence[np.ndarray | None] = [None] * count
    if isinstance(allowed, Calibration) and design.codes is not None:
        codes = checked("the warm start's codes", design.codes, "the shape of its weights", weights.shape)
        if np.isin(codes, allowed.codes).all():
            held = list(np.broadcast_to(codes.real.astype(np.int64), (count, *pattern)))
    return list(
        map(Design, np.broadcast_to(weights, (count, *pattern)), np.broadcast_to(covariances, (count, *square)), held)
    )


def _stacked(solutions: list[Solution]) -> Solution:
    """With a leading axis of snapshots."""
    blocks, covariances, codes = zip(
        *((one.combiner.blocks, one.covariances, one.codes) for one in solutions), strict=True
    )
    return Solution(
        Combiner(np.array(blocks)), np.array(covariances), [], True, None if codes[0] is None else np.array(codes)
    )


def _ee(iterates: Sequence[Sequence[Score]], system: System) -> tuple[float, ...]:
    """Mbit/J of each iterate, from its score on each snapshot."""
    se = np.array([[score.nats for score in scores] for scores in iterates]).mean(1) / math.log(2)
    radiated_w = np.array([[score.radiated_w for score in scores] for scores in iterates])
    return tuple(map(system.efficiency, se.tolist(), map(system.drawn_w, radiated_w)))
