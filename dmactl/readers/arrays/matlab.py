"""The variables of MATLAB's v6 and v7 files, with axes in its order. A struct's fields are named `struct.field`."""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import IO, Any

import numpy as np

from dmactl.readers.arrays.variable import (
    MOST_VALUES,
    MOST_VARIABLES,
    VALUE_BYTES,
    Variable,
    stored_variable,
    unreadable_variable,
)
from dmactl.readers.text import MIB

_Extent = tuple[int, int, bool]  # where a variable starts, its bytes in the file, and whether they are compressed

NUMERIC = {"double", "single", "logical", *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64))}
_HEADER_BYTES, _TAG_BYTES = 128, 8
_COMPRESSED = 15
DEEPEST_STRUCT = 4


def not_numeric(shape: tuple[int, ...], kind: str) -> Variable:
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
        if kind in NUMERIC or kind == "char":
            variables[name] = Variable(shape, math.prod(shape), partial(load, name, extent), is_text=kind == "char")
        elif kind == "struct" and shape == (1, 1):
            variables.update(_fields(name, load(name, extent)))
        elif not name.startswith("__"):
            variables[name] = not_numeric(shape, kind)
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
        yield name, not_numeric(np.shape(value), "sparse")
    elif value.dtype.names and value.size == 1 and depth < DEEPEST_STRUCT:
        for field in value.dtype.names:
            yield from _fields(f"{name}.{field}", value[field].item(), depth + 1)
    elif value.dtype.hasobject:
        yield name, not_numeric(value.shape, "struct" if value.dtype.names else "cell")
    else:
        yield name, stored_variable(value.shape, value.dtype, lambda: value)
