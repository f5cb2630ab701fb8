"""`dmactl estimate`."""

from __future__ import annotations

import math
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from dmactl.cli.common import (
    AxesOption,
    Call,
    PathLossOption,
    SpacingOption,
    VariableOption,
    figure_choice,
    path_loss_db,
    progress_bar,
    spacing_hz,
)

if TYPE_CHECKING:
    from dmactl.api import Estimated
    from dmactl.settings import Bench

_COLUMNS = {  # a JSON key, with its heading and format in the table
    "gain_db": ("gain", "{:.1f} dB"),
    "snr_db": ("SNR", "{:.1f} dB"),
    "holdout_gain_db": ("held-out fit", "{:+.1f} dB"),
    "error": ("error", "{:.0%}"),
    "still_share": ("still", "{:.0%}"),
}
_NO_FIT_DB = -30.0  # below this, the figure only says that the held-out samples are unlike the rest


def estimate(
    call: Annotated[Call, "calibration"],
    sources: Annotated[
        list[Path],
        typer.Argument(metavar="INPUT...", help="Files of captures, or of snapshots (.npy, .npz, .mat, .h5, .nc)."),
    ],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The statistics to write, such as csi.npz.")],
    figure: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The figure: .png, .pdf or .svg. Default: --out, as .png.")
    ] = None,
    no_figure: Annotated[bool, typer.Option("--no-figure", help="Draw no figure.")] = False,
    variable: VariableOption = None,
    axes: AxesOption = None,
    path_loss: PathLossOption = None,
    subcarrier_spacing: SpacingOption = None,
) -> None:
    """Turn captures or snapshots into channel statistics.

    Several files are pooled. An F in --axes marks subcarriers: further snapshots, unless they have a spacing.
    """
    from dmactl import api
    from dmactl.api import sounding_calibration

    options: dict[str, Any] = {"variable": variable, "axes": axes, "path_loss_db": path_loss_db(path_loss)}
    options["subcarrier_spacing_hz"] = spacing_hz(subcarrier_spacing)
    options["figure"] = figure_choice(figure, no_figure)
    bench = call.bench()
    with progress_bar("Fitting") as progress:
        done = api.estimate(bench, sources, out, progress=progress, **options)
    if bench.calibration is None:  # the statistics hold for the model that sounded them, and for no other
        call = replace(call, calibration=sounding_calibration(bench, sources))
    _report(call, done, bench, out)


def _report(call: Call, done: Estimated, bench: Bench, out: Path) -> None:
    from rich.table import Table

    users = _figures_by_user(done, bench)
    shown = {key: column for key, column in _COLUMNS.items() if any(user[key] is not None for user in users)}
    table = Table(box=None)
    for heading in ("user", *(heading for heading, _ in shown.values())):
        table.add_column(heading, justify="right")
    for number, user in enumerate(users):
        table.add_row(str(number), *(_cell(key, user[key]) for key in shown))
    call.say(table)
    if any(_cell("holdout_gain_db", user["holdout_gain_db"]) == "none" for user in users):
        call.say(
            "No held-out fit: half of the samples do not predict the other half at all. They may be too few, or come "
            "from different places. Check --axes too.",
            "yellow",
        )
    if done.simulated:
        call.say(f"Simulated: {' and '.join(done.simulated)}.", "yellow")
    drawn = f" and {done.figure}" if done.figure else ""
    less = f", less {len(done.left_out)} left out" if done.left_out else ""
    call.say(f"Wrote {out}{drawn}, from {done.count} {done.kind[:-1] if done.count == 1 else done.kind}{less}.")
    if done.usable:
        call.say(f"Next: {call.next('optimize', out, '--out', 'design.npz')}", "dim")
    else:
        call.say("This estimate failed its own checks. Do not design from it: mend the fault, and sound again.", "red")
    source = {"kind": done.kind, "count": done.count, "simulated": done.simulated}
    checks = {key: getattr(done, key) for key in ("warnings", "warning_codes", "usable", "left_out")}
    call.finish({"out": out, "figure": done.figure, **source, "users": users, **checks})


def _cell(key: str, value: float | None) -> str:
    if value is None:
        return "-"
    return "none" if key == "holdout_gain_db" and value < _NO_FIT_DB else _COLUMNS[key][1].format(value)


def _figures_by_user(done: Estimated, bench: Bench) -> list[dict[str, float | None]]:
    """None stands for what JSON cannot hold: NaN where there is no figure, and the infinite SNR of no noise."""
    users = []
    for user, (coupling, antennas) in enumerate(zip(done.statistics.coupling, bench.system.antennas, strict=True)):
        gain = coupling[:, :antennas].mean()
        figures = {"gain_db": 10 * math.log10(gain) if gain else math.nan}
        figures |= {key: values[user] for key, values in vars(done.quality).items()} if done.quality else {}
        figures |= {} if done.still_share is None else {"still_share": done.still_share[user]}
        users.append({key: figures[key] if math.isfinite(figures.get(key, math.nan)) else None for key in _COLUMNS})
    return users
