"""Files of named arrays: NumPy's, MATLAB's, HDF5 and NetCDF. Sizes are checked from the headers, before loading."""

import json
import math
import shlex
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import cached_property
from pathlib import Path
from typing import IO, Any, Literal

import numpy as np

from dmactl.errors import InputError
from dmactl.readers.arrays.complex_parts import from_record, joined_pairs
from dmactl.readers.arrays.hdf5 import hdf5_variables, written_by_matlab
from dmactl.readers.arrays.matlab import v5_variables
from dmactl.readers.arrays.netcdf import classic_variables
from dmactl.readers.arrays.numpy_files import UNNAMED, npy_variables, npz_variables
from dmactl.readers.arrays.variable import MOST_VALUES, Variable
from dmactl.readers.shapes import check_shape
from dmactl.readers.text import AnyPath, excerpt, open_input

NumberKind = Literal["complex", "real", "whole"]

# The newest version of each kind. A file gets the lowest one that can hold it: 2 is for a coupled model.
FORMAT_VERSIONS = {"calibration": 3, "captures": 3, "plan": 3, "statistics": 2, "design": 2, "steps": 1, "codebook": 1}
PARTS_ADVICE = "If two are the parts of one complex array, save that, or name them such as H_real and H_imag."
_LARGEST = 1e30  # far above any real quantity, and safe to square
_HDF5 = b"\x89HDF\r\n\x1a\n"
_MARKS = {
    "captures": "captures",
    "probes": "captures",
    "receive_basis": "statistics",
    "transmit_basis": "statistics",
    "response": "calibration",
    "covariances": "design",
}


class ArrayFile:
    """The variables of an open file. `from_matlab` says that trailing axes of length 1 may have been dropped."""

    def __init__(self, path: AnyPath, variables: Mapping[str, Variable], *, from_matlab: bool = False) -> None:
        self.path, self.from_matlab = path, from_matlab
        self.variables, self._joined_as = joined_pairs(variables)
        self._room = MOST_VALUES

    def __contains__(self, name: str) -> bool:
        return name in self.variables

    def label(self, name: str) -> str:
        """How a message refers to a variable."""
        return str(self.path) if name == UNNAMED else f"{self.path}: {excerpt(name)}"

    def contents(self) -> str:
        """What the file holds, for a message."""
        listed = [f"{excerpt(name)} {list(v.shape)}" for name, v in self.variables.items() if not v.is_text]
        return ", ".join(listed[:12]) + (", …" if len(listed) > 12 else "") or "no numbers"

    def require(self, kind: str, *names: str) -> None:
        if missing := [name for name in names if name not in self]:
            raise InputError(f"{self.path} is not a {kind} file: it lacks '{missing[0]}'. It holds {self.contents()}.")

    def choose(self, name: str | None, fewest_axes: int) -> str:
        """The variable that the user named, or else the only one that could be meant."""
        if name is not None:
            name = self._joined_as.get(name, name)
            if name not in self:
                raise InputError(f"{self.path} has no variable {excerpt(name)}. It holds {self.contents()}.")
            return name
        shapes = {name: v.shape for name, v in self.variables.items() if not v.is_text}
        candidates = [name for name, shape in shapes.items() if len(shape) >= fewest_axes and math.prod(shape) > 1]
        # MATLAB stores a frequency axis or a list of angles as a matrix too.
        candidates = [name for name in candidates if max(shapes[name]) < math.prod(shapes[name])] or candidates
        if len(candidates := candidates or list(shapes)) != 1:
            largest = max(candidates, key=lambda name: math.prod(shapes[name]), default="")
            advice = f" Say which to read, such as with --variable {shlex.quote(largest)}." if candidates else ""
            advice += f" {PARTS_ADVICE}" if candidates and self.alike(largest) else ""
            raise InputError(f"{self.path} holds {self.contents()}.{advice}")
        return candidates[0]

    def alike(self, name: str) -> list[str]:
        """The other variables of that one's shape."""
        shape = self.variables[name].shape
        return [other for other, v in self.variables.items() if v.shape == shape and other != name and not v.is_text]

    def stored_kind(self) -> str | None:
        """Any one of a kind's own keys marks it, so that a file which lacks another is refused by that key's name."""
        return next((kind for key, kind in _MARKS.items() if key in self and len(self.variables) > 1), None)

    @cached_property
    def version(self) -> float:
        """Of the file's format; 1 if it does not say."""
        return float(self.numbers("format_version", 0, "real").max()) if "format_version" in self else 1

    def text(self, name: str) -> str:
        """Empty if there is no such variable."""
        return "".join(map(str, self.load(name).ravel())) if name in self else ""

    def provenance(self) -> dict[str, Any]:
        text = self.text("provenance")
        try:
            return dict(json.loads(text))
        except (ValueError, TypeError, RecursionError):
            return {}

    def check_size(self, name: str) -> None:
        variable = self.variables[name]
        if variable.cost > self._room:
            raise InputError(
                f"{self.label(name)} has shape {list(variable.shape)}, which is too large: the limit is "
                f"{MOST_VALUES:,} values from one file. Save a part of it."
            )

    def load(self, name: str) -> np.ndarray:
        """The array as it is stored."""
        self.check_size(name)
        self._room -= self.variables[name].cost
        with _refusing(self.label(name)):
            return from_record(self.variables[name].load())

    def numbers(self, name: str, axes: int, kind: NumberKind = "complex", *, gaps: bool = False) -> np.ndarray:
        """Finite numbers of that kind, or NaN too with `gaps`. MATLAB's padding is undone towards `axes` axes."""
        values, label = self.load(name), self.label(name)
        if values.dtype.kind not in "biufc":
            raise InputError(f"{label} holds {values.dtype} values, not numbers. Save a numeric array.")
        if values.size == 0:
            raise InputError(f"{label} is empty: its shape is {list(values.shape)}.")
        if self.from_matlab:
            values = values.squeeze() if axes < 2 else values
            values = values.reshape(values.shape + (1,) * (axes - values.ndim))
        if kind != "complex" and values.dtype.kind == "c":
            _require_all(abs(values.imag) <= 1e-9 * abs(values).max(), values, label, "a real number")
            values = values.real
        values = values.astype(complex if kind == "complex" else float, copy=False)
        _require_all(
            (abs(values) < _LARGEST) | (gaps and np.isnan(values)), values, label, f"a finite number below {_LARGEST:g}"
        )
        if kind == "whole":
            _require_all((values == np.rint(values)) & (abs(values) < 2**53), values, label, "a whole number")
            return values.astype(np.int64)
        return values


