"""The one task that every worker runs, here or on a cluster: measure a point, and say what became of it."""

import hashlib
import json
import threading
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from dmactl.errors import DmactlError, DmactlWarning, InputError
from dmactl.settings import Bench
from dmactl.sims.studies.declaration import Row, plain_row
from dmactl.sims.studies.sources import FileDrop, ModelDrop
from dmactl.sims.studies.trial import Trial

# Warning filters and BLAS limits belong to the whole process, and a Dask worker may have several threads.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True, eq=False)
class Job:
    """All that a worker needs. It names no file, because a worker may not see the user's disk."""

    measure: Callable[..., Any]
    bench: Bench
    snapshots: np.ndarray | None  # [T,U,M,N] from a file; None is the built-in model
    quick: bool
    seed: int

    def trial(self, drop: int, seed: int) -> Trial:
        source = ModelDrop(self.seed, drop) if self.snapshots is None else FileDrop(self.snapshots, drop)
        return Trial(self.bench, self.quick, np.random.default_rng(seed), source, self.bench)


@dataclass(frozen=True, eq=False)
class Point:
    drop: int
    index: int  # among the study's points
    settings: Row
    seed: int


@dataclass(frozen=True, eq=False)
class PointResult:
    point: Point
    results: list[Row]
    warning: str = ""
    error: str = ""

    @property
    def rows(self) -> list[Row]:
        """As they stand in results.csv. A failed point has one row, with no `ee`."""
        notes = {"drop": self.point.drop, "seed": self.point.seed, "warning": self.warning, "error": self.error}
        return [{**self.point.settings, **result, **notes} for result in self.results or [{"ee": None}]]


def point_seed(seed: int, drop: int, settings: Row) -> int:
    """Independent of the other points, and short enough for a spreadsheet to keep every digit."""
    return int(hashlib.sha256(json.dumps([seed, drop, settings], sort_keys=True).encode()).hexdigest()[:12], 16)


def measure_point(job: Job, point: Point) -> PointResult:
    # More BLAS threads would sum in another order, and the last digits would depend on the machine's cores.
    with _ONE_AT_A_TIME, _thread_pools().limit(limits=1), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore")
        for category in (DmactlWarning, RuntimeWarning):
            warnings.simplefilter("always", category)
        try:
            results = _checked(job.measure(job.trial(point.drop, point.seed), **point.settings))
        except Exception as fault:  # a study's own code may raise anything, and the other points must go on
            return PointResult(point, [], error=describe(fault))
    return PointResult(point, results, " ".join(dict.fromkeys(str(warning.message) for warning in caught)))


def describe(fault: BaseException) -> str:
    text = " ".join(str(fault).split())
    return text if text and isinstance(fault, DmactlError) else f"{type(fault).__name__}: {text}"


def _checked(measured: Any) -> list[Row]:
    results = [plain_row(row) for row in ([measured] if isinstance(measured, Mapping) else measured or ())]
    if not results or not all(isinstance(row.get("ee"), int | float) for row in results):
        raise InputError("`measure` must return a row that has a number under 'ee', or several such rows.")
    return results


@cache
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401  # brings a BLAS of its own, which must be loaded to be limited
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
