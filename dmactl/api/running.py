"""`dmactl run`: the loop, with the twin's referee and a report that keeps up with it."""

from collections.abc import Callable
from datetime import datetime
from itertools import count
from os import PathLike
from pathlib import Path
from typing import Any

from dmactl.api.inputs import load_tunable
from dmactl.api.power_sounder import Source, with_source
from dmactl.calibration import nominal_calibration
from dmactl.control import DESIGN_NAME, FEWEST_READINGS, REPORT_NAME, Optimizer, RunRequest, run_loop
from dmactl.csi import check_fit_size
from dmactl.errors import InputError
from dmactl.model import Calibration, Progress, RateFunction, no_progress
from dmactl.report import LiveReport
from dmactl.run_store import STORE_NAME, Cycle, Referee, Run, newest_cycles
from dmactl.settings import Bench, LevelSettings
from dmactl.store import check_replaceable

_MOST_TUNED = 1024


def run(
    bench: Bench,
    *,
    cycles: int | None = None,
    out: str | PathLike[str] | None = None,
    seed: int | None = None,
    on_cycle: Callable[[Cycle], None] | None = None,
    progress: Progress = no_progress,
    should_stop: Callable[[], bool] = lambda: False,
    source: Source | None = None,
    objective: str | RateFunction | None = None,
    optimizer: Optimizer | None = None,
) -> Run:
    """Run the loop until `out` holds `cycles` cycles, `should_stop()` is true, or Ctrl-C.

    An existing run in `out` is continued; without `out`, a new folder under runs/ is made. `seed` defaults to the
    run's own, or 0. `on_cycle` is called once each cycle is recorded, and `progress` after each capture.
    `source()` returns the one number to tune from, in `sounder.unit`, or None. It takes the sounder's place.
    `objective` takes the place of `link.objective`: a name, or a function of the users' rates [U] in Mbit/s and watts.
    `optimizer(statistics, model, link)` returns [K,L] codes in our search's place. If it fails, so does that cycle.
    """
    bench, opener = with_source(bench, source)
    bench = bench.aiming_at(objective)
    if optimizer is not None and not callable(optimizer):
        raise InputError("optimizer must be a function of the statistics, the model and the link.")
    if optimizer and isinstance(bench.sounder, LevelSettings):
        raise InputError("an optimizer needs the channel, and a power sounder gives one number. Leave it out.")
    if (cycles is not None and cycles < 1) or (seed is not None and seed < 0):
        raise InputError("cycles must be 1 or more, and the seed 0 or more.")
    if bench.sounder.captures < 2:
        raise InputError("sounder.captures is 1, but a cycle needs at least 2, and better some hundreds.")
    folder = new_run_folder() if out is None else Path(out)
    _check_folder(folder)
    _check_objective(folder, bench.system.objective_name)
    if seed is None:
        seed = Run(folder).seed if (folder / STORE_NAME).exists() else 0
    calibration = _model(bench)
    referee, report = _referee(bench, seed), LiveReport(folder)

    def after_cycle(cycle: Cycle) -> None:
        if on_cycle:
            on_cycle(cycle)
        report.after_cycle(cycle)

    with report:
        told = referee, after_cycle, progress, should_stop
        parts: dict[str, Any] = {"open_sounder": opener, "optimizer": optimizer, "on_news": report.tell}
        run_loop(RunRequest(bench, calibration, folder, seed, cycles, *told, **parts))
    return Run(folder)


def new_run_folder() -> Path:
    """A name under runs/ that is not taken. The folder is not made."""
    stamp = f"{datetime.now():%Y-%m-%d_%H%M%S}"
    names = (Path("runs", f"{stamp}-{number}" if number > 1 else stamp) for number in count(1))
    return next(name for name in names if not name.exists())


def _model(bench: Bench) -> Calibration:
    """What the cycles know of the array. InputError if they could not work with it."""
    if not isinstance(bench.sounder, LevelSettings):
        check_fit_size(bench.system)
        return load_tunable(bench)
    if bench.system.min_rate or bench.system.objective != "ee":
        raise InputError("one number can only be raised or lowered. Leave out link.min_rate and the objective.")
    if bench.sounder.captures < FEWEST_READINGS:
        raise InputError(f"sounder.captures is {bench.sounder.captures}, but a tuning needs {FEWEST_READINGS} or more.")
    if bench.array.microstrips * bench.array.elements > _MOST_TUNED:
        raise InputError(
            f"one number can tune at most {_MOST_TUNED} elements. A larger array needs a coherent sounder."
        )
    if bench.calibration is None:  # it is only a first guess here, and so needs no warning
        nominal = "the nominal element model, which leaves out forward bias,"
        return nominal_calibration(bench.array).check_tunable(nominal)
    return load_tunable(bench)


def _check_objective(folder: Path, name: str) -> None:
    """A function is no part of the stored bench, so only the cycles say that a run was begun with one."""
    for cycle in newest_cycles(Run(folder), 1, ("applied", "kept")) if (folder / STORE_NAME).exists() else ():
        if (then := cycle.figures.get("objective", name)) != name:
            raise InputError(f"{folder} was begun with the objective '{then}'. Give it again, or choose another --out.")


def _check_folder(folder: Path) -> None:
    nearest = next(place for place in (folder, *folder.absolute().parents) if place.exists())
    if not nearest.is_dir():
        raise InputError(f"{nearest} is a file, and a run needs a folder. Choose another --out.")
    for name in (DESIGN_NAME, REPORT_NAME):
        if (folder / name).exists() and not (folder / STORE_NAME).exists():
            raise InputError(f"{folder} holds no run, but a {name} that a run would overwrite. Choose another --out.")
    check_replaceable(folder / DESIGN_NAME, "design")


def _referee(bench: Bench, seed: int) -> Referee | None:
    if not bench.sounder_backend.simulated:
        return None
    from dmactl.sims import TwinReferee

    return TwinReferee(bench, seed)
