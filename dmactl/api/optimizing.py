"""A file of channel state in, a design file out."""

from pathlib import Path

import numpy as np

from dmactl.api.inputs import bench_files, load_csi, load_tunable, sounding_origin
from dmactl.csi import fit_band_snapshots, fit_captures, fit_snapshots
from dmactl.errors import InputError, warn
from dmactl.model import BandChannel, Captures, Progress, RateFunction, Statistics, no_progress, unmet_rates
from dmactl.optimize import Result, optimize_design
from dmactl.readers import read_coupling, read_provenance
from dmactl.settings import Bench
from dmactl.store import check_output, check_replaceable, read_design, write_design

_FEWEST_SAMPLES = 100  # a design that is finished on fewer snapshots fits their luck
_MOST_SAMPLE_NUMBERS = 1 << 22  # 67 MB: 2,730 snapshots of the default bench


def optimize_file(
    bench: Bench,
    source: str | Path,
    out: str | Path,
    *,
    instantaneous: bool = False,
    weights: str | None = None,
    receiver_noise: bool = False,
    method: str = "direct",
    objective: str | RateFunction | None = None,
    solver: str = "water-filling",
    starts: int | None = None,
    seed: int = 0,
    warm_start: str | Path | None = None,
    coupling: str | Path | None = None,
    variable: str | None = None,
    axes: str | None = None,
    path_loss_db: float | None = None,
    subcarrier_spacing_hz: float | None = None,
    progress: Progress = no_progress,
) -> Result:
    """Design for the snapshots, captures or statistics in `source`, and write the design to `out`.

    instantaneous: one design for each snapshot, in place of one for all. That one starts from their statistics, and
        is finished and rated on the snapshots themselves if there are 100 or more.
    weights: one of the paper's ideal sets, in place of the bench's calibration. An ideal array has no receiver noise,
        unless `receiver_noise` keeps the bench's.
    warm_start, coupling: a design file, and a file with the mutual coupling matrix [M,M].
    variable, axes, path_loss_db, subcarrier_spacing_hz: how to read snapshots, as in `estimate`.
    The rest are as in `optimize_design`.
    """
    check_output(out, source, warm_start, coupling, *bench_files(bench))
    check_replaceable(out, "design")
    bench = bench.aiming_at(objective)
    system = bench.system if weights is None or receiver_noise else bench.system.ideal()
    if impossible := system.impossible_noise:
        warn(impossible)
    allowed = load_tunable(bench) if weights is None else weights
    matrix = None if coupling is None else read_coupling(coupling, system)
    previous = None if warm_start is None else read_design(warm_start)
    held = load_csi(bench, source, subcarrier_spacing_hz, variable=variable, axes=axes, path_loss_db=path_loss_db)
    tables = sounding_origin(bench, [source])["tables"]
    if tables and not isinstance(allowed, str) and allowed.fingerprint not in tables:
        warn(
            f"{source} was sounded through another table than {bench.calibration or 'the nominal element model'}, "
            "which this design uses. Give the --calibration that `dmactl sound` had, or sound again."
        )
    if isinstance(held, Captures) and matrix is not None:
        warn(f"{source} was captured through the array, so it holds its mutual coupling already. It now counts twice.")
    elif matrix is not None and not isinstance(allowed, str) and allowed.holds_coupling:
        warn(f"{bench.calibration} {allowed.holds_coupling}. It now counts twice.")
    if isinstance(held, BandChannel):
        if instantaneous:
            raise InputError("a design for a band is one for all the snapshots. Use --csi statistical.")
        held = fit_band_snapshots(held, system).statistics
    if instantaneous and not isinstance(held, np.ndarray):
        raise InputError(
            f"{source} holds {type(held).__name__.lower()}, but instantaneous CSI needs snapshots of the channel. "
            "Give snapshots, or use --csi statistical."
        )
    if isinstance(held, Statistics) and read_provenance(source).get("usable") is False:
        raise _unusable(source)
    csi = held if instantaneous and isinstance(held, np.ndarray) else _statistics(held, bench, source)
    result = optimize_design(
        csi,
        system,
        allowed,
        method=method,
        coupling=matrix,
        warm_start=previous,
        starts=starts,
        seed=seed,
        solver=solver,
        progress=progress,
        samples=None if instantaneous else _samples(held),
    )
    if not result.converged:
        warn("the optimiser reached its limit of iterations. The design is feasible, but a better one may lie near.")
    if result.se == 0:
        warn("this design carries nothing: no signal reaches the outputs. Check the channel and the weights.")
    if unmet := unmet_rates(system, result.user_rates):
        warn(unmet)
    provenance = {
        "source": str(source),
        "csi": "instantaneous" if instantaneous else "statistical",
        "weights": weights or str(bench.calibration or "nominal"),
        "method": method,
        "objective": system.objective_name,
        "starts": starts,
        "seed": seed,
        "warm_start": warm_start and str(warm_start),
        "coupling": coupling and str(coupling),
        "system": vars(system) | {"objective": system.objective_name},
        "ee": result.ee,
        "user_rates": result.user_rates,
    }
    write_design(out, result.design, bench.array, provenance)
    return result


def _samples(held: np.ndarray | Statistics | Captures) -> np.ndarray | None:
    """The snapshots to finish a design on, evenly thinned if they are many."""
    if not isinstance(held, np.ndarray) or len(held) < _FEWEST_SAMPLES:
        return None
    most = max(_MOST_SAMPLE_NUMBERS // held[0].size, _FEWEST_SAMPLES)
    return held if len(held) <= most else held[np.linspace(0, len(held) - 1, most).round().astype(int)]


def _statistics(held: np.ndarray | Statistics | Captures, bench: Bench, source: str | Path) -> Statistics:
    if isinstance(held, Statistics):
        return held
    estimate = fit_captures(held, bench) if isinstance(held, Captures) else fit_snapshots(held, bench.system)
    for message in estimate.warnings:
        warn(message)
    if not estimate.usable:
        raise _unusable(source)
    return estimate.statistics


def _unusable(source: str | Path) -> InputError:
    return InputError(
        f"the estimate of {source} failed its own checks, so no design was made. Mend what its warnings name, and "
        "sound again."
    )
