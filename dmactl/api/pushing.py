"""`dmactl push` and `read`: one frame to or from the array."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np

from dmactl.api.frames import Frame, held_frame
from dmactl.api.inputs import load_tunable
from dmactl.calibration import Mapped, map_weights, matched_share
from dmactl.equipment import apply_and_verify, checked_codes, open_array
from dmactl.errors import warn
from dmactl.readers import BitOrder, Rows, Unit, read_pattern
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
) -> Pushed:
    """Put a file's codes or volts on the array and verify them. Weights and phases go through the calibration.

    `unit` says what the numbers are, and `rows` what each row is. By default the file must say its unit, and rows are
    microstrips unless labelled otherwise. `bit_order` is the end of a hex word that holds its first element: "msb".
    `variable` picks one of a file's arrays or columns, and `snapshot` one design of an instantaneous-CSI file.
    A dry run opens no equipment.
    """
    pattern = read_pattern(
        Path(design), bench.array, variable=variable, snapshot=snapshot, unit=unit, rows=rows, bit_order=bit_order
    )
    codes, error_db = pattern.codes, None
    if pattern.nominal and codes is not None and (bench.calibration or not bench.array_backend.simulated):
        warn(f"{design} was made for the nominal element model, not for this array. Optimise with its calibration.")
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


def _mapped(weights: np.ndarray, bench: Bench) -> Mapped:
    mapped = map_weights(weights, load_tunable(bench))
    # Judged on each microstrip's own elements: no choice of weights keeps a coupled output from hearing the others.
    if (share := matched_share(weights, mapped.weights)) < _POOR_MATCH:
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
