"""Algebra on the paper's channel model: its modes, mixtures of two sets of statistics, and how far apart two are."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from dmactl.model import Statistics, adjoint

_FEWEST_MODES = 32
_FAINT = 0.3  # of one element's mean power: no design is aimed at a mode that has less


def eigenmodes(covariances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Powers, and eigenvectors as columns, the strongest first."""
    from scipy.linalg import eigh  # NumPy's works in double precision whatever it is given

    powers, vectors = np.empty(covariances.shape[:-1], covariances.real.dtype), np.empty_like(covariances, order="C")
    for index in np.ndindex(covariances.shape[:-2]):
        powers[index][::-1], vectors[index][:, ::-1] = eigh(covariances[index], driver="evd", check_finite=False)
    return powers.clip(min=0), vectors


def orthogonal_columns(factors: np.ndarray) -> np.ndarray:
    """[...,M,R] with the same F Fᴴ, whose columns are its modes at their amplitudes, the strongest first."""
    return factors @ eigenmodes(adjoint(factors) @ factors)[1]


def strong_count(powers: np.ndarray, element_power: np.ndarray, elements: int) -> int:
    """How many of the modes with these falling powers [U,R] to keep, given each user's mean power [U] at an element."""
    strong = (powers > _FAINT * element_power[:, None]).sum(1).max()
    return int(min(max(strong, _FEWEST_MODES), powers.shape[1], elements))


def transmit_bases(covariances: np.ndarray, antennas: Iterable[int]) -> np.ndarray:
    """[U,N,N] eigenbases that never mix a user's antennas with its padding."""
    bases = np.tile(np.eye(covariances.shape[-1], dtype=complex), (len(covariances), 1, 1))
    for user, count in enumerate(antennas):
        bases[user, :count, :count] = eigenmodes(covariances[user, :count, :count])[1]
    return bases


def mix(first: Statistics, second: Statistics, second_share: ArrayLike, antennas: Iterable[int]) -> Statistics:
    """What averaging would give if `second_share` (one, or [U]) of endless snapshots came from `second`."""
    share = np.reshape(second_share, (-1, 1, 1))
    parts = (first, 1 - share), (second, share)
    at_array = [part.modes * np.sqrt(weight * part.mode_gains.sum(2)[:, None]) for part, weight in parts]
    at_users = [part.transmit_basis * np.sqrt(weight * part.mode_gains.sum(1)[:, None]) for part, weight in parts]
    modes, beams = _strong_modes(np.concatenate(at_array, axis=2)), np.concatenate(at_users, axis=2)
    transmit = transmit_bases(beams @ adjoint(beams), antennas)
    gains = np.sum([weight * _gains_in(part, modes, transmit) for part, weight in parts], axis=0)
    return Statistics.from_modes(modes, transmit, gains)


def squared_size(statistics: Statistics) -> np.ndarray:
    """[U] squared Frobenius norm of the covariance of all M·N entries of each user's channel."""
    return (statistics.mode_gains**2).sum((1, 2))


def squared_distance(first: Statistics, second: Statistics) -> np.ndarray:
    """[U] the same norm of the difference. It does not depend on the order or the phases of the bases' columns."""
    overlap = (first.mode_gains * _gains_in(second, first.modes, first.transmit_basis)).sum((1, 2))
    return (squared_size(first) + squared_size(second) - 2 * overlap).clip(min=0)


def _strong_modes(factors: np.ndarray) -> np.ndarray:
    """[U,M,R] orthonormal eigenvectors of F Fᴴ, from whichever of F Fᴴ and Fᴴ F is smaller."""
    _, elements, columns = factors.shape
    wide = columns >= elements
    if not wide:  # the last step makes them orthonormal again
        sizes = abs(factors).max((1, 2), keepdims=True)
        factors = (factors / np.where(sizes > 0, sizes, 1)).astype(np.complex64)
    powers, vectors = eigenmodes(factors @ adjoint(factors) if wide else adjoint(factors) @ factors)
    vectors = vectors[..., : strong_count(powers, powers.sum(1) / elements, elements)]
    return np.ascontiguousarray(vectors) if wide else np.linalg.qr((factors @ vectors).astype(complex))[0]


def _gains_in(statistics: Statistics, modes: np.ndarray, transmit: np.ndarray) -> np.ndarray:
    """[U,R,N] mean power of the channel's entries in other modes and beams."""
    to_modes = abs(adjoint(modes) @ statistics.modes) ** 2
    return to_modes @ statistics.mode_gains @ abs(adjoint(statistics.transmit_basis) @ transmit) ** 2
