"""Free-space references. The empty range is subtracted, and a metal plate, which reflects −1, gives the scale."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from dmactl.calibration.importing.readings import Readings, Setup, read_file
from dmactl.calibration.importing.repeats import Averaged, average
from dmactl.calibration.sweeps import at_frequency
from dmactl.errors import InputError, warn
from dmactl.settings import ArraySettings

_MOST_TURN = np.pi / 2  # the room's echoes have other delays than the one that interpolation follows
_ALIKE = 1e-3  # of the plate's own size
_OUT_OF_BAND = 0.01  # of the plate's echo at the carrier: below it, dividing would only magnify noise


def referenced(source: Path, readings: Readings, points: np.ndarray, array: ArraySettings, setup: Setup) -> Averaged:
    """The mean at each of `points`, corrected by whichever references the user gave."""
    empty, plate = (_read(path, array, readings, setup) if path else None for path in (setup.background, setup.plate))
    grid = np.unique(readings.frequencies_hz)
    whole = all(np.array_equal(reference.frequencies_hz, grid) for reference in (empty, plate) if reference)
    return _corrected(average(source, readings, points, array.frequency, whole=whole), empty, plate, array.frequency)


def _read(path: Path, array: ArraySettings, data: Readings, setup: Setup) -> Averaged:
    """One sweep of the parameter that `data` holds."""
    readings = read_file(path, array, Setup(setup.parameter or data.parameter or None, at_carrier=setup.at_carrier))
    if len(np.unique(readings.volts)) > 1:
        raise InputError(f"{path} holds several biases, but a reference is one sweep. Save it in a file of its own.")
    reference = average(path, readings, np.zeros(len(readings.s21), int), array.frequency, whole=True)
    hertz, above = reference.frequencies_hz, int(np.searchsorted(reference.frequencies_hz, array.frequency))
    if not any(map(array.works_at, hertz[max(above - 1, 0) : above + 1])) and 0 < above < len(hertz):
        turn = abs(np.angle(np.vdot(*reference.s21[0, above - 1 : above + 1])))
        if turn > _MOST_TURN and not np.array_equal(hertz, np.unique(data.frequencies_hz)):
            warn(
                f"{path} turns by {np.degrees(turn):.0f}° between its two points around the carrier, so its value "
                "there is rough. Measure it at the sweeps' own frequencies."
            )
    return reference


def _corrected(data: Averaged, background: Averaged | None, plate: Averaged | None, carrier_hz: float) -> Averaged:
    """−(S − background) / (plate − background); without a plate, S − background.

    The references have the frequencies of `data`, unless that has only the carrier.
    """

    def values(reference: Averaged) -> np.ndarray:
        if len(data.frequencies_hz) > 1:
            return reference.s21[0]
        return at_frequency(reference.frequencies_hz, reference.s21, carrier_hz)

    empty = np.zeros(len(data.frequencies_hz)) if background is None else values(background)
    if plate is None:
        return replace(data, s21=data.s21 - empty)
    echo, nearest = values(plate) - empty, abs(data.frequencies_hz - carrier_hz).argsort()[:2]
    if (abs(echo) <= _ALIKE * abs(values(plate)))[nearest].any():
        raise InputError(
            f"the plate's sweep is no different from the background at {carrier_hz / 1e9:.9g} GHz, so it gives no "
            "scale. Check the files of --plate and --background."
        )
    kept = abs(echo) > _OUT_OF_BAND * abs(echo[nearest]).min()
    s21, squares = (empty - data.s21)[:, kept] / echo[kept], data.squares[:, kept] / abs(echo[kept]) ** 2
    return Averaged(data.frequencies_hz[kept], s21, data.counts[:, kept], squares)
