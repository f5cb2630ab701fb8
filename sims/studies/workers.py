"""Points measured on this machine, with joblib."""

from collections.abc import Generator, Sequence
from concurrent.futures import BrokenExecutor

import numpy as np

from dmactl.core import Bench, DmactlError, change_bench
from dmactl.optimize import optimize_design
from dmactl.sims.studies.job import Job, Outcome, Point, measure_point


def measure_locally(job: Job, points: Sequence[Point], *, jobs: int | None) -> Generator[Outcome]:
    """Outcomes as they end. `jobs` is the number of worker processes; None is one for each core."""
    from joblib import Parallel, cpu_count, delayed

    workers = min(jobs or cpu_count(), len(points))
    if workers <= 1:
        yield from (measure_point(job, point) for point in points)
        return
    compile_optimiser()
    parallel = Parallel(workers, return_as="generator_unordered", batch_size=1)  # no point waits for a batch to end
    try:
        yield from parallel(delayed(measure_point)(job, point) for point in points)
    except BrokenExecutor as fault:
        raise DmactlError(
            "a worker process died, perhaps for lack of memory. The points that ended are saved: "
            "the same command continues, and fewer --jobs need less memory."
        ) from fault


def compile_optimiser() -> None:
    """Solve a tiny problem, so that the kernels are in numba's cache before every worker would compile them."""
    bench = change_bench(Bench(), {"array.microstrips": 2, "array.elements": 2, "link.users": 1, "link.antennas": 1})
    optimize_design(np.full((1, *bench.system.snapshot_shape), 1e-6, complex), bench.system)
