"""`dmactl measure`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from dmactl.cli.common import Call, ChannelsOption, VariableOption, progress_bar
from dmactl.cli.levels import (
    ASKED_ROUNDS,
    MOST_COMPARED,
    AskOption,
    ProgramOption,
    show_levels,
    source_flags,
    typed_source,
)
from dmactl.cli.measure_sweep import BaselinesOption, SweepOption, TableOption, parse_sweep, show_sweep
from dmactl.cli.push import BitOrderOption, RowsOption, SnapshotOption, UnitOption
from dmactl.errors import InputError

if TYPE_CHECKING:
    from dmactl.measuring import Measurement


def measure(
    call: Annotated[Call, "port", "calibration"],
    designs: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[DESIGN]...", help="Files that `dmactl push` takes. Default: what the array holds."),
    ] = None,
    captures: Annotated[
        int | None, typer.Option(metavar="T", help="Captures of each design, at most. Default: sounder.captures.")
    ] = None,
    unit: UnitOption = None,
    rows: RowsOption = None,
    bit_order: BitOrderOption = None,
    variable: VariableOption = None,
    snapshot: SnapshotOption = None,
    channels: ChannelsOption = None,
    seed: Annotated[int, typer.Option(min=0, help="Picks a simulated channel.")] = 0,
    program: ProgramOption = None,
    ask: AskOption = False,
    sweep: SweepOption = None,
    baselines: BaselinesOption = False,
    out: TableOption = None,
) -> None:
    """Measure the energy efficiency of designs, from the sounder alone.

    The designs are held on the array in turns, so that drift cancels, and then it gets its previous codes back. No
    calibration is needed. A file without covariances gets the best ones for what was measured. Every beam of
    a codebook is measured, and the best is named.
    """
    from dataclasses import asdict

    from dmactl import api
    from dmactl.measuring import LevelMeasurement

    settings = call.bench({"sounder.channels": channels} | source_flags(program, ask))
    options: dict[str, Any] = {"variable": variable, "snapshot": snapshot, "unit": unit and unit.value}
    options |= {"rows": rows and rows.value, "bit_order": bit_order and bit_order.value}
    if sweep or baselines:
        options |= {"sweep": sweep and parse_sweep(sweep), "baselines": baselines, "out": out or Path("sweep.csv")}
        with progress_bar("Sweeping") as bar:
            swept = api.measure_sweep(settings, designs or (), captures=captures, seed=seed, progress=bar, **options)
        return show_sweep(swept, call)
    if out:
        raise InputError("--out names the table of --sweep or --baselines. Add one of them, or use --json.")
    options["source"] = typed_source(settings, program, ask)
    captures = ASKED_ROUNDS if ask and captures is None else captures
    with progress_bar("Measuring") as bar:
        progress = (lambda *_: None) if ask else bar
        found = api.measure(settings, designs or (), captures=captures, seed=seed, progress=progress, **options)
    if isinstance(found, LevelMeasurement):
        show_levels(found, call)
        return call.finish(asdict(found) | {"best": found.best})
    _show(found, call)
    result = asdict(found)
    for design in result["designs"]:
        del design["covariances"]  # complex; the Python API gives them
        design |= design.pop("figures")
    return call.finish(result | {"best": found.best})


def _show(found: Measurement, call: Call) -> None:
    from dmactl.model import describe_rates

    call.say("   Mbit/J       ±       95 % interval  captures  design", "bold")
    for design in found.designs:
        remarks = ["with the best covariances for it"] * design.covariances_fitted
        remarks += [f"{design.left_out} outlying captures left out"] * (design.left_out > 0)
        interval = "{:#.4g} to {:#.4g}".format(*design.interval)
        call.say(
            f"{design.measured_ee:#9.4g} {design.standard_error:#7.2g} {interval:>19} {design.captures:9}  "
            + "; ".join([design.name, *remarks])
        )
    best = found.best
    said: set[str] = set()  # what holds for all designs is said once
    for design in found.designs if len(found.designs) <= MOST_COMPARED else [found.designs[best]]:
        rates, *remarks = describe_rates({**design.figures, "user_rate_errors": design.user_rate_errors}, "measured")
        call.say(f"{design.name}: {rates}" if len(found.designs) > 1 else rates)
        for remark in remarks:
            if remark not in said or remark.startswith("User"):
                call.say(f"  {remark}")
        said |= set(remarks)
        if (share := design.figures.get("min_rate_share", 1)) < 1:
            call.say(f"  The user who is furthest below link.min_rate measures {share:.1%} of it.")
    if len(found.designs) > 2:
        call.say(f"Best: {found.designs[best].name}", "bold")
    for pair in found.comparisons:
        if best in (pair.first, pair.second) and not (pair.significant and len(found.designs) > MOST_COMPARED):
            leader, other = found.designs[best].name, found.designs[pair.first + pair.second - best].name
            gap = f"{abs(pair.difference):#.3g} ± {pair.standard_error:#.2g} Mbit/J"
            call.say(
                f"{leader} beats {other} by {gap}, which is more than chance."
                if pair.significant
                else f"{leader} and {other} differ by {gap}, which may be chance."
            )
    if found.coherence_s:
        fades = min(design.fades for design in found.designs)
        call.say(f"A fade lasts about {found.coherence_s:.2g} s. The captures are worth {fades:.0f} independent ones.")
    call.say(f"Simulated: {' and '.join(found.simulated) or 'nothing'}. The array holds the codes that it had.")
