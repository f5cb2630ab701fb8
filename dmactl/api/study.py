"""Run a parameter study."""

from pathlib import Path

from dmactl.errors import InputError, warn
from dmactl.model import Progress, no_progress
from dmactl.readers import read_bench_channels
from dmactl.settings import Bench, change_bench
from dmactl.sims import Job, Study, StudyResult, find_study, run_points

_QUICK_DROPS = 3
_MOST_JOBS = 512
_FEW_SNAPSHOTS = 100

# A study simulates all equipment, so a bench's ports, plug-ins and files mean nothing to it or to its workers.
_SIMULATED: dict[str, object] = {
    "array.backend": "sim",
    "array.response": None,
    "calibration": None,
    "sounder.backend": "sim",
    **dict.fromkeys(("sounder.channels", "sounder.variable", "sounder.axes", "sounder.path_loss")),
    "sounder.subcarrier_spacing": None,
    "schedule": {},
    "vna": {},
}


def run_study(
    study: str | Study,
    out: str | Path,
    bench: Bench | None = None,
    *,
    quick: bool = False,
    drops: int | None = None,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: Progress = no_progress,
) -> StudyResult:
    """Write results.csv and the study's figure to the folder `out`, going on from the points that it holds.

    The channels are the snapshots in `bench.sounder.channels`, or else the built-in model's. No equipment is touched.
    jobs: worker processes here; None is one for each core. scheduler: a Dask scheduler's address, in their place.
    overwrite: start afresh. Without it, a folder that was made with other settings raises InputError.
    A point that fails raises nothing: it has a row with its `error`, and counts in the result's `failed`.
    """
    study = find_study(study) if isinstance(study, str) else study
    bench = bench or Bench()
    if drops is None:
        drops = _QUICK_DROPS if quick else study.drops
    if drops < 1 or seed < 0:
        raise InputError(f"drops must be at least 1 and the seed at least 0, not {drops} and {seed}.")
    if jobs is not None and not 1 <= jobs <= _MOST_JOBS:
        raise InputError(f"--jobs must be from 1 to {_MOST_JOBS}, not {jobs}. Leave it out to use every core.")
    if scheduler is not None and not scheduler.strip():
        raise InputError("--scheduler is empty. Write an address such as tcp://host:8786.")
    if scheduler is not None and jobs is not None:
        warn("--jobs has no effect with --scheduler: the cluster's workers measure the points.")
    if bench.calibration or bench.array.response:
        warn("a study uses ideal weights or a simulated board, so the bench's calibration plays no part in it.")
    snapshots = None if bench.sounder.channels is None else read_bench_channels(bench)
    if snapshots is not None:
        _check_enough(len(snapshots), bench.sounder.channels)
    job = Job(study.measure, change_bench(bench, _SIMULATED), snapshots, quick, seed)
    return run_points(
        study, job, Path(out), drops=drops, jobs=jobs, scheduler=scheduler, overwrite=overwrite, progress=progress
    )


def _check_enough(count: int, path: Path | None) -> None:
    halves = "A study fits on one half of them and scores on the other"
    if count < 2:
        raise InputError(f"{path} holds {count} snapshot. {halves}, so it needs at least 2, and better some hundreds.")
    if count < _FEW_SNAPSHOTS:
        warn(f"{path} holds only {count} snapshots. {halves}, so the statistical results will be rough.")
