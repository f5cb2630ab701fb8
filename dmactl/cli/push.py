"""`dmactl push` and `read`."""

from __future__ import annotations

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from dmactl.cli.common import Call, VariableOption

if TYPE_CHECKING:
    from dmactl.api import Frame

Unit = StrEnum("Unit", "codes volts weights degrees radians")
UnitOption = Annotated[
    Unit | None, typer.Option("--as", case_sensitive=False, help="What the numbers are. Default: what the file says.")
]
SnapshotOption = Annotated[int | None, typer.Option(min=0, help="Which design of an instantaneous-CSI file.")]


def push(
    call: Annotated[Call, "port", "calibration"],
    design: Annotated[Path, typer.Argument(help="A design, or anyone's pattern: .npz, .npy, .mat, HDF5 or CSV.")],
    unit: UnitOption = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Print codes, volts and bytes. Open nothing.")] = False,
    variable: VariableOption = None,
    snapshot: SnapshotOption = None,
) -> None:
    """Put a design on the array, and verify it.

    Codes are sent as they are, and volts go to the nearest code. Weights and phases are mapped to codes through the
    calibration. The numbers are [K,L], or a vector in element order; weights may also be block-diagonal [K,M].
    """
    from dmactl import api

    settings = call.bench()
    options: dict[str, Any] = {"variable": variable, "snapshot": snapshot, "unit": unit and unit.value}
    frame = api.push(settings, design, dry_run=dry_run, **options)
    phases = "phases in " if frame.taken_as in ("degrees", "radians") else ""
    call.say(f"The numbers were taken as {phases}{frame.taken_as}, {frame.reason}.")
    show_frame(frame, "Dry run: nothing was sent" if dry_run else "Pushed and verified", call)


def read(call: Annotated[Call, "port"]) -> None:
    """Read back the codes that the array holds."""
    from dmactl import api

    show_frame(api.read(call.bench()), "Read back", call)


def show_frame(frame: Frame, verdict: str, call: Call) -> None:
    for strip, (codes, volts) in enumerate(zip(frame.codes, frame.volts, strict=True)):
        call.say(f"microstrip {strip:<3} codes {''.join(f'{code:8}' for code in codes)}")
        call.say(f"{'':14} volts {''.join(f'{value:8.3f}' for value in volts)}", "dim")
        if frame.wire_bytes:
            call.say(f"{'':14} bytes   {_readable(frame.wire_bytes[strip])}", "dim")
    if frame.mapping_error_db is not None:
        kept = 1 - 10 ** (frame.mapping_error_db / 10)
        call.say(f"Mapped to codes with an error of {frame.mapping_error_db:.1f} dB: they keep {kept:.0%} of the gain.")
    equipment = f": {frame.identity}{' (simulated)' if frame.simulated else ''}" if frame.identity else ""
    call.say(f"{verdict}{equipment}.")
    in_hex = None if frame.wire_bytes is None else [sent.hex() for sent in frame.wire_bytes]
    call.finish(vars(frame) | {"wire_bytes": in_hex})


def _readable(sent: bytes) -> str:
    is_text = sent.endswith((b"\n", b"\r")) and all(32 <= byte < 127 or byte in b"\r\n" for byte in sent)
    return repr(sent.decode("ascii")) if is_text else sent.hex(" ")
