"""Designs from several starts, with each strip's weights chosen from what its elements can do."""

from collections.abc import Iterator, Sequence

import numpy as np

from dmactl.core import Design, System
from dmactl.optimize import kernels
from dmactl.optimize.direct.climb import Climb
from dmactl.optimize.links import Link, Uplink
from dmactl.optimize.problem import Outcome
from dmactl.optimize.weight_sets import Kind, WeightSet, combiner_of, weight_set

_COARSE_CODES = 24
_FREE_ROUNDS = 2


class _Strips:
    """The array as a receiver. Its setting is the weights [K,L]."""

    def __init__(self, allowed: WeightSet, system: System, rng: np.random.Generator) -> None:
        self._allowed, self._system, self._rng = allowed, system, rng
        table = allowed.table
        # Wide searches try many patterns, so they use a few well-spread values and leave the rest to polishing.
        self._coarse = kernels.spread_codes(table, _COARSE_CODES) if table.shape[2] > _COARSE_CODES else table

    def improve(self, field: np.ndarray, setting: np.ndarray, stiffness: float, wide: bool) -> np.ndarray:
        weights = setting.copy()
        floor = self._system.receiver_noise_w / self._system.noise_w
        by_strip, turn = field.reshape(*weights.shape, field.shape[1]), self._rng.random() if wide else -1.0
        kind, table = self._allowed.kind.value, self._allowed.table
        kernels.sweep_strips(by_strip, weights, kind, table, self._coarse, floor, stiffness, turn)
        return weights

    def combiner(self, setting: np.ndarray) -> np.ndarray:
        return combiner_of(setting, self._system)

    def from_dark(self, link: Link, uplink: Uplink) -> Climb:
        """Light the strips one by one, each for what the earlier ones miss."""
        dark = self._allowed.nearest(np.zeros(self._allowed.table.shape[:2]))
        return Climb(link, self, self.improve(link.field(uplink), dark, 0.0, True), uplink)


def climb_from_starts(
    link: Link, allowed: WeightSet, given: Sequence[Design], starts: int, seed: int
) -> Iterator[tuple[float, Outcome]]:
    """The merit and the outcome of each climb: from `starts` openings of our own, then from the given designs."""
    rng = np.random.default_rng(seed)
    strips = _Strips(allowed, link.system, rng)

    def opening(start: int) -> Climb:
        if start % 2 == 0 or allowed.kind == Kind.FREE:
            return strips.from_dark(link, link.opening(rng if start else None))
        # Free weights share the users out among the strips differently, which often leads to another summit.
        free = _Strips(weight_set("uc", link.system), link.system, rng)
        scout = free.from_dark(link, link.opening(rng if start > 1 else None)).run(_FREE_ROUNDS)
        return Climb(link, strips, allowed.nearest(scout.setting), scout.uplink)

    def finished(climb: Climb) -> tuple[float, Outcome]:
        climb.run()
        return climb.uplink.merit, Outcome(
            climb.setting, link.covariances(climb.uplink), climb.history, climb.converged
        )

    # Our own starts draw their random numbers first, so a given design never makes them end lower.
    for start in range(starts):
        yield finished(opening(start))
    for design in given:
        yield finished(Climb(link, strips, allowed.nearest(design.weights), link.sending(design.covariances)))
