"""Points measured on this machine, with joblib."""

from collections.abc import Generator, Sequence
from concurrent.futures import BrokenExecutor

from dmactl.errors import DmactlError
from dmactl.optimize import prepare_optimiser
from dmactl.sims.studies.job import Job, Point, PointResult, measure_point
from dmactl.sims.twin import twin_hardware


def measure_locally(job: Job, points: Sequence[Point], *, jobs: int | None) -> Generator[PointResult]:
    """Results as they end. `jobs` is the number of worker processes; None is one for each core."""
    from joblib import Parallel, cpu_count, delayed

    workers = min(jobs or cpu_count(), len(points))
    if workers <= 1:
        yield from (measure_point(job, point) for point in points)
        return
    prepare_optimiser(twin_hardware(job.bench).model_type)  # or every worker would compile it
    parallel = Parallel(workers, return_as="generator_unordered", batch_size=1)  # no point waits for a batch to end
    try:
        yield from parallel(delayed(measure_point)(job, point) for point in points)
    except BrokenExecutor as fault:
        raise DmactlError(
            "a worker process died, perhaps for lack of memory. The points that ended are saved: "
            "the same command continues, and fewer --jobs need less memory."
        ) from fault
