"""The one function in front of both methods."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from importlib import import_module

import numpy as np

from dmactl.core import (
    Calibration,
    CoupledCalibration,
    Design,
    InputError,
    Progress,
    Statistics,
    System,
    evaluate,
    no_progress,
    own_weights,
)
from dmactl.optimize.prediction import expected_performance
from dmactl.optimize.problem import Outcome, Score, budget_for, check_choice, checked, received
from dmactl.optimize.weight_sets import WeightSet, weight_set

_MOST_STARTS = 1000
_MOST_MICROSTRIPS = 256  # a round takes time in proportion to K⁴


@dataclass(frozen=True, eq=False)
class Result:
    """A feasible design, and what it achieves as realised. For snapshots, `ee` is mean rate over mean power."""

    design: Design
    ee: float  # Mbit/J
    se: float  # bit/s/Hz
    power_w: float
    bound_ee: float | None  # Mbit/J of the relaxed problem, which no DMA can realise
    converged: bool
    history: tuple[float, ...]  # Mbit/J by iteration: realised for the direct method, relaxed for the paper's


def optimize_design(
    csi: Statistics | np.ndarray,
    system: System,
    weights: str | Calibration = "lp",
    *,
    method: str = "direct",
    objective: str = "ee",
    coupling: np.ndarray | None = None,
    warm_start: Design | None = None,
    starts: int | None = None,
    seed: int = 0,
    solver: str = "water-filling",
    bound: bool = True,
    progress: Progress = no_progress,
) -> Result:
    """One design for statistics, or one for each of the snapshots [T,U,M,N]. The same arguments give the same result.

    weights: "uc", "ao", "ba", "lp" or a calibration. The system's receiver noise counts for all of them.
    method: "direct" or "paper". objective: "ee" or "se". coupling: the elements' mutual coupling C [M,M].
    warm_start, starts, seed: the direct method climbs from this design, and from this many starts of its own.
    solver: "water-filling" or "cvxpy", for the convex steps of the paper's method.
    bound: False saves the time that `bound_ee` takes.
    """
    _check_options(system, method, solver, warm_start, starts, seed)
    network = weights if isinstance(weights, CoupledCalibration) else None
    allowed, budget = weight_set(_per_element(weights), system), budget_for(system, objective)
    csi = received(csi, system, coupling)
    count = 1 if isinstance(csi, Statistics) else len(csi)
    warm_starts = [None] * count if warm_start is None else _warm_starts(warm_start, weights, count, system)

    # These load numba, and on first use compile: not before the arguments have proved good.
    from dmactl.optimize.direct.relaxed import relaxed_score
    from dmactl.optimize.links import links_for, numerics
    from dmactl.optimize.methods import by_the_paper, directly, through_the_network

    outcomes, relaxed = [], []
    with numerics():
        for link, warm in zip(links_for(csi, system, budget), warm_starts, strict=True):
            if method == "paper":
                outcome = by_the_paper(link, allowed, solver == "cvxpy")
            elif network:
                if warm and warm.codes is None:
                    warm = replace(warm, codes=allowed.codes_of(warm.weights))
                outcome = through_the_network(
                    link, network, warm, starts, seed, progress if count == 1 else no_progress
                )
            else:
                outcome = directly(link, allowed, warm, starts, seed, progress if count == 1 else no_progress)
            if outcome.codes is None:
                outcome = replace(outcome, codes=allowed.codes_of(outcome.weights))
            if network:
                outcome = replace(outcome, weights=network.combiner(np.asarray(outcome.codes)))
            outcomes.append(outcome)
            if bound:
                relaxed.append(relaxed_score(link, outcome, outcome.history[-1] if method == "paper" else None))
            if count > 1 or method == "paper":
                progress(len(outcomes), count)
        return _result(csi, system, allowed, outcomes, relaxed)


def prepare_optimiser(coupled: bool = False) -> None:
    """Load the kernels now, compiling them if need be, so that no design has to wait. A coupled model has its own."""
    import_module("dmactl.optimize.methods")
    if coupled:
        import_module("dmactl.optimize.coupled.kernel")


def _per_element(weights: str | Calibration) -> str | Calibration:
    if not isinstance(weights, CoupledCalibration):
        return weights
    codes = weights.coarse_codes()
    return Calibration(weights.response_at(codes), codes, weights.volts[weights.index_of(codes)])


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
    """The warm start for each of `count` snapshots."""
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
        if np.isin(codes, allowed.codes).all():  # the array holds codes, whatever an older table made of them
            weights, held = allowed.weights(codes), list(np.broadcast_to(codes, (count, *pattern)))
    return list(
        map(Design, np.broadcast_to(weights, (count, *pattern)), np.broadcast_to(covariances, (count, *square)), held)
    )


def _result(
    csi: Statistics | np.ndarray, system: System, allowed: WeightSet, outcomes: list[Outcome], relaxed: list[Score]
) -> Result:
    weights = np.array([outcome.weights for outcome in outcomes])
    covariances = np.array([outcome.covariances for outcome in outcomes])
    codes = None if allowed.codes is None else np.array([outcome.codes for outcome in outcomes])
    if isinstance(csi, Statistics):
        weights, covariances, codes = weights[0], covariances[0], None if codes is None else codes[0]
        realised = expected_performance(csi, weights, covariances, system)
    else:
        realised = evaluate(csi, weights, covariances, system)
    # A snapshot that finished early stays at its last value.
    longest = max(len(outcome.history) for outcome in outcomes)
    histories = [outcome.history + outcome.history[-1:] * (longest - len(outcome.history)) for outcome in outcomes]
    return Result(
        Design(weights if weights.shape[-1] == system.elements else own_weights(weights), covariances, codes),
        realised.ee,
        realised.se,
        realised.power_w,
        # The design is itself a relaxed point, and where nothing is lost to the structure, rounding may favour it.
        bound_ee=max(float(_ee([relaxed], system)[0]), realised.ee) if relaxed else None,
        converged=all(outcome.converged for outcome in outcomes),
        history=tuple(_ee(list(zip(*histories, strict=True)), system).tolist()),
    )


def _ee(iterates: Sequence[Sequence[Score]], system: System) -> np.ndarray:
    """Mbit/J of each iterate, from its score on each snapshot."""
    nats = np.array([[score.nats for score in scores] for scores in iterates]).mean(1)
    radiated_w = np.array([[score.radiated_w for score in scores] for scores in iterates]).mean(1)
    power_w = (radiated_w / system.amplifier_efficiency).sum(1) + system.static_power_w
    return system.bandwidth_hz * nats / math.log(2) / power_w / 1e6
