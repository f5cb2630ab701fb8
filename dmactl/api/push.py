"""`dmactl push` and `read`: one frame to or from the array."""

from os import PathLike
from pathlib import Path

import numpy as np

from dmactl.api.frames import Frame, held_frame
from dmactl.api.inputs import load_calibration
from dmactl.calibration import map_weights
from dmactl.core import Bench, apply_and_verify, checked_codes, find_backend, open_array, warn
from dmactl.formats import read_pattern


def push(
    bench: Bench,
    design: str | PathLike[str],
    *,
    dry_run: bool = False,
    variable: str | None = None,
    snapshot: int | None = None,
) -> Frame:
    """Put a file's codes on the array and verify them. Weights alone are mapped to codes through the calibration.

    `variable` picks one of a file's arrays, and `snapshot` one design of an instantaneous-CSI file.
    A dry run opens no equipment.
    """
    pattern = read_pattern(Path(design), bench.array, variable=variable, snapshot=snapshot)
    codes, error_db = pattern.codes, None
    if pattern.nominal and codes is not None and (bench.calibration or bench.array.backend != "sim"):
        warn(f"{design} was made for the nominal element model, not for this array. Optimise with its calibration.")
    if codes is None:
        mapped = map_weights(np.asarray(pattern.weights), load_calibration(bench))
        codes, error_db = mapped.codes, mapped.error_db
    codes = checked_codes(codes, bench.array)
    if dry_run:
        preview = find_backend("array", bench.array.backend).preview
        wire_bytes = preview(bench, codes) if preview else None
        return Frame(codes, bench.array.bias.volts(codes), mapping_error_db=error_db, wire_bytes=wire_bytes)
    with open_array(bench) as array:
        return held_frame(array, apply_and_verify(array, codes), error_db)


def read(bench: Bench) -> Frame:
    """Ask the array what it holds."""
    with open_array(bench) as array:
        return held_frame(array, array.read())
