"""Channel statistics at a glance: each user's coupling matrix, and the directions that its power comes from."""

from typing import TYPE_CHECKING

import numpy as np

from dmactl.csi import angular_spectrum
from dmactl.model import Statistics, decibels
from dmactl.report.band_figure import draw_channel_band
from dmactl.settings import Bench
from dmactl.store import new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_USERS_IN_ROW, _MOST_USERS = 6, 24
_FEWEST_MODES = 8
_COUPLING_RANGE_DB, _SPECTRUM_RANGE_DB = 30, 20
_DEGREES = np.linspace(-90, 90, 91)


def draw_statistics(statistics: Statistics, bench: Bench, title: str) -> "Figure":
    """Two panels for each user, in dB below its own peak: the strong rows of Ω, and what a steered beam collects."""
    from matplotlib.ticker import MaxNLocator

    users = min(bench.link.users, _MOST_USERS)
    if users < bench.link.users:
        title += f": the first {users} of {bench.link.users} users"
    columns, rows = min(users, _USERS_IN_ROW), -(-users // _USERS_IN_ROW)
    figure = new_figure(2.2 * max(columns, 2) + 1.4, 4.8 * rows + 0.4 + 2.4 * bool(statistics.band), title)
    panels = figure.add_gridspec(2 * rows + bool(statistics.band), columns)
    axes = np.array([[figure.add_subplot(panels[row, column]) for column in range(columns)] for row in range(2 * rows)])
    if statistics.band:
        draw_channel_band(figure.add_subplot(panels[-1, :]), statistics.band)

    shown = Statistics.from_modes(
        statistics.modes[:users], statistics.transmit_basis[:users], statistics.mode_gains[:users]
    )
    couplings = _below_peak_db(shown.coupling, _COUPLING_RANGE_DB)
    strong = np.flatnonzero((couplings > -_COUPLING_RANGE_DB).any((0, 2)))
    modes = max(_FEWEST_MODES, strong.max(initial=0) + 1)
    angles = np.radians(_DEGREES)
    spectra = _below_peak_db(angular_spectrum(shown, bench.array, angles, angles[:, None]), _SPECTRUM_RANGE_DB)
    for user in range(rows * columns):
        row, column = divmod(user, columns)
        matrix, sky = axes[2 * row : 2 * row + 2, column]
        if user >= users:
            matrix.set_axis_off()
            sky.set_axis_off()
            continue
        coupling = couplings[user, :modes, : bench.system.antennas[user]]
        matrix_image = matrix.imshow(coupling, "viridis", aspect="auto", vmin=-_COUPLING_RANGE_DB, vmax=0)
        matrix.set(title=f"User {user}{'' if shown.coupling[user].any() else ' (silent)'}", xlabel="Transmit mode")
        for axis in (matrix.xaxis, matrix.yaxis):
            axis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
        sky_image = sky.pcolormesh(
            _DEGREES, _DEGREES, spectra[user], cmap="magma", vmin=-_SPECTRUM_RANGE_DB, vmax=0, rasterized=True
        )
        sky.set(xlabel="Azimuth (degrees)", xticks=[-60, 0, 60], yticks=[-60, 0, 60])
        if column == 0:
            matrix.set_ylabel("Receive mode")
            sky.set_ylabel("Elevation (degrees)")
        if user == min(users, (row + 1) * columns) - 1:
            figure.colorbar(matrix_image, ax=axes[2 * row], label="Mode gain Ω (dB)", pad=0.02)
            figure.colorbar(sky_image, ax=axes[2 * row + 1], label="Angular spectrum (dB)", pad=0.02)
    return figure


def _below_peak_db(powers: np.ndarray, range_db: float) -> np.ndarray:
    """[U,...] relative to each user's own peak, and no lower than the range."""
    return decibels(powers, powers.max((1, 2), keepdims=True), 10 ** (-range_db / 10))
