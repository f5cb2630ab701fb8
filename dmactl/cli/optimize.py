"""`dmactl optimize`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from dmactl.cli.common import (
    AxesOption,
    Call,
    PathLossOption,
    SpacingOption,
    VariableOption,
    path_loss_db,
    progress_bar,
    spacing_hz,
)
from dmactl.errors import InputError, warn

Csi = StrEnum("Csi", "statistical instantaneous")
Weights = StrEnum("Weights", "uc ao ba lp")
Method = StrEnum("Method", "direct paper")
Objective = StrEnum("Objective", [(name, name) for name in ("ee", "se", "min-rate")])  # type: ignore[misc]
ObjectiveOption = Annotated[
    Objective | None,
    typer.Option(
        case_sensitive=False,
        help="Energy efficiency, spectral efficiency or the weakest user's rate. Default: link.objective.",
    ),
]
Solver = StrEnum("Solver", "water-filling cvxpy")


def optimize(
    call: Annotated[Call, "calibration"],
    source: Annotated[Path, typer.Argument(metavar="INPUT", help="Channel snapshots, captures or statistics.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The design file to write (.npz).")],
    csi: Annotated[
        Csi, typer.Option(case_sensitive=False, help="One design for the statistics, or one for each snapshot.")
    ] = Csi.statistical,
    weights: Annotated[
        Weights | None,
        typer.Option(
            case_sensitive=False,
            help="An ideal array in place of the calibration: unconstrained, amplitude only, binary amplitude or "
            "Lorentzian phase. It has no receiver noise unless --receiver-noise is given.",
        ),
    ] = None,
    method: Annotated[
        Method, typer.Option(case_sensitive=False, help="Ascend the true objective, or relax and project.")
    ] = Method.direct,
    objective: ObjectiveOption = None,
    max_power: Annotated[str | None, typer.Option(metavar="POWER", help="Each user's budget, such as 15dBm.")] = None,
    receiver_noise: Annotated[
        str | None, typer.Option(metavar="POWER", help="Noise added after the weights, such as -96dBm.")
    ] = None,
    coupling: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The elements' mutual coupling, an M by M matrix.")
    ] = None,
    starts: Annotated[
        int | None, typer.Option(metavar="N", help="Starts of the direct method. Default: 1 to 12, by the problem.")
    ] = None,
    warm_start: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A design to climb from as well; with --starts 0, alone.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="Seeds the direct method's starts.")] = 0,
    solver: Annotated[Solver, typer.Option(help="For the convex steps of --method paper.")] = Solver["water-filling"],
    variable: VariableOption = None,
    axes: AxesOption = None,
    path_loss: PathLossOption = None,
    subcarrier_spacing: SpacingOption = None,
) -> None:
    """Choose the array's weights and the users' covariances for a channel."""
    from dmactl.api import optimize_file
    from dmactl.model import describe_rates, rate_figures

    if weights and call.calibration:
        raise InputError("--weights is an ideal array, and --calibration a measured one. Give only one of them.")
    if weights and receiver_noise is None and any("link.receiver_noise" in change for change in call.overrides or ()):
        warn("--weights means an ideal array, so link.receiver_noise is left out. To keep it, use --receiver-noise.")
    flags = {"link.max_power": max_power, "link.receiver_noise": receiver_noise}
    flags["link.objective"] = objective and objective.value
    bench = call.bench(flags)
    if max_power and bench.system.downlink:
        raise InputError("--max-power is the users' budget, but this is a downlink. Use --set link.station_power=…")
    with progress_bar("Optimising") as progress:
        result = optimize_file(
            bench,
            source,
            out,
            instantaneous=csi == Csi.instantaneous,
            weights=weights.value if weights else None,
            receiver_noise=receiver_noise is not None,
            method=method.value,
            solver=solver.value,
            starts=starts,
            seed=seed,
            warm_start=warm_start,
            coupling=coupling,
            variable=variable,
            axes=axes,
            path_loss_db=path_loss_db(path_loss),
            subcarrier_spacing_hz=spacing_hz(subcarrier_spacing),
            progress=progress,
        )
    array = (
        f"ideal {weights.upper()} weights"
        if weights
        else f"codes of {bench.calibration or 'the nominal element model'}"
    )
    basis = "mean over the snapshots" if result.sampled else "predicted from the statistics"
    basis = "mean over the band" if result.design.band else basis
    call.say(f"Wrote {out}: {array}, for {csi} CSI, by the {method} method.")
    call.say(f"  Energy efficiency    {result.ee:.4g} Mbit/J ({basis})")
    call.say(f"  Spectral efficiency  {result.se:.4g} bit/s/Hz")
    call.say(f"  Power drawn          {result.power_w:.4g} W")
    if result.bound_ee is not None:
        call.say(
            f"  Relaxed bound        {result.bound_ee:.4g} Mbit/J (a local optimum without the microstrips' structure)"
        )
    rates = rate_figures(bench.system, result.user_rates, result.design.covariances)
    for line in describe_rates(rates, "predicted"):
        call.say(line)
    if csi == Csi.statistical and not weights:
        call.say(f"Next: {call.next('push', out)}", "dim")
    figures = {name: getattr(result, name) for name in ("ee", "se", "power_w", "bound_ee", "converged", "history")}
    call.finish({**figures, **rates, "csi": csi, "method": method, "objective": bench.link.objective, "out": out})
