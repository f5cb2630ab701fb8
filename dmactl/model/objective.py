"""What a design is for: the users' rates and powers in, the number to raise out."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from dmactl.errors import InputError, suggest
from dmactl.model.link import Link

# The watts that each objective counts for a watt that a user radiates. For spectral efficiency none, as in the paper.
OBJECTIVES: dict[str, Callable[[Link], np.ndarray]] = {
    "ee": lambda link: 1 / np.array(link.amplifier_efficiency, float),
    "se": lambda link: np.zeros(link.users),
}


@dataclass(frozen=True, eq=False)
class Objective:
    """The sum of the users' rates over the power that is counted, with each user held to its limit."""

    limit_w: np.ndarray  # [U] the most that each user may radiate
    cost: np.ndarray  # [U] watts counted for each watt radiated, the paper's ξ
    static_w: float

    @classmethod
    def named(cls, name: str, link: Link) -> Self:
        """One of `OBJECTIVES`, on that link."""
        if not isinstance(name, str) or name not in OBJECTIVES:
            raise InputError(f"there is no objective '{name}'. {suggest(str(name), tuple(OBJECTIVES))}")
        return cls(np.array(link.max_power_w, float), OBJECTIVES[name](link), link.static_power_w)

    def __call__(self, rates: np.ndarray | float, radiated_w: np.ndarray) -> float:
        """Of rates [U], or their sum, and watts [U]. For rates in nats it is also Dinkelbach's price η."""
        return (rates if isinstance(rates, float) else float(np.sum(rates))) / self.drawn_w(radiated_w)

    def drawn_w(self, radiated_w: np.ndarray) -> float:
        return float(self.cost.dot(radiated_w)) + self.static_w

    def within(self, watts: np.ndarray) -> np.ndarray:
        """watts [U,N] with none negative, scaled down for any user who is over the limit."""
        watts = watts.clip(min=0)
        return watts * (self.limit_w / np.maximum(watts.sum(1), self.limit_w))[:, None]

    @cached_property
    def opening_w(self) -> np.ndarray:
        """[U] watts to start from. A budget too large to use does not change them, and so not the design either."""
        return np.minimum(self.limit_w, self.static_w / (8 * len(self.cost) * np.maximum(self.cost, 1e-30)))

    def with_ample_limits(self) -> Self | None:
        """With one fixed, ample limit for each user who may not need all of its own; None if there is no such user."""
        unneeded = self.limit_w > self.opening_w
        ample_w = self.static_w / np.maximum(self.cost, 1e-30)
        return replace(self, limit_w=np.where(unneeded, ample_w, self.limit_w)) if unneeded.any() else None
