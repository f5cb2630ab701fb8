"""Where a user's power comes from, as a steered beam would find it."""

import numpy as np
from numpy.typing import ArrayLike

from dmactl.model import Statistics
from dmactl.settings import ArraySettings


def angular_spectrum(
    statistics: Statistics, array: ArraySettings, azimuth: ArrayLike, elevation: ArrayLike
) -> np.ndarray:
    """[U,...] power that a beam steered to each pair of angles collects, as a share of the user's power at the array.

    Angles are radians from the array's normal, and broadcast together. One plane wave gives 1 in its own direction.
    """
    beams = array.geometry.steering(azimuth, elevation).conj()
    powers = statistics.mode_gains.sum(-1)
    shares = powers / np.maximum(powers.sum(-1, keepdims=True), np.finfo(float).tiny) / beams.shape[-1]
    return np.array([abs(beams @ basis) ** 2 @ share for basis, share in zip(statistics.modes, shares, strict=True)])
