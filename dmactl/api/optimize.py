"""A file of channel state in, a design file out."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from dmactl.api.inputs import load_calibration, sounding_origin
from dmactl.core import Bench, Captures, InputError, Progress, Statistics, no_progress, warn
from dmactl.csi import fit_captures, fit_snapshots
from dmactl.formats import check_output, check_replaceable, read_coupling, read_csi, read_design, write_design
from dmactl.optimize import Result, optimize_design


def optimize_file(
    bench: Bench,
    source: str | Path,
    out: str | Path,
    *,
    instantaneous: bool = False,
    weights: str | None = None,
    receiver_noise: bool = False,
    method: str = "direct",
    objective: str = "ee",
    solver: str = "water-filling",
    starts: int | None = None,
    seed: int = 0,
    warm_start: str | Path | None = None,
    coupling: str | Path | None = None,
    variable: str | None = None,
    axes: str | None = None,
    path_loss_db: float | None = None,
    progress: Progress = no_progress,
) -> Result:
    """Design for the snapshots, captures or statistics in `source`, and write the design to `out`.

    instantaneous: one design for each snapshot, in place of one for their statistics.
    weights: one of the paper's ideal sets, in place of the bench's calibration. An ideal array has no receiver noise,
        unless `receiver_noise` keeps the bench's.
    warm_start, coupling: a design file, and a file with the mutual coupling matrix [M,M].
    variable, axes, path_loss_db: how to read snapshots. The rest are as in `optimize_design`.
    """
    check_output(out, source, warm_start, coupling, bench.calibration)
    check_replaceable(out, "design")
    system = bench.system if weights is None or receiver_noise else replace(bench.system, receiver_noise_w=0.0)
    allowed = load_calibration(bench) if weights is None else weights
    matrix = None if coupling is None else read_coupling(coupling, system)
    previous = None if warm_start is None else read_design(warm_start)
    held = read_csi(source, system, variable=variable, axes=axes, path_loss_db=path_loss_db)
    tables = sounding_origin(bench, [source])["tables"]
    if tables and not isinstance(allowed, str) and allowed.fingerprint not in tables:
        warn(
            f"{source} was sounded through another table than {bench.calibration or 'the nominal element model'}, "
            "which this design uses. Give the --calibration that `dmactl sound` had, or sound again."
        )
    if isinstance(held, Captures) and matrix is not None:
        warn(f"{source} was captured through the array, so it holds its mutual coupling already. It now counts twice.")
    if instantaneous and not isinstance(held, np.ndarray):
        raise InputError(
            f"{source} holds {type(held).__name__.lower()}, but instantaneous CSI needs snapshots of the channel. "
            "Give snapshots, or use --csi statistical."
        )
    csi = held if instantaneous and isinstance(held, np.ndarray) else _statistics(held, bench)
    result = optimize_design(
        csi,
        system,
        allowed,
        method=method,
        objective=objective,
        coupling=matrix,
        warm_start=previous,
        starts=starts,
        seed=seed,
        solver=solver,
        progress=progress,
    )
    if not result.converged:
        warn("the optimiser reached its limit of iterations. The design is feasible, but a better one may lie near.")
    if result.se == 0:
        warn("this design carries nothing: no signal reaches the outputs. Check the channel and the weights.")
    provenance = {
        "source": str(source),
        "csi": "instantaneous" if instantaneous else "statistical",
        "weights": weights or str(bench.calibration or "nominal"),
        "method": method,
        "objective": objective,
        "starts": starts,
        "seed": seed,
        "warm_start": warm_start and str(warm_start),
        "coupling": coupling and str(coupling),
        "system": vars(system),
        "ee": result.ee,
    }
    write_design(out, result.design, bench.array, provenance)
    return result


def _statistics(held: np.ndarray | Statistics | Captures, bench: Bench) -> Statistics:
    if isinstance(held, Statistics):
        return held
    estimate = fit_captures(held, bench) if isinstance(held, Captures) else fit_snapshots(held, bench.system)
    for message in estimate.warnings:
        warn(message)
    return estimate.statistics
