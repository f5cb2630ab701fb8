"""One worker, two workers and a Dask cluster on loopback give the same table, to the last digit."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace

import numpy as np
import pytest
from small_bench import small_bench
from studies_examples import BUDGET, NOISE

from dmactl.api.study import run_study
from dmactl.errors import DmactlError, InputError
from dmactl.sims.channels.drop import draw_drop
from dmactl.sims.studies import cluster


def wait_for(condition):
    deadline = time.monotonic() + 240
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return found


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    """A bench that names a channel file, and the table that one worker makes of it."""
    folder, rng = tmp_path_factory.mktemp("reference"), np.random.default_rng(0)
    np.save(folder / "h.npy", draw_drop(small_bench(), rng).snapshots(100, rng))
    bench = small_bench({"sounder.channels": str(folder / "h.npy")})
    result = run_study(BUDGET, folder / "out", bench, jobs=1)
    assert result.failed == 0
    return bench, result.table.read_bytes()


@pytest.fixture
def dask(tmp_path):
    """dask("worker", ...) starts that program in a folder of its own, where it cannot import the tests' study."""
    (elsewhere := tmp_path / "elsewhere").mkdir()
    with ExitStack() as stack:

        def start(*arguments):
            command = [sys.executable, "-m", "dask", *arguments, "--host=127.0.0.1", "--no-dashboard"]
            command.append("--dashboard-address=127.0.0.1:0")  # its health pages are served even so
            environment = os.environ | {"STUDY_TRAP": str(tmp_path / "trap"), "DASK_TEMPORARY_DIRECTORY": "."}
            process = stack.enter_context(subprocess.Popen(command, cwd=elsewhere, env=environment))
            stack.callback(process.kill)

        yield start


@pytest.mark.slow
def test_two_workers_agree_with_one_and_a_dead_one_is_reported(reference, tmp_path):
    bench, table = reference
    assert run_study(BUDGET, tmp_path / "two", bench, jobs=2).table.read_bytes() == table
    with pytest.raises(DmactlError, match="a worker process died"):
        run_study(replace(NOISE, measure=lambda trial, step: os._exit(1)), tmp_path / "dead", bench, jobs=2)


@pytest.mark.slow
def test_dask_agrees_with_one_worker_though_a_worker_is_killed(reference, dask, tmp_path, monkeypatch):
    bench, table = reference
    record = tmp_path / "scheduler.json"
    dask("scheduler", "--port=0", f"--scheduler-file={record}")
    wait_for(lambda: record.exists() and record.read_text(encoding="utf-8").rstrip().endswith("}"))
    address = json.loads(record.read_text(encoding="utf-8"))["address"]

    monkeypatch.setattr(cluster, "_CONNECT_S", 120)
    monkeypatch.setattr(cluster, "_FIRST_WORKER_S", 0.2)
    with pytest.raises(DmactlError, match="has no workers"):
        run_study(BUDGET, tmp_path / "out", bench, scheduler=address)

    monkeypatch.setattr(cluster, "_FIRST_WORKER_S", 120)
    (tmp_path / "trap").touch()
    for _ in range(2):
        dask("worker", address, "--nthreads=1", "--no-nanny")
    with ThreadPoolExecutor() as threads:
        study = threads.submit(run_study, BUDGET, tmp_path / "out", bench, scheduler=address)
        wait_for(lambda: study.done() or list(tmp_path.glob("trap.*")))
        for trapped in tmp_path.glob("trap.*"):
            os.kill(int(trapped.suffix[1:]), signal.SIGKILL)
        assert study.result().table.read_bytes() == table
    assert len(list(tmp_path.glob("trap.*"))) == 1


def test_a_scheduler_that_is_not_there_is_named_and_nothing_is_written(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_S", 0.3)
    with socket.socket() as reserved:  # bound but not listening, so that nobody else has this port
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(DmactlError, match=f"no Dask scheduler answers at {address}"):
            run_study(NOISE, tmp_path / "out", scheduler=address)
        with pytest.raises(InputError, match="certificates"):
            run_study(NOISE, tmp_path / "out", scheduler=address.replace("tcp", "tls"))
    for mistyped in ("tcp://127.0.0.1:port", "127.0.0.1", "127.0.0.1:99999", address.replace("tcp", "http")):
        with pytest.raises(InputError, match="such as tcp://"):
            run_study(NOISE, tmp_path / "out", scheduler=mistyped)
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"dask\[distributed\]"):
        run_study(NOISE, tmp_path / "out", scheduler=address)
    assert not (tmp_path / "out").exists()
