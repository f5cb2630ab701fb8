"""Anyone's codes, volts, phases or weights for the array, and mutual coupling matrices, from array files or text."""

from dataclasses import dataclass
from typing import get_args

import numpy as np

from dmactl.equipment import checked_codes
from dmactl.errors import InputError
from dmactl.model import System
from dmactl.readers.arrays.array_file import holds_arrays, open_arrays
from dmactl.readers.patterns.columns import check_unturned
from dmactl.readers.patterns.labels import Rows
from dmactl.readers.patterns.sources import CELLS, DESIGN_KEYS, Source, from_arrays, from_text
from dmactl.readers.patterns.units import HEADING, UNITS, Clue, Unit, check_code_format, flags, stated_unit
from dmactl.readers.patterns.words import BitOrder, read_words
from dmactl.readers.shapes import bench_sizes, check_shape
from dmactl.readers.tables.csv_text import read_rows
from dmactl.readers.text import AnyPath, excerpt
from dmactl.settings import RATING_CAUTION, ArraySettings

_VOLTS_ROUNDING = 1e-6  # of the bias range: what single precision may add to its ends


@dataclass(frozen=True, eq=False)
class Pattern:
    """What a file asks of the array: either codes to send, or weights to map."""

    codes: np.ndarray | None  # [K,L] within the DAC's range
    weights: np.ndarray | None  # [K,L] complex
    taken_as: Unit  # what the file's numbers were taken for
    reason: str  # such as "from the heading 'bias (V)'"
    notes: tuple[str, ...]  # how they were laid out, as sentences
    nominal: bool  # the file says that it was designed without a calibration


def read_pattern(
    path: AnyPath,
    array: ArraySettings,
    *,
    variable: str | None = None,
    snapshot: int | None = None,
    unit: Unit | None = None,
    rows: Rows | None = None,
    bit_order: BitOrder | None = None,
) -> Pattern:
    """A design, or one array as [K,L] or a vector in element order; weights may also be block-diagonal [K,M].

    The options are those of `dmactl.push`. For a file's only array, the `variable` "codes" or "weights" is a `unit`.
    """
    for name, value, kind in (("unit", unit, Unit), ("rows", rows, Rows), ("bit_order", bit_order, BitOrder)):
        if value is not None and value not in get_args(kind):
            raise InputError(f"{name} is {excerpt(value)}. Write one of {', '.join(get_args(kind))}, or leave it out.")
    as_unit = next((key for key in DESIGN_KEYS if variable == key and unit in (None, key)), None)
    reason = "as asked"
    if holds_arrays(path):
        with open_arrays(path) as file:
            if as_unit and not any(key in file for key in DESIGN_KEYS):
                variable, unit = None, as_unit
            source = from_arrays(file, array, variable, unit, rows)
    else:
        lines = read_rows(path)
        variable, unit = (None, as_unit) if as_unit else (variable, unit)
        if unit in (None, "codes") and (words := read_words(path, lines, array, bit_order)):
            states, form, texts = words
            source = Source(str(path), states, [Clue("the comment", text) for text in texts], rows)
            unit, reason = "codes", f"from {form}"
        else:
            source = from_text(path, lines, array.shape, variable, unit, rows)
    values, notes = _frame(source, source.values, snapshot, array)
    asked = unit
    unit, reason = _unit(source, values, unit, reason, array)
    if source.in_thousands is not None and unit in ("codes", "millivolts"):
        grouped, _ = _frame(source, source.in_thousands, snapshot, array)
        # Codes are decimals if all are written as 12.000. So are 500.000 mV, which would be 500 V.
        if values[grouped == values].any() if unit == "codes" else _fits(grouped / 1000, array).all():
            values, notes = grouped, [*notes, "Marks as in 1,250 separate thousands."]
    codes = weights = None
    if unit == "weights":
        weights = _weights(source.label, values, array)
    elif (abs(values.imag) > 1e-9 * abs(values).max()).any() or values.shape != array.shape:
        raise InputError(f"{source.label}: {unit} are a real number for each element. For weights: --as weights.")
    elif unit == "codes":
        check_code_format(source.label, source.clues, int(abs(values).max()), array.bias.bits, asked=bool(asked))
        codes = checked_frame(source, values.real, array, snapshot)
    elif unit in ("volts", "millivolts"):
        codes = _nearest_codes(source.label, values.real / (1 if unit == "volts" else 1000), array)
    else:
        weights = np.exp(1j * (np.radians(values.real) if unit == "degrees" else values.real))
    if unit == "millivolts" != asked:
        unit, reason = "volts", f"{reason}, in millivolts"
    return Pattern(codes, weights, unit, reason, (*notes, *source.notes), source.nominal)


def read_coupling(path: AnyPath, system: System, *, variable: str | None = None) -> np.ndarray:
    """[M,M] mutual coupling between the elements, the paper's C, from `.npz`, `.npy`, `.mat` or CSV."""
    if holds_arrays(path):
        with open_arrays(path) as file:
            name = file.choose(variable, fewest_axes=2)
            label, coupling = file.label(name), file.numbers(name, 2)
    else:
        size = system.microstrips * system.elements
        label, coupling = (
            str(path),
            from_text(path, read_rows(path), (size, size), variable, None, "microstrips").values,
        )
    check_shape(label, coupling.shape, "MM", bench_sizes(system))
    if not coupling.diagonal().all():
        raise InputError(f"{label} has a zero on its diagonal. With no coupling, C is the identity matrix.")
    return coupling


