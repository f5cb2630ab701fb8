"""Against frequency: a design's gain and rate, a channel's gain, and a calibration's held-out error."""

from typing import TYPE_CHECKING

import numpy as np
from markupsafe import Markup

from dmactl.model import BandChannel, BandFigures, Spectrum, decibels
from dmactl.report.svg import curve, line, picture, series_colour, text, ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NAMED, _RANGE_DB = 8, 40


def draw_band(gain: "Axes", rate: "Axes", figures: BandFigures) -> None:
    _draw_users(gain, figures.frequencies_hz, figures.gain_db, "Gain from each user to the outputs")
    rate.plot(figures.frequencies_hz / 1e9, figures.se, marker=".")
    rate.axhline(figures.se.mean(), color="black", linewidth=0.6)
    _label(rate, "Predicted rate of all users, and its mean", "bit/s/Hz")
    rate.set_ylim(bottom=0)


def draw_channel_band(axes: "Axes", channel: BandChannel) -> None:
    gains_db = decibels((abs(channel.snapshots) ** 2).mean((0, 3, 4)))
    _draw_users(axes, channel.frequencies_hz, gains_db, "Gain from each user to an element")


def draw_errors(axes: "Axes", spectrum: Spectrum) -> None:
    axes.plot(spectrum.band.frequencies_hz / 1e9, np.asarray(spectrum.holdout_nmse_db), marker=".")
    _label(axes, "Held-out error over the band", "dB")


def _draw_users(axes: "Axes", frequencies_hz: np.ndarray, gains_db: np.ndarray, title: str) -> None:
    for user, each in enumerate(gains_db.clip(min=gains_db.max() - _RANGE_DB).T):
        axes.plot(frequencies_hz / 1e9, each, linewidth=1, label=f"User {user}")
    if gains_db.shape[1] <= _MOST_NAMED:
        axes.legend(fontsize="small", ncols=4)
    _label(axes, title, "dB")


def _label(axes: "Axes", title: str, unit: str) -> None:
    axes.set(title=title, xlabel="Frequency (GHz)", ylabel=unit)
    axes.ticklabel_format(useOffset=False)
    axes.grid(alpha=0.3)


def band_charts(figures: BandFigures | None) -> dict[str, Markup]:
    """The report's pictures, by their headings."""
    if figures is None or len(figures.frequencies_hz) < 2:
        return {}
    gains_db = figures.gain_db.clip(min=figures.gain_db.max() - _RANGE_DB)
    return {
        "Gain over the band": _chart(figures.frequencies_hz, gains_db, 10 * np.floor(gains_db.min() / 10), "dB"),
        "Rate over the band": _chart(figures.frequencies_hz, figures.se[:, None], 0, "bit/s/Hz"),
    }


def _chart(frequencies_hz: np.ndarray, values: np.ndarray, floor: float, unit: str) -> Markup:
    """A line for each column of values [F,n]."""
    left, right, top, bottom = 62, 530, 12, 220
    levels = floor + ticks(values.max() - floor, 5)
    xs = np.interp(frequencies_hz, frequencies_hz[[0, -1]], (left, right))

    def up(value: np.ndarray) -> np.ndarray:
        return np.interp(value, levels[[0, -1]], (bottom, top))

    parts = [text(-(top + bottom) / 2, 12, unit, transform="rotate(-90)"), text((left + right) / 2, 258, "GHz")]
    for level, y in zip(levels, up(levels), strict=True):
        parts += [line(left, y, right, y), text(left - 8, y, f"{level:g}", "end")]
    marks = zip(np.linspace(left, right, 5), np.linspace(frequencies_hz[0], frequencies_hz[-1], 5), strict=True)
    parts += [text(x, 236, f"{hertz / 1e9:.5g}") for x, hertz in marks]
    parts += [curve(xs, ys, stroke=series_colour(at), stroke_width=1.6) for at, ys in enumerate(up(values).T)]
    return picture(560, 268, f"{unit} against frequency", parts)
