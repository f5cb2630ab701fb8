"""Captures in the form that rates are worked out from."""

from dataclasses import dataclass

import numpy as np

from dmactl.csi import staggered
from dmactl.measuring.fading import count_fades


@dataclass(frozen=True, eq=False)
class WhiteCaptures:
    """Captures as a receiver sees them whose outputs have unit white noise.

    Over a band, `channels`, `error` and `excess` have an axis of frequencies after T. It is 1 long where all are alike.
    """

    channels: np.ndarray  # [T,U,O,N] amplitude gain over the noise's amplitude
    error: np.ndarray  # [T,O,O] covariance of the pilots' noise in each column of `channels`
    kept: np.ndarray  # [T] false for an outlier
    excess: np.ndarray  # [T,O,O] by which each capture's own estimate of the link's noise exceeds the unit noise
    fade: np.ndarray  # [T] rising, and equal for captures that share a fade

    @property
    def fades(self) -> float:
        """How many independent captures these are worth."""
        return count_fades(self.fade[self.kept])

    @property
    def samples(self) -> np.ndarray:
        """[S,U,O,N] the kept captures, and all their subcarriers, as draws of one link."""
        return self.channels[self.kept].reshape(-1, *self.channels.shape[-3:])

    @property
    def one_each(self) -> np.ndarray:
        """[T,U,O,N] the kept captures, or one subcarrier of each, from all over the band."""
        return one_of_each(self.channels[self.kept])

    @property
    def usual_error(self) -> np.ndarray:
        """[O,O] `error` of captures through one pattern."""
        return self.error[0].reshape(-1, *self.error.shape[-2:]).mean(0)

    def take(self, chosen: slice | np.ndarray) -> "WhiteCaptures":
        return WhiteCaptures(**{name: values[chosen] for name, values in vars(self).items()})


def one_of_each(channels: np.ndarray) -> np.ndarray:
    """[T,U,O,N] as they are, or a subcarrier of each of [T,F,U,O,N]."""
    if channels.ndim == 4:
        return channels
    return channels[np.arange(len(channels)), staggered(*channels.shape[:2])[:, 0]]
