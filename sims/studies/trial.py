"""What a study's `measure` is given: a bench, one drop's channels, and the point's own random numbers."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from dmactl.errors import InputError, suggest, warn
from dmactl.model import Performance, Statistics, System, evaluate
from dmactl.optimize import Result, optimize_design
from dmactl.settings import Bench, change_bench
from dmactl.sims.studies.sources import FileDrop, ModelDrop

CSI_KINDS = ("instantaneous", "statistical")
METHODS = ("direct", "paper")
WEIGHT_SETS = ("uc", "ao", "ba", "lp")


@dataclass(frozen=True, eq=False)
class Trial:
    """One point in one drop. Snapshots are [T,U,M,N]."""

    bench: Bench
    quick: bool
    rng: np.random.Generator
    _source: ModelDrop | FileDrop
    _channel_bench: Bench  # what the channels are drawn for

    def changed(self, changes: Mapping[str, Any], *, same_channels: bool = False) -> "Trial":
        """This trial with dotted bench keys set. The drop's rays stay, and the channels follow the new geometry.

        same_channels: the elements stay where they are, as when they are only wired into other microstrips.
        """
        bench = change_bench(self.bench, changes)
        if same_channels or _geometry(bench) == _geometry(self.bench):
            return replace(self, bench=bench)
        return replace(self, bench=bench, _channel_bench=bench)

    @property
    def room_seed(self) -> int:
        """For a study that opens the twin's own scene: the same in all the points of a drop."""
        return self._source.room_seed

    @property
    def ideal_system(self) -> System:
        """The bench's system as the paper models it: with no receiver noise."""
        return self.bench.system.ideal()

    @cached_property
    def statistics(self) -> Statistics:
        """Exact for the built-in model; for a file, the average of the half that is kept for fitting."""
        return self._source.statistics(self._channel_bench)

    def fitting_snapshots(self, count: int) -> np.ndarray:
        """Snapshots to estimate from. None of them is ever scored on."""
        return self._source.fitting(self._channel_bench, count)

    @property
    def fitting_count(self) -> float:
        """How many different fitting snapshots there are: half of a file, or infinitely many."""
        return self._source.fitting_count

    @cached_property
    def snapshots(self) -> np.ndarray:
        """Held-out snapshots, on which a design made from statistics is scored."""
        return self._source.scoring(self._channel_bench, 100 if self.quick else 400)

    @cached_property
    def instants(self) -> np.ndarray:
        """The few held-out snapshots that each get a design of their own with instantaneous CSI."""
        return self._source.scoring(self._channel_bench, 1 if self.quick else 4)

    def known_and_true(self, csi: str) -> tuple[Statistics | np.ndarray, np.ndarray]:
        """What a designer with this kind of CSI knows, and the snapshots that its design is scored on."""
        if csi not in CSI_KINDS:
            raise InputError(f"there is no kind of CSI '{csi}'. {suggest(csi, CSI_KINDS)}")
        return (self.instants, self.instants) if csi == "instantaneous" else (self.statistics, self.snapshots)

    def optimize(self, known: Statistics | np.ndarray, weights: Any = "lp", **options: Any) -> Result:
        """`optimize_design`, seeded by this point. An ideal weight set has no receiver noise; a table has."""
        system = self.ideal_system if isinstance(weights, str) else self.bench.system
        options = {"seed": int(self.rng.integers(1 << 31)), "bound": False, **options}
        result = optimize_design(known, system, weights, **options)
        if not result.converged:
            warn("the optimiser reached its iteration limit.")
        return result

    def score(
        self, csi: str = "statistical", weights: str = "lp", *, known: Any = None, **options: Any
    ) -> dict[str, float]:
        """Design for an ideal weight set, and return the `ee`, `se` and `power_w` that the design really reaches.

        known: imperfect knowledge to design from, in place of the drop's own. options: as for `optimize_design`.
        """
        exact, true = self.known_and_true(csi)
        design = self.optimize(exact if known is None else known, weights, **options).design
        return as_row(evaluate(true, design.weights, design.covariances, self.ideal_system))


def as_row(reached: Performance) -> dict[str, float]:
    return {"ee": reached.ee, "se": reached.se, "power_w": reached.power_w}


def _geometry(bench: Bench) -> tuple[object, ...]:
    array = bench.array
    return array.shape, array.frequency, array.element_spacing, array.microstrip_spacing, bench.system.antennas
