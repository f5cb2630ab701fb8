"""The one function in front of both methods."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from dmactl.core import (
    Calibration,
    Design,
    InputError,
    Progress,
    SolverError,
    Statistics,
    System,
    evaluate,
    no_progress,
    suggest,
)
from dmactl.optimize.prediction import expected_performance
from dmactl.optimize.problem import Outcome, Score, budget_for, checked, received
from dmactl.optimize.weight_sets import WeightSet, combiner_of, weight_set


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
    csi,
    system,
    weights="lp",
    *,
    method="direct",
    objective="ee",
    coupling=None,
    warm_start=None,
    starts=1,
    seed=0,
    bound=True,
    solver="water-filling",
    progress=no_progress,
):
    allowed, budget = weight_set(weights, system), budget_for(system, objective)
    csi = received(csi, system, coupling)
    from dmactl.optimize.direct import design_directly, relaxed_score
    from dmactl.optimize.links import SnapshotLink, StatisticalLink
    from dmactl.optimize.paper.alternating import design_for_snapshot, design_for_statistics

    statistical = isinstance(csi, Statistics)
    links = [StatisticalLink(csi, system, budget)] if statistical else [SnapshotLink(g, system, budget) for g in csi]
    outcomes, bounds = [], []
    for link in links:
        if method == "paper":
            outcome = (design_for_statistics if statistical else design_for_snapshot)(link, allowed, solver == "cvxpy")
        else:
            outcome = design_directly(link, allowed, [warm_start] if warm_start else [], starts, seed)
        outcomes.append(outcome)
        if bound:
            bounds.append(relaxed_score(link, combiner_of(outcome.weights, system), link.sending(outcome.covariances)))
    join = (lambda parts: parts[0]) if statistical else np.array
    codes = None if allowed.codes is None else join([allowed.codes_of(o.weights) for o in outcomes])
    design = Design(join([o.weights for o in outcomes]), join([o.covariances for o in outcomes]), codes)
    realised = (expected_performance if statistical else evaluate)(csi, design.weights, design.covariances, system)
    longest = max(len(o.history) for o in outcomes)
    history = tuple(_ee([o.history[min(i, len(o.history) - 1)] for o in outcomes], system) for i in range(longest))
    return Result(
        design,
        realised.ee,
        realised.se,
        realised.power_w,
        _ee(bounds, system) if bound else None,
        all(o.converged for o in outcomes),
        history,
    )


def _ee(scores: Sequence[Score], system: System) -> float:
    drawn_w = sum(
        float((score.radiated_w / system.amplifier_efficiency).sum()) + system.static_power_w for score in scores
    )
    return system.bandwidth_hz * sum(score.nats for score in scores) / math.log(2) / drawn_w / 1e6
