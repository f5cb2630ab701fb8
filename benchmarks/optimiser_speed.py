"""The direct method's speed against Algorithm 3 through cvxpy and SCS, how it scales, and what compiling costs.

python benchmarks/optimiser_speed.py

All times are processor time on one core. The channels are drawn from the UMa model, at 15 dBm.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from dmactl.calibration import nominal_calibration
from dmactl.core import Bench, change_bench
from dmactl.csi import average_snapshots
from dmactl.optimize import Result, optimize_design
from dmactl.sims.channels import draw_drop

DROPS = range(8)
SCALING_DROPS = range(3)


def jobs(elements: int, seed: int) -> dict[str, Callable[[], Result]]:
    bench = change_bench(Bench(), {"array.elements": elements})
    ideal, rng = replace(bench.system, receiver_noise_w=0.0), np.random.default_rng(seed)
    snapshots = draw_drop(bench, rng).snapshots(200, rng)
    statistics, table = average_snapshots(snapshots, ideal), nominal_calibration(bench.array)
    instantaneous = partial(optimize_design, snapshots[:1], ideal, "lp")
    return {
        "Algorithm 3, cvxpy and SCS": partial(instantaneous, method="paper", solver="cvxpy", bound=False),
        "Algorithm 3, water-filling": partial(instantaneous, method="paper", bound=False),
        "direct, instantaneous, LP": instantaneous,
        "  without the bound": partial(instantaneous, bound=False),
        "direct, statistical, 256 codes": partial(optimize_design, statistics, bench.system, table),
    }


def seconds(job: Callable[[], object]) -> float:
    started = time.process_time()
    job()
    return time.process_time() - started


def ratios() -> None:
    for job in jobs(8, 0).values():  # imports and the cache are loaded before any clock starts
        job()
    rows = [{name: seconds(job) for name, job in jobs(8, seed).items()} for seed in DROPS]
    baseline = np.array([row["Algorithm 3, cvxpy and SCS"] for row in rows])
    print(f"{'8 × 8 elements':32} {'mean ms':>8} {'speed-up':>9} {'worst drop':>11}")
    for name in rows[0]:
        times = np.array([row[name] for row in rows])
        ratio, worst = baseline.sum() / times.sum(), (baseline / times).min()
        print(f"{name:32} {1e3 * times.mean():8.1f} {ratio:8.0f}× {worst:10.0f}×")


def scaling() -> None:
    names = ("direct, instantaneous, LP", "direct, statistical, 256 codes")
    totals = np.zeros((2, len(names)))
    for seed in SCALING_DROPS:
        for total, elements in zip(totals, (8, 80), strict=True):
            prepared = jobs(elements, seed)
            total += [seconds(prepared[name]) for name in names]
    for name, small, large in zip(names, *totals, strict=True):
        print(f"8 × 80, {name}: {1e3 * large / len(SCALING_DROPS):.0f} ms, {large / small:.0f}× the time of 8 × 8")
    if os.name == "posix":
        import resource

        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        print(f"peak memory of this whole process: {peak / 1e6:.0f} MB")


def compilation() -> None:
    code = "import time, dmactl.optimize.kernels; print(time.process_time())"
    with tempfile.TemporaryDirectory() as cache:
        for name in ("first", "second"):
            env = os.environ | {"NUMBA_CACHE_DIR": cache, "OPENBLAS_NUM_THREADS": "1"}
            done = subprocess.run([sys.executable, "-c", code], env=env, capture_output=True, text=True, check=True)
            did = "compiled" if "Compiling" in done.stderr else "loaded"
            print(f"{name} process: started and {did} the kernels in {float(done.stdout):.1f} s")


if __name__ == "__main__":
    with threadpool_limits(1):
        ratios()
        scaling()
    compilation()
