"""Algorithms 3 and 5, the alternating loops, and Propositions 1 and 2."""

import numpy as np
import scipy.linalg

from dmactl.core import Statistics, adjoint
from dmactl.optimize.links import SnapshotLink, StatisticalLink, Uplink
from dmactl.optimize.paper import convex
from dmactl.optimize.paper.dinkelbach import MOST_ITERATIONS, TOLERANCE, dinkelbach
from dmactl.optimize.paper.equivalent import Equivalent, deterministic_equivalent
from dmactl.optimize.paper.projection import alternating_minimisation
from dmactl.optimize.problem import Budget, Outcome, Score
from dmactl.optimize.weight_sets import WeightSet, combiner_of

_MOST_HALVINGS = 6
_USERS_AND_COLUMNS = ((0, 2), (0, 2))  # summing A Bᴴ over users, for A and B of [U,M,columns]


def leading_subspace(signal: np.ndarray, strips: int) -> np.ndarray:
    """Proposition 1: the best V̄₂ [M,K] holds the K leading eigenvectors of Ḡ [M,M], or of A. The strongest is first."""
    return scipy.linalg.eigh(signal, subset_by_index=(len(signal) - strips, len(signal) - 1))[1][:, ::-1]


def beam_covariances(statistics: Statistics, powers: np.ndarray) -> np.ndarray:
    """Proposition 2: users send along their transmit eigenvectors, so P = VΛVᴴ [U,N,N] for Λ's diagonals [U,N]."""
    beams = statistics.transmit_basis
    return (beams * powers[:, None]) @ adjoint(beams)


def design_for_snapshot(link: SnapshotLink, allowed: WeightSet, use_cvxpy: bool) -> Outcome:
    """Algorithm 3. Its history is of the relaxed problem."""
    channel, budget, system = link.channel, link.budget, link.system
    convex_step = convex.covariances_by_cvxpy if use_cvxpy else convex.covariances_by_water_filling

    def score(combiner: np.ndarray, covariances: np.ndarray) -> Score:
        seen = combiner @ channel
        signal = np.linalg.eigvalsh((seen @ covariances @ adjoint(seen)).sum(0)).clip(min=0)
        return Score(float(np.log1p(signal).sum()), np.trace(covariances, axis1=1, axis2=2).real)

    def best_subspace(covariances: np.ndarray) -> np.ndarray:
        return leading_subspace(
            np.tensordot(channel @ covariances, channel.conj(), _USERS_AND_COLUMNS), system.microstrips
        )

    def best_covariances(combiner: np.ndarray, start: np.ndarray) -> tuple[np.ndarray, bool]:
        return dinkelbach(convex_step(combiner @ channel, budget), lambda p: budget.merit(score(combiner, p)), start)

    covariances = link.covariances(link.opening())
    subspace = best_subspace(covariances)
    history, converged = [score(adjoint(subspace), covariances)], False
    while not converged and len(history) <= MOST_ITERATIONS:
        covariances, settled = best_covariances(adjoint(subspace), covariances)
        subspace = best_subspace(covariances)
        history.append(score(adjoint(subspace), covariances))
        converged = settled and _has_levelled(history, budget)
    weights = alternating_minimisation(subspace, allowed, lambda q: score(combiner_of(q, system), covariances).nats)
    mask = system.antenna_mask
    return Outcome(weights, covariances * mask[:, None] * mask[..., None], history, converged)


def design_for_statistics(link: StatisticalLink, allowed: WeightSet, use_cvxpy: bool) -> Outcome:
    """Algorithm 5. Its history is of the relaxed problem."""
    budget, system = link.budget, link.system
    powers = link.opening().transmit
    subspace = _subspace_for(link, powers)
    equivalent = _equivalent(link, adjoint(subspace), powers)
    history, converged = [Score(equivalent.nats, powers.sum(1))], False
    while not converged and len(history) <= MOST_ITERATIONS:
        (powers, equivalent), allocated = _allocate_power(link, subspace, powers, equivalent, use_cvxpy)
        subspace, equivalent, aligned = _align_subspace(link, subspace, powers, equivalent)
        history.append(Score(equivalent.nats, powers.sum(1)))
        converged = allocated and aligned and _has_levelled(history, budget)
    weights = alternating_minimisation(
        subspace, allowed, lambda q: link.rate(link.see(combiner_of(q, system)), Uplink(powers)).score.nats
    )
    return Outcome(weights, beam_covariances(link.statistics, powers * system.antenna_mask), history, converged)


def _allocate_power(
    link: StatisticalLink, subspace: np.ndarray, powers: np.ndarray, equivalent: Equivalent, use_cvxpy: bool
) -> tuple[tuple[np.ndarray, Equivalent], bool]:
    """Algorithm 5's first inner loop: Dinkelbach's transform, with ψ renewed after each Λ."""
    convex_step = convex.powers_by_cvxpy if use_cvxpy else convex.powers_by_water_filling

    def maximise(eta: float, last: tuple[np.ndarray, Equivalent]) -> tuple[np.ndarray, Equivalent]:
        powers = convex_step(last[1].xi, eta, link.budget)
        for _ in range(_MOST_HALVINGS):  # ψ moves with Λ, so whole steps can swing to and fro for ever
            trial = powers, _equivalent(link, adjoint(subspace), powers, last[1].psi)
            if ratio(trial) >= eta:
                return trial
            powers = (powers + last[0]) / 2
        return last

    def ratio(point: tuple[np.ndarray, Equivalent]) -> float:
        return link.budget.merit(Score(point[1].nats, point[0].sum(1)))

    return dinkelbach(maximise, ratio, (powers, equivalent))


def _align_subspace(
    link: StatisticalLink, subspace: np.ndarray, powers: np.ndarray, equivalent: Equivalent
) -> tuple[np.ndarray, Equivalent, bool]:
    """Algorithm 5's second inner loop: V̄₂ and ψ in turn, and whether they settled."""
    for _ in range(MOST_ITERATIONS):
        trial = _subspace_for(link, equivalent.psi)
        rated = _equivalent(link, adjoint(trial), powers, equivalent.psi)
        if rated.nats <= equivalent.nats:  # tied eigenvalues and overshoot would otherwise keep it turning for ever
            return subspace, equivalent, True
        # The distance between projectors: eigenvectors have a free phase.
        distance = np.sqrt(2) * np.linalg.norm(trial - subspace @ (adjoint(subspace) @ trial))
        subspace, equivalent = trial, rated
        if distance <= np.sqrt(TOLERANCE):  # the rate is quadratic in this distance
            return subspace, equivalent, True
    return subspace, equivalent, False


def _subspace_for(link: StatisticalLink, psi: np.ndarray) -> np.ndarray:
    """Proposition 1 for A = Σ U diag(Ωψ) Uᴴ."""
    strengths = (link.coupling @ psi[..., None]).swapaxes(1, 2)
    signal = np.tensordot(link.channel * strengths, link.channel.conj(), _USERS_AND_COLUMNS)
    return leading_subspace(signal, link.system.microstrips)


def _equivalent(
    link: StatisticalLink, combiner: np.ndarray, powers: np.ndarray, psi: np.ndarray | None = None
) -> Equivalent:
    return deterministic_equivalent(
        combiner @ link.channel, link.coupling, powers[..., None] * np.eye(powers.shape[1]), psi
    )


def _has_levelled(history: list[Score], budget: Budget) -> bool:
    previous, latest = map(budget.merit, history[-2:])
    return abs(latest - previous) <= TOLERANCE * latest
