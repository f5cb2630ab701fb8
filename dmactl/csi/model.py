"""Algebra on the paper's channel model: its bases, mixtures of two sets of statistics, and how far apart two are."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from dmactl.core import Statistics, adjoint


def eigenbasis(covariances: np.ndarray) -> np.ndarray:
    """Eigenvectors as columns, the strongest first."""
    return np.ascontiguousarray(np.linalg.eigh(covariances)[1][..., ::-1])


def transmit_bases(covariances: np.ndarray, antennas: Iterable[int]) -> np.ndarray:
    """[U,N,N] eigenbases that never mix a user's antennas with its padding."""
    bases = np.tile(np.eye(covariances.shape[-1], dtype=complex), (len(covariances), 1, 1))
    for user, count in enumerate(antennas):
        bases[user, :count, :count] = eigenbasis(covariances[user, :count, :count])
    return bases


def mix(first: Statistics, second: Statistics, second_share: ArrayLike, antennas: Iterable[int]) -> Statistics:
    """What averaging would give if `second_share` (one, or [U]) of endless snapshots came from `second`."""
    share = np.reshape(second_share, (-1, 1, 1))
    parts = [
        Statistics(part.receive_basis, part.transmit_basis, weight * part.coupling)
        for part, weight in ((first, 1 - share), (second, share))
    ]
    at_array = np.sum([_covariances(part.receive_basis, part.coupling.sum(2)) for part in parts], axis=0)
    at_users = np.sum([_covariances(part.transmit_basis, part.coupling.sum(1)) for part in parts], axis=0)
    receive, transmit = eigenbasis(at_array), transmit_bases(at_users, antennas)
    return Statistics(receive, transmit, np.sum([_coupling_in(part, receive, transmit) for part in parts], axis=0))


def squared_size(statistics: Statistics) -> np.ndarray:
    """[U] squared Frobenius norm of the covariance of all M·N entries of each user's channel."""
    return (statistics.coupling**2).sum((1, 2))


def squared_distance(first: Statistics, second: Statistics) -> np.ndarray:
    """[U] the same norm of the difference. It does not depend on the order or the phases of the bases' columns."""
    overlap = (first.coupling * _coupling_in(second, first.receive_basis, first.transmit_basis)).sum((1, 2))
    return (squared_size(first) + squared_size(second) - 2 * overlap).clip(min=0)


def _covariances(bases: np.ndarray, powers: np.ndarray) -> np.ndarray:
    return (bases * powers[:, None]) @ adjoint(bases)


def _coupling_in(statistics: Statistics, receive: np.ndarray, transmit: np.ndarray) -> np.ndarray:
    """[U,M,N] mean power of the channel's entries in other bases."""
    to_receive = abs(adjoint(receive) @ statistics.receive_basis) ** 2
    return to_receive @ statistics.coupling @ abs(adjoint(statistics.transmit_basis) @ transmit) ** 2
