"""Where the elements are, and which output each feeds."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

SPEED_OF_LIGHT = 299_792_458.0


@dataclass(frozen=True)
class Geometry:
    """K microstrips run horizontally and are stacked vertically; element k·L + l is l of strip k.

    Each of the O outputs is fed by K/O microstrips in turn, so by M/O elements in turn.
    """

    microstrips: int
    elements: int  # on each microstrip
    outputs: int
    element_spacing: float  # wavelengths, along a microstrip
    microstrip_spacing: float  # wavelengths
    frequency_hz: float  # the carrier, whose wavelengths those are

    @property
    def shape(self) -> tuple[int, int]:
        """(K, L)."""
        return self.microstrips, self.elements

    @property
    def wavelength_m(self) -> float:
        return SPEED_OF_LIGHT / self.frequency_hz

    def at(self, frequency_hz: float) -> Self:
        """The same board, in the wavelengths of another frequency."""
        scale = frequency_hz / self.frequency_hz
        along, across = self.element_spacing * scale, self.microstrip_spacing * scale
        return replace(self, element_spacing=along, microstrip_spacing=across, frequency_hz=frequency_hz)

    @property
    def feeds(self) -> np.ndarray:
        """[O,K] from each microstrip's port to the outputs, through a lossless combiner."""
        each = self.microstrips // self.outputs
        return np.eye(self.outputs).repeat(each, axis=1) / np.sqrt(each)

    @cached_property
    def positions(self) -> np.ndarray:
        """[M,2] wavelengths from the array's centre: along a microstrip, then across them."""
        strip, element = np.indices(self.shape).reshape(2, -1)
        positions = np.stack([element * self.element_spacing, strip * self.microstrip_spacing], axis=-1)
        return positions - positions.mean(0)

    @property
    def distances(self) -> np.ndarray:
        """[M,M] wavelengths between elements."""
        return np.linalg.norm(self.positions[:, None] - self.positions, axis=-1)

    def steering(self, azimuth: ArrayLike, elevation: ArrayLike) -> np.ndarray:
        """[...,M] phasors of a plane wave that arrives from these angles, in radians from the array's normal."""
        direction = np.stack(np.broadcast_arrays(np.sin(azimuth) * np.cos(elevation), np.sin(elevation)), axis=-1)
        return np.exp(2j * np.pi * (direction @ self.positions.T))
