"""A design at a glance: the bias of each element, and the beams that it forms."""

from typing import TYPE_CHECKING, Any

import numpy as np

from dmactl.model import BandFigures, decibels
from dmactl.optimize import Target, angles_deg, received_power, sines
from dmactl.report.band_figure import draw_band
from dmactl.settings import ArraySettings
from dmactl.store import new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_CUT_DEGREES, _MAP_DEGREES = np.linspace(-90, 90, 721), np.linspace(-90, 90, 91)
_RANGE_DB = 35
_MOST_LABELLED, _MOST_CURVES = 128, 16


def azimuth_cut(combiner: np.ndarray, array: ArraySettings, target: Target | None) -> tuple[np.ndarray, np.ndarray]:
    """[A] azimuths in degrees, and the power [A,R] in each row of a combiner, at the target's elevation or at 0."""
    elevation, distance = (0, None) if target is None else (angles_deg(target.direction)[1], target.distance)
    return _CUT_DEGREES, received_power(combiner, array, sines(_CUT_DEGREES, elevation), distance)


def draw_design(
    combiner: np.ndarray,
    bias: tuple[np.ndarray, str],
    array: ArraySettings,
    target: Target | None,
    title: str,
    band: BandFigures | None = None,
) -> "Figure":
    """`bias` is [K,L] values with their label. With a target, the beam is that of the outputs added together."""

    figure = new_figure(11, 12 if band else 8.5, title)
    layout: Any = [["bias", "sky"], *[["gain", "rate"]] * bool(band), ["cut", "cut"]]
    axes = figure.subplot_mosaic(layout)
    if band:
        draw_band(axes["gain"], axes["rate"], band)
    _draw_bias(axes["bias"], *bias)

    summed = combiner.sum(0, keepdims=True)
    azimuths, power = azimuth_cut(combiner, array, target)
    total, cut = power.sum(-1), axes["cut"]
    for number, each in enumerate(power.T[:: -(-len(combiner) // _MOST_CURVES)] if len(combiner) > 1 else ()):
        label = None if number else "Each microstrip, against the strongest"
        cut.plot(azimuths, decibels(each, power.max()), color="darkgrey", linewidth=0.7, label=label)
    cut.plot(azimuths, decibels(total, total.max()), color="tab:blue", label="Total power of the outputs")
    if target is not None:
        beam = azimuth_cut(summed, array, target)[1]
        cut.plot(azimuths, decibels(beam, beam.max()), color="tab:orange", linewidth=2, label="Outputs added together")
    elevation = 0 if target is None else angles_deg(target.direction)[1]
    cut.set(title=f"Beams at elevation {elevation:z.0f}°", xlabel="Azimuth (degrees)", ylabel="Power (dB)")
    cut.set(xlim=(-90, 90), ylim=(-_RANGE_DB, 1), xticks=range(-90, 91, 15))
    cut.grid(alpha=0.3)
    figure.legend(*cut.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)

    rows, distance = (combiner, None) if target is None else (summed, target.distance)
    sky = received_power(rows, array, sines(_MAP_DEGREES, _MAP_DEGREES[:, None]), distance).sum(-1)
    image = axes["sky"].pcolormesh(
        _MAP_DEGREES, _MAP_DEGREES, decibels(sky, sky.max()), cmap="magma", vmin=-25, vmax=0, rasterized=True
    )
    axes["sky"].set(xlabel="Azimuth (degrees)", ylabel="Elevation (degrees)")
    axes["sky"].set_title("Total power of the outputs" if target is None else "Outputs added together: + aim, × null")
    figure.colorbar(image, ax=axes["sky"], label="Power (dB)")
    if target is not None:
        for direction, marker, colour in ((target.direction, "+", "tab:green"), *((n, "x", "c") for n in target.nulls)):
            axes["sky"].plot(*angles_deg(direction), marker, color=colour, markersize=10)
            cut.axvline(angles_deg(direction)[0], color=colour, linestyle=":")
    return figure


def _draw_bias(axes: "Axes", values: np.ndarray, label: str) -> None:
    from matplotlib.ticker import MaxNLocator

    image = axes.imshow(values, "viridis", aspect="auto", origin="lower")
    axes.set(title=label, xlabel="Element", ylabel="Microstrip")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.figure.colorbar(image, ax=axes)
    if values.size <= _MOST_LABELLED and values.shape[1] <= 12:
        for (strip, element), value in np.ndenumerate(values):
            colour = "black" if value - values.min() > 0.6 * np.ptp(values) else "white"
            axes.text(
                element, strip, f"{value:.1f}".removesuffix(".0"), ha="center", va="center", color=colour, fontsize=8
            )
