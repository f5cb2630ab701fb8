"""The deterministic equivalent of the ergodic rate: the paper's Algorithm 4, with all users iterated together."""

import math
from typing import NamedTuple

import numpy as np

from dmactl.errors import SolverError
from dmactl.optimize import kernels

SETTLED = 1e-9  # of the rate
_DIAGONAL = np.empty((0, 0, 0), complex)


class Equivalent(NamedTuple):
    nats: float  # R_DE
    psi: np.ndarray  # [U,N] watts
    xi: np.ndarray  # [U,N] the diagonals of Ξ: each beam's gain, for one watt


def beam_covariances(combiner: np.ndarray, modes: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """Each beam's packed covariance at a combiner's outputs, for a watt, from modes [U,R,M] and gains Ω/σ² [U,R,N]."""
    return kernels.pack_beams((modes @ combiner.T).reshape(-1, len(combiner)), np.ascontiguousarray(gains))


def deterministic_equivalent(
    beams: np.ndarray, powers: np.ndarray, directions: np.ndarray = _DIAGONAL, guess: Equivalent | None = None
) -> Equivalent:
    """For `beam_covariances` and the allocation Λ = VᴴPV: its eigenvalues [U,N], and eigenvectors unless diagonal."""
    xi, psi = np.zeros(powers.shape) if guess is None else guess.xi.copy(), np.empty(powers.shape)
    nats = kernels.settle_equivalent(beams, np.ascontiguousarray(powers), directions, xi, psi, SETTLED)
    if not math.isfinite(nats):
        raise SolverError("the deterministic equivalent did not settle. Check the channel's scale against link.noise.")
    return Equivalent(nats, psi, xi)
