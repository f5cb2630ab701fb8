"""The figures of `dmactl show` that are one panel of curves, or one map."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from dmactl.model import SPEED_OF_LIGHT
from dmactl.settings import ArraySettings
from dmactl.store import new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_NAMED, _MOST_MARKED = 16, 60


def draw_curves(curves: Mapping[str, tuple[ArrayLike, ArrayLike]], title: str, across: str, up: str) -> "Figure":
    """Each (x, y) under its name. `across` and `up` label the axes."""
    figure, axes = _panel(title, across, up)
    for name, (x, y) in curves.items():
        axes.plot(x, y, label=name, linewidth=1, marker="." if np.size(x) <= _MOST_MARKED else None)
    axes.grid(alpha=0.3)
    if 1 < len(curves) <= _MOST_NAMED:
        figure.legend(loc="outside right center", frameon=False)
    return figure


def draw_schedule(bias: np.ndarray, label: str, title: str) -> "Figure":
    """The bias [T,K,L] of each element in each probe pattern."""
    figure, axes = _panel(title, "Probe pattern", f"Element ({bias.shape[2]} × microstrip + place)")
    image = axes.imshow(bias.reshape(len(bias), -1).T, "viridis", aspect="auto", origin="lower")
    figure.colorbar(image, ax=axes, label=label)
    return figure


def draw_layout(array: ArraySettings, title: str) -> "Figure":
    """The elements to scale, so that a spacing in the wrong unit shows against the real board."""
    figure, axes = _panel(title, "Along the microstrips (mm)", "Across the microstrips (mm)")
    x, y = (array.geometry.positions * 1e3 * SPEED_OF_LIGHT / array.frequency).T.reshape(2, *array.shape)
    axes.hlines(y[:, 0], x.min(), x.max(), color="darkgrey", zorder=0)
    axes.plot(x.ravel(), y.ravel(), "s", markersize=min(8, 200 / max(array.shape)))
    axes.annotate("microstrip 0, element 0", (x[0, 0], y[0, 0]), (0, -16), textcoords="offset points")
    axes.margins(0.12)
    axes.set_aspect("equal", adjustable="datalim")
    return figure


def _panel(title: str, across: str, up: str) -> "tuple[Figure, Axes]":
    figure = new_figure(9, 5)
    axes = figure.subplots()
    axes.set_title(title, parse_math=False)
    axes.set(xlabel=across, ylabel=up)
    return figure, axes
