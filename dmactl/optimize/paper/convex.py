"""The convex steps, P4 and P̄5: stated in cvxpy as the reference, and solved by water-filling by default."""

from collections.abc import Callable
from typing import Any

import numpy as np

from dmactl.errors import SolverError
from dmactl.model import Objective, adjoint
from dmactl.optimize import kernels
from dmactl.optimize.problem import square_roots

_SCS_TOLERANCE = 1e-4
_FILLING_TOLERANCE = 1e-7
_MOST_ROUNDS = 1000

# (η, covariances [U,N,N] to start from) -> the covariances that maximise R − ηW
CovarianceStep = Callable[[float, np.ndarray], np.ndarray]


def covariances_by_water_filling(seen: np.ndarray, objective: Objective) -> CovarianceStep:
    """P4 for the channels V̄₂ᴴG [U,K,N], by iterative water-filling."""
    seen, radiated_w = np.ascontiguousarray(seen), np.empty(len(seen))

    def solve(eta: float, covariances: np.ndarray) -> np.ndarray:
        precoders, previous = square_roots(covariances, objective), -np.inf
        for _ in range(_MOST_ROUNDS):
            kernels.fill_users(seen, precoders, objective.limit_w, eta * objective.cost)
            nats = kernels.rate_users(seen, precoders, radiated_w)
            surplus = nats - eta * objective.drawn_w(radiated_w)
            if surplus - previous <= _FILLING_TOLERANCE * nats:
                return precoders @ adjoint(precoders)
            previous = surplus
        raise SolverError("water-filling did not converge. Check the channel's scale against link.noise.")

    return solve


def covariances_by_cvxpy(seen: np.ndarray, objective: Objective) -> CovarianceStep:
    """P4 as the paper states it. It is built once, with η as a parameter."""
    import cvxpy as cp

    users, outputs, antennas = seen.shape
    unit_w = objective.opening_w  # SCS is slow and rough unless its variables are near 1
    channels = seen * np.sqrt(unit_w)[:, None, None]
    shares = [cp.Variable((antennas, antennas), hermitian=True) for _ in range(users)]
    used = cp.hstack([cp.real(cp.trace(share)) for share in shares])
    signal = sum(channel @ share @ adjoint(channel) for channel, share in zip(channels, shares, strict=True))
    price = cp.Parameter(nonneg=True)
    surplus = cp.log_det(np.eye(outputs) + signal) - price * ((objective.cost * unit_w) @ used)
    problem = cp.Problem(cp.Maximize(surplus), [used <= objective.limit_w / unit_w, *(share >> 0 for share in shares)])

    def solve(eta: float, covariances: np.ndarray) -> np.ndarray:
        price.value = eta
        _solve(problem)
        # The solver meets the constraints only to its tolerance.
        precoders = square_roots(np.array([share.value for share in shares]) * unit_w[:, None, None], objective)
        return precoders @ adjoint(precoders)

    return solve


def powers_by_water_filling(xi: np.ndarray, eta: float, objective: Objective) -> np.ndarray:
    """P̄5 with ψ held: the diagonals [U,N] of Λ, for the diagonals [U,N] of Ξ."""
    return kernels.fill_beams(np.ascontiguousarray(xi), objective.limit_w, eta * objective.cost)


def powers_by_cvxpy(xi: np.ndarray, eta: float, objective: Objective) -> np.ndarray:
    """P̄5 with ψ held, as the paper states it."""
    import cvxpy as cp

    shares = cp.Variable(xi.shape, nonneg=True)
    used = cp.sum(shares, axis=1)
    rate = cp.sum(cp.log1p(cp.multiply(xi * objective.limit_w[:, None], shares)))
    _solve(cp.Problem(cp.Maximize(rate - eta * (objective.cost * objective.limit_w) @ used), [used <= 1]))
    return objective.within(shares.value * objective.limit_w[:, None])


def _solve(problem: Any) -> None:
    import cvxpy as cp

    advice = "Use the water-filling solver."
    try:
        problem.solve(solver=cp.SCS, eps_abs=_SCS_TOLERANCE, eps_rel=_SCS_TOLERANCE)
    except cp.SolverError as fault:
        raise SolverError(f"SCS failed on a convex step. {advice}") from fault
    if problem.status != cp.OPTIMAL:
        raise SolverError(f"SCS ended a convex step as '{problem.status}'. {advice}")
