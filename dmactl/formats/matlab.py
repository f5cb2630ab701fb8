"""The variables of MATLAB files, with axes in MATLAB's order. A struct's fields are named `struct.field`."""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import IO, Any

import numpy as np

from dmactl.formats.text import MIB
from dmactl.formats.variable import (
    MOST_VALUES,
    MOST_VARIABLES,
    VALUE_BYTES,
    Variable,
    stored_variable,
    unreadable_variable,
)

_Extent = tuple[int, int, bool]  # where a variable starts, its bytes in the file, and whether they are compressed

_NUMERIC = {"double", "single", "logical", *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64))}
_HEADER_BYTES, _TAG_BYTES = 128, 8
_COMPRESSED = 15
_DEEPEST_STRUCT = 4


def _not_numeric(shape: tuple[int, ...], kind: str) -> Variable:
    fix = {"cell": "Join its cells with cat()", "sparse": "Save full() of it"}.get(kind, "Save a numeric array")
    return unreadable_variable(shape, f"it is of MATLAB's class {kind}. {fix}")


def v5_variables(file: IO[bytes]) -> dict[str, Variable]:
    """What `save -v6` and `save -v7` write."""
    from scipy.io import loadmat

    extents = list(islice(_extents(file), MOST_VARIABLES + 1))
    if len(extents) > MOST_VARIABLES:
        raise ValueError(f"it holds more than the limit of {MOST_VARIABLES} variables")
    room_bytes = MOST_VALUES * VALUE_BYTES + MIB

    def load(name: str, extent: _Extent) -> np.ndarray:
        nonlocal room_bytes
        room_bytes -= _inflated_bytes(file, *extent, room_bytes)
        if room_bytes < 0:
            raise ValueError(f"it unpacks to more than the limit of {MOST_VALUES * VALUE_BYTES // MIB} MiB")
        return loadmat(file, variable_names=[name])[name]

    variables: dict[str, Variable] = {}
    for (name, shape, kind), extent in _headers(file, extents):
        if name in variables:
            raise ValueError(f"it holds two variables named {name}")
        if kind in _NUMERIC or kind == "char":
            variables[name] = Variable(shape, math.prod(shape), partial(load, name, extent), is_text=kind == "char")
        elif kind == "struct" and shape == (1, 1):
            variables.update(_fields(name, load(name, extent)))
        elif not name.startswith("__"):
            variables[name] = _not_numeric(shape, kind)
    return variables


def _extents(file: IO[bytes]) -> Iterator[_Extent]:
    file.seek(_HEADER_BYTES - 2)
    order = "<" if file.read(2) == b"IM" else ">"
    while tag := file.read(_TAG_BYTES):
        kind, size = struct.unpack(f"{order}II", tag)
        yield file.tell(), size, kind == _COMPRESSED
        file.seek(size, 1)


def _headers(file: IO[bytes], extents: list[_Extent]) -> Iterator[tuple[tuple[str, tuple[int, ...], str], _Extent]]:
    """Name, shape and class, one variable at a time: SciPy cannot list a file with a string or a table in it."""
    from scipy.io import whosmat

    file.seek(0)
    preamble = file.read(_HEADER_BYTES)
    for extent in extents:
        file.seek(extent[0] - _TAG_BYTES)
        try:
            yield whosmat(io.BytesIO(preamble + file.read(_TAG_BYTES + min(extent[1], MIB))))[0], extent
        except TypeError:  # one of MATLAB's objects, which has no shape
            continue


def _inflated_bytes(file: IO[bytes], start: int, size: int, compressed: bool, limit: int) -> int:
    """Counted up to `limit`, keeping nothing: a header does not show what a struct holds, and may lie."""
    if not compressed:
        return size
    file.seek(start)
    inflater, total = zlib.decompressobj(), 0
    while total <= limit and not inflater.eof and (block := file.read(1 << 14)):
        total += len(inflater.decompress(block))
    return total


def _fields(name: str, value: Any, depth: int = 0) -> Iterator[tuple[str, Variable]]:
    if not isinstance(value, np.ndarray):
        yield name, _not_numeric(np.shape(value), "sparse")
    elif value.dtype.names and value.size == 1 and depth < _DEEPEST_STRUCT:
        for field in value.dtype.names:
            yield from _fields(f"{name}.{field}", value[field].item(), depth + 1)
    elif value.dtype.hasobject:
        yield name, _not_numeric(value.shape, "struct" if value.dtype.names else "cell")
    else:
        yield name, stored_variable(value.shape, value.dtype, lambda: value)


def hdf5_variables(root: Any, *, reverse_axes: bool) -> dict[str, Variable]:
    """What `save -v7.3` writes, from an open h5py.File. MATLAB stores the axes in reverse."""
    variables = dict(islice(_members(root, "", reverse_axes), MOST_VARIABLES + 1))
    if len(variables) > MOST_VARIABLES:
        raise ValueError(f"it holds more than the limit of {MOST_VARIABLES} variables")
    return variables


def _members(group: Any, prefix: str, reverse_axes: bool) -> Iterator[tuple[str, Variable]]:
    import h5py

    for key in group:
        name = prefix + key
        if key.startswith("#"):  # MATLAB's own bookkeeping
            continue
        if not isinstance(group.get(key, getlink=True), h5py.HardLink):
            yield name, unreadable_variable((), "it is a link, and links are not followed. Save the data itself")
            continue
        node = group[key]
        kind = np.asarray(node.attrs.get("MATLAB_class", "")).astype(str).item()
        if isinstance(node, h5py.Dataset):
            yield name, _dataset(node, kind, reverse_axes)
        elif "MATLAB_sparse" in node.attrs:
            yield name, _not_numeric((), "sparse")
        elif isinstance(node, h5py.Group) and len(node) and prefix.count(".") < _DEEPEST_STRUCT:
            yield from _members(node, f"{name}.", reverse_axes)
        else:
            yield name, _not_numeric((), "struct")


def _dataset(dataset: Any, kind: str, reverse_axes: bool) -> Variable:
    shape = tuple(dataset.shape or ())[:: -1 if reverse_axes else 1]
    if dataset.external or dataset.is_virtual:
        return unreadable_variable(shape, "its data lie in another file, which is not opened. Save the data itself")
    if dataset.attrs.get("MATLAB_empty"):
        return stored_variable((0, 0), np.dtype(float), lambda: np.empty((0, 0)))
    if dataset.dtype.hasobject or kind not in (*_NUMERIC, "char", ""):
        return _not_numeric(shape, kind or "cell")
    if math.prod(dataset.chunks or ()) > MOST_VALUES:
        return unreadable_variable(shape, f"it is stored in chunks past the limit of {MOST_VALUES:,} values")

    def load() -> np.ndarray:
        values = np.asarray(dataset[()])
        if kind == "char":
            return np.array(["".join(map(chr, values.ravel()))])
        if set(values.dtype.names or ()) == {"real", "imag"}:
            parts, values = values, np.empty(values.shape, complex)
            values.real, values.imag = parts["real"], parts["imag"]
        return values.T if reverse_axes else values

    if kind == "char":
        return Variable(shape, math.prod(shape), load, is_text=True)
    return stored_variable(shape, dataset.dtype, load)
