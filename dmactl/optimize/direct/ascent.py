"""Designs from several starts, with each strip's weights chosen from what its elements can do."""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from dmactl.model import Combiner, Design, System
from dmactl.optimize import kernels
from dmactl.optimize.direct.climb import Climb
from dmactl.optimize.kinds import Kind
from dmactl.optimize.links import RadioLink, StatisticalLink, Uplink, is_faint, is_small
from dmactl.optimize.problem import white_combiner
from dmactl.optimize.weight_sets import WeightSet, weight_set

RESTARTS_ON_SAMPLES = True
_COARSE_CODES = 24
_FREE_ROUNDS = 4


@dataclass(frozen=True, eq=False)
class _TableReceiver:
    """The array as a receiver. Its setting is the weights [K,L]."""

    allowed: WeightSet
    coarse: np.ndarray  # a few well-spread values of the table: wide searches try too many patterns to use them all
    system: System
    rng: np.random.Generator

    @property
    def searches(self) -> bool:
        return self.allowed.kind != Kind.FREE

    def improve(self, field: np.ndarray, setting: np.ndarray, stiffness: float, wide: bool) -> np.ndarray:
        outputs, table = self.system.outputs, self.allowed.table
        weights = setting.reshape(outputs, -1).copy()  # all the elements that feed one output are chosen together
        table, coarse = (values.reshape(*weights.shape, values.shape[2]) for values in (table, self.coarse))
        floor = self.system.receiver_noise_w / self.system.noise_unit_w
        by_output, turn = field.reshape(*weights.shape, field.shape[1]), self.rng.random() if wide else -1.0
        kernels.sweep_strips(by_output, weights, self.allowed.kind.value, table, coarse, floor, stiffness, turn)
        return weights.reshape(setting.shape)

    def combiner(self, setting: np.ndarray) -> np.ndarray:
        return white_combiner(Combiner.of_weights(setting, self.system.outputs), self.system)

    def realise(self, setting: np.ndarray) -> tuple[Combiner, np.ndarray | None]:
        return Combiner.of_weights(setting, self.system.outputs), self.allowed.codes_of(setting)

    def from_zero(self, link: RadioLink, uplink: Uplink) -> Climb:
        """Light the strips one by one, each for what the earlier ones miss."""
        dark = self.allowed.nearest(np.zeros(self.allowed.shape))
        return Climb(link, self, self.improve(link.field(uplink), dark, 0.0, True), uplink)


def climbs(link: RadioLink, allowed: WeightSet, given: Sequence[Design], starts: int, seed: int) -> Iterator[Climb]:
    """Each climb at its local optimum: from `starts` openings of our own, then from the given designs."""
    coarse = _coarse(allowed)
    for start in range(starts):
        # Each start has random numbers of its own, so that it does not depend on how the others went.
        strips = _TableReceiver(allowed, coarse, link.system, np.random.default_rng([seed, start]))
        yield _own_start(link, strips, start).run()
    for design in given:
        strips = _TableReceiver(allowed.including(design.codes), coarse, link.system, np.random.default_rng(seed))
        weights = np.asarray(design.weights)
        if allowed.calibration and design.codes is not None:  # the array holds codes, whatever an older table said
            weights = allowed.calibration.weights(design.codes)
        climb = Climb(link, strips, strips.allowed.nearest(weights), link.sending(design.covariances))
        # A design that carries nothing has no slope to climb.
        yield (climb if climb.uplink.merit > 0 else _own_start(link, strips, 0)).run()


def usual_starts(link: RadioLink, allowed: WeightSet) -> int:
    if is_small(link) or is_faint(link):
        return 12
    if isinstance(link, StatisticalLink):
        return 1 if allowed.calibration else 2
    return 1 if allowed.kind in (Kind.FREE, Kind.LORENTZIAN) else 2


def lasting_starts(elements: int) -> None:
    """A table's local optima lie so close that the usual starts do."""


def refined(climb: Climb) -> Climb:
    """The climb, after a round among the codes between those that it searched, if its calibration has any."""
    strips = climb.receiver
    if not isinstance(strips, _TableReceiver) or not strips.allowed.thinned:
        return climb
    finer = replace(strips, allowed=strips.allowed.around(np.asarray(strips.allowed.codes_of(climb.setting))))
    setting = finer.improve(climb.link.field(climb.uplink), climb.setting, 0.0, False)
    trial = Climb(climb.link, finer, setting, climb.uplink, list(climb.history), climb.converged)
    return trial if trial.uplink.merit > climb.uplink.merit else climb


def _own_start(link: RadioLink, strips: _TableReceiver, start: int) -> Climb:
    standard = link.objective.with_ample_limits()
    if standard is None:
        return _opening(link, strips, start)
    # Large budgets all climb the same way at first. Otherwise one that binds only in passing could lead to another
    # local optimum than a larger one does, and the EE could fall as the budget grows.
    ample = copy(link)
    ample.objective = standard
    first = _opening(ample, strips, start).run()
    climb = first.moved_to(link)
    if (first.uplink.score.radiated_w <= link.objective.limit_w).all():
        climb.history[:1] = first.history
    return climb


def _opening(link: RadioLink, strips: _TableReceiver, start: int) -> Climb:
    """Three ways to begin, in turn: each leads to local optima that the others miss."""
    rng = strips.rng
    if start < 2 and strips.allowed.calibration and isinstance(link, StatisticalLink):
        start = 1 - start  # here the second way alone does as well as both
    if start % 3 == 2:
        return Climb(link, strips, strips.allowed.random(rng), link.opening(rng))
    if start % 3 == 0 or strips.allowed.kind == Kind.FREE:
        return strips.from_zero(link, link.opening(rng if start else None))
    # Free weights share the users out among the strips differently.
    free = replace(strips, allowed=weight_set("uc", link.system))
    unconstrained = free.from_zero(link, link.opening(rng if start > 1 else None)).run(_FREE_ROUNDS)
    return Climb(link, strips, strips.allowed.nearest(unconstrained.setting), unconstrained.uplink)


def _coarse(allowed: WeightSet) -> np.ndarray:
    table = allowed.table
    if table.shape[2] <= _COARSE_CODES:
        return table
    return kernels.spread_codes(np.ascontiguousarray(table[..., :: 1 + table.shape[2] // 100]), _COARSE_CODES)
