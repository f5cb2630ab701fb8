"""Where a drop's channels come from. Both sources keep the snapshots for fitting apart from those for scoring."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from dmactl.csi import average_snapshots
from dmactl.errors import InputError
from dmactl.model import Statistics
from dmactl.settings import Bench
from dmactl.sims.channels.drop import Drop, draw_drop

_PLACES, _FITTING, _SCORING = range(3)  # independent random streams
_GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples spread evenly round a circle, however many are taken


@dataclass(frozen=True)
class ModelDrop:
    """New users of the built-in model. All points of a drop see the same ones, so their differences are not luck."""

    seed: int
    index: int
    fitting_count = math.inf

    @property
    def room_seed(self) -> int:
        return int(self.rng(_PLACES).integers(1 << 31))

    def fitting(self, bench: Bench, count: int) -> np.ndarray:
        return _drop(self, bench).snapshots(count, self.rng(_FITTING))

    def scoring(self, bench: Bench, count: int) -> np.ndarray:
        return _scoring(self, bench, count).copy()  # a point may change its own

    def statistics(self, bench: Bench) -> Statistics:
        return _drop(self, bench).statistics()

    def rng(self, stream: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, self.index, stream])


@lru_cache(maxsize=1)
def _drop(source: ModelDrop, bench: Bench) -> Drop:
    return draw_drop(bench, source.rng(_PLACES))


@lru_cache(maxsize=2)
def _scoring(source: ModelDrop, bench: Bench, count: int) -> np.ndarray:
    return _drop(source, bench).snapshots(count, source.rng(_SCORING))


@dataclass(frozen=True, eq=False)
class FileDrop:
    """One way to cut a file's snapshots, taken as a ring, into two halves. Drop 0 fits on the first half.

    Each half is one unbroken stretch, because neighbours in time or frequency are too alike to test each other.
    """

    snapshots: np.ndarray  # [T,U,M,N]
    index: int

    @property
    def room_seed(self) -> int:
        return self.index

    @property
    def fitting_count(self) -> int:
        return len(self.snapshots) // 2

    def fitting(self, bench: Bench, count: int) -> np.ndarray:
        """Past `fitting_count`, the snapshots repeat."""
        return self._taken(bench, np.arange(count) * self.fitting_count // count)

    def scoring(self, bench: Bench, count: int) -> np.ndarray:
        held_out = len(self.snapshots) - self.fitting_count
        count = min(count, held_out)
        return self._taken(bench, self.fitting_count + np.arange(count) * held_out // count)

    def statistics(self, bench: Bench) -> Statistics:
        return average_snapshots(self.fitting(bench, self.fitting_count), bench.system)

    def _taken(self, bench: Bench, places: np.ndarray) -> np.ndarray:
        count, *shape = self.snapshots.shape
        if tuple(shape) != bench.system.snapshot_shape:
            raise InputError(
                f"this point needs [users, elements, antennas] = {list(bench.system.snapshot_shape)}, but the channel "
                f"file has {shape}. Use the built-in channel model to vary them."
            )
        start = int(self.index * _GOLDEN % 1 * count)
        return np.asarray(self.snapshots[(start + places) % count], complex)
