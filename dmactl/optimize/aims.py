"""A link's objective and its least rates, as one smooth height to climb. A step of 0.01 is worth about 1 %."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from dmactl.errors import InputError
from dmactl.model import OBJECTIVES, System, goal_value

Height = Callable[[np.ndarray, float], float]  # of rates [U] in Mbit/s, and the watts drawn

_NOTHING = 1e-300


def objective_height(system: System, sharpness: float, rates: np.ndarray, power_w: float) -> Height:
    """The objective alone. A user's function has any scale and sign, so those are taken at these rates and power."""
    if system.objective == "min-rate":
        return fairness_height(np.ones(system.users), sharpness)
    if not callable(system.objective):
        ours = OBJECTIVES[system.objective]
        return lambda rates, power_w: math.log(ours(rates, power_w) + _NOTHING)

    def value(rates: np.ndarray, power_w: float) -> float:
        return goal_value(system, rates, power_w)

    level = value(rates, power_w)
    if not math.isfinite(level):
        raise InputError(
            f"the objective is not a finite number for rates of {np.round(rates, 3).tolist()} Mbit/s at {power_w:.3g} "
            "W, where the search starts. Give a function that has a value wherever the rates are above zero."
        )
    by_rates, by_power = slopes(value, rates, power_w, 0.1)
    scale = max(abs(by_rates * rates).sum(), abs(by_power * power_w)) or 1.0
    return lambda rates, power_w: (value(rates, power_w) - level) / scale


def fairness_height(wanted: Sequence[float] | np.ndarray, sharpness: float) -> Height:
    """The least share of its wanted rate that a user gets, rounded off by about 1/sharpness."""
    users = np.flatnonzero(wanted)
    needs = np.asarray(wanted)[users]
    return lambda rates, _: (
        -float(np.logaddexp.reduce(-sharpness * np.log(rates[users] / needs + _NOTHING))) / sharpness
    )


def with_floor(height: Height, wanted: np.ndarray, sharpness: float) -> Height:
    """Less a penalty for each user below its wanted rate [U]. One then falls short by about 1/sharpness."""
    users = np.flatnonzero(wanted)

    def lowered(rates: np.ndarray, power_w: float) -> float:
        short = np.log(wanted[users] / (rates[users] + _NOTHING)).clip(min=0)
        return height(rates, power_w) - sharpness / 10 * float((np.hypot(0.1, short) - 0.1).sum())

    return lowered


def slopes(height: Height, rates: np.ndarray, power_w: float, step: float) -> tuple[np.ndarray, float]:
    """By each rate [U] and by the power, from differences over this share of each. A wide one rounds corners off."""
    point = np.append(rates, power_w)
    steps = np.diag(step * point)
    rises = [
        height(up[:-1], up[-1]) - height(down[:-1], down[-1])
        for up, down in zip(point + steps, point - steps, strict=True)
    ]
    each = np.nan_to_num(np.array(rises), posinf=0, neginf=0) / (2 * step * point + _NOTHING)
    return each[:-1], float(each[-1])
