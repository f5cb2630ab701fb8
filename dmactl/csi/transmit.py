"""The users' side of the statistics, V and Ω, once the covariance at the elements is known."""

from dataclasses import replace

import numpy as np

from dmactl.core import Statistics, adjoint
from dmactl.csi.likelihood import Looks, matched_outputs, mode_powers
from dmactl.csi.model import transmit_bases

_FEWEST_COUPLING_STEPS, _MOST_COUPLING_STEPS = 2, 12
_PRIOR_LOOKS = 2  # a mode that was seen clearly fewer times than this keeps its share of the column's power
_LEAST_SHARE = 0.01  # where a power starts at the least, since the updates multiply it
_TINY = 1e-20


def complete_statistics(looks: Looks, receive: np.ndarray) -> Statistics:
    """U, V and Ω, in the scale of `looks`, from the covariances [U,M,M] at the elements."""
    powers, basis = np.linalg.eigh(receive)
    powers = powers.clip(min=0)
    transmit = transmit_bases(_transmit_covariances(looks, receive, basis, powers), looks.antennas)
    columns = np.einsum("knut,unm->mkut", looks.outputs, transmit.astype(np.complex64))
    coupling = [
        _column_of_coupling(replace(looks, outputs=column[:, None], antennas=np.ones(len(receive))), basis, powers)
        * (index < looks.antennas)[:, None]
        for index, column in enumerate(columns)
    ]
    return Statistics(basis, transmit, np.stack(coupling, axis=-1))


def _transmit_covariances(looks: Looks, receive: np.ndarray, basis: np.ndarray, powers: np.ndarray) -> np.ndarray:
    """[U,N,N] with the eigenvectors of E[GᴴG]. Noise adds a multiple of the identity, which leaves them alone.

    A mode counts by its power, and by how clearly the probes saw it. The part that a uniform line of antennas would not
    give is dropped as far as it could be chance.
    """
    expected, _ = mode_powers(looks, basis, powers)
    weighing = adjoint(basis) * np.sqrt(powers / (expected + _TINY))[..., None]
    shape = (len(receive), looks.outputs.shape[1], looks.outputs.shape[1])
    total, uneven, scatter = np.zeros(shape, complex), np.zeros(shape, complex), np.zeros(len(receive))
    for matched in matched_outputs(looks, receive):
        modes = (weighing[:, None] @ matched).astype(complex)
        each = adjoint(modes) @ modes
        departures = _off_toeplitz(each, looks.antennas)
        total += each.sum(1)
        uneven += departures.sum(1)
        scatter += (abs(departures) ** 2).sum((1, 2, 3))
    size = (abs(uneven) ** 2).sum((1, 2))
    chance = scatter - size / looks.count
    # Akaike's rule: a departure is worth keeping once it is twice what chance would give.
    dropped = np.minimum(1, 2 * chance / np.where(size > 0, size, 1))
    return total - dropped[:, None, None] * uneven


def _off_toeplitz(matrices: np.ndarray, antennas: np.ndarray) -> np.ndarray:
    """[U,T,N,N] each entry less the mean of its diagonal, over the antennas that the user has."""
    index = np.arange(matrices.shape[-1])
    present = (np.maximum.outer(index, index) < antennas[:, None, None])[:, None]
    departures = matrices.copy()
    for offset in range(1 - len(index), len(index)):
        diagonal = index[:, None] - index == offset
        mean = matrices[..., diagonal].sum(-1, keepdims=True) / (antennas - abs(offset)).clip(min=1)[:, None, None]
        departures[..., diagonal] -= present[..., diagonal] * mean
    return departures


def _column_of_coupling(looks: Looks, basis: np.ndarray, powers: np.ndarray) -> np.ndarray:
    """[U,M] powers of the modes for one transmit direction, by multiplicative steps from their mean over all."""
    strength = (abs(looks.outputs[:, 0]) ** 2 / looks.noise - 1).sum((0, 2)) / (1 / looks.noise).sum((0, 2))
    powers = powers * strength.clip(min=_LEAST_SHARE)[:, None]
    # The fewer the outputs, the more the modes overlap in them, and the less one step achieves.
    for _ in range(max(_FEWEST_COUPLING_STEPS, _MOST_COUPLING_STEPS // len(looks.probes))):
        expected, observed = (powers * energy for energy in mode_powers(looks, basis, powers))
        overall = observed.sum(-1, keepdims=True) / (expected.sum(-1, keepdims=True) + _TINY)
        powers = powers * (observed + _PRIOR_LOOKS * overall) / (expected + _PRIOR_LOOKS)
    return powers
