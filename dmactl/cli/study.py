"""`dmactl study`."""

from pathlib import Path
from typing import Annotated

import typer

from dmactl.cli.common import AxesOption, Call, PathLossOption, ReportedFailure, VariableOption, console, progress_bar
from dmactl.errors import DmactlError


def study(
    call: Call,
    name: Annotated[str, typer.Argument(metavar="NAME", help="One of the studies above, or a plug-in's.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for results.csv and the figures.")],
    quick: Annotated[bool, typer.Option("--quick", help="Few points and 3 drops: a first look, in seconds.")] = False,
    drops: Annotated[
        int | None, typer.Option(metavar="N", help="Drops to average over. More can be added to the same DIR later.")
    ] = None,
    channels: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Snapshots to use in place of the built-in channel model.")
    ] = None,
    variable: VariableOption = None,
    axes: AxesOption = None,
    path_loss: PathLossOption = None,
    seed: Annotated[int, typer.Option(min=0, help="Seeds the drops and every point.")] = 0,
    jobs: Annotated[int | None, typer.Option(metavar="N", help="Worker processes. Default: one for each core.")] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run the points on this Dask scheduler's workers.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Discard the results in DIR and start again.")] = False,
) -> None:
    """Run a parameter study in simulation. The same command continues one that was interrupted.

    \b
    convergence    EE by iteration; the deterministic equivalent against Monte Carlo
    csi            instantaneous against statistical CSI, EE- against SE-oriented
    architectures  the four weight sets against fully digital and hybrid arrays
    microstrips    EE against the number of microstrips, with the same elements
    imperfect-csi  EE against channel error, and against snapshots averaged
    hardware       EE against DAC bits, varactor Q, coupling and captures
    bandwidth      the carrier's design against the band's, by bandwidth and Q
    readings       gain against readings, when tuning from one number
    """
    from dmactl.api import run_study

    flags = {"channels": channels, "variable": variable, "axes": axes, "path_loss": path_loss}
    settings = call.bench({f"sounder.{key}": value for key, value in flags.items()})
    try:
        with progress_bar(name) as progress:
            result = run_study(
                name,
                out,
                settings,
                quick=quick,
                drops=drops,
                seed=seed,
                jobs=jobs,
                scheduler=scheduler,
                overwrite=overwrite,
                progress=progress,
            )
    except KeyboardInterrupt:
        again = "without --overwrite, the command" if overwrite else "the same command"
        raise DmactlError(f"interrupted. The points that ended are saved, and {again} continues.") from None
    call.say(f"{name}: {result.measured} points measured and {result.reused} reused, over {result.drops} drops.")
    call.say(f"Wrote {result.table}, {' and '.join(map(str, result.figures))}.")
    errors = list(dict.fromkeys(row["error"] for row in result.rows if row["error"]))
    call.finish({"study": name, **vars(result), "rows": len(result.rows), "errors": errors})
    if result.failed:
        console(stderr=True).print(
            f"Error: {result.failed} points failed, and {result.table} has a row for each. "
            f"The same command tries them again. The first: {errors[0]}",
            style="red",
        )
        raise ReportedFailure(1)
