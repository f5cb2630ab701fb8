"""One array in a file, known by its header until it is needed."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

MOST_VALUES = 1 << 25  # read from one file: 512 MiB as complex numbers
VALUE_BYTES = 16
MOST_VARIABLES = 2000


@dataclass(frozen=True)
class Variable:
    """`cost` is the size in values that counts against MOST_VALUES."""

    shape: tuple[int, ...]
    cost: int
    load: Callable[[], np.ndarray]
    is_text: bool = False
    axis_names: tuple[str, ...] = ()  # where the container has them
    notes: tuple[str, ...] = ()  # what the file says of it: a unit in brackets, a description, a heading
    is_scale: bool = False  # it holds the values along another variable's axis


def stored_variable(shape: tuple[int, ...], dtype: np.dtype, load: Callable[[], np.ndarray]) -> Variable:
    if dtype.kind in "US":
        return Variable(shape, math.prod(shape) * dtype.itemsize // VALUE_BYTES, load, is_text=True)
    return Variable(shape, math.prod(shape) * math.ceil(dtype.itemsize / VALUE_BYTES), load)


def unreadable_variable(shape: tuple[int, ...], reason: str) -> Variable:
    """One that is listed, and refused only if it is asked for."""

    def refuse() -> np.ndarray:
        raise ValueError(reason)

    return Variable(shape, 0, refuse)
