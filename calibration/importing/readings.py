"""Single values of an S-parameter from one file or many, each with the bias, element and frequency that it is for."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dmactl import readers
from dmactl.errors import InputError
from dmactl.settings import RATING_CAUTION, ArraySettings, BiasSettings

TOUCHSTONE = re.compile(r"\.(s[0-9]+p|ts)", re.IGNORECASE)
UNNAMED = -1  # in place of a microstrip's or an element's number

_FREQUENCY = re.compile(r"(?<![0-9.,])([0-9]+)(?:([.,p_ ])([0-9]+))?[ _]?([mg]hz)")
_NO_CARRIER = re.compile(
    r"(?:span|bw|bandwidth|step|ref[a-z]*)\W{0,3}[0-9.,]+ ?[mg]hz|[0-9.,]+ ?[mg]hz (?:span|bw|bandwidth|step|ref)"
)


@dataclass(frozen=True)
class Setup:
    """What the user says of the measurement, as `import_calibration` takes it."""

    parameter: str | None = None
    background: Path | None = None
    plate: Path | None = None
    names: str | None = None
    variable: str | None = None
    axes: str | None = None
    unit: str | None = None
    insist: bool = False
    at_carrier: bool = False


@dataclass(frozen=True, eq=False)
class Readings:
    """R values. Several may be for one bias and frequency."""

    s21: np.ndarray  # [R] complex; or whichever parameter was read
    frequencies_hz: np.ndarray  # [R]
    volts: np.ndarray  # [R]; NaN if not yet known
    microstrips: np.ndarray  # [R] from 0, or UNNAMED
    elements: np.ndarray  # [R] likewise
    files: np.ndarray  # [R] indices into `names`
    lines: np.ndarray  # [R] from 1; 0 if the file's name says enough
    names: Mapping[str, str]  # what each file of a folder was taken for
    parameter: str  # such as "S21"; empty if the file names none
    notes: tuple[str, ...] = ()  # on units that had to be inferred
    log: readers.PatternLog | None = None  # if the values are of whole patterns, which `volts` then numbers

    def origin(self, index: int) -> str:
        """Where a value came from, for a message."""
        place = f"line {self.lines[index]}" if self.lines[index] else f"value {index}"
        return list(self.names)[self.files[index]] if self.names else place


def read_file(path: Path, array: ArraySettings, setup: Setup) -> Readings:
    """One file, with as much of the bias and the element as its contents give."""
    if TOUCHSTONE.fullmatch(path.suffix):
        sweep = readers.read_touchstone(path, setup.parameter)
        bias = readers.sole_setting(readers.parse_settings(" ; ".join(sweep.comments)), "volts")
        volts = np.nan if bias is None or bias.name.doubt > 1 else bias.value
        return _readings(sweep.parameter, (), sweep.s21, sweep.frequencies_hz, volts, None, None, 0)
    if readers.holds_arrays(path):
        rows = readers.read_array_sweeps(path, setup.parameter, array, setup.variable, setup.axes)
    elif setup.variable or setup.axes:
        raise InputError(f"{path} is text, but --variable and --axes are for MAT, NPZ and HDF5 files. Leave them out.")
    elif path.suffix.lower() in (".cti", ".citi", ".cit"):
        rows = readers.read_citi(path, setup.parameter)
    elif path.suffix.lower() in (".mdf", ".mdif"):
        rows = readers.read_mdif(path, setup.parameter)
    else:
        rows = readers.read_calibration_csv(path, setup.parameter, array, at_carrier=setup.at_carrier)
    if rows.frequencies_hz is None and not setup.at_carrier:
        _check_mentions(path, [path.stem, *rows.texts], array)
    frequencies_hz = array.frequency if rows.frequencies_hz is None else rows.frequencies_hz.round(3)
    labels = rows.codes if rows.log else _volts(path, rows, array.bias), rows.microstrips, rows.elements, rows.lines
    return replace(_readings(rows.parameter, rows.inferred, rows.response, frequencies_hz, *labels), log=rows.log)


def _readings(parameter: str, notes: tuple[str, ...], *columns: ArrayLike | None) -> Readings:
    """Of one file. A column may be one value for all, and a place may be None."""
    s21, hertz, volts, strips, elements, lines = np.broadcast_arrays(*(UNNAMED if c is None else c for c in columns))
    return Readings(s21, hertz, volts, strips, elements, np.zeros(len(s21), int), lines, {}, parameter, notes)


def joined(parts: Sequence[Readings], names: Mapping[str, str]) -> Readings:
    """The readings of several files, which hold one parameter."""
    arrays = [field.name for field in fields(Readings) if field.type is np.ndarray]
    columns: dict[str, Any] = {name: np.concatenate([getattr(part, name) for part in parts]) for name in arrays}
    columns["files"] = np.repeat(np.arange(len(parts)), [len(part.s21) for part in parts])
    notes = tuple(dict.fromkeys(note for part in parts for note in part.notes))
    return Readings(**columns, names=names, parameter=max(part.parameter for part in parts), notes=notes)


def _volts(path: Path, rows: readers.CalibrationRows, bias: BiasSettings) -> np.ndarray | float:
    if bias.switched and rows.codes is None and rows.volts is not None:
        raise InputError(f"{path}: the elements are switched, so it needs a column `state`, with numbers from 0.")
    if rows.codes is None:
        return np.nan if rows.volts is None else rows.volts
    wrong, said = rows.codes > bias.top_code, None if bias.switched else rows.volts
    if said is not None:
        wrong |= abs(said - bias.volts(rows.codes)) > max(bias.step_volts, 0.01)
    if wrong.any():
        row = wrong.argmax()
        place = f"{path}, line {rows.lines[row]}" if rows.lines[row] else path
        raise InputError(
            f"{place}: code {rows.codes[row]}{'' if said is None else f' at {said[row]:g} V'} is for another bias "
            f"range: the bench has codes 0 to {bias.top_code} for {bias.named()}. Correct array.bias. "
            + RATING_CAUTION
            * (not bias.switched)
        )
    return bias.volts(rows.codes)


def _check_mentions(path: Path, texts: Iterable[str], array: ArraySettings) -> None:
    """A table with no column of frequencies is stamped with the carrier, unless its name or a title says otherwise."""
    mentioned: list[float] = []
    for whole, mark, decimals, unit in _FREQUENCY.findall(_NO_CARRIER.sub(" ", " ; ".join(texts).lower())):
        # In cell_3_5GHz the 3 may be part of the frequency, or not.
        for digits in [f"{whole}.{decimals}", *[decimals] * (mark in ("_", " "))]:
            hertz, last_digit = (
                float(digits) * readers.HERTZ[unit],
                10.0 ** -len(digits.partition(".")[2]) * readers.HERTZ[unit],
            )
            if array.works_at(hertz) or abs(hertz - array.frequency) < min(last_digit / 2, 0.01 * hertz):
                return
        mentioned.append(float(f"{whole}.{decimals}") * readers.HERTZ[unit])
    mentioned = [hertz for hertz in mentioned if hertz >= min(1e8, array.frequency / 2)]
    if mentioned:
        raise InputError(
            f"{path} speaks of {mentioned[0] / 1e9:.9g} GHz, but array.frequency is {array.frequency / 1e9:.9g} GHz. "
            f"Give --frequency {mentioned[0] / 1e9:.9g}GHz, or --frequency {array.frequency / 1e9:.9g}GHz."
        )
