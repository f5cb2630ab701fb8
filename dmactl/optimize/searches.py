"""Which search the direct method makes for each class of array model. A new class registers its own here."""

from collections.abc import Iterator, Sequence
from importlib import import_module
from typing import TYPE_CHECKING, Protocol

from dmactl.model import Calibration, Design, Network
from dmactl.optimize.weight_sets import WeightSet

if TYPE_CHECKING:
    from dmactl.optimize.direct.climb import Climb
    from dmactl.optimize.links import RadioLink

# By name, since importing a search compiles its kernels. The paper's ideal weight sets are searched as tables are.
SEARCHES = {Network: "dmactl.optimize.coupled.annealing", object: "dmactl.optimize.direct.ascent"}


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


def prepare_optimiser(model: Calibration | type[Calibration] | None = None) -> Search:
    """The search for a model, or for its class. Its kernels are loaded now, or compiled, so that no design waits."""
    ancestry = (model if isinstance(model, type) else type(model)).__mro__
    return import_module(next(SEARCHES[each] for each in ancestry if each in SEARCHES))


def lasting_starts(model: Calibration) -> int | None:
    """The `starts` for a design that may stay on the array for long."""
    return prepare_optimiser(model).lasting_starts(model.shape[0] * model.shape[1])
