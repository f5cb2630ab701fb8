"""The whole channel during each capture, as far as the capture and the statistics show it.

Statistics take every mode to fade alone, as a Gaussian. Real modes fade together, and a direct path hardly fades. Draws
that agree with the captures keep what these saw of that, and take the rest from the statistics.
"""

import numpy as np

from dmactl.csi.quality import NOISE_FLOOR, Estimate
from dmactl.csi.scaling import noise_correlation
from dmactl.model import Captures, Combiner, System, adjoint, whitener

_MOST_NUMBERS = 1 << 21  # in the result, which is then 32 MB
_CHEAP_NUMBERS, _FEWEST_DRAWS, _ENOUGH_DRAWS = 1 << 17, 32, 1000


def draw_channels(captures: Captures, estimate: Estimate, system: System, rng: np.random.Generator) -> np.ndarray:
    """[T,U,M,N] for the captures that gave this estimate. A small array gets several draws for each."""
    statistics, system = estimate.statistics, estimate.receivers.link(system)
    fitted = np.delete(np.arange(len(captures.captures)), estimate.left_out)
    size = int(np.prod(system.snapshot_shape))
    each = max(min(_CHEAP_NUMBERS // size, _ENOUGH_DRAWS) // len(fitted), 1)
    count = min(each * len(fitted), max(_MOST_NUMBERS // size, _FEWEST_DRAWS))
    chosen = fitted[np.arange(count) * len(fitted) // count]
    captures = captures.without_gains(estimate.receivers.gains)
    correlation, deviation = noise_correlation(captures, system), np.sqrt(captures.noise_variance[chosen].astype(float))
    unit = np.eye(system.outputs)
    noise = (unit if correlation is None else correlation[chosen]) * deviation[:, None] * deviation[..., None]
    combiner, outputs = Combiner(captures.combiner.blocks[chosen]), captures.captures[chosen]
    colouring = noise @ adjoint(whitener(noise))

    def gaussian(*shape: int) -> np.ndarray:
        return rng.normal(0, 0.5**0.5, (*shape, 2)).view(complex)[..., 0]

    channels = np.zeros((count, *system.snapshot_shape), complex)
    for user in np.flatnonzero(statistics.mode_gains.any((1, 2))):
        modes, beams, gains = statistics.modes[user], statistics.transmit_basis[user], statistics.mode_gains[user].T
        seen = combiner.apply(modes[None, None])[:, 0]  # [T,O,R]
        received = (outputs[:, user] @ beams).transpose(2, 0, 1)[..., None]  # [N,T,O,1]
        weighted = gains[:, None, :, None] * adjoint(seen)  # [N,T,R,O]
        signal = seen @ weighted
        floor = NOISE_FLOOR * np.einsum("ntkk->", signal).real / signal[..., 0].size
        # A draw from the statistics, moved by the best estimate of how it differs from what was received.
        drawn = np.sqrt(gains)[:, None, :, None] * gaussian(len(gains), count, gains.shape[1], 1)
        surprise = received - seen @ drawn - colouring @ gaussian(*received.shape)
        drawn += weighted @ np.linalg.solve(signal + noise + floor * unit, surprise)
        channels[:, user] = np.tensordot(beams.conj(), drawn[..., 0] @ modes.T, 1).transpose(1, 2, 0)
    return channels
