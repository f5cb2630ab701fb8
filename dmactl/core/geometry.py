"""Where the elements are. Microstrips run horizontally and are stacked vertically; element k·L + l is l of strip k."""

import numpy as np
from numpy.typing import ArrayLike

from dmactl.core.array_settings import SPEED_OF_LIGHT, ArraySettings
from dmactl.core.vna_settings import ProbeSettings


def element_positions(array: ArraySettings) -> np.ndarray:
    """[M,2] wavelengths from the array's centre: along a microstrip, then across them."""
    strip, element = np.indices(array.shape).reshape(2, -1)
    positions = np.stack([element * array.element_spacing, strip * array.microstrip_spacing], axis=-1)
    return positions - positions.mean(0)


def element_distances(array: ArraySettings) -> np.ndarray:
    """[M,M] wavelengths between elements."""
    positions = element_positions(array)
    return np.linalg.norm(positions[:, None] - positions, axis=-1)


def steering(array: ArraySettings, azimuth: ArrayLike, elevation: ArrayLike) -> np.ndarray:
    """[...,M] phasors of a plane wave that arrives from these angles, in radians from the array's normal."""
    direction = np.stack(np.broadcast_arrays(np.sin(azimuth) * np.cos(elevation), np.sin(elevation)), axis=-1)
    return np.exp(2j * np.pi * (direction @ element_positions(array).T))


def probe_path(array: ArraySettings, probe: ProbeSettings, frequencies_hz: ArrayLike) -> np.ndarray:
    """[K,L,F] free-space amplitude gain from the probe antenna to each element, as e^{+jωt} phasors."""
    offsets_m = element_positions(array) * SPEED_OF_LIGHT / array.frequency - (probe.along, probe.across)
    range_m = np.sqrt((offsets_m**2).sum(-1) + probe.distance**2).reshape(*array.shape, 1)
    wavelengths = range_m * np.asarray(frequencies_hz) / SPEED_OF_LIGHT
    return 10 ** (probe.gain / 20) * np.exp(-2j * np.pi * wavelengths) / (4 * np.pi * wavelengths)