def _frame(
    source: Source, values: np.ndarray, snapshot: int | None, array: ArraySettings
) -> tuple[np.ndarray, list[str]]:
    """The chosen snapshot as [K,L] or [K,M], and a sentence on how it lay in the file."""
    label, (strips, elements) = source.label, array.shape
    if values.ndim == 3 or snapshot:
        count = len(values) if values.ndim == 3 else 1
        if (snapshot is None and count > 1) or not 0 <= (snapshot or 0) < count:
            raise InputError(
                f"{label} has shape {list(values.shape)}: a pattern for each of {count} snapshots. "
                f"Choose one with --snapshot, from 0 to {count - 1}."
            )
        values = values[snapshot or 0]
    if values.size == max(values.shape, default=0) == strips * elements:
        return values.reshape(array.shape), ["They are in element order, one microstrip after another."]
    if source.rows is None and values.shape == array.shape == (elements, strips):
        check_unturned(label, [clue.text for clue in source.clues if not clue.source.endswith("name")])
    values, shapes = values.T if source.rows == "elements" else values, (array.shape, (strips, strips * elements))
    if values.shape not in shapes:
        if values.T.shape in shapes:
            other = "microstrips" if source.rows == "elements" else "elements"
            raise InputError(
                f"{label} does not have a row for each of the bench's {strips} microstrips of {elements} elements. "
                f"Transpose it with --rows {other}, or correct array.microstrips and array.elements."
            )
        check_shape(label, values.shape, "KL", {"K": strips, "L": elements})
    return values, [f"Each microstrip is a {'column' if source.rows == 'elements' else 'row'} of them."]


def _unit(source: Source, values: np.ndarray, unit: Unit | None, reason: str, array: ArraySettings) -> tuple[Unit, str]:
    allowed = [each for each in UNITS if "volts" not in each or not array.bias.switched]
    could_be_volts = _fits(values[values != 0], array)
    milli = next(
        (clue for clue in source.clues if clue.states == "millivolts" and clue.source in (HEADING, CELLS)), None
    )
    if unit == "volts" and milli and (milli.source == CELLS or not could_be_volts.any()):
        unit, reason = "millivolts", f"from {milli}"  # the flag names the quantity, and no value could be in volts
    elif unit is None and Clue("the variable's name", "codes") not in source.clues and values.imag.any():
        unit, reason = "weights", "since they are complex"
    elif unit is None and values.shape != array.shape:
        unit, reason = "weights", "since they form a [K,M] matrix"
    elif unit is None:
        unit, clue = stated_unit(source.label, source.clues, allowed)
        reason = f"from {clue}"
        if unit == "millivolts" and could_be_volts.all() and values.any() and source.in_thousands is None:
            raise InputError(
                f"{source.label}: by {clue} these are millivolts, yet all would do as volts. Say which with "
                f"{flags(['volts', 'millivolts'])}."
            )
    if unit not in allowed:
        raise InputError(f"{source.label}: switched elements take {array.bias.named()}. Give those, with --as codes.")
    return unit, reason


def _fits(volts: np.ndarray, array: ArraySettings) -> np.ndarray:
    bias = array.bias
    return abs(volts.real - volts.real.clip(bias.min, bias.max)) <= _VOLTS_ROUNDING * (bias.max - bias.min)


def _nearest_codes(label: str, volts: np.ndarray, array: ArraySettings) -> np.ndarray:
    if (outside := ~_fits(volts, array)).any():
        strip, element = np.argwhere(outside)[0]
        milli = " If they are millivolts, give --as millivolts." if abs(volts).max() > 255 else ""
        raise InputError(
            f"{label}: microstrip {strip}, element {element}: {volts[strip, element]:g} V is outside the bench's "
            f"{array.bias.named()}, as {outside.sum()} of the {outside.size} values are.{milli} Correct the file, "
            f"or array.bias. {RATING_CAUTION}"
        )
    return array.bias.nearest_codes(volts)


def checked_frame(source: Source, codes: np.ndarray, array: ArraySettings, snapshot: int | None) -> np.ndarray:
    bias = array.bias
    if source.volts:
        volts = _frame(source.volts, source.volts.values, snapshot, array)[0].real
        error = abs(bias.volts(codes) - volts) if volts.shape == codes.shape else np.full(codes.shape, np.inf)
        # Volts in a table are rounded to a few digits.
        if error.max() > max(bias.step_volts / 2 * (1 + 1e-9), 0.0051):
            worst = np.unravel_index(error.argmax(), error.shape)
            if bias.switched:
                raise InputError(f"{source.label} was not made for switched elements. Correct array.element.")
            raise InputError(
                f"{source.label} was made for another bias range: its code {codes[worst]:g} means {volts[worst]:g} V, "
                f"but would give {bias.volts(codes[worst]):g} V on this bench ({bias.bits} bits, {bias.named()}). Use "
                "the bench that it was made for, or take its volts with --as volts, or any weights with --as weights."
            )
    try:
        whole = (codes % 1 == 0).all() and abs(codes).max() < 2**53
        return checked_codes(codes.astype(np.int64) if whole else codes, array)
    except InputError as fault:
        raise InputError(f"{source.label}: {fault}") from None


def _weights(label: str, values: np.ndarray, array: ArraySettings) -> np.ndarray:
    strips, elements = array.shape
    if values.shape != (strips, strips * elements):
        return values
    blocks = values.reshape(strips, strips, elements)
    stray = abs(blocks) * (1 - np.eye(strips))[..., None]
    if stray.max() > 1e-9 * abs(values).max():
        row, column = np.unravel_index(stray.argmax(), values.shape)
        raise InputError(
            f"{label} is [K,M] but not block-diagonal: row {row}, column {column} (from 0) is not zero. "
            f"A microstrip can weight only its own {elements} elements. For another array size, correct the bench."
        )
    return blocks[np.arange(strips), np.arange(strips)]
