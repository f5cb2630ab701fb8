"""Writing a file of named arrays, stamped with its kind, its format's version and how it was made."""

import json
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dmactl.readers import AnyPath
from dmactl.store.output import atomic_write
from dmactl.store.replacing import check_replaceable


def write_arrays(
    path: AnyPath,
    kind: str,
    arrays: Mapping[str, ArrayLike | None],
    provenance: Mapping[str, Any] | None = None,
    format_version: int = 1,
) -> None:
    """Write a `.npz` file, or a MATLAB one if the name ends in `.mat`. Arrays that are None are left out.

    It also holds `format` (the kind), `format_version`, and `provenance` as JSON text.
    """
    origin = json.dumps({"dmactl": version("dmactl"), **(provenance or {})}, default=plain_json)
    stamped = {**arrays, "format": kind, "format_version": format_version, "provenance": origin}
    contents: dict[str, Any] = {name: np.asarray(value) for name, value in stamped.items() if value is not None}
    if pickled := [name for name, value in contents.items() if value.dtype.hasobject]:
        raise TypeError(f"'{pickled[0]}' is not a plain array")
    check_replaceable(path, kind)
    with atomic_write(path) as file:
        if Path(path).suffix.lower() == ".mat":
            from scipy.io import savemat

            savemat(file, contents)
        else:
            np.savez(file, **contents)


def plain_json(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)
