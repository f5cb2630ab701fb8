"""Anyone's codes, volts, phases or weights for the array, and mutual coupling matrices, from array files or CSV."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from dmactl.equipment import checked_codes
from dmactl.errors import InputError, warn
from dmactl.model import System
from dmactl.readers.arrays.array_file import ArrayFile, holds_arrays, open_arrays, stored_frequency_hz
from dmactl.readers.arrays.numpy_files import UNNAMED
from dmactl.readers.arrays.variable import stored_variable
from dmactl.readers.patterns.units import (
    UNITS,
    Clue,
    Unit,
    check_code_format,
    check_plausible_weights,
    stated_unit,
    volts_per_unit,
)
from dmactl.readers.shapes import bench_sizes, check_shape
from dmactl.readers.tables.matrix_text import read_matrix
from dmactl.readers.text import AnyPath, excerpt
from dmactl.settings import RATING_CAUTION, ArraySettings

_DESIGN_KEYS: tuple[Unit, ...] = ("codes", "weights")
_VOLTS_ROUNDING = 1e-6  # of the bias range: what single precision may add to its ends


@dataclass(frozen=True, eq=False)
class Pattern:
    """What a file asks of the array: either codes to send, or weights to map."""

    codes: np.ndarray | None  # [K,L] within the DAC's range
    weights: np.ndarray | None  # [K,L] complex
    taken_as: Unit  # what the file's numbers were taken for
    reason: str  # such as "from the heading 'bias (V)'"
    nominal: bool = False  # the file says that it was designed without a calibration


def read_pattern(
    path: AnyPath,
    array_settings: ArraySettings,
    *,
    variable: str | None = None,
    snapshot: int | None = None,
    unit: Unit | None = None,
) -> Pattern:
    """A design, or one array as [K,L] or a vector in element order; weights may also be block-diagonal [K,M].

    variable: the array to read. For a file's only array, "codes" or "weights" stands for that `unit`.
    snapshot: which one to take, from 0, where there is a leading T axis.
    unit: what the numbers are. By default the file must say, unless they can only be weights.
    """
    if unit is not None and unit not in UNITS:
        raise InputError(f"the unit is {excerpt(unit)}. Write one of {', '.join(UNITS)}, or leave it out.")
    array, codes, weights = array_settings, None, None
    with _open_matrices(path, array.microstrips * array.elements) as file:
        if variable is None and "weights" not in file and (kind := file.stored_kind()) not in (None, "design"):
            raise InputError(f"{path} is a {kind} file, not a design. Make a design with `dmactl optimize`.")
        if variable in _DESIGN_KEYS and unit in (None, variable) and not any(key in file for key in _DESIGN_KEYS):
            variable, unit = None, "codes" if variable == "codes" else "weights"
        name = _name(file, variable, unit)
        label, clues = file.label(name), _clues(file, name)
        values = _one_frame(label, file.numbers(name, 2), snapshot, array)
        asked = unit is not None
        unit, reason = (unit, "as asked") if unit else _unit(label, name, values, clues, array)
        if unit == "weights":
            weights = _weights(label, values, array)
        elif unit == "codes":
            check_code_format(label, clues, values, array.bias, asked=asked)
            codes = _codes(file, name, _real_frame(label, values, unit, array), array, snapshot)
        elif unit == "volts":
            codes = _nearest_codes(label, _real_frame(label, values, unit, array) * volts_per_unit(clues), array)
        else:
            phases = _real_frame(label, values, unit, array)
            weights = np.exp(1j * (np.radians(phases) if unit == "degrees" else phases))
        made_for_hz, nominal = stored_frequency_hz(file), file.provenance().get("weights") == "nominal"
    if made_for_hz and not array.works_at(made_for_hz):
        warn(f"{path} was made for {made_for_hz / 1e9:g} GHz, but array.frequency is {array.frequency / 1e9:g} GHz.")
    if unit == "volts" and volts_per_unit(clues) != 1:
        reason += ", in millivolts"
    return Pattern(codes, weights, unit, reason, nominal)


def read_coupling(path: AnyPath, system: System, *, variable: str | None = None) -> np.ndarray:
    """[M,M] mutual coupling between the elements, the paper's C, from `.npz`, `.npy`, `.mat` or CSV."""
    with _open_matrices(path, system.microstrips * system.elements) as file:
        name = file.choose(variable, fewest_axes=2)
        coupling = file.numbers(name, 2)
    check_shape(file.label(name), coupling.shape, "MM", bench_sizes(system))
    if not coupling.diagonal().all():
        raise InputError(f"{file.label(name)} has a zero on its diagonal. With no coupling, C is the identity matrix.")
    return coupling


@contextmanager
def _open_matrices(path: AnyPath, elements: int) -> Iterator[ArrayFile]:
    if holds_arrays(path):
        with open_arrays(path) as file:
            yield file
    else:
        table = read_matrix(path, elements)
        values = stored_variable(table.values.shape, table.values.dtype, lambda: table.values)
        yield ArrayFile(path, {UNNAMED: replace(values, notes=table.notes)})


def _name(file: ArrayFile, variable: str | None, unit: Unit | None) -> str:
    """The variable to push. A design's codes come before its weights."""
    if variable is None:
        if unit is None and (keys := [key for key in _DESIGN_KEYS if key in file]):
            return keys[0]
        named = [name for name in file.variables if Clue("", name).units == {unit} and not file.variables[name].is_text]
        if len(named) == 1:
            return named[0]
    return file.choose(variable, fewest_axes=1)


