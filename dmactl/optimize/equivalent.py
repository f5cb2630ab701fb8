"""The deterministic equivalent of the ergodic rate: the paper's Algorithm 4, with all users iterated together."""

import math
from typing import NamedTuple

import numpy as np

from dmactl.core import SolverError, adjoint
from dmactl.optimize import kernels

SETTLED = 1e-9  # of the rate


class Equivalent(NamedTuple):
    nats: float  # R_DE
    psi: np.ndarray  # [U,N] watts
    xi: np.ndarray  # [U,N] the diagonals of Ξ: each beam's gain, for one watt


def beam_covariances(modes: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """[U,N,K,K] of each beam at the outputs, for a watt, from the modes there [U,K,R] and their gains Ω/σ² [U,R,N]."""
    users, outputs, count = modes.shape
    weighted = (modes[:, None] * gains.swapaxes(1, 2)[:, :, None]).reshape(users, -1, count)
    return (weighted @ adjoint(modes)).reshape(users, -1, outputs, outputs)


def deterministic_equivalent(beams: np.ndarray, roots: np.ndarray, guess: Equivalent | None = None) -> Equivalent:
    """For `beam_covariances`, and roots F [U,N,N] of the allocation Λ = VᴴPV = F Fᴴ, diagonal or not."""
    xi, psi = np.zeros(roots.shape[:2]) if guess is None else guess.xi.copy(), np.empty(roots.shape[:2])
    nats = kernels.settle_equivalent(beams.view(float), np.ascontiguousarray(roots, complex), xi, psi, SETTLED)
    if not math.isfinite(nats):
        raise SolverError("the deterministic equivalent did not settle. Check the channel's scale against link.noise.")
    return Equivalent(nats, psi, xi)
