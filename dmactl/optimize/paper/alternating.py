"""Algorithms 3 and 5, the alternating loops, and Proposition 1."""

import numpy as np
import scipy.linalg

from dmactl.model import Objective, adjoint
from dmactl.optimize.links import SnapshotLink, StatisticalLink, Uplink
from dmactl.optimize.paper import convex
from dmactl.optimize.paper.dinkelbach import MOST_ITERATIONS, TOLERANCE, dinkelbach
from dmactl.optimize.paper.projection import alternating_minimisation
from dmactl.optimize.problem import Score, Solution, white_combiner
from dmactl.optimize.weight_sets import WeightSet

_USERS_AND_COLUMNS = ((0, 2), (0, 2))  # summing A Bᴴ over users, for A and B of [U,M,columns]


def leading_subspace(signal: np.ndarray, outputs: int) -> np.ndarray:
    """Proposition 1: the best V̄₂ [M,K] holds the K leading eigenvectors of Ḡ [M,M], or of A. The strongest is first."""
    return scipy.linalg.eigh(signal, subset_by_index=(len(signal) - outputs, len(signal) - 1))[1][:, ::-1]


def design_for_snapshot(link: SnapshotLink, allowed: WeightSet, use_cvxpy: bool) -> Solution:
    """Algorithm 3. Its history is of the relaxed problem."""
    channel, objective, system = link.channel, link.objective, link.system
    convex_step = convex.covariances_by_cvxpy if use_cvxpy else convex.covariances_by_water_filling

    def score(combiner: np.ndarray, covariances: np.ndarray) -> Score:
        seen = combiner @ channel
        signal = np.linalg.eigvalsh((seen @ covariances @ adjoint(seen)).sum(0)).clip(min=0)
        return Score(float(np.log1p(signal).sum()), np.trace(covariances, axis1=1, axis2=2).real)

    def best_subspace(covariances: np.ndarray) -> np.ndarray:
        return leading_subspace(np.tensordot(channel @ covariances, channel.conj(), _USERS_AND_COLUMNS), system.outputs)

    def best_covariances(combiner: np.ndarray, start: np.ndarray) -> tuple[np.ndarray, bool]:
        return dinkelbach(convex_step(combiner @ channel, objective), lambda p: objective(*score(combiner, p)), start)

    covariances = link.covariances(link.opening())
    subspace = best_subspace(covariances)
    history, converged = [score(adjoint(subspace), covariances)], False
    while not converged and len(history) <= MOST_ITERATIONS:
        covariances, settled = best_covariances(adjoint(subspace), covariances)
        subspace = best_subspace(covariances)
        history.append(score(adjoint(subspace), covariances))
        converged = settled and _has_levelled(history, objective)
    combiner = alternating_minimisation(subspace, allowed, lambda q: score(white_combiner(q, system), covariances).nats)
    mask = system.antenna_mask
    return Solution(combiner, covariances * mask[:, None] * mask[..., None], history, converged)


def design_for_statistics(link: StatisticalLink, allowed: WeightSet, use_cvxpy: bool) -> Solution:
    """Algorithm 5. Its history is of the relaxed problem."""
    subspace = _subspace_for(link, link.opening())
    uplink = link.rate(link.see(adjoint(subspace)), link.opening())
    history, converged = [uplink.score], False
    while not converged and len(history) <= MOST_ITERATIONS:
        uplink, allocated = _allocate_power(link, subspace, uplink, use_cvxpy)
        subspace, uplink, aligned = _align_subspace(link, subspace, uplink)
        history.append(uplink.score)
        converged = allocated and aligned and _has_levelled(history, link.objective)
    combiner = alternating_minimisation(
        subspace, allowed, lambda q: link.rate(link.see(white_combiner(q, link.system)), uplink).score.nats
    )
    return Solution(combiner, link.covariances(uplink), history, converged)


def _allocate_power(
    link: StatisticalLink, subspace: np.ndarray, uplink: Uplink, use_cvxpy: bool
) -> tuple[Uplink, bool]:
    """Algorithm 5's first inner loop: Dinkelbach's transform, with ψ renewed after each Λ."""
    convex_step = convex.powers_by_cvxpy if use_cvxpy else convex.powers_by_water_filling
    seen = link.see(adjoint(subspace))

    def maximise(eta: float, last: Uplink) -> Uplink:
        assert last.equivalent is not None
        return link.towards(seen, last, convex_step(last.equivalent.xi, eta, link.objective))

    return dinkelbach(maximise, lambda point: point.merit, uplink)


def _align_subspace(link: StatisticalLink, subspace: np.ndarray, uplink: Uplink) -> tuple[np.ndarray, Uplink, bool]:
    """Algorithm 5's second inner loop: V̄₂ and ψ in turn, and whether they settled."""
    for _ in range(MOST_ITERATIONS):
        trial = _subspace_for(link, uplink)
        rated = link.rate(link.see(adjoint(trial)), uplink)
        if rated.merit <= uplink.merit:  # tied eigenvalues and overshoot would otherwise keep it turning for ever
            return subspace, uplink, True
        # The distance between projectors: eigenvectors have a free phase.
        distance = np.sqrt(2) * np.linalg.norm(trial - subspace @ (adjoint(subspace) @ trial))
        subspace, uplink = trial, rated
        if distance <= np.sqrt(TOLERANCE):  # the rate is quadratic in this distance
            return subspace, uplink, True
    return subspace, uplink, False


def _subspace_for(link: StatisticalLink, uplink: Uplink) -> np.ndarray:
    """Proposition 1 for A = Σ U diag(Ωψ) Uᴴ."""
    field = link.field(uplink)
    return leading_subspace(field @ adjoint(field), link.system.outputs)


def _has_levelled(history: list[Score], objective: Objective) -> bool:
    previous, latest = (objective(*score) for score in history[-2:])
    return abs(latest - previous) <= TOLERANCE * latest
