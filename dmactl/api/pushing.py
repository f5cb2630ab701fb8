"""`dmactl push` and `read`: one frame to or from the array."""

from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from dmactl.api.frames import Frame, held_frame
from dmactl.api.inputs import load_tunable
from dmactl.calibration import Mapped, map_weights, matched_share
from dmactl.equipment import apply_and_verify, checked_codes, open_array
from dmactl.errors import InputError, warn
from dmactl.model import Codebook
from dmactl.readers import BitOrder, Pattern, Rows, Unit, holds_arrays, read_codebook, read_pattern
from dmactl.settings import Bench

# A resonance reaches half of the phases, so a healthy array keeps only about half of arbitrary weights' gain.
_POOR_MATCH = 0.3


@dataclass(frozen=True, eq=False, kw_only=True)
class Pushed(Frame):
    """A frame from a file."""

    taken_as: Unit  # what the file's numbers were taken for
    reason: str  # and why
    notes: tuple[str, ...] = ()  # how they lay in the file, as sentences


def push(
    bench: Bench,
    design: str | PathLike[str],
    *,
    dry_run: bool = False,
    variable: str | None = None,
    snapshot: int | None = None,
    unit: Unit | None = None,
    rows: Rows | None = None,
    bit_order: BitOrder | None = None,
    beam: int | None = None,
    azimuth_deg: float | None = None,
    elevation_deg: float | None = None,
) -> Pushed:
    """Put a file's codes or volts on the array and verify them. Weights and phases go through the calibration.

    `unit` says what the numbers are, and `rows` what each row is. By default the file must say its unit, and rows are
    microstrips unless labelled otherwise. `bit_order` is the end of a hex word that holds its first element: "msb".
    `variable` picks one of a file's arrays or columns, and `snapshot` one design of an instantaneous-CSI file.
    `beam` picks one of a codebook by its number, or else the angles do. A dry run opens no equipment.
    """
    options: dict[str, Any] = {"variable": variable, "snapshot": snapshot, "unit": unit, "rows": rows}
    if book := codebook_in(design, bench, options):
        try:
            number = book.pick(beam, azimuth_deg, elevation_deg)
        except InputError as fault:
            raise InputError(f"{design}: {fault}") from None
        pattern = Pattern(book.codes[number], None, "codes", f"from {book.name(number)}", (), book.nominal)
    elif (beam, azimuth_deg, elevation_deg) != (None, None, None):
        raise InputError(f"--beam and the angles choose from a codebook, and {design} was not read as one.")
    else:
        pattern = read_pattern(Path(design), bench.array, bit_order=bit_order, **options)
    codes, error_db = pattern.codes, None
    if pattern.nominal and codes is not None:
        warn_of_nominal(design, bench)
    if codes is None:
        mapped = _mapped(np.asarray(pattern.weights), bench)
        codes, error_db = mapped.codes, mapped.error_db
    codes = checked_codes(codes, bench.array)
    if dry_run:
        preview = bench.array_backend.preview
        wire_bytes = preview(bench, codes) if preview else None
        frame = Frame(codes, bench.array.bias.shown_volts(codes), mapping_error_db=error_db, wire_bytes=wire_bytes)
    else:
        with open_array(bench) as array:
            frame = held_frame(array, apply_and_verify(array, codes), error_db)
    return Pushed(**vars(frame), taken_as=pattern.taken_as, reason=pattern.reason, notes=pattern.notes)


def codebook_in(path: str | PathLike[str], bench: Bench, options: Mapping[str, Any]) -> Codebook | None:
    """The file's codebook, unless `push`'s options ask for another reading of its arrays."""
    flags = [name for name in ("variable", "snapshot", "unit", "rows") if options.get(name) not in (None, "codes")]
    if flags and holds_arrays(Path(path)):
        return None
    book = read_codebook(Path(path), bench.array)
    if book and flags:
        raise InputError(f"{path} says what it holds. Leave out --as, --rows, --variable and --snapshot.")
    return book


def warn_of_nominal(design: object, bench: Bench) -> None:
    if bench.calibration or not bench.array_backend.simulated:
        warn(f"{design} was made for the nominal element model, not for this array. Optimise with its calibration.")


def _mapped(weights: np.ndarray, bench: Bench) -> Mapped:
    mapped = map_weights(weights, load_tunable(bench))
    # Judged on each output's own elements: no choice of weights keeps a coupled output from hearing the others.
    by_output = bench.array.outputs, -1
    if (share := matched_share(weights.reshape(by_output), mapped.weights.reshape(by_output))) < _POOR_MATCH:
        warn(
            f"the array cannot come close to these weights: its elements give {share:.0%} of their beam's gain, where "
            "about half is usual. Check the calibration's phase coverage and faults. `dmactl optimize --calibration` "
            "designs for what the array can do."
        )
    return mapped


def read(bench: Bench) -> Frame:
    """Ask the array what it holds."""
    with open_array(bench) as array:
        return held_frame(array, array.read())
