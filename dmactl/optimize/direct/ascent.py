"""Designs from several starts, with each strip's weights chosen from what its elements can do."""

from collections.abc import Iterator, Sequence

import numpy as np

from dmactl.core import Design, System
from dmactl.optimize import kernels
from dmactl.optimize.direct.climb import Climb
from dmactl.optimize.links import Link
from dmactl.optimize.problem import Outcome
from dmactl.optimize.weight_sets import WeightSet, combiner_of

_TOLERANCE = 1e-4
_COARSE_CODES = 24


class Strips:
    """The array as a receiver. Its setting is the weights [K,L]."""

    def __init__(self, allowed: WeightSet, system: System, rng: np.random.Generator) -> None:
        self.allowed, self._system, self._rng = allowed, system, rng
        table = allowed.table
        # Wide searches try many patterns, so they use a few well-spread values and leave the rest to polishing.
        self._coarse = kernels.spread_codes(table, _COARSE_CODES) if table.shape[2] > _COARSE_CODES else table

    def improve(self, field: np.ndarray, setting: np.ndarray, stiffness: float, wide: bool) -> np.ndarray:
        weights = setting.copy()
        floor = self._system.receiver_noise_w / self._system.noise_w
        by_strip = field.reshape(*weights.shape, field.shape[1])
        kind, table = self.allowed.kind.value, self.allowed.table
        kernels.sweep_strips(
            by_strip, weights, kind, table, self._coarse, floor, stiffness, wide, self._rng.random(), 3
        )
        return weights

    def combiner(self, setting: np.ndarray) -> np.ndarray:
        return combiner_of(setting, self._system)


def design_directly(
    link: Link, allowed: WeightSet, given: Sequence[Design], starts: int, seed: int
) -> Iterator[Outcome]:
    rng = np.random.default_rng(seed)
    strips = Strips(allowed, link.system, rng)
    climbs = [Climb(link, strips, allowed.nearest(d.weights), link.sending(d.covariances)) for d in given]
    for start in range(starts):
        uplink = link.opening(rng if start else None)
        dark = allowed.nearest(np.zeros(allowed.table.shape[:2]))
        climbs.append(Climb(link, strips, strips.improve(link.field(uplink), dark, 0.0, True), uplink))
    for climb in climbs:
        climb.run(_TOLERANCE)
    best = max(climbs, key=lambda climb: climb.uplink.merit)
    return Outcome(best.setting, link.covariances(best.uplink), best.history, best.converged)
