"""Captures in the form that the fit works on: scaled, in single precision, and with their noise's correlation."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dmactl.csi.quality import NOISE_FLOOR
from dmactl.model import Captures, System, adjoint, output_noise

_CHUNK_NUMBERS = 1 << 20  # in the largest temporary array: this bounds memory, whatever the number of captures
_DARK = 1e-6  # of a probe pattern's mean power: keeps an output that is switched off from dividing by zero
_MOST_CORRELATION = 0.999  # keeps a singular noise covariance invertible in single precision


@dataclass(frozen=True, eq=False)
class ScaledCaptures:
    """Each output's combiner has unit norm, and each user has about unit power. O counts the outputs that work.

    As in a `Combiner`, the elements fall into blocks of W, and each output hears one block.
    """

    outputs: np.ndarray  # [O,N,U,T], zero past a user's antennas
    probes: np.ndarray  # [O,T,W] each output's weights on its block
    noise: np.ndarray  # [O,U,T] variance, at least NOISE_FLOOR
    correlation: np.ndarray | None  # [O,O,T] of the noise between outputs, with a zero diagonal
    antennas: np.ndarray  # [U]
    working: np.ndarray  # [O] their numbers among all the outputs
    shape: tuple[int, int]  # (K, L) of the whole array
    outputs_per_block: int  # dead ones included

    @property
    def count(self) -> int:
        return self.outputs.shape[-1]

    @property
    def elements(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def blocks(self) -> np.ndarray:
        """[O] the one that each output hears."""
        return self.working // self.outputs_per_block

    @property
    def samples(self) -> np.ndarray:
        """[U] complex numbers captured."""
        return (self.count * len(self.probes) * self.antennas).astype(np.float32)

    @cached_property
    def overlaps(self) -> np.ndarray:
        """[K,K,1,T] QQᴴ: the outputs' covariance for independent elements of unit power."""
        rows = self.probes.swapaxes(0, 1)
        gram = (rows @ adjoint(rows)) * (self.blocks[:, None] == self.blocks)
        return np.ascontiguousarray(gram.transpose(1, 2, 0)[:, :, None])

    @cached_property
    def noise_covariance(self) -> np.ndarray:
        """[O,O,U,T]."""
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
        outputs, antennas, users, _ = self.outputs.shape
        size = max(8, _CHUNK_NUMBERS // max(numbers_each, outputs * users * max(outputs, antennas)))
        if size >= self.count:
            return iter([self])
        return (self.take(slice(first, first + size)) for first in range(0, self.count, size))

    def to_outputs(self, fields: np.ndarray) -> np.ndarray:
        """[U,T,O,R] Q·field in each capture, for fields [U,M,R] at the elements."""
        if self.probes.shape[-1] == self.elements:  # one long product is quicker than one for each output
            seen = self.probes.reshape(-1, self.elements) @ fields
            return seen.reshape(len(fields), len(self.probes), self.count, -1).swapaxes(1, 2)
        rows = fields.reshape(len(fields), -1, self.probes.shape[-1], fields.shape[-1])
        return (self.probes @ rows[:, self.blocks]).swapaxes(1, 2)

    def to_elements(self, outputs: np.ndarray) -> np.ndarray:
        """[U,M,R] Qᴴ·outputs, summed over the captures, for [U,T,O,R]: the adjoint of `to_outputs`."""
        users, _, _, columns = outputs.shape
        width = self.probes.shape[-1]
        if width == self.elements:
            return adjoint(self.probes.reshape(-1, width)) @ outputs.swapaxes(1, 2).reshape(users, -1, columns)
        fields = np.zeros((users, self.elements // width * self.outputs_per_block, width, columns), outputs.dtype)
        fields[:, self.working] = adjoint(self.probes) @ outputs.swapaxes(1, 2)
        return fields.reshape(users, -1, self.outputs_per_block, width, columns).sum(2).reshape(users, -1, columns)


def probe_powers(captures: Captures) -> np.ndarray:
    """[T,O] the squared norm of each output's combiner."""
    return np.square(abs(captures.combiner.blocks), dtype=float).sum(-1).reshape(len(captures.probes), -1)


def scale_captures(captures: Captures, system: System, gain: np.ndarray, working: np.ndarray) -> ScaledCaptures:
    """Of the users whose `gain` [U] is not zero, at the outputs that are `working` [O]."""
    heard, blocks = gain > 0, captures.combiner.blocks
    powers = probe_powers(captures)[:, working]
    norms = np.sqrt(powers + _DARK * powers.mean())
    scales = 1 / (norms[:, None] * np.sqrt(gain[heard])[:, None])  # [T,U,O]
    outputs = captures.captures[:, heard][:, :, working] * system.antenna_mask[heard, None] * scales[..., None]
    probes = blocks.reshape(len(blocks), -1, blocks.shape[-1])[:, working] / norms[..., None]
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
        blocks.shape[-2],
    )


def noise_correlation(captures: Captures, system: System) -> np.ndarray | None:
    """[T,O,O] correlation coefficients: the sounder's, or else the model's. None for outputs that share no noise."""
    covariance = captures.noise_covariance
    if covariance is None and captures.combiner.correlated:
        covariance = output_noise(captures.combiner, system)
    return None if covariance is None else correlation_of(covariance)


def correlation_of(covariance: np.ndarray) -> np.ndarray:
    """[...,O,O] coefficients, which are zero for an output without noise."""
    variance = np.diagonal(covariance, axis1=-2, axis2=-1).real.astype(float)
    scale = np.where(variance > 0, variance, np.inf) ** -0.5
    return covariance * scale[..., None] * scale[..., None, :]