def _require_all(good: np.ndarray, values: np.ndarray, label: str, wanted: str) -> None:
    if not good.all():
        index = np.unravel_index(np.argmin(good), good.shape)
        found = str(values[index]).replace("nan", "NaN")
        raise InputError(
            f"{label} holds {found} at index {list(map(int, index))} (from 0), where {wanted} is needed. "
            f"Correct or remove such values: there are {good.size - np.count_nonzero(good)}."
        )


@contextmanager
def _refusing(label: object) -> Iterator[None]:
    """The parsers report a damaged file with a dozen kinds of exception."""
    try:
        yield
    except InputError:
        raise
    except Exception as fault:
        reason = str(fault).rstrip(".")[:200] or type(fault).__name__
        advice = "" if ". " in reason or "limit" in reason else " If it is damaged or cut short, save it again."
        raise InputError(f"{label} cannot be read: {reason}.{advice}") from None


def _container(path: AnyPath, file: IO[bytes]) -> str | None:
    """The kind of file, by its first bytes: names lie."""
    if not Path(path).is_file():
        raise InputError(f"{path} is not an ordinary file. Save the data to one.")
    head = file.read(520)
    file.seek(0)
    if head.startswith(b"\x93NUMPY"):
        return "npy"
    if head.startswith(b"PK\x03\x04"):
        return "npz"
    if _HDF5 in (head[:8], head[512:]):
        return "mat73" if head.startswith(b"MATLAB") else "hdf5"
    if head[:4] in (b"CDF\1", b"CDF\2", b"CDF\5"):
        return "netcdf"
    return "mat5" if head[124:128] in (b"\0\1IM", b"\1\0MI") else None


def holds_arrays(path: AnyPath) -> bool:
    """Whether the file is, or is named as, one that `open_arrays` reads."""
    with open_input(path) as file:
        return _container(path, file) is not None or Path(path).suffix.lower() in (".npy", ".npz", ".mat", ".h5", ".nc")


@contextmanager
def open_arrays(path: AnyPath, *, with_scales: bool = False) -> Iterator[ArrayFile]:
    """InputError if the file is damaged, of an unknown kind, or of a newer format version. Scales label an axis."""
    with ExitStack() as stack:
        file = stack.enter_context(open_input(path))
        container = _container(path, file)
        if container is None:
            raise InputError(
                f"{path} is not a NumPy (.npy, .npz), MATLAB (.mat), HDF5 or NetCDF file. Save it with numpy.save or "
                "numpy.savez, or with `save -v7` in MATLAB or Octave."
            )
        from_matlab = container.startswith("mat")
        with _refusing(path):
            if container in ("mat73", "hdf5"):
                import h5py

                root = stack.enter_context(h5py.File(file, "r"))
                from_matlab = from_matlab or written_by_matlab(root)
                variables = hdf5_variables(root, reverse_axes=from_matlab)
            elif container == "netcdf":
                variables = stack.enter_context(classic_variables(file))
            else:
                variables = {"npy": npy_variables, "npz": npz_variables, "mat5": v5_variables}[container](file)
        variables = {name: variable for name, variable in variables.items() if with_scales or not variable.is_scale}
        arrays = ArrayFile(path, variables, from_matlab=from_matlab)
        _check_version(arrays)
        yield arrays


def _check_version(file: ArrayFile) -> None:
    newest = FORMAT_VERSIONS.get(file.text("format"), 1) if "format_version" in file else 1
    if file.version > newest:
        raise InputError(
            f"{file.path} has format version {file.version:g}, but this dmactl reads versions up to {newest}. "
            "Upgrade dmactl."
        )


def read_provenance(path: AnyPath) -> dict[str, Any]:
    """What one of our files says about how it was made; empty for anyone else's."""
    with open_arrays(path) as file:
        return file.provenance()


def shaped(file: ArrayFile, name: str, axes: str, sizes: dict[str, int], kind: NumberKind = "complex") -> np.ndarray:
    """An array with these axes. The lengths that `sizes` lacked are added to it, so later arrays must agree."""
    values = file.numbers(name, len(axes), kind)
    check_shape(file.label(name), values.shape, axes, sizes)
    sizes.update(zip(axes, values.shape, strict=True))
    return values


def stored_frequency_hz(file: ArrayFile, prefix: str = "") -> float | None:
    """The carrier that a calibration or a design was made for, if the file says."""
    name = f"{prefix}frequency_hz"
    return float(shaped(file, name, "", {}, "real")) if name in file else None
