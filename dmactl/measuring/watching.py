"""Whether the channel's statistics have changed, seen through the design in force. That costs the link nothing.

EE alone would be a poor guard: it is flat at the optimum, and a user who comes closer raises it. The covariances of the
outputs and of each user's antennas move at first order.
"""

from typing import Literal

import numpy as np

from dmactl.measuring.white import WhiteCaptures
from dmactl.model import adjoint, whitener

Change = Literal["none", "slight", "large"]

_BLOCKS = 8  # of captures in a row: their scatter gives the error, also where neighbours share a fade
_FADES_IN_A_BLOCK = 2  # at least, where they are slow: neighbouring blocks share the one between them
# The squared relative change of the covariances, as a mean over users. On the default array it is a turn of some 8°,
# which costs 1 to 4 % of EE. Less is left to the few probes between soundings.
SLIGHT_CHANGE = 0.08
LARGE_CHANGE = 2 * SLIGHT_CHANGE  # a drift is seen as it passes SLIGHT_CHANGE, so only a jump comes this far
_FALSE_ALARM_RATE = 1e-3
_FAINT = 0.05  # of the mean mode's power: a weaker one matters too little to be raised to the others' level


def block_covariances(white: WhiteCaptures) -> np.ndarray:
    """[B,U,O²+N²] for each block of captures, each user's covariance at the outputs and at its own antennas."""
    channels = white.channels[white.kept]
    return _blocks(channels, len(channels) if white.fades == len(channels) else white.fades / _FADES_IN_A_BLOCK)


def has_left(earlier: np.ndarray, earlier_fades: float, white: WhiteCaptures) -> bool:
    """Whether a few slow fades have other statistics than the channels `earlier` [T,U,O,N], through the same codes.

    A few fades scatter most in the strongest modes, which would hide a jump. So all modes are made equally strong.
    """
    later = white.one_each
    both = np.concatenate([earlier, later])

    def leveller(covariances: np.ndarray) -> np.ndarray:
        size = covariances.shape[-1]
        return whitener(covariances + _FAINT / size * np.einsum("ukk->u", covariances)[:, None, None] * np.eye(size))

    left, right = leveller((both @ adjoint(both)).mean(0)), leveller((adjoint(both) @ both).mean(0))
    before, after = (
        _blocks(left @ channels @ right, fades / _FADES_IN_A_BLOCK)
        for channels, fades in ((earlier, earlier_fades), (later, white.fades))
    )
    return has_changed(before, after, SLIGHT_CHANGE / 2)


def _blocks(channels: np.ndarray, count: float) -> np.ndarray:
    both = channels @ adjoint(channels), adjoint(channels) @ channels
    entries = np.concatenate([each.reshape(*channels.shape[:-2], -1) for each in both], axis=-1)
    entries = entries.reshape(len(entries), -1, *entries.shape[-2:]).mean(1)  # over the band
    return np.array([block.mean(0) for block in np.array_split(entries, np.clip(round(count), 2, _BLOCKS))])


def has_changed(before: np.ndarray, after: np.ndarray, least: float = SLIGHT_CHANGE) -> bool:
    """Whether two `block_covariances` differ by more than chance, and by more than `least`."""
    from scipy.special import fdtri

    size = (abs(before.mean(0)) ** 2 + abs(after.mean(0)) ** 2).sum(-1) / 2
    scale = np.where(size > 0, size * len(size), np.inf)[:, None] ** -0.5
    first, second = ((blocks * scale).reshape(len(blocks), -1) for blocks in (before, after))
    change = float((abs(first.mean(0) - second.mean(0)) ** 2).sum())
    errors = np.vstack([(each - each.mean(0)) / np.sqrt(len(each) * (len(each) - 1)) for each in (first, second)])
    gram = (errors @ adjoint(errors)).real
    chance, freedom = float(gram.trace()), len(errors) - 2
    if change - chance <= least:
        return False
    # Satterthwaite: the chance part is about chi-squared, with as many degrees as directions share the scatter.
    spread = ((gram**2).sum() - chance**2 / freedom) * freedom**2 / ((freedom + 2) * (freedom - 1))
    degrees = float(np.clip(chance**2 / max(spread, np.finfo(float).tiny), 1, first.shape[1]))
    return change > chance * float(fdtri(degrees, degrees * freedom, 1 - _FALSE_ALARM_RATE))
