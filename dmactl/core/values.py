"""The values that the stages hand to each other. K microstrips of L elements, M = K·L; U users of N antennas."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dmactl.core.model import ArrayModel, block_diagonal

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
    """T captures of the channel, each through one probe pattern."""

    captures: np.ndarray  # [T,U,K,N] combiner · channel + noise
    probes: np.ndarray  # [T,K,L] the weights in force; of a coupled array, the per-element view
    noise_variance: np.ndarray  # [T,K] of each entry of `captures`
    codes: np.ndarray | None = None  # [T,K,L] the codes that gave `probes`
    times: np.ndarray | None = None  # [T] Unix seconds
    noise_covariance: np.ndarray | None = None  # [T,K,K] between the outputs, if the sounder knows it
    model: ArrayModel | None = None  # what `codes` do; without it, `probes` are the whole combiner

    @cached_property
    def combiners(self) -> np.ndarray:
        """[T,K,M] from the incident field to the outputs, during each capture."""
        if self.model is None or self.codes is None or not self.model.coupled:
            return block_diagonal(self.probes)
        return self.model.combiner(self.codes)


@dataclass(frozen=True, eq=False)
class Design:
    """Weights for the array and covariances for the users' radios. Instantaneous CSI adds a leading T axis."""

    weights: np.ndarray  # [K,L]; of a coupled array, the per-element view of what `codes` do
    covariances: np.ndarray  # [U,N,N] watts
    codes: np.ndarray | None = None  # [K,L], if made from a calibration
