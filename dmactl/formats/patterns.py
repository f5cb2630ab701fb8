"""Anyone's codes or weights for the array, and mutual coupling matrices, from array files or CSV."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dmactl.core import ArraySettings, InputError, System, checked_codes, warn
from dmactl.formats.arrays import ArrayFile, holds_arrays, open_arrays
from dmactl.formats.csv_text import read_matrix
from dmactl.formats.numpy_files import UNNAMED
from dmactl.formats.shapes import bench_sizes, check_shape
from dmactl.formats.stored import stored_frequency_hz
from dmactl.formats.text import AnyPath
from dmactl.formats.variable import stored_variable

_MEANINGS = ("codes", "weights")


@dataclass(frozen=True, eq=False)
class Pattern:
    """What a file asks of the array. At least one of the two is there; codes, if any, are what to send."""

    codes: np.ndarray | None  # [K,L] within the DAC's range
    weights: np.ndarray | None  # [K,L] complex
    nominal: bool = False  # the file says that it was designed without a calibration


def read_pattern(
    path: AnyPath, array_settings: ArraySettings, *, variable: str | None = None, snapshot: int | None = None
) -> Pattern:
    """A design, or bare codes [K,L], or weights as [K,L] or block-diagonal [K,M], from `.npz`, `.npy`, `.mat` or CSV.

    variable: the array to read; or "codes" or "weights", to say what a file's only array is.
    snapshot: which one to take, from 0, where there is a leading T axis.
    """
    with _open_matrices(path, array_settings.microstrips * array_settings.elements) as file:
        if variable is None and "weights" not in file and (kind := file.stored_kind()) not in (None, "design"):
            raise InputError(f"{path} is a {kind} file, not a design. Make a design with `dmactl optimize`.")
        names = _names(file, array_settings, variable)
        codes = _codes(file, names["codes"], array_settings, snapshot) if "codes" in names else None
        weights = _weights(file, names["weights"], array_settings, snapshot) if "weights" in names else None
        made_for_hz, nominal = stored_frequency_hz(file), file.provenance().get("weights") == "nominal"
    if made_for_hz and not array_settings.works_at(made_for_hz):
        made, used = made_for_hz / 1e9, array_settings.frequency / 1e9
        warn(f"{path} was made for {made:g} GHz, but array.frequency is {used:g} GHz.")
    return Pattern(codes, weights, nominal)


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
        yield ArrayFile(path, {UNNAMED: stored_variable(table.shape, table.dtype, lambda: table)})


def _names(file: ArrayFile, array: ArraySettings, variable: str | None) -> dict[str, str]:
    """The variable that holds the codes, the one that holds the weights, or both."""
    if variable in _MEANINGS:
        only = variable not in file and not any(meaning in file for meaning in _MEANINGS)
        return {variable: file.choose(None if only else variable, fewest_axes=2)}
    if variable is None and (found := {meaning: meaning for meaning in _MEANINGS if meaning in file}):
        return found
    name = file.choose(variable, fewest_axes=2)
    return {_meaning(file, name, array): name}


def _meaning(file: ArrayFile, name: str, array: ArraySettings) -> str:
    """Codes or weights, for an array with another name. Mistaking one for the other would set the wrong voltages."""
    values = file.numbers(name, 2)
    if values.imag.any() or values.shape[-2:] != array.shape:
        return "weights"
    title = (Path(file.path).stem if name == UNNAMED else name).lower()
    if len(said := [meaning for meaning in _MEANINGS if meaning[:-1] in title]) == 1:
        return said[0]
    if "volt" in title or "bias" in title:
        raise InputError(
            f"{file.label(name)} seems to hold volts, but codes or weights are needed. Save the codes, or say what "
            "it holds with --variable codes or --variable weights."
        )
    if (values == values.round()).all():
        raise InputError(
            f"{file.label(name)} holds only whole numbers, which could be codes or weights. Say which with "
            "--variable codes or --variable weights, or save the array under one of those names."
        )
    return "weights"


def _one_frame(file: ArrayFile, name: str, values: np.ndarray, snapshot: int | None) -> np.ndarray:
    if values.ndim != 3 and not snapshot:
        return values
    count = len(values) if values.ndim == 3 else 1
    if (snapshot is None and count > 1) or not 0 <= (snapshot or 0) < count:
        raise InputError(
            f"{file.label(name)} has shape {list(values.shape)}: a pattern for each of {count} snapshots. "
            f"Choose one with --snapshot, from 0 to {count - 1}."
        )
    return values[snapshot or 0]


def _codes(file: ArrayFile, name: str, array: ArraySettings, snapshot: int | None) -> np.ndarray:
    values = _one_frame(file, name, file.numbers(name, 2, "real"), snapshot)
    _check_frame(file.label(name), values.shape, array)
    if name == "codes" and "volts" in file:
        _check_bias_range(file, values, _one_frame(file, "volts", file.numbers("volts", 2, "real"), snapshot), array)
    try:
        return checked_codes(values.astype(np.int64) if (values % 1 == 0).all() else values, array)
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
            "V). Use the bench that it was made for, or map its weights afresh with --variable weights."
        )


def _weights(file: ArrayFile, name: str, array: ArraySettings, snapshot: int | None) -> np.ndarray:
    values = _one_frame(file, name, file.numbers(name, 2), snapshot)
    strips, elements = array.shape
    if values.shape != (strips, strips * elements):
        _check_frame(file.label(name), values.shape, array)
        return values
    blocks = values.reshape(strips, strips, elements)
    stray = abs(blocks) * (1 - np.eye(strips))[..., None]
    if stray.max() > 1e-9 * abs(values).max():
        row, column = np.unravel_index(stray.argmax(), values.shape)
        raise InputError(
            f"{file.label(name)} is [K,M] but not block-diagonal: row {row}, column {column} (from 0) is not zero. "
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
