"""The direct method's speed against Algorithm 3 through cvxpy and SCS, how it scales, and what compiling costs.

python benchmarks/optimiser_speed.py [ratios] [quality] [scaling] [compilation]

All times are processor time, summed over the cores, for whole designs with their bound unless a row says not. The
channels are drawn from the UMa model, at 15 dBm, and the coupled arrays are the default coupled twin's true network.
"""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np
from threadpoolctl import threadpool_limits

from dmactl.calibration.nominal import nominal_calibration
from dmactl.csi.snapshots import average_snapshots
from dmactl.model import Calibration, Design
from dmactl.optimize import lasting_starts
from dmactl.optimize.design import Result, optimize_design
from dmactl.settings.bench import Bench, change_bench
from dmactl.sims.channels.drop import draw_drop
from dmactl.sims.twin import twin_hardware

DROPS, SCALING_DROPS, REPEATS = range(8), range(3), 3
BASELINE, TABLE, COUPLED = "Algorithm 3, cvxpy and SCS", "statistics, table (default)", "statistics, coupled"
LATER = "  from the last design alone"


def bench_for(strips: int, elements: int, bits: int = 8, twin: str = "simple") -> Bench:
    keys = {"array.microstrips": strips, "array.elements": elements, "array.bias.bits": bits, "twin.model": twin}
    return change_bench(Bench(), keys)


@cache
def model(coupled: bool, *size: int) -> Calibration:
    return (
        twin_hardware(bench_for(*size, twin="coupled")).table()
        if coupled
        else nominal_calibration(bench_for(*size).array)
    )


@cache
def last(strips: int, elements: int, seed: int) -> Design:
    """A first cycle's coupled design, from other snapshots of the same drop."""
    bench, network = bench_for(strips, elements), model(True, strips, elements, 8)
    snapshots = draw_drop(bench, np.random.default_rng(seed)).snapshots(200, np.random.default_rng([seed, 1]))
    statistics = average_snapshots(snapshots, replace(bench.system, receiver_noise_w=0.0))
    return optimize_design(statistics, bench.system, network, starts=lasting_starts(network), bound=False).design


def jobs(strips: int, elements: int, seed: int) -> dict[str, Callable[..., Result]]:
    bench = bench_for(strips, elements)
    ideal, rng = replace(bench.system, receiver_noise_w=0.0), np.random.default_rng(seed)
    snapshots = draw_drop(bench, rng).snapshots(200, rng)
    instantaneous = partial(optimize_design, snapshots[:1], ideal, "lp")
    statistical = partial(optimize_design, average_snapshots(snapshots, ideal), bench.system)
    return {
        BASELINE: partial(instantaneous, method="paper", solver="cvxpy", bound=False),
        "Algorithm 3, water-filling": partial(instantaneous, method="paper", bound=False),
        "instantaneous, LP": instantaneous,
        TABLE: lambda: statistical(model(False, strips, elements, 8)),
        "  without the bound": lambda: statistical(model(False, strips, elements, 8), bound=False),
        "  16 bits": lambda: statistical(model(False, strips, elements, 16)),
        "  finished on 200 snapshots": lambda: statistical(model(False, strips, elements, 8), samples=snapshots),
        COUPLED: lambda **options: statistical(model(True, strips, elements, 8), **options),
        LATER: lambda: statistical(model(True, strips, elements, 8), warm_start=last(strips, elements, seed), starts=0),
        "  16 bits, coupled": lambda: statistical(model(True, strips, elements, 16)),
    }


def timed(job: Callable[[], Result], repeats: int = 1) -> tuple[float, float]:
    """Mean seconds, and the design's EE."""
    started = time.process_time()
    results = [job() for _ in range(repeats)]
    return (time.process_time() - started) / repeats, results[0].ee


def peak_megabytes(job: Callable[[], Result]) -> float:
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def ratios() -> None:
    first = jobs(8, 8, 0)
    for job in first.values():  # imports, calibrations and the cache are loaded before any clock starts
        job()
    for seed in DROPS:
        last(8, 8, seed)
    rows = [
        {name: timed(job, 1 if name == BASELINE else REPEATS) for name, job in jobs(8, 8, seed).items()}
        for seed in DROPS
    ]
    times, ee = ({name: np.array([row[name][part] for row in rows]) for name in first} for part in (0, 1))
    print(
        f"{'8 × 8 elements':30} {'mean ms':>8} {'speed-up':>9} {'worst drop':>11} {'× default':>10} {'EE':>7} {'MB':>6}"
    )
    for name, spent in times.items():
        ratio, worst = times[BASELINE].sum() / spent.sum(), (times[BASELINE] / spent).min()
        memory = f"{peak_megabytes(first[name]):6.1f}" if name != BASELINE else ""
        print(
            f"{name:30} {1e3 * spent.mean():8.1f} {ratio:8.0f}× {worst:10.0f}× "
            f"{spent.sum() / times[TABLE].sum():10.2f} {ee[name].mean():7.3f} {memory}"
        )


def quality() -> None:
    """One coupled design's EE varies by 1 % with its seed, so two versions of the search are compared on many."""
    ee = np.array(
        [[job(seed=seed).ee for seed in range(6)] for job in (jobs(8, 8, drop)[COUPLED] for drop in range(24))]
    )
    print(f"{COUPLED}, 24 drops × 6 seeds: EE {ee.mean():.4f} ± {np.sqrt(ee.var(1, ddof=1).mean() / ee.size):.4f}")


def scaling() -> None:
    for name, sizes in ((TABLE, [(8, 8), (8, 80), (16, 64)]), (COUPLED, [(8, 8), (8, 16), (16, 16), (16, 32)])):
        jobs(*sizes[0], 0)[name]()
        for size in sizes:
            model(name == COUPLED, *size, 8)
        means = [np.mean([timed(jobs(*size, seed)[name])[0] for seed in SCALING_DROPS]) for size in sizes]
        for (strips, elements), mean in zip(sizes, means, strict=True):
            print(f"{name}, {strips} × {elements}: {1e3 * mean:.0f} ms, {mean / means[0]:.1f}× the time of 8 × 8")


def compilation() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for name, coupled in (("first", False), ("first coupled", True), ("later", True)):
            model = "Network" if coupled else "Table"
            code = f"import time, dmactl.optimize as o, dmactl.model as m; o.prepare_optimiser(m.{model})"
            code += "; print(time.process_time())"
            env = os.environ | {"NUMBA_CACHE_DIR": folder, "OPENBLAS_NUM_THREADS": "1"}
            done = subprocess.run([sys.executable, "-c", code], env=env, capture_output=True, text=True, check=True)
            did = "compiled" if "Compiling" in done.stderr else "loaded"
            print(f"{name} process: started and {did} the kernels in {float(done.stdout):.1f} s")


if __name__ == "__main__":
    with threadpool_limits(1):
        for part in (ratios, quality, scaling, compilation):
            if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
                part()
