"""A cycle's computing on large arrays and fine DACs, against 8×8 at 8 bits in the same run.

python benchmarks/estimation_scale.py [--seeds N] [CASE ...]

A case is KxL, then optionally -16bit and -coupled. A cycle draws 200 probe patterns, fits their captures and optimises.
The first is cold; the second has the first's memory and design. The array is exactly its calibration, and EE is scored
on unseen snapshots. Each case runs in a process of its own, whose peak memory includes Python and its libraries.
"""

import argparse
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from threadpoolctl import threadpool_limits

import dmactl
from dmactl.settings.bench import change_bench
from dmactl.sims.channels.drop import draw_drop
from dmactl.sims.twin import twin_hardware
from dmactl.sims.twin.sounder import receive
from dmactl.store.stored import write_calibration

CASES = ["8x8", "8x80", "16x64", "8x8-16bit", "8x8-coupled", "8x8-16bit-coupled", "16x16-coupled"]
SCORED, SCORED_AT_ONCE = 1000, 20


def bench_for(case: str) -> dmactl.Bench:
    strips, elements = case.split("-")[0].split("x")
    keys = {"array.microstrips": strips, "array.elements": elements, "array.bias.bits": 16 if "16bit" in case else 8}
    return dmactl.load_bench(None, keys | {"twin.model": "coupled" if "coupled" in case else "simple"})


def cycles(bench: dmactl.Bench, table: dmactl.Calibration, seed: int) -> list[dict[str, float]]:
    """CPU seconds and true EE of a cold cycle and of a warm one."""
    rng = np.random.default_rng(seed)
    drop, memory, design, results = draw_drop(bench, rng), None, None, []
    for _ in range(2):
        began = time.process_time()
        codes = dmactl.probe_codes(table, bench.sounder.captures, rng)
        probes = table.weights(codes)
        probing = time.process_time() - began
        parts = [
            receive(bench, table.realise(some), drop.snapshots(len(some), rng), rng) for some in np.split(codes, 10)
        ]
        outputs, variance = map(np.concatenate, zip(*parts, strict=True))
        captures = dmactl.Captures(outputs, probes, variance, codes, model=table)
        began = time.process_time()
        fit = dmactl.fit_captures(captures, bench, memory)
        fitted = time.process_time()
        result = dmactl.optimize_design(fit.statistics, bench.system, table, warm_start=design, bound=False)
        ended = time.process_time()
        memory, design, unseen = fit.memory, result.design, np.random.default_rng([seed, 1])
        chosen = design.codes, design.covariances, bench.system, table
        ee = np.mean(
            [
                dmactl.evaluate(drop.snapshots(SCORED_AT_ONCE, unseen), *chosen).ee
                for _ in range(SCORED // SCORED_AT_ONCE)
            ]
        )
        results.append({"fit": probing + fitted - began, "optimise": ended - fitted, "ee": ee})
    return results


def prepare(case: str, path: Path) -> None:
    """What a cycle does not pay for: making the calibration file, and compiling."""
    write_calibration(path, twin_hardware(bench_for(case)).table())
    warm_up(case)


def measure(case: str, path: Path, seeds: int) -> tuple[list[list[dict[str, float]]], float]:
    """The cycles of each seed, and the peak memory in MB."""
    bench = change_bench(bench_for(case), {"calibration": path})
    table = dmactl.load_calibration(bench)
    warm_up(case)
    with threadpool_limits(1):
        runs = [cycles(bench, table, seed) for seed in range(seeds)]
    return runs, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6


def warm_up(case: str) -> None:
    """Load the compiled optimiser, or compile it."""
    bench = bench_for("2x2-coupled" if "coupled" in case else "2x2")
    cycles(bench, twin_hardware(bench).table(), 0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", default=CASES)
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    print(f"{'case':18} {'cycle':5}     fit  optimise  over {arguments.cases[0]:6} peak memory  true EE by seed")
    first: dict[int, float] = {}
    with TemporaryDirectory() as folder, ProcessPoolExecutor(1, max_tasks_per_child=1) as fresh:
        for case in arguments.cases:
            path = Path(folder, f"{case}.npz")
            fresh.submit(prepare, case, path).result()
            by_seed, megabytes = fresh.submit(measure, case, path, arguments.seeds).result()
            for cycle, runs in enumerate(zip(*by_seed, strict=True)):
                fit, optimise = (np.mean([run[stage] for run in runs]) for stage in ("fit", "optimise"))
                ratio = (fit + optimise) / first.setdefault(cycle, fit + optimise)
                scores = " ".join(f"{run['ee']:.3f}" for run in runs)
                print(
                    f"{case:18} {'warm' if cycle else 'cold':5} {fit:5.2f} s {optimise:7.2f} s {ratio:10.1f}× "
                    f"{megabytes:8.0f} MB  {scores}",
                    flush=True,
                )


if __name__ == "__main__":
    main()
