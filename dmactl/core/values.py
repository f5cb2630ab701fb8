"""The values that the stages hand to each other. K microstrips of L elements, M = K·L; U users of N antennas."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

# Long jobs call this with (steps done, steps in all).
Progress = Callable[[int, int], None]


def no_progress(done: int, total: int) -> None:
    """The default Progress: shows nothing."""


@dataclass(frozen=True, eq=False)
class Statistics:
    """The paper's channel model G = U G̃ Vᴴ, where G̃ has independent entries of variance Ω."""

    receive_basis: np.ndarray  # [U,M,M] unitary, the paper's U
    transmit_basis: np.ndarray  # [U,N,N] unitary, the paper's V
    coupling: np.ndarray  # [U,M,N] power gain with path loss, the paper's Ω


@dataclass(frozen=True, eq=False)
class Captures:
    """T looks at the channel, each through one probe pattern."""

    captures: np.ndarray  # [T,U,K,N] weights · channel + noise
    probes: np.ndarray  # [T,K,L] the weights in force
    noise_variance: np.ndarray  # [T,K] of each entry of `captures`
    codes: np.ndarray | None = None  # [T,K,L] the codes that gave `probes`
    times: np.ndarray | None = None  # [T] Unix seconds


@dataclass(frozen=True, eq=False)
class Design:
    """Weights for the array and covariances for the users' radios. Instantaneous CSI adds a leading T axis."""

    weights: np.ndarray  # [K,L]
    covariances: np.ndarray  # [U,N,N] watts
    codes: np.ndarray | None = None  # [K,L], if made from a calibration