def _clues(file: ArrayFile, name: str) -> list[Clue]:
    clues = [Clue("the text", note) for note in file.variables[name].notes]
    for key, variable in file.variables.items():
        if variable.is_text and key.lower().removeprefix(f"{name.lower()}_") in ("unit", "units"):
            clues.append(Clue("the unit", f"({file.text(key)})"))
    if name != UNNAMED:
        clues.append(Clue("the variable's name", name))
    # A design's keys have a fixed meaning, whatever the file is called.
    return clues if name in _DESIGN_KEYS else [*clues, Clue("the file's name", Path(file.path).stem)]


def _unit(label: str, name: str, values: np.ndarray, clues: list[Clue], array: ArraySettings) -> tuple[Unit, str]:
    if name != "codes" and values.imag.any():
        return "weights", "since they are complex"
    if values.shape == (array.microstrips, array.microstrips * array.elements) != array.shape and name != "codes":
        return "weights", "since they form a [K,M] matrix"
    if stated := stated_unit(label, clues):
        return stated
    _check_frame(label, values.shape, array)
    check_plausible_weights(label, values.real, array.bias)
    return "weights", "since the file names no unit"


def _one_frame(label: str, values: np.ndarray, snapshot: int | None, array: ArraySettings) -> np.ndarray:
    """The chosen snapshot; as [K,L], if it is a vector of that many values."""
    if values.ndim == 3 or snapshot:
        count = len(values) if values.ndim == 3 else 1
        if (snapshot is None and count > 1) or not 0 <= (snapshot or 0) < count:
            raise InputError(
                f"{label} has shape {list(values.shape)}: a pattern for each of {count} snapshots. "
                f"Choose one with --snapshot, from 0 to {count - 1}."
            )
        values = values[snapshot or 0]
    is_vector = values.size == max(values.shape, default=0) == array.microstrips * array.elements
    return values.reshape(array.shape) if is_vector else values


def _real_frame(label: str, values: np.ndarray, unit: Unit, array: ArraySettings) -> np.ndarray:
    if (abs(values.imag) > 1e-9 * abs(values).max()).any():
        raise InputError(
            f"{label} is complex, but each of its {unit} must be a real number. For weights: --as weights."
        )
    _check_frame(label, values.shape, array)
    return values.real


def _nearest_codes(label: str, volts: np.ndarray, array: ArraySettings) -> np.ndarray:
    bias = array.bias
    outside = abs(volts - volts.clip(bias.min, bias.max)) > _VOLTS_ROUNDING * (bias.max - bias.min)
    if outside.any():
        strip, element = np.argwhere(outside)[0]
        raise InputError(
            f"{label}: microstrip {strip}, element {element}: {volts[strip, element]:g} V is outside the bench's "
            f"{bias.min:g} to {bias.max:g} V, as {outside.sum()} of the {outside.size} values are. Correct the file, "
            f"or array.bias. {RATING_CAUTION}"
        )
    return bias.nearest_codes(volts)


def _codes(file: ArrayFile, name: str, values: np.ndarray, array: ArraySettings, snapshot: int | None) -> np.ndarray:
    if name == "codes" and "volts" in file:
        volts = _one_frame(file.label("volts"), file.numbers("volts", 2, "real"), snapshot, array)
        _check_bias_range(file, values, volts, array)
    try:
        whole = (values % 1 == 0).all() and abs(values).max() < 2**53
        return checked_codes(values.astype(np.int64) if whole else values, array)
    except InputError as fault:
        raise InputError(f"{file.path}: {fault}") from None


def _check_bias_range(file: ArrayFile, codes: np.ndarray, volts: np.ndarray, array: ArraySettings) -> None:
    if volts.shape != codes.shape:
        raise InputError(
            f"{file.label('volts')} has shape {list(volts.shape)}, but the codes have {list(codes.shape)}."
        )
    bias = array.bias
    error = abs(bias.volts(codes) - volts)
    if error.max() > bias.step_volts / 2 * (1 + 1e-9):
        worst = np.unravel_index(error.argmax(), error.shape)
        raise InputError(
            f"{file.path} was made for another bias range: its code {codes[worst]:g} means {volts[worst]:g} V, but "
            f"would give {bias.volts(codes[worst]):g} V on this bench ({bias.bits} bits, {bias.min:g} to {bias.max:g} "
            "V). Use the bench that it was made for, or map its weights afresh with --as weights."
        )


def _weights(label: str, values: np.ndarray, array: ArraySettings) -> np.ndarray:
    strips, elements = array.shape
    if values.shape != (strips, strips * elements):
        _check_frame(label, values.shape, array)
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


def _check_frame(label: str, shape: tuple[int, ...], array: ArraySettings) -> None:
    strips, elements = array.shape
    if shape != array.shape and shape in ((elements, strips), (strips * elements, strips)):
        raise InputError(
            f"{label} has shape {list(shape)}, but the bench has {strips} microstrips of {elements} elements, and "
            "needs a row for each microstrip. Transpose it, or correct array.microstrips and array.elements."
        )
    check_shape(label, shape, "KL", {"K": strips, "L": elements})
