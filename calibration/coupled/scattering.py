"""Solving (Y + diag load) · x = source for many patterns of loads, which all share Y.

Each element scatters by how far its load is from the average one. The board of average elements is inverted once, and
carries the scattered waves of every pattern in one matrix product. Conjugate gradients sum those waves, starting from
the last solution. Where that would take longer, as on a small board, each pattern's matrix is factorised.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dmactl.model import loaded_ports

_LARGE = 40  # elements, from which iterating can pay, and single precision does
_FACTORISATION = 0.6  # costs as much as so many iterations, for each element
_FOR_A_DIGIT = 6  # iterations, typically
_BATCH_ENTRIES = 1 << 16  # of the waves that are iterated together, so that they stay in the processor's cache
_MOST_INVERTED = 2e8  # patterns times elements cubed


class Waves(NamedTuple):
    moments: np.ndarray  # [P,R,M]
    kept: np.ndarray | None = None  # [P,M] each one over the moment of an average element in its place


@dataclass(frozen=True, eq=False)
class LoadedNetwork:
    admittance: np.ndarray  # [M,M] Y
    loads: np.ndarray  # [P,M]

    @property
    def small(self) -> bool:
        """If so, it is solved exactly, and more sources cost next to nothing."""
        return len(self.admittance) < _LARGE

    def solve(self, sources: np.ndarray, tolerance: float, near: Waves | None = None) -> Waves:
        """For sources [R,M], to a relative error of `tolerance`. `near` is the solution of a similar network."""
        if self.small:
            return Waves(loaded_ports(self.admittance, self.loads, sources))
        sources = sources.astype(np.complex64)
        _, own, between = self._average
        arriving, most = sources @ between + sources * own, int(_FACTORISATION * len(own) / len(sources))
        moments, found = np.empty((len(self.loads), *sources.shape), np.complex64), np.zeros(len(self.loads), bool)
        batch = max(_BATCH_ENTRIES // sources.size, 1)
        for first in range(0, len(moments), batch):
            some = slice(first, first + batch)
            start = None if near is None or near.kept is None else near.moments[some] * (1 / near.kept[some, None])
            fields, found[some] = _local_fields(between, self._scattering[some], arriving, start, tolerance, most)
            moments[some] = fields * self._kept[some, None]
            if found[some].mean() < 0.5:
                break
        for pattern in np.flatnonzero(~found).tolist():
            moments[pattern] = self._factorised(pattern, sources)
        return Waves(moments, self._kept)

    def surroundings(self) -> np.ndarray:
        """[P,M] what Y adds to each element's load. On a large board, only echoes off one element at a time count."""
        if self.loads.size * self.admittance.size <= _MOST_INVERTED:
            inverse = np.array([np.linalg.inv(self.admittance + np.diag(each)).diagonal() for each in self.loads])
            return 1 / inverse - self.loads
        average, own, between = self._average
        return 1 / (own - self._scattering @ between**2) - average

    def _factorised(self, pattern: int, sources: np.ndarray) -> np.ndarray:
        from scipy.linalg.lapack import cgesv

        loaded = self._single.copy()
        loaded.flat[:: len(loaded) + 1] += self.loads[pattern]
        return cgesv(loaded.T, sources.T, overwrite_a=True)[2].T

    @cached_property
    def _single(self) -> np.ndarray:
        return self.admittance.astype(np.complex64)

    @cached_property
    def _average(self) -> tuple[complex, np.ndarray, np.ndarray]:
        """The load that gives the mean response, and with all at that, Z⁻¹: its diagonal [M] and the rest [M,M]."""
        from scipy.linalg.lapack import cgesv

        own, identity = self.admittance.diagonal().mean(), np.eye(len(self.admittance), dtype=np.complex64)
        average = complex(1 / np.mean(1 / (self.loads + own)) - own)
        between = cgesv((self._single + average * identity).T, identity.T, overwrite_a=True, overwrite_b=True)[2].T
        diagonal = between.diagonal().copy()
        np.fill_diagonal(between, 0)
        return average, diagonal, between

    @cached_property
    def _kept(self) -> np.ndarray:
        average, own, _ = self._average
        return 1 / (1 + (self.loads - average).astype(np.complex64) * own)

    @cached_property
    def _scattering(self) -> np.ndarray:
        return (1 - self._kept) * (1 / self._average[1])


def _local_fields(
    between: np.ndarray,
    scattering: np.ndarray,
    arriving: np.ndarray,
    start: np.ndarray | None,
    tolerance: float,
    most: int,
) -> tuple[np.ndarray, np.ndarray]:
    """[P,R,M] e such that e + between · (scattering · e) = arriving [R,M], and [P] whether `most` iterations found it.

    That operator is symmetric under the product aᵀ · diag(scattering) · b, which stands in for the usual one.
    """
    shape = len(scattering), *arriving.shape
    scattering, left = np.repeat(scattering, shape[1], 0), np.tile(arriving, (shape[0], 1))
    found, rows = np.zeros_like(left), np.arange(len(left))
    goal = tolerance**2 * np.vecdot(left, left).real
    with np.errstate(all="ignore"):  # a row that breaks down is never found
        fields = np.zeros_like(left)
        if start is not None:
            start = start.reshape(left.shape)
            missed = left - start - (scattering * start) @ between
            helps = (np.vecdot(missed, missed).real < np.vecdot(left, left).real)[:, None]  # a wild trial's does not
            fields, left = np.where(helps, start, 0), np.where(helps, missed, left)
        digits = np.log10(np.vecdot(left, left).real.sum() / goal.sum()) / 2
        direction, size = left.copy(), _products(left, scattering * left)
        for _ in range(most if _FOR_A_DIGIT * digits < most else 0):
            going = ~(np.vecdot(left, left).real <= goal)
            if not going.all():
                found[rows[~going]] = fields[~going] + left[~going]
                rows, goal, size, scattering, fields, left, direction = (
                    each[going] for each in (rows, goal, size, scattering, fields, left, direction)
                )
                if not len(rows):
                    break
            scattered = scattering * direction
            image = scattered @ between
            image += direction
            length = size / _products(scattered, image)
            fields += length * direction
            left -= length * image
            before, size = size, _products(left, scattering * left)
            direction *= size / before
            direction += left
    return found.reshape(shape), np.bincount(rows // shape[1], minlength=shape[0]) == 0


def _products(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """[n,1] of two [n,M], row by row, with no conjugate."""
    return (first[:, None] @ second[..., None])[:, 0]
