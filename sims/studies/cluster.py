"""The same points, measured on a Dask cluster. Only the scheduler is contacted; this process saves the results."""

import inspect
import queue
import time
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from importlib.metadata import version
from typing import Any

from dmactl.errors import DmactlError, InputError, warn
from dmactl.optimize import prepare_optimiser
from dmactl.sims.studies.job import Job, Point, PointResult, describe, measure_point

_CONNECT_S = 5
_FIRST_WORKER_S = 15
_NO_WORKERS_S = 60  # long enough for a nanny or a batch queue to replace the last one
_CONTINUE = "The points that ended are saved, and the same command continues."


@contextmanager
def open_cluster(address: str) -> Iterator[Callable[[Job, Sequence[Point]], Generator[PointResult]]]:
    """A function that yields outcomes as they end on the workers of the scheduler at `address`."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask. Install it with: pip install 'dask[distributed]'") from None
    _check_address(address)
    try:
        client = Client(address, timeout=_CONNECT_S, set_as_default=False, direct_to_workers=False)
    except (OSError, RuntimeError) as fault:
        raise DmactlError(
            f"no Dask scheduler answers at {address}. Check the address, or start one with `dask scheduler`."
        ) from fault
    with client:
        try:
            client.wait_for_workers(1, timeout=_FIRST_WORKER_S)
        except TimeoutError:
            raise DmactlError(f"the scheduler has no workers. Start some with `dask worker {address}`.") from None
        if max(client.nthreads().values(), default=1) > 1:
            warn("a Dask worker measures one point at a time. To use all its cores: --nworkers auto --nthreads 1.")
        yield partial(_measure, client)


def _check_address(address: str) -> None:
    """Beforehand, because a client that fails on its address hangs the program's exit."""
    from distributed.comm import get_address_host_port
    from distributed.security import Security

    try:
        _, port = get_address_host_port(address)
    except (ValueError, NotImplementedError, ImportError):
        port = 0
    if not 0 < port < 1 << 16:
        raise InputError(f"--scheduler {address} is not an address. Write one such as tcp://host:8786.")
    if address.startswith(("tls:", "wss:")) and Security().get_connection_args("client")["ssl_context"] is None:
        raise InputError(f"--scheduler {address} needs certificates. Set distributed.comm.tls in Dask's configuration.")


def _measure(client: Any, job: Job, points: Sequence[Point]) -> Generator[PointResult]:
    from distributed import KilledWorker

    prepare_optimiser()
    # A task's result, unlike scattered data, is made again when the worker that held it dies.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        sent = client.submit(_unpack, _pack(job), version("dmactl"), pure=False)
    ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
    waiting = {}
    for order, point in enumerate(points):
        future = client.submit(measure_point, sent, point, pure=False, priority=-order)
        future.add_done_callback(ended.put)
        waiting[future.key] = point, future
    while waiting:
        point, future = waiting.pop(_next_ended(client, ended).key)
        try:
            outcome = future.result(timeout=_NO_WORKERS_S)
        except KilledWorker:
            outcome = PointResult(point, [], error="every Dask worker that took this point died.")
        except TimeoutError:  # its worker died before handing the result over, and the point is being measured again
            future.add_done_callback(ended.put)
            waiting[future.key] = point, future
            continue
        except Exception as fault:  # measure_point catches a study's own failures, so this one is the cluster's
            raise DmactlError(
                f"the cluster failed ({describe(fault)}). Check that the scheduler runs, and that it and all workers "
                f"have dmactl {version('dmactl')} and the same Python. {_CONTINUE}"
            ) from fault
        yield outcome


def _next_ended(client: Any, ended: queue.SimpleQueue[Any]) -> Any:
    last_worker_seen = time.monotonic()
    while time.monotonic() - last_worker_seen < _NO_WORKERS_S:
        with suppress(queue.Empty):
            return ended.get(timeout=2)
        with suppress(OSError):
            if client.status == "running" and client.nthreads():
                last_worker_seen = time.monotonic()
    raise DmactlError(f"the cluster has had no workers for {_NO_WORKERS_S} s. {_CONTINUE}")


def _pack(job: Job) -> bytes:
    """The job in transit, with the code of a user's study in it: the workers may not have that module."""
    import cloudpickle

    module = inspect.getmodule(job.measure)
    if module is None or module.__name__.partition(".")[0] in ("dmactl", "functools"):
        return cloudpickle.dumps(job)
    cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps(job)
    finally:
        cloudpickle.unregister_pickle_by_value(module)


def _unpack(packed: bytes, sender_version: str) -> Job:
    """Runs on a worker, which trusts its scheduler's clients as all of Dask does."""
    import cloudpickle

    if version("dmactl") != sender_version:
        raise DmactlError(f"a worker has dmactl {version('dmactl')}")
    return cloudpickle.loads(packed)
