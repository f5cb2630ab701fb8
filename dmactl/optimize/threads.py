"""Independent searches on all cores. Kernels release the GIL, so threads are enough."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


def cores() -> int:
    """Those that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def side_by_side(job: Callable[[Item], Outcome], items: Sequence[Item], worthwhile: bool) -> Iterator[Outcome]:
    """The outcomes in the items' order, from threads if that is `worthwhile`."""
    threads = min(cores(), len(items)) if worthwhile else 1
    if threads < 2:
        yield from map(job, items)
        return
    pool = ThreadPoolExecutor(threads, "search")
    try:
        yield from pool.map(job, items)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)  # an interrupted job must not wait to park the array
