"""What a design is for: the users' rates and powers in, the number to raise out."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from dmactl.errors import InputError, suggest
from dmactl.model.link import Link, Performance, RateFunction

_SHORTFALL = 5.0  # missing a least rate by 1 % outweighs this many per cent of the objective
OBJECTIVES: dict[str, RateFunction] = {
    "ee": lambda rates, power_w: rates.sum() / power_w,
    "se": lambda rates, power_w: rates.sum(),
    "min-rate": lambda rates, power_w: rates.min(),
}


def checked_objective(objective: str | RateFunction) -> str | RateFunction:
    if not callable(objective) and not (isinstance(objective, str) and objective in OBJECTIVES):
        raise InputError(f"there is no objective '{objective}'. {suggest(str(objective), tuple(OBJECTIVES))}")
    return objective


def goal_value(link: Link, rates: ArrayLike, power_w: float) -> float:
    """The link's objective, for rates [U] in Mbit/s. Where a user's function has no value, as for log 0, it is −∞."""
    function = link.objective if callable(link.objective) else OBJECTIVES[link.objective]
    try:
        with np.errstate(all="ignore"):
            value = float(function(np.array(rates, float), power_w))
    except Exception as fault:
        raise InputError(
            f"the objective failed ({type(fault).__name__}: {fault}). It gets the users' rates [U] in Mbit/s and the "
            "watts drawn, and must return one number."
        ) from fault
    return value if math.isfinite(value) else -math.inf


def reach(link: Link, rates: ArrayLike) -> float:
    """The least share of its `min_rate` that any user gets from rates [U] in Mbit/s; ∞ if none needs any."""
    pairs = zip(np.asarray(rates).tolist(), link.min_rate, strict=False)
    return float(min((rate / least for rate, least in pairs if least), default=math.inf))


@dataclass(frozen=True, eq=False)
class Objective:
    """The sum of the users' rates over the power that is counted, with each user held to its limit."""

    limit_w: np.ndarray  # [U] the most that each user may radiate
    cost: np.ndarray  # [U] watts counted for each watt radiated, the paper's ξ
    static_w: float

    @classmethod
    def named(cls, name: str, link: Link) -> Self:
        """On that link, "ee" or "se". Spectral efficiency counts none of the radiated power, as in the paper."""
        cost = (checked_objective(name) == "ee") / np.array(link.amplifier_efficiency, float)
        return cls(np.array(link.max_power_w, float), cost, link.static_power_w)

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


def goal_scale(link: Link, rates: ArrayLike, power_w: float) -> float:
    """What the objective gains, to first order, as all rates double: for ours, its value. Gains are shares of this."""
    above, below = (goal_value(link, np.multiply(rates, factor), power_w) for factor in (1.05, 0.95))
    scale = 10 * abs(above - below) or abs(above)
    return scale if math.isfinite(scale) and scale > 1e-300 else 1e-300


def merit(link: Link, rates: ArrayLike, power_w: float, scale: float) -> float:
    """For choosing between designs: the objective over `scale`, less a penalty for missing `min_rate`."""
    shortfall = -math.log(min(max(reach(link, rates), 1e-9), 1))
    return min(max(goal_value(link, rates, power_w) / scale, -1e12), 1e12) - _SHORTFALL * shortfall


def expected_gain(link: Link, new: Performance, old: Performance) -> float:
    """The share by which one design should beat another."""
    after, before = ((each.user_rates or (each.ee * each.power_w,), each.power_w) for each in (new, old))
    scale = goal_scale(link, *before)
    return merit(link, *after, scale) - merit(link, *before, scale)
