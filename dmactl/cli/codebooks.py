"""`dmactl export`, and the table of a codebook's beams."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from dmactl.cli.common import Call, VariableOption
from dmactl.cli.push import BitOrder, RowsOption, SnapshotOption, UnitOption

if TYPE_CHECKING:
    from dmactl.api import Beams

_HEADINGS = {
    "azimuth_deg": "azimuth°",
    "elevation_deg": "elev.°",
    "peak_azimuth_deg": "peak az.°",
    "peak_elevation_deg": "peak el.°",
    "beamwidth_deg": "width°",
    "sidelobe_db": "sidelobe dB",
    "gain_db": "gain dB",
    "gain_dbi": "  dBi",
}


def export(
    call: Annotated[Call, "calibration"],
    design: Annotated[Path, typer.Argument(help="A codebook, or any file that `dmactl push` takes.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="Its ending is the format: .csv, .mat, .h, .mem or .coe.")],
    packed: Annotated[
        bool | None,
        typer.Option("--packed/--no-packed", help="A frame to a word, or a code. Default: packed for switches."),
    ] = None,
    bit_order: Annotated[
        BitOrder | None, typer.Option(help="Where a packed frame's first bit is. Default: the board's, or msb.")
    ] = None,
    unit: UnitOption = None,
    rows: RowsOption = None,
    variable: VariableOption = None,
    snapshot: SnapshotOption = None,
) -> None:
    """Write a design or a codebook as a table for firmware, an FPGA, MATLAB or a spreadsheet.

    Codes are in the board's own order, from array.text. `dmactl push` reads every export back.

    \b
      dmactl export book.npz --out beams.h
      dmactl export book.npz --out beams.mem --bit-order lsb
    """
    from dmactl import api

    options: dict[str, Any] = {"variable": variable, "snapshot": snapshot, "unit": unit and unit.value}
    options |= {"rows": rows and rows.value, "bit_order": bit_order and bit_order.value}
    done = api.export(call.bench(), design, out, packed=packed, **options)
    call.say(f"Wrote {len(done.codes)} beam{'s' * (len(done.codes) > 1)} to {out}. {done.layout}")
    call.finish({"out": out, **asdict(done)})


def show_codebook(found: Beams, out: Path, call: Call) -> None:
    table = [{"beam": number, **beam.facts()} for number, beam in enumerate(found.beams)]
    show_beams(table, call)
    if found.left_out:
        call.say(f"Left out, and given no number: {len(found.left_out)} that cannot be formed. --force keeps them.")
    call.say(f"Wrote {out}.")
    call.say(f"Look: {call.next('show', out)}\nNext: {call.next('push', out)} --beam 0", "dim")
    left_out = [beam.facts() for beam in found.left_out]
    call.finish({"out": out, "beams": table, "left_out": left_out, "codes": found.codes})


def show_beams(table: Sequence[Mapping[str, Any]], call: Call) -> None:
    absolute = any(row["gain_dbi"] is not None for row in table)
    headings = {key: heading for key, heading in _HEADINGS.items() if absolute or key != "gain_dbi"}
    call.say("  ".join(["beam", *headings.values()]), "bold")
    for row in table:
        cells = [("-" if row[key] is None else f"{row[key]:z.1f}").rjust(len(text)) for key, text in headings.items()]
        call.say("  ".join([f"{row['beam']:4}", *cells, *["not formed"] * (not row["formed"])]))
    in_dbi = "" if absolute else " For dBi, calibrate with vna.probe.gain."
    call.say(f"Widths are in azimuth, at half power. Gain is in SNR over one element.{in_dbi}", "dim")
