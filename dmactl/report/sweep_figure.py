"""Designs' EE against one figure of the link, for a paper."""

from collections.abc import Sequence
from itertools import cycle, groupby
from typing import TYPE_CHECKING

import numpy as np

from dmactl.measuring import SweepPoint
from dmactl.store import new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def draw_sweep(points: Sequence[SweepPoint], across: str, simulated: Sequence[str]) -> "Figure":
    """A curve for each design, which its markers tell apart in grey print too."""
    figure = new_figure(7, 4.8)
    axes = figure.subplots()
    for (name, group), marker in zip(groupby(points, lambda point: point.design), cycle("os^DvPX"), strict=False):
        curve = sorted(group, key=lambda point: point.value)
        x, y, high = np.transpose([(point.value, point.ee, point.interval[1]) for point in curve])
        bars = axes.errorbar(x, y, high - y, marker=marker, markerfacecolor="white", capsize=3, linewidth=1.2)
        bars.set_label(name.replace("$", r"\$").lstrip("_"))
        measured = np.array([point.basis == "measured" for point in curve])
        axes.plot(x[measured], y[measured], marker, color=bars.lines[0].get_color(), zorder=3)
    axes.set(xlabel=across, ylabel="Energy efficiency (Mbit/J)")
    axes.set_ylim(bottom=0)
    axes.grid(alpha=0.3)
    axes.legend(frameon=False)
    caption = "Shannon rates of captured channels, with 95 % intervals. Filled: measured for that point.\n"
    caption += "Open: scaled from the same pattern's captures."
    figure.supxlabel(caption + (f" Simulated: {' and '.join(simulated)}." if simulated else ""), fontsize=8)
    return figure
