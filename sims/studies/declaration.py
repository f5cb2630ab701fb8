"""What a study declares: its points, how one is measured, and the panels of its figure."""

import itertools
import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dmactl.errors import InputError
from dmactl.settings import load_entry_point
from dmactl.sims.studies.trial import Trial

Row = dict[str, Any]  # column -> text, a number or None
RUNNER_COLUMNS = ("drop", "seed", "warning", "error")


@dataclass(frozen=True)
class Panel:
    """One plot of column `y` against column `x`: the mean over drops, with its band.

    where: the rows to draw, as column -> a value or a tuple of values.
    colour, dashes: the columns that tell the lines apart. Rows that have no `x` are drawn as a level line.
    """

    x: str
    x_label: str
    title: str = ""
    where: Mapping[str, Any] = field(default_factory=dict)
    colour: str | None = None
    dashes: str | None = None
    log_x: bool = False
    y: str = "ee"
    y_label: str = "Energy efficiency (Mbit/J)"


@dataclass(frozen=True)
class Study:
    """Every point is measured once in each drop.

    points: the settings of each point, such as `grid(users=[2, 4])`, or a function that gives them for a Trial.
    measure: `measure(trial, **settings)` returns a row of results that has `ee` in Mbit/J, or several such rows.
    drops: how many a full run takes, unless it is told otherwise.
    """

    name: str
    title: str
    points: Sequence[Row] | Callable[[Trial], Sequence[Row]]
    measure: Callable[..., Row | Iterable[Row]]
    panels: Sequence[Panel]
    drops: int = 20

    def __post_init__(self) -> None:
        if not is_study_name(self.name):
            raise InputError(f"a study's name also names its files, so '{self.name}' may hold only a-z, 0-9, - and _.")
        if not self.panels:
            raise InputError(f"the study '{self.name}' needs at least one Panel.")


def is_study_name(name: object) -> bool:
    return isinstance(name, str) and re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}", name) is not None


def grid(**axes: Iterable[Any]) -> list[Row]:
    """Every combination of the axes' values. The last axis runs fastest."""
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]


def plain_row(row: Mapping[str, Any]) -> Row:
    """`row` with Python's own scalars, which read back from a file as they were; InputError if it holds more."""
    plain = {str(column): value.item() if isinstance(value, np.generic) else value for column, value in row.items()}
    for column, value in plain.items():
        if column in RUNNER_COLUMNS:
            raise InputError(f"the runner fills the column '{column}' itself. Choose another name.")
        if not isinstance(value, str | int | float | None):
            raise InputError(f"'{column}' must be text or a real number, not {type(value).__name__}.")
        if isinstance(value, float) and not math.isfinite(value):
            raise InputError(f"'{column}' is {value}, which is not a finite number.")
    return plain


def find_study(name: str) -> Study:
    """Packages, ours included, list theirs in the entry point group `dmactl.studies`."""
    return load_entry_point("dmactl.studies", name, Study, "study")
