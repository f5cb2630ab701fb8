"""`--axes`: which axis of someone's channel array is which, and advice that works where they do not fit the bench."""

import re
from collections.abc import Mapping, Sequence
from functools import cache
from itertools import islice, permutations

import numpy as np

from dmactl.errors import InputError
from dmactl.readers.shapes import describe_axes, fitting_settings
from dmactl.readers.text import excerpt

DEFAULT_AXES = "TUMN"
_FOLDING = "TFUMKLN"  # the order that folds into [T,U,M,N]
_MOST_AXES, _MOST_ADVISED = 16, 6
_NAMED = {
    "T": re.compile(r"(n_?|num_)?(time|snapshot|batch|subcarrier|freq|frequency)s?"),
    "U": re.compile(r"(n_?|num_)?(user|ue)s?"),
    "M": re.compile(r"(n_?|num_)?elements?"),
}

Shape = tuple[int, ...]


def checked_axes(axes: str) -> str:
    order = "".join(letter for letter in str(axes).upper() if letter not in "[], ")
    once = [letter for letter in order if letter not in "TF"]
    if (
        not 0 < len(order.strip("R")) <= _MOST_AXES
        or len(set(once) & set("UMKLNCR")) != len(once)
        or ("M" in order and {"K", "L"} & set(order))
    ):
        raise InputError(
            f"--axes {excerpt(axes)}: give one letter for each axis: T snapshots, F subcarriers, U users, M elements "
            "(or K microstrips and L elements of each), N user antennas, C real and imaginary parts. Only T and F may "
            "repeat. An example is MNUT."
        )
    return order


def lettered_shape(shape: Shape, order: str, sizes: Mapping[str, int]) -> Shape | None:
    """The length of each letter's axis, once axes of length 1 that have no letter are dropped; None if none fits."""
    if any(sizes[axis] > 1 for axis in _left_out(order)):
        return None
    needed = {**sizes, "C": 2}

    @cache
    def match(axis: int, letter: int) -> Shape | None:
        if axis == len(shape):
            return () if letter == len(order) else None
        length = shape[axis]
        fitting = letter < len(order) and needed.get(order[letter], length) == length
        if fitting and (rest := match(axis + 1, letter + 1)) is not None:
            return length, *rest
        return match(axis + 1, letter) if length == 1 else None

    return match(0, 0)


def folded(values: np.ndarray, order: str) -> np.ndarray:
    """Complex values with one axis for each letter, in an order that reshapes to [T,U,M,N]."""
    if "C" in order:
        real, imaginary = np.moveaxis(values.real, order.index("C"), 0)
        values, order = real + 1j * imaginary, order.replace("C", "")
    return np.ascontiguousarray(values.transpose(sorted(range(len(order)), key=lambda a: _FOLDING.index(order[a]))))


def contradicts(names: Sequence[str], order: str) -> bool:
    """Whether the file names an axis as another than its letter."""
    return len(names) == len(order) and any(
        pattern.fullmatch(name.lower()) and letter != meant
        for name, letter in zip(names, order.replace("F", "T"), strict=True)
        for meant, pattern in _NAMED.items()
    )


def fitting_orders(shape: Shape, sizes: Mapping[str, int], *, real: bool = False) -> list[str]:
    """Values of `--axes` that fit the bench and give different results. Axes of length 1 get no letter."""
    long = [length for length in shape if length > 1]
    if len(long) > _MOST_AXES // 2:
        return []
    needed = {**sizes, "C": 2}
    for letters in ("CUMN", "CUKLN", "UMN", "UKLN")[0 if real else 2 :]:
        placed = [letter for letter in letters if needed[letter] > 1]
        choices = (
            dict(zip(places, placed, strict=True))
            for places in permutations(range(len(long)), len(placed))
            if all(long[place] == needed[letter] for place, letter in zip(places, placed, strict=True))
        )
        orders = []
        for choice in islice(choices, _MOST_ADVISED):
            spare = iter("T" + "F" * len(long))
            orders.append("".join(choice.get(place) or next(spare) for place in range(len(long))) or "T")
        if orders:
            return orders
    return []


def misfit_advice(shape: Shape, order: str, sizes: Mapping[str, int], *, real: bool) -> str:
    """Why `order` does not fit, and the options that would."""
    needed = describe_axes(order, {**sizes, "C": 2})
    advice = f"but snapshots {needed} are needed."
    if lacking := [axis for axis in _left_out(order) if sizes[axis] > 1]:
        advice = f"but the order {order} has no {lacking[0]}, and the bench has {lacking[0]}={sizes[lacking[0]]}."
    lengths = shape if len(shape) == len(order) else tuple(length for length in shape if length > 1)
    settings = ""
    if len(lengths) == len(order) and ("C" not in order or lengths[order.index("C")] == 2):
        sized = {axis: length for axis, length in zip(order, lengths, strict=True) if axis in sizes}
        sized |= dict.fromkeys(_left_out(order), 1)
        if settings := fitting_settings(tuple(sized.values()), "".join(sized), sizes):
            settings = settings if lengths == shape else f"--axes {order} {settings}"
            advice += f" If its axes are {order}, add {settings}, or correct the bench."
    if orders := fitting_orders(shape, sizes, real=real):
        return f"{advice} If its axes are in another order, add --axes {' or --axes '.join(orders)}."
    if settings:
        return f"{advice} For another order, give its letters after --axes instead."
    return (
        f"{advice} Give --axes a letter for each of its {sum(length > 1 for length in shape)} axes that "
        "are longer than 1: T or F for those to pool as snapshots, U users, M elements, N user antennas, C real and "
        "imaginary parts. Then set the bench's sizes to fit."
    )


def _left_out(order: str) -> list[str]:
    return [axis for axis in ("UKLN" if {"K", "L"} & set(order) else "UMN") if axis not in order]
