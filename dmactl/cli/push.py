"""`dmactl push` and `read`."""

from __future__ import annotations

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from dmactl.cli.angles import parse_angle
from dmactl.cli.common import Call, VariableOption

if TYPE_CHECKING:
    from dmactl.api import Frame

Unit = StrEnum("Unit", "codes volts millivolts weights degrees radians")
UnitOption = Annotated[
    Unit | None, typer.Option("--as", case_sensitive=False, help="What the numbers are. Default: what the file says.")
]
Rows = StrEnum("Rows", "microstrips elements")
RowsOption = Annotated[Rows | None, typer.Option(help="What each row is. Default: as labelled, or else microstrips.")]
BitOrder = StrEnum("BitOrder", "msb lsb")
BitOrderOption = Annotated[BitOrder | None, typer.Option(help="Where a hex word's first element is. Default: msb.")]
SnapshotOption = Annotated[int | None, typer.Option(min=0, help="Which design of an instantaneous-CSI file.")]


def push(
    call: Annotated[Call, "port", "calibration"],
    design: Annotated[Path, typer.Argument(help="A design, codebook or pattern: .npz, .npy, .mat, HDF5 or text.")],
    unit: UnitOption = None,
    rows: RowsOption = None,
    bit_order: BitOrderOption = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Print codes, volts and bytes. Open nothing.")] = False,
    variable: VariableOption = None,
    snapshot: SnapshotOption = None,
    beam: Annotated[int | None, typer.Option(help="Which beam of a codebook, from 0.")] = None,
    azimuth: Annotated[str | None, typer.Option(metavar="DEGREES", help="The codebook's beam at this angle.")] = None,
    elevation: Annotated[str | None, typer.Option(metavar="DEGREES", help="And at this one.")] = None,
) -> None:
    """Put a design on the array, and verify it.

    Codes are sent as they are, and volts go to the nearest code. Weights and phases are mapped to codes through the
    calibration. The numbers are [K,L], or a vector in element order; weights may also be block-diagonal [K,M].
    """
    from dmactl import api

    settings = call.bench()
    options: dict[str, Any] = {"variable": variable, "snapshot": snapshot, "unit": unit and unit.value}
    options |= {"rows": rows and rows.value, "bit_order": bit_order and bit_order.value}
    for name, typed in (("azimuth", azimuth), ("elevation", elevation)):
        options[f"{name}_deg"] = None if typed is None else parse_angle(f"--{name}", typed)
    frame = api.push(settings, design, beam=beam, dry_run=dry_run, **options)
    phases = "phases in " if frame.taken_as in ("degrees", "radians") else ""
    call.say(" ".join([f"The numbers were taken as {phases}{frame.taken_as}, {frame.reason}.", *frame.notes]))
    call.say(f"The pattern spans {settings.array.bias.named(frame.codes)}.")
    show_frame(frame, "Dry run: nothing was sent" if dry_run else verdict("Pushed", frame), call)


def read(call: Annotated[Call, "port"]) -> None:
    """Read back the codes that the array holds, or with no read-back show those last sent."""
    from dmactl import api

    frame = api.read(call.bench())
    show_frame(frame, "Read back" if frame.verified else "Last sent, and not read back", call)


def verdict(done: str, frame: Frame) -> str:
    return f"{done} and verified" if frame.verified else done


def show_frame(frame: Frame, outcome: str, call: Call) -> None:
    is_one_message = frame.wire_bytes and not any(frame.wire_bytes[1:])
    for strip, codes in enumerate(frame.codes):
        if frame.volts is None:
            call.say(f"microstrip {strip:<3} states  {' '.join(map(str, codes))}")
        else:
            call.say(f"microstrip {strip:<3} codes {''.join(f'{code:8}' for code in codes)}")
            call.say(f"{'':14} volts {''.join(f'{value:8.3f}' for value in frame.volts[strip])}", "dim")
        if frame.wire_bytes and not is_one_message:
            call.say(f"{'':14} bytes   {_readable(frame.wire_bytes[strip])}", "dim")
    if frame.wire_bytes and is_one_message:
        call.say(f"{'frame':14} bytes   {_readable(frame.wire_bytes[0])}", "dim")
    if frame.mapping_error_db is not None:
        kept = 1 - 10 ** (frame.mapping_error_db / 10)
        call.say(f"Mapped to codes with an error of {frame.mapping_error_db:.1f} dB: they keep {kept:.0%} of the gain.")
    equipment = f": {frame.identity}{' (simulated)' if frame.simulated else ''}" if frame.identity else ""
    call.say(f"{outcome}{equipment}.")
    in_hex = None if frame.wire_bytes is None else [sent.hex() for sent in frame.wire_bytes]
    facts = {name: value for name, value in vars(frame).items() if name != "volts" or value is not None}
    call.finish(facts | {"wire_bytes": in_hex})


def _readable(sent: bytes) -> str:
    is_text = all(32 <= byte < 127 or byte in b"\t\r\n" for byte in sent)
    return repr(sent.decode("ascii")) if is_text else sent.hex(" ")
