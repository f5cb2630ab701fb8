"""A codebook at a glance: its beams over azimuth, and the bias of each element in each."""

from typing import TYPE_CHECKING

import numpy as np

from dmactl.model import Calibration, Codebook, array_response, decibels
from dmactl.store import new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DEGREES = np.linspace(-90, 90, 361)
_RANGE_DB, _MOST_CURVES, _MOST_NAMED = 30, 64, 12


def draw_codebook(
    codes: np.ndarray, bias: tuple[np.ndarray, str], aims_deg: np.ndarray | None, model: Calibration | None, title: str
) -> "Figure":
    """`bias` is [B,K,L] values with their label. Without a model, only they are drawn."""
    from matplotlib import colormaps
    from matplotlib.ticker import MaxNLocator

    figure = new_figure(11, 4 if model is None else 8.5, title)
    axes = figure.subplot_mosaic([["bias"]] if model is None else [["beams"], ["bias"]])
    image = axes["bias"].imshow(bias[0].reshape(len(codes), -1), "viridis", aspect="auto", interpolation="nearest")
    axes["bias"].set(xlabel="Element, one microstrip after another", ylabel="Beam")
    axes["bias"].yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    figure.colorbar(image, ax=axes["bias"], label=bias[1])
    if model is None:
        return figure
    book, cuts, drawn = Codebook(codes, aims_deg), axes["beams"], range(0, len(codes), -(-len(codes) // _MOST_CURVES))
    elevations = np.zeros(len(codes)) if aims_deg is None else aims_deg[:, 1]
    power = np.array([abs(array_response(model, codes[at], _DEGREES, elevations[at]).sum(0)) ** 2 for at in drawn])
    for at, curve in zip(drawn, decibels(power, power.max()), strict=True):
        cuts.plot(_DEGREES, curve, color=colormaps["turbo"]((at + 0.5) / len(codes)), label=book.name(at))
    which = "Each beam" if len(drawn) == len(codes) else f"One beam in {drawn.step}"
    cuts.set(title=f"{which} at its own elevation, with the outputs added together", xlabel="Azimuth (degrees)")
    cuts.set(ylabel="Power (dB)", xlim=(-90, 90), ylim=(-_RANGE_DB, 1), xticks=range(-90, 91, 15))
    cuts.grid(alpha=0.3)
    if len(drawn) <= _MOST_NAMED:
        figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure
