"""Measurements made elsewhere, in a folder of sweeps or in one table, as each element's sweep over bias."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from dmactl.calibration.importing.folder import read_folder
from dmactl.calibration.importing.logs import log_sweeps
from dmactl.calibration.importing.names import named_volts
from dmactl.calibration.importing.noise import estimate_noise
from dmactl.calibration.importing.readings import UNNAMED, Readings, Setup, read_file
from dmactl.calibration.importing.references import referenced
from dmactl.calibration.importing.repeats import Averaged
from dmactl.calibration.sweeps import BiasSweep, Sweeps, decibels
from dmactl.calibration.verdict import name_places
from dmactl.errors import InputError
from dmactl.model import Progress, no_progress
from dmactl.settings import RATING_CAUTION, ArraySettings, BiasSettings

_UNMEASURED = 1e-9  # analysers fill a parameter that they did not measure with 0, or with −200 dB
_NO_REPEATS = 0.7  # scatter, as a share of the change with bias, at which values cannot be of one state


@dataclass(frozen=True, eq=False, kw_only=True)
class ImportedSweeps(Sweeps):
    parameter: str  # which S-parameter they hold; empty if the files name none
    repeats: int = 1  # the most readings that were averaged into one value near the carrier
    scatter_db: float | None = None  # of one such reading about their mean, as a share of the response's power
    notes: tuple[str, ...]  # on units that had to be inferred
    names: Mapping[str, str]  # what each file of a folder was taken for


def import_sweeps(
    source: Path, array: ArraySettings, setup: Setup | None = None, progress: Progress = no_progress
) -> ImportedSweeps:
    """From a folder or one file, as each element's own response; at `array.frequency` unless they give frequencies."""

    def read(setup: Setup) -> Readings:
        return read_folder(source, array, setup, progress) if source.is_dir() else read_file(source, array, setup)

    setup = setup or Setup()
    readings = read(setup)
    if setup.parameter is None and readings.parameter == "S21" and abs(readings.s21).max() < _UNMEASURED:
        readings = read(setup := replace(setup, parameter="S11"))
    if readings.log:
        sweeps = log_sweeps(source, readings, array, setup)
        notes = (*readings.notes, "Each pattern was read microstrip by microstrip, from element 0 of microstrip 0.")
        return ImportedSweeps(**vars(sweeps), parameter=readings.parameter, notes=notes, names={})
    if setup.unit:
        raise InputError(f"--as describes a log of whole patterns, and {source} is none. Leave it out.")
    if np.isnan(readings.volts).any():
        needed = "`state`" if array.bias.switched else "`volts` or `code`; turn a capacitance into volts first"
        raise InputError(f"{source} gives no bias. If there is a file for each, name their folder. Else add {needed}.")
    return _sweeps(source, readings, array, setup)


def _sweeps(source: Path, readings: Readings, array: ArraySettings, setup: Setup) -> ImportedSweeps:
    places = _places(source, readings, array)
    biases, bias_index = np.unique(readings.volts.round(9), return_inverse=True)
    keys, points = np.unique(places * len(biases) + bias_index, return_inverse=True)
    point_places, point_volts = keys // len(biases), biases[keys % len(biases)]
    spans = np.split(np.arange(len(keys)), np.flatnonzero(np.diff(point_places)) + 1)
    groups = {divmod(int(point_places[span[0]]), array.elements): span for span in spans}
    for place, span in groups.items():
        if len(span) < 2:
            where = f" for {name_places([place])}" if len(groups) > 1 else ""
            raise InputError(f"{source} has only one bias{where}. A table needs two or more.")
    _check_range(source, biases, array.bias)

    data = referenced(source, readings, points, array, setup)
    repeats, scatter_db = _scatter(source, readings, points, data, spans, array)
    elements = {place: BiasSweep(point_volts[span], data.s21[span]) for place, span in groups.items()}
    return ImportedSweeps(
        data.frequencies_hz,
        elements,
        summed=False,
        noise_variance=estimate_noise(list(elements.values()), data.frequencies_hz, array.frequency),
        parameter=readings.parameter,
        repeats=repeats,
        scatter_db=scatter_db,
        notes=readings.notes,
        names=readings.names,
    )


def _places(source: Path, readings: Readings, array: ArraySettings) -> np.ndarray:
    """[R] k·L + l. Either all elements are there, or none is named."""
    named = (readings.microstrips != UNNAMED) | (readings.elements != UNNAMED)
    if not named.any():
        return np.zeros(len(named), int)
    given = readings.microstrips, readings.elements
    for noun, indices, count in zip(("microstrip", "element"), given, array.shape, strict=True):
        if count > 1 and (indices == UNNAMED).any():
            raise InputError(
                f"{source}: {readings.origin(int(indices.argmin()))} names no {noun}, though "
                f"{readings.origin(int(named.argmax()))} names a place in the array. Give both the microstrip and the "
                "element everywhere, or neither."
            )
        if indices.max() >= count:
            raise InputError(
                f"{source}: {readings.origin(int(indices.argmax()))} is for {noun} {indices.max()}, but the bench's "
                f"run from 0 to {count - 1}. Count from 0, or correct array.{noun}s."
            )
    places = readings.microstrips.clip(min=0) * array.elements + readings.elements.clip(min=0)
    if missing := np.setdiff1d(np.arange(array.microstrips * array.elements), places).tolist():
        raise InputError(
            f"{source} has nothing for {name_places([divmod(place, array.elements) for place in missing])}. Add them, "
            f"or correct array.microstrips and array.elements ({array.microstrips} and {array.elements}). To use one "
            "element for all, name none."
        )
    return places


def _check_range(source: Path, biases: np.ndarray, bias: BiasSettings) -> None:
    outside = abs(biases - biases.clip(bias.min, bias.max)) > 0.01 * (bias.max - bias.min)
    if 2 * outside.sum() > len(biases):
        raise InputError(
            f"{source}: the biases span {biases[0]:g} to {biases[-1]:g} V, and {outside.sum()} of the {len(biases)} "
            f"lie outside the bench's {bias.min:g} to {bias.max:g} V. If they are millivolts or codes, say so, as in "
            "`bias (mV)` or `code`. Otherwise correct array.bias, or leave out those that the board cannot reach. "
            + RATING_CAUTION
        )


def _scatter(
    source: Path, readings: Readings, points: np.ndarray, data: Averaged, spans: list[np.ndarray], array: ArraySettings
) -> tuple[int, float | None]:
    """The most repeats near the carrier, and their scatter in dB. InputError for values too unlike to be repeats."""
    near = data.near(array.frequency)
    s21, squares, freedom = data.s21[:, near], data.squares[:, near].sum(1), (data.counts[:, near] - 1).sum(1)
    if not freedom.any():
        return 1, None
    variances = squares / freedom.clip(min=1)
    change = max(s21[span].var(0, ddof=1).mean() for span in spans)
    if variances.max() > _NO_REPEATS**2 * change:
        rows = np.flatnonzero(points == variances.argmax())
        offsets = abs(readings.frequencies_hz[rows] - array.frequency)
        first = rows[offsets.argmin()]
        rivals = rows[(offsets == offsets.min()) | (readings.files[rows] != readings.files[first])]
        origins = map(readings.origin, (first, rivals[abs(readings.s21[rivals] - readings.s21[first]).argmax()]))
        raise InputError(
            f"{source}: {' and '.join(origins)} are both for {named_volts(readings.volts[first], array.bias)}, but "
            "differ about as much as two biases do. Keep one, or measure again with less noise and drift."
        )
    return int(data.counts[:, near].max()), decibels(squares.sum() / freedom.sum(), (abs(s21) ** 2).mean())
