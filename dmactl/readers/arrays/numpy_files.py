"""The variables of `.npy` and `.npz` files. Nothing is ever unpickled."""

import io
import zipfile
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import IO

import numpy as np
from numpy.lib import format as npy

from dmactl.readers.arrays.variable import MOST_VARIABLES, Variable, stored_variable, unreadable_variable

UNNAMED = "array"
_HEADER_BYTES = 1 << 14


def npy_variables(file: IO[bytes]) -> dict[str, Variable]:
    def rewound() -> AbstractContextManager[IO[bytes]]:
        file.seek(0)
        return nullcontext(file)

    return {UNNAMED: _variable(rewound)}


def npz_variables(file: IO[bytes]) -> dict[str, Variable]:
    archive = zipfile.ZipFile(file)
    members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
    if not members:
        raise ValueError("it is an archive or a workbook with no NumPy array in it")
    if len(members) > MOST_VARIABLES:
        raise ValueError(f"it holds more than the limit of {MOST_VARIABLES} arrays")
    # The other methods inflate a whole block at once, however large that proves to be.
    if any(member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in members):
        raise ValueError("it is compressed by a method that NumPy does not use")
    return {member.filename.removesuffix(".npy"): _variable(partial(archive.open, member)) for member in members}


def _variable(open_stream: Callable[[], AbstractContextManager[IO[bytes]]]) -> Variable:
    with open_stream() as stream:
        header = io.BytesIO(stream.read(_HEADER_BYTES))
    read_header = npy.read_array_header_1_0 if npy.read_magic(header) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read_header(header)
    if dtype.hasobject:
        return unreadable_variable(shape, "it holds pickled Python objects, which could run code. Save plain numbers")
    if min(shape, default=0) < 0:
        raise ValueError("its header is damaged")

    def load() -> np.ndarray:
        with open_stream() as stream:
            return npy.read_array(stream, allow_pickle=False)

    return stored_variable(shape, dtype, load)
