"""The runner that all studies share: plan the points, measure those not yet saved, and write table and figure."""

import hashlib
import inspect
import json
from collections.abc import Callable, Generator, Sequence
from contextlib import closing, nullcontext
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from dmactl.errors import InputError, warn
from dmactl.model import Progress
from dmactl.sims.studies.cluster import open_cluster
from dmactl.sims.studies.declaration import RUNNER_COLUMNS, Row, Study, plain_row
from dmactl.sims.studies.job import Job, Point, PointResult, point_seed
from dmactl.sims.studies.plots import draw_study
from dmactl.sims.studies.store import Store, open_store, result_paths
from dmactl.sims.studies.workers import measure_locally
from dmactl.store import write_csv, write_figure

MOST_POINTS = 200_000  # over all drops


@dataclass(frozen=True, eq=False)
class StudyResult:
    """`rows` are those of results.csv, with None in empty cells. The counts are of points, over all drops."""

    rows: list[Row]
    table: Path
    figures: tuple[Path, ...]
    drops: int
    measured: int
    reused: int
    failed: int


def run_points(
    study: Study,
    job: Job,
    folder: Path,
    *,
    drops: int,
    jobs: int | None,
    scheduler: str | None,
    overwrite: bool,
    progress: Progress,
) -> StudyResult:
    """Fill `folder` until it holds `drops` drops. Whole drops beyond those, from an earlier run, are reported too."""
    grid = _grid(study, job, drops)
    # The cluster comes first, so that a wrong address has cost nothing that --overwrite would discard.
    with (
        nullcontext(partial(measure_locally, jobs=jobs)) if scheduler is None else open_cluster(scheduler) as measure,
        open_store(folder, _settings(study, job, grid), overwrite=overwrite) as store,
    ):
        while store.has_drop(drops, len(grid)):
            drops += 1
        points = [
            Point(drop, index, settings, point_seed(job.seed, drop, settings))
            for drop in range(drops)
            for index, settings in enumerate(grid)
        ]
        outcomes, reused = _complete(points, store, partial(measure, job), progress)
        rows = _tidy([row for outcome in outcomes for row in outcome.rows], grid)
        table, *figures = result_paths(folder, study.name)
        write_csv(table, list(rows[0]), (row.values() for row in rows))
        figure = draw_study(study, rows, drops=drops, from_file=job.snapshots is not None, quick=job.quick)
        for path in figures:
            write_figure(path, figure)
    if warned := [outcome.warning for outcome in outcomes if outcome.warning]:
        warn(f"{len(warned)} of {len(points)} points have a warning in {table}. The first: {warned[0]}")
    failed = sum(bool(outcome.error) for outcome in outcomes)
    return StudyResult(rows, table, tuple(figures), drops, len(points) - reused - failed, reused, failed)


def _grid(study: Study, job: Job, drops: int) -> list[Row]:
    declared = study.points(job.trial(0, job.seed)) if callable(study.points) else study.points
    grid = [plain_row(settings) for settings in declared]
    if not grid:
        raise InputError(f"the study '{study.name}' has no points.")
    if len(grid) * drops > MOST_POINTS:
        raise InputError(f"a study may have {MOST_POINTS} points in all: use at most {MOST_POINTS // len(grid)} drops.")
    if len({json.dumps(settings, sort_keys=True) for settings in grid}) < len(grid):
        raise InputError(f"the study '{study.name}' lists a point twice. Remove one: repeats are what drops are for.")
    return grid


def _settings(study: Study, job: Job, grid: list[Row]) -> dict[str, Any]:
    """All that the numbers depend on. The number of drops and where the points run are not among it."""
    return {
        "study": study.name,
        "dmactl": version("dmactl"),
        "quick": job.quick,
        "seed": job.seed,
        "channels": "built-in" if job.snapshots is None else _digest(np.ascontiguousarray(job.snapshots).data),
        "bench": job.bench.model_dump(mode="json"),
        "points": grid,
        "measure": _digest(_source(study.measure).encode()),
    }


def _source(measure: Callable[..., Any]) -> str:
    """Text that changes when the function is edited."""
    if isinstance(measure, partial):
        return f"{_source(measure.func)}{measure.args}{measure.keywords}"
    function = measure if inspect.isroutine(measure) else type(measure).__call__
    try:
        return inspect.getsource(function)
    except OSError:  # typed at a prompt
        code = function.__code__
        constants = [value for value in code.co_consts if isinstance(value, str | float | int | tuple)]
        return f"{code.co_code.hex()}{code.co_names}{constants}"


def _digest(content: bytes | memoryview) -> str:
    return f"sha256:{hashlib.sha256(content).hexdigest()[:24]}"


def _complete(
    points: list[Point], store: Store, measure: Callable[[Sequence[Point]], Generator[PointResult]], progress: Progress
) -> tuple[list[PointResult], int]:
    """Every point's outcome, in order, and how many of them were saved already."""
    ended = {(point.drop, point.index): saved for point in points if (saved := store.load(point))}
    pending = [point for point in points if (point.drop, point.index) not in ended]
    if pending:
        progress(0, len(pending))
        with closing(measure(pending)) as outcomes:
            for done, outcome in enumerate(outcomes, 1):
                store.save(outcome)
                ended[outcome.point.drop, outcome.point.index] = outcome
                progress(done, len(pending))
    return [ended[point.drop, point.index] for point in points], len(points) - len(pending)


def _tidy(rows: list[Row], grid: list[Row]) -> list[Row]:
    """The rows, each with all columns in one order: settings, results, then the runner's own."""
    seen = dict.fromkeys(column for row in (*grid, *rows) for column in row if column not in RUNNER_COLUMNS)
    columns = [*seen, *RUNNER_COLUMNS]
    return [{column: None if row.get(column) == "" else row.get(column) for column in columns} for row in rows]
