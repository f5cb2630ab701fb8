"""Captures in the form that the fit works on: scaled, in single precision, and with their noise's correlation."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dmactl.csi.quality import NOISE_FLOOR
from dmactl.model import Captures, Combiner, System, adjoint, output_noise

_CHUNK_NUMBERS = 1 << 20  # in the largest temporary array: this bounds memory, whatever the number of captures
_DARK = 1e-6  # of a probe pattern's mean power: keeps a microstrip that is switched off from dividing by zero
_MOST_CORRELATION = 0.999  # keeps a singular noise covariance invertible in single precision


@dataclass(frozen=True, eq=False)
class ScaledCaptures:
    """Each output's combiner has unit norm, and each user has about unit power. K counts the outputs that work."""

    outputs: np.ndarray  # [K,N,U,T], zero past a user's antennas
    probes: np.ndarray  # [K,T,L] weights on each output's own microstrip, or [K,T,M] rows of a coupled combiner
    noise: np.ndarray  # [K,U,T] variance, at least NOISE_FLOOR
    correlation: np.ndarray | None  # [K,K,T] of the noise between outputs, with a zero diagonal
    antennas: np.ndarray  # [U]
    microstrips: np.ndarray  # [K] the one that each output belongs to
    shape: tuple[int, int]  # of the whole array

    @property
    def count(self) -> int:
        return self.outputs.shape[-1]

    @property
    def elements(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def dense(self) -> bool:
        """Whether each output hears more than its own microstrip."""
        return self.probes.shape[-1] > self.shape[1]

    @property
    def samples(self) -> np.ndarray:
        """[U] complex numbers captured."""
        return (self.count * len(self.probes) * self.antennas).astype(np.float32)

    @cached_property
    def overlaps(self) -> np.ndarray:
        """[K,K,1,T] QQᴴ: the outputs' covariance for independent elements of unit power."""
        if self.dense:
            combiners = self.probes.swapaxes(0, 1)
            return np.ascontiguousarray((combiners @ adjoint(combiners)).transpose(1, 2, 0)[:, :, None])
        return np.eye(len(self.probes), dtype=np.complex64)[..., None, None] * (abs(self.probes) ** 2).sum(-1)[:, None]

    @cached_property
    def noise_covariance(self) -> np.ndarray:
        """[K,K,U,T]."""
        covariance = np.eye(len(self.noise), dtype=np.complex64)[..., None, None] * self.noise
        if self.correlation is not None:
            deviation = np.sqrt((self.noise - NOISE_FLOOR).clip(min=0))
            covariance += self.correlation[:, :, None] * (deviation[:, None] * deviation)
        return covariance

    def take(self, chosen: slice | np.ndarray) -> "ScaledCaptures":
        """Some of the captures."""
        return replace(
            self,
            outputs=np.ascontiguousarray(self.outputs[..., chosen]),
            probes=np.ascontiguousarray(self.probes[:, chosen]),
            noise=np.ascontiguousarray(self.noise[..., chosen]),
            correlation=None if self.correlation is None else np.ascontiguousarray(self.correlation[..., chosen]),
        )

    def chunks(self, numbers_each: int) -> Iterator["ScaledCaptures"]:
        """Runs of captures that are short enough for a temporary array of so many numbers for each capture."""
        strips, antennas, users, _ = self.outputs.shape
        size = max(8, _CHUNK_NUMBERS // max(numbers_each, strips * users * max(strips, antennas)))
        if size >= self.count:
            return iter([self])
        return (self.take(slice(first, first + size)) for first in range(0, self.count, size))

    def to_outputs(self, fields: np.ndarray) -> np.ndarray:
        """[U,T,K,R] Q·field in each capture, for fields [U,M,R] at the elements."""
        rows = fields.reshape(len(fields), -1, self.probes.shape[-1], fields.shape[-1])
        return (self.probes @ (rows if self.dense else rows[:, self.microstrips])).swapaxes(1, 2)

    def to_elements(self, outputs: np.ndarray) -> np.ndarray:
        """[U,M,R] Qᴴ·outputs, summed over the captures, for [U,T,K,R]: the adjoint of `to_outputs`."""
        users, _, _, columns = outputs.shape
        rows = adjoint(self.probes) @ outputs.swapaxes(1, 2)
        if self.dense:
            return rows.sum(1)
        fields = np.zeros((users, *self.shape, columns), rows.dtype)
        fields[:, self.microstrips] = rows
        return fields.reshape(users, -1, columns)


def probe_powers(captures: Captures) -> np.ndarray:
    """[T,K] the squared norm of each output's combiner."""
    return np.square(abs(captures.combiners if captures.coupled else captures.probes), dtype=float).sum(-1)


def scale_captures(captures: Captures, system: System, gain: np.ndarray, working: np.ndarray) -> ScaledCaptures:
    """Of the users whose `gain` [U] is not zero, at the outputs that are `working` [K]."""
    heard = gain > 0
    powers = probe_powers(captures)[:, working]
    norms = np.sqrt(powers + _DARK * powers.mean())
    scales = 1 / (norms[:, None] * np.sqrt(gain[heard])[:, None])  # [T,U,K]
    outputs = captures.captures[:, heard][:, :, working] * system.antenna_mask[heard, None] * scales[..., None]
    probes = (captures.combiners if captures.coupled else captures.probes)[:, working] / norms[..., None]
    correlation = noise_correlation(captures, system)
    if correlation is not None:
        between = _MOST_CORRELATION * (1 - np.eye(working.sum()))
        correlation = (between * correlation[:, working][..., working]).transpose(1, 2, 0).astype(np.complex64)
    return ScaledCaptures(
        outputs.transpose(2, 3, 1, 0).astype(np.complex64),
        probes.swapaxes(0, 1).astype(np.complex64),
        (captures.noise_variance[:, None, working] * scales**2 + NOISE_FLOOR).T.astype(np.float32),
        correlation,
        np.array(system.antennas)[heard],
        np.flatnonzero(working),
        (system.microstrips, system.elements),
    )


def noise_correlation(captures: Captures, system: System) -> np.ndarray | None:
    """[T,K,K] correlation coefficients: the sounder's, or else the model's. None for outputs that share no noise."""
    covariance = captures.noise_covariance
    if covariance is None:
        if not captures.coupled:
            return None
        covariance = output_noise(Combiner.of_matrix(captures.combiners), system)
    variance = np.diagonal(covariance, axis1=1, axis2=2).real.astype(float)
    scale = np.where(variance > 0, variance, np.inf) ** -0.5
    return covariance * scale[..., None] * scale[:, None]
