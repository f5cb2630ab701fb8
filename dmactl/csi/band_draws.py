"""Equally likely channels over a band, from a part that holds still and the statistics of a part that fades."""

import numpy as np

from dmactl.model import BandChannel, Statistics, adjoint, evenly

_DRAWS, _FEWEST_DRAWS = 960, 48  # over all frequencies: their mean rate is then right to about 1 %
_MOST_NUMBERS = 1 << 21  # 32 MB
_FADING_FREQUENCIES = 8  # statistics change only as fast as the array does


def draw_band(frequencies_hz: np.ndarray, still: np.ndarray, fading: Statistics | None) -> BandChannel:
    """For the field `still` [F,U,M,N]. The same arguments give the same draws."""
    if fading is None:
        return BandChannel(frequencies_hz, still[None].astype(complex))
    kept = evenly(len(still), len(still) if still.any() else _FADING_FREQUENCIES)
    count = max(int(np.clip(_MOST_NUMBERS // still[0].size, _FEWEST_DRAWS, _DRAWS)) // len(kept), 1)
    users, rank, antennas = fading.mode_gains.shape
    draws = (
        np.random.default_rng(0).standard_normal((users, rank, count * len(kept), antennas, 2)).view(complex)[..., 0]
    )
    draws *= np.sqrt(fading.mode_gains[:, :, None] / (abs(draws) ** 2).mean(2, keepdims=True))  # each mode's own power
    at_users = draws.reshape(users, -1, antennas) @ adjoint(fading.transmit_basis)
    faded = (fading.modes @ at_users.reshape(users, rank, -1)).reshape(users, -1, count, len(kept), antennas)
    return BandChannel(frequencies_hz[kept], still[kept] + faded.transpose(2, 3, 0, 1, 4))
