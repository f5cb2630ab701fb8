"""Algorithm 4: the deterministic equivalent of the ergodic rate."""

from dataclasses import dataclass

import numpy as np

from dmactl.core import SolverError, adjoint

_TOLERANCE = 1e-4  # on ψ. The rate is stationary in ψ, so its own error is about the square of this.
_MOST_ITERATIONS = 100_000


@dataclass(frozen=True, eq=False)
class Equivalent:
    nats: float  # R_DE
    psi: np.ndarray  # [U,N]
    xi: np.ndarray  # [U,N], the diagonals of Ξ


def deterministic_equivalent(
    modes: np.ndarray, coupling: np.ndarray, allocation: np.ndarray, psi: np.ndarray | None = None
) -> Equivalent:
    """Algorithm 4, with all users iterated together, from `psi` [U,N] if there is a guess.

    modes [U,K,M] are Û = V̄₂ᴴU, coupling [U,M,N] is Ω/σ², and allocation [U,N,N] is Λ = VᴴPV, diagonal or not.
    """
    identity, conjugate = np.eye(allocation.shape[-1]), adjoint(modes)
    psi = _diagonals(allocation) if psi is None else psi
    for _ in range(_MOST_ITERATIONS):
        strengths = (coupling @ psi[..., None]).swapaxes(1, 2)
        signal, directions = np.linalg.eigh(((modes * strengths) @ conjugate).sum(0))  # of Ψ
        signal = signal.clip(min=0)
        gamma = 1 / (1 + signal) @ abs(adjoint(directions) @ modes) ** 2
        xi = (gamma[:, None] @ coupling)[:, 0]
        previous, psi = psi, _diagonals(np.linalg.solve(identity + allocation * xi[:, None], allocation))
        if (abs(psi - previous) <= _TOLERANCE * psi + 1e-14 * psi.max()).all():
            root = np.sqrt(xi)
            sent = np.linalg.eigvalsh(root[..., None] * allocation * root[:, None]).clip(min=0)
            return Equivalent(float(np.log1p(sent).sum() + np.log1p(signal).sum() - (xi * previous).sum()), psi, xi)
    raise SolverError("the deterministic equivalent did not settle. Check the channel's scale against link.noise.")


def _diagonals(matrices: np.ndarray) -> np.ndarray:
    return np.diagonal(matrices, axis1=1, axis2=2).real.clip(min=0)
