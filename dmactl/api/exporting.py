"""`dmactl export`: designs and codebooks as tables for other tools."""

from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any, get_args

import numpy as np

from dmactl.api.inputs import bench_files
from dmactl.api.pushing import codebook_in, push, warn_of_nominal
from dmactl.errors import InputError
from dmactl.model import Codebook
from dmactl.readers import BitOrder, Rows, Unit, holds_arrays, read_provenance
from dmactl.settings import Bench
from dmactl.store import check_output, write_export


@dataclass(frozen=True, eq=False)
class Exported:
    codes: np.ndarray  # [B,K,L]
    layout: str  # how they lie in the file, as sentences


def export(
    bench: Bench,
    design: str | PathLike[str],
    out: str | PathLike[str],
    *,
    packed: bool | None = None,
    bit_order: BitOrder | None = None,
    variable: str | None = None,
    snapshot: int | None = None,
    unit: Unit | None = None,
    rows: Rows | None = None,
) -> Exported:
    """Write a codebook, or any file that `push` takes, in the board's order, as .csv, .mat, .h, .mem or .coe.

    packed: in the last three, each frame is one string of bits, and not a word for each code. By default, for switches.
    bit_order: the end of a packed frame that holds its first place. By default the board's, or "msb".
    The other options are `push`'s, for reading the file.
    """
    if bit_order not in (None, *get_args(BitOrder)):
        raise InputError(f"bit_order is {bit_order!r}. Write msb or lsb, or leave it out.")
    check_output(out, design, *bench_files(bench))
    options: dict[str, Any] = {"variable": variable, "snapshot": snapshot, "unit": unit, "rows": rows}
    said = read_provenance(Path(design)) if holds_arrays(Path(design)) else {}
    book = codebook_in(design, bench, options)
    if book is None:
        codes = push(bench, design, dry_run=True, **options).codes
        book = Codebook(codes[None], _aim_deg(said.get("beam")), said.get("weights") == "nominal")
    elif book.nominal:
        warn_of_nominal(design, bench)
    layout = bench.array.frame_layout()
    layout = replace(layout, bit_order=bit_order or layout.bit_order)
    packed = bench.array.bias.switched if packed is None else packed
    return Exported(book.codes, write_export(out, book, bench.array, layout, said, packed=packed))


def _aim_deg(beam: Any) -> np.ndarray | None:
    """[1,2] of a design that `steer` wrote."""
    angles = [beam.get(key) for key in ("azimuth_deg", "elevation_deg")] if isinstance(beam, dict) else [None]
    return np.array([angles]) if all(isinstance(angle, float) for angle in angles) else None
