"""Against frequency: a design's gain and rate, a channel's gain, and a calibration's held-out error."""

from typing import TYPE_CHECKING

import numpy as np

from dmactl.model import BandChannel, BandFigures, Spectrum, decibels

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
