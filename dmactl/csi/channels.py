"""The whole channel during each capture, as far as the capture and the statistics show it.

Statistics take every mode to fade alone, as a Gaussian. Real modes fade together, and a direct path hardly fades. Draws
that agree with the captures keep what these saw of that, and take the rest from the statistics.
"""

import numpy as np

from dmactl.csi.quality import NOISE_FLOOR, Estimate
from dmactl.csi.scaling import noise_correlation
from dmactl.model import Captures, System, adjoint, whitener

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
    blocks, outputs = captures.combiner.blocks[chosen], captures.captures[chosen]
    by_output = blocks.swapaxes(0, 1).reshape(blocks.shape[1], -1, blocks.shape[-1])  # one product for each block
    colouring = unit * deviation[..., None] if correlation is None else noise @ adjoint(whitener(noise))

    def gaussian(*shape: int) -> np.ndarray:
        return rng.normal(0, 0.5**0.5, (*shape, 2)).view(complex)[..., 0]

    channels = np.zeros((count, *system.snapshot_shape), complex)
    for user in np.flatnonzero(statistics.mode_gains.any((1, 2))):
        modes, beams, gains = statistics.modes[user], statistics.transmit_basis[user], statistics.mode_gains[user].T
        seen = by_output @ modes.reshape(len(by_output), -1, modes.shape[-1])
        seen = seen.reshape(len(seen), count, -1, seen.shape[-1]).swapaxes(0, 1).reshape(count, system.outputs, -1)
        back = adjoint(seen)  # [T,R,O]
        signal = np.stack([(seen * each) @ back for each in gains])  # [N,T,O,O]
        floor = NOISE_FLOOR * np.einsum("ntkk->", signal).real / signal[..., 0].size
        # A draw from the statistics, moved by the best estimate of how it differs from what was received.
        drawn = gaussian(len(gains), count, gains.shape[1]).transpose(1, 2, 0) * np.sqrt(gains.T)  # [T,R,N]
        surprise = outputs[:, user] @ beams - seen @ drawn
        surprise -= colouring @ gaussian(len(gains), count, system.outputs).transpose(1, 2, 0)
        signal += noise + floor * unit
        filtered = np.linalg.solve(signal, surprise.transpose(2, 0, 1)[..., None])[..., 0]
        drawn += gains.T * (back @ filtered.transpose(1, 2, 0))
        channels[:, user] = modes @ (drawn @ adjoint(beams))
    return channels
