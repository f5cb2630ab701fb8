"""Antenna patterns in polar and Cartesian form, with the difference between measurement and prediction."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from dmactl.model import COMPARED_DB, AntennaPattern, evenly
from dmactl.store import new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_DRAWN, _DEPTH_DB = 10, 40


def draw_pattern(pattern: AntennaPattern, names: Sequence[str], title: str) -> "Figure":
    """Levels count from the highest of all beams, and the measured ones have the common offset taken off."""
    drawn, order = evenly(len(names), _MOST_DRAWN), pattern.azimuths_deg.argsort()
    figure = new_figure(12, 6, title + (f" ({len(drawn)} of {len(names)} beams)" if len(drawn) < len(names) else ""))
    layout: Any = [["polar", "level"], ["polar", "level"], ["polar", "difference" if pattern.measured else "level"]]
    axes: Any = figure.subplot_mosaic(layout, per_subplot_kw={"polar": {"projection": "polar"}})
    azimuths, top_db = pattern.azimuths_deg[order], pattern.predicted_db.max()
    predicted = (pattern.predicted_db[:, order] - top_db).clip(-_DEPTH_DB)
    measured = (pattern.measured_db[:, order] - (pattern.offset_db or 0.0) - top_db).clip(-_DEPTH_DB)
    differences = np.where(pattern.compared, pattern.difference_db, np.nan)[:, order]
    for number, beam in enumerate(drawn):
        for name, along in (("polar", np.radians(azimuths)), ("level", azimuths)):
            axes[name].plot(along, predicted[beam], f"C{number}-", label=names[beam] if name == "level" else None)
            axes[name].plot(along, measured[beam], f"C{number}o", markersize=3)
        if pattern.measured:
            axes["difference"].plot(azimuths, differences[beam], f"C{number}.-")
    levels = -_DEPTH_DB, np.nanmax([0, *measured.ravel()]) + 2
    reach = 90 if abs(azimuths).max() <= 90 else 180
    axes["polar"].set(theta_zero_location="N", theta_direction=-1, thetalim=np.radians([-reach, reach]), ylim=levels)
    axes["polar"].set_yticks(range(-_DEPTH_DB, 1, 10))
    axes["level"].set(
        ylim=levels, ylabel="Level (dB)", title="Lines: predicted" + ". Dots: measured" * pattern.measured
    )
    axes["level"].grid(alpha=0.3)
    if pattern.measured:
        axes["difference"].sharex(axes["level"])
        axes["difference"].set_ylabel("Difference (dB)")
        axes["difference"].set_title(f"Measured − predicted, down to {COMPARED_DB:g} dB below each peak")
        axes["difference"].grid(alpha=0.3)
    axes["difference" if pattern.measured else "level"].set_xlabel("Azimuth (°)")
    figure.legend(loc="outside lower center", ncols=5, frameon=False)
    return figure
