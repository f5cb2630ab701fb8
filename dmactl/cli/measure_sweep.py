"""What `dmactl measure` takes and prints for --sweep and --baselines."""

from __future__ import annotations

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dmactl.cli.angles import parse_series
from dmactl.cli.common import Call
from dmactl.errors import InputError

if TYPE_CHECKING:
    from dmactl.api import Sweep

SweepOption = Annotated[
    str | None,
    typer.Option(metavar="KEY=VALUES", help="EE against a power key, such as link.max_power=-10:30:5dBm, or a list."),
]
BaselinesOption = Annotated[
    bool,
    typer.Option(
        "--baselines", help="Sound first, and add our design, the paper's, a steered beam, uniform and random patterns."
    ),
]
TableOption = Annotated[
    Path | None,
    typer.Option("--out", metavar="CSV", help="The sweep's table, with a plot beside it. Default: sweep.csv."),
]
_UNIT = re.compile(r"(?<=[0-9.])\s*([A-Za-z%][A-Za-z/]*)\s*(?=[:,]|$)")


def parse_sweep(typed: str) -> tuple[str, list[float], str]:
    """The key, its values and their one unit."""
    key, _, values = (part.strip() for part in typed.partition("="))
    units = set(_UNIT.findall(values))
    if not values or len(units) > 1:
        raise InputError(f"--sweep {typed}: write KEY=FIRST:LAST:STEP in one unit, such as link.max_power=-10:30:5dBm.")
    return key, parse_series("--sweep", _UNIT.sub("", values)), "".join(units)


def show_sweep(found: Sweep, call: Call) -> None:
    from dataclasses import asdict

    call.say(f"{found.unit or 'value':>9}    Mbit/J       ±  basis     design", "bold")
    for point in found.points:
        name = "; ".join([point.design, *point.warning_codes])
        call.say(f"{point.value:9g} {point.ee:#9.4g} {point.standard_error:#7.2g}  {point.basis:9} {name}")
    call.say("A scaled point uses the captures of the same pattern. No transmitter's power was changed.")
    call.say(f"Simulated: {' and '.join(found.simulated) or 'nothing'}. The array holds the codes that it had.")
    call.say(f"Table: {found.table}\nFigure: {found.figure}")
    call.finish(asdict(found))
