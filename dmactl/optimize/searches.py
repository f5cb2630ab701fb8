"""Which search the direct method makes for each class of array model. A new class registers its own here."""

from collections.abc import Iterator, Sequence
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Protocol

from dmactl.model import Calibration, Design, Network
from dmactl.optimize.weight_sets import WeightSet

if TYPE_CHECKING:
    from dmactl.optimize.direct.climb import Climb
    from dmactl.optimize.links import RadioLink

# Each search and its kernels, by name, since they load numba. The paper's ideal weight sets are searched as tables are.
SEARCHES = {Network: ("coupled.annealing", "coupled.kernel"), object: ("direct.ascent", "kernels.strips")}


class Search(Protocol):
    """What each of those modules holds."""

    RESTARTS_ON_SAMPLES: bool  # whether starts are cheap enough to make again on snapshots, at low power

    def climbs(
        self, link: "RadioLink", allowed: WeightSet, given: Sequence[Design], starts: int, seed: int
    ) -> Iterator["Climb"]:
        """Each climb at its local optimum: from `starts` openings of its own, then from the given designs."""

    def usual_starts(self, link: "RadioLink", allowed: WeightSet) -> int:
        """As many as this kind of problem was found to need."""

    def lasting_starts(self, elements: int) -> int | None:
        """For a design that may stay on an array of so many elements for long. None stands for the usual."""


def search_for(model: Calibration | type[Calibration] | None) -> Search:
    """For a model, or for its class."""
    return _modules(model)[0]


def prepare_optimiser(model: Calibration | type[Calibration] | None = None) -> None:
    """Load or compile now what designs for this model need, so that none waits."""
    from dmactl.optimize.kernels import load_kernels

    load_kernels(vars(_modules(model)[1]).values())


def _modules(model: Calibration | type[Calibration] | None) -> list[ModuleType]:
    ancestry = (model if isinstance(model, type) else type(model)).__mro__
    names = next(SEARCHES[each] for each in ancestry if each in SEARCHES)
    return [import_module(f"{__package__}.{name}") for name in names]


def lasting_starts(model: Calibration, warm: bool = False) -> int | None:
    """The `starts` for a design that may stay on the array for long. A `warm` start holds what earlier ones found."""
    starts = search_for(model).lasting_starts(model.shape[0] * model.shape[1])
    return max(starts // 2, 1) if starts and warm else starts
