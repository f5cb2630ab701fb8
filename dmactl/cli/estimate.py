"""`dmactl estimate`."""

from __future__ import annotations

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dmactl.cli.common import (
    AxesOption,
    BenchOption,
    JsonOption,
    Output,
    PathLossOption,
    SetOption,
    VariableOption,
    bench_from,
    path_loss_db,
    progress_bar,
)

if TYPE_CHECKING:
    from dmactl.api.estimate import Estimated
    from dmactl.core import Bench

_COLUMNS = {  # a JSON key, with its heading and format in the table
    "gain_db": ("gain", "{:.1f} dB"),
    "snr_db": ("SNR", "{:.1f} dB"),
    "holdout_gain_db": ("held-out fit", "{:+.1f} dB"),
    "error": ("error", "{:.0%}"),
}


def estimate(
    sources: Annotated[
        list[Path], typer.Argument(metavar="INPUT...", help="Files of captures, or of snapshots (.npy, .npz, .mat).")
    ],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The statistics to write, such as csi.npz.")],
    figure: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The figure: .png, .pdf or .svg. Default: --out, as .png.")
    ] = None,
    no_figure: Annotated[bool, typer.Option("--no-figure", help="Draw no figure.")] = False,
    variable: VariableOption = None,
    axes: AxesOption = None,
    path_loss: PathLossOption = None,
    bench_file: BenchOption = None,
    overrides: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Turn captures or snapshots into channel statistics.

    Several files are pooled. An F in --axes marks subcarriers, which count as further snapshots.
    """
    from dmactl.api import estimate as api
    from dmactl.core import InputError

    if no_figure and figure is not None:
        raise InputError("--figure and --no-figure contradict each other. Give one.")
    loss_db = path_loss_db(path_loss)
    bench = bench_from(bench_file, overrides)
    with progress_bar("Fitting") as progress:
        done = api.estimate(
            bench,
            sources,
            out,
            figure=figure or not no_figure,
            variable=variable,
            axes=axes,
            path_loss_db=loss_db,
            progress=progress,
        )
    _report(Output(as_json), done, bench, out)


def _report(output: Output, done: Estimated, bench: Bench, out: Path) -> None:
    from rich.table import Table

    users = _figures_by_user(done, bench)
    shown = {key: column for key, column in _COLUMNS.items() if any(user[key] is not None for user in users)}
    table = Table(box=None)
    for heading in ("user", *(heading for heading, _ in shown.values())):
        table.add_column(heading, justify="right")
    for number, user in enumerate(users):
        cells = ("-" if user[key] is None else form.format(user[key]) for key, (_, form) in shown.items())
        table.add_row(str(number), *cells)
    output.say(table)
    if done.simulated:
        output.say(f"Simulated: {' and '.join(done.simulated)}.", "yellow")
    drawn = f" and {done.figure}" if done.figure else ""
    output.say(f"Wrote {out}{drawn}, from {done.count} {done.kind[:-1] if done.count == 1 else done.kind}.")
    output.say(f"Next, with the same bench and calibration: dmactl optimize {out} --out design.npz", "dim")
    source = {"kind": done.kind, "count": done.count, "simulated": done.simulated}
    output.finish({"out": out, "figure": done.figure, **source, "users": users, "warnings": done.warnings})


def _figures_by_user(done: Estimated, bench: Bench) -> list[dict[str, float | None]]:
    """None stands for what JSON cannot hold: NaN where there is no figure, and the infinite SNR of no noise."""
    users = []
    for user, (coupling, antennas) in enumerate(zip(done.statistics.coupling, bench.system.antennas, strict=True)):
        gain = coupling[:, :antennas].mean()
        figures = {"gain_db": 10 * math.log10(gain) if gain else math.nan}
        figures |= {key: values[user] for key, values in vars(done.quality).items()} if done.quality else {}
        users.append({key: figures[key] if math.isfinite(figures.get(key, math.nan)) else None for key in _COLUMNS})
    return users
