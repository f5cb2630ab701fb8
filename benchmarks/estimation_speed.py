"""A warm cycle's computing against its probe frames' time on the wire, and how the fit grows with the captures.

python benchmarks/estimation_speed.py
"""

import time
import tracemalloc
from collections.abc import Callable
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

import dmactl
from dmactl.firmware_interface import Message, Request, bias_bodies, digest, encode

BAUD, BITS_IN_BYTE = 115_200, 10
SEEDS = range(3)
BENCH = dmactl.Bench()
TABLE = dmactl.load_calibration(BENCH)


def sounded(count: int, seed: int, first: int = 0) -> dmactl.Captures:
    patterns = dmactl.probe_codes(TABLE, count, np.random.default_rng([seed, first]))
    with dmactl.open_array(BENCH) as array, dmactl.open_sounder(BENCH, array, seed) as sounder:
        return dmactl.sound_patterns(array, sounder, TABLE, patterns, first)


def wire_s(codes: np.ndarray) -> float:
    """Downstream bytes alone: no replies, turn-round or settling."""
    (body,) = bias_bodies(codes, list(range(len(codes))), BENCH.array.bias.bits)
    return len(encode(Message(Request.COMMIT, 1, digest(codes) + body))) * BITS_IN_BYTE / BAUD


def cpu_s(job: Callable[[], object]) -> float:
    times = []
    for _ in range(2):
        began = time.process_time()
        job()
        times.append(time.process_time() - began)
    return min(times)


def cycle(captures: dmactl.Captures, memory: dict | None = None, design: dmactl.Design | None = None) -> tuple:
    fit = dmactl.fit_captures(captures, BENCH, memory)
    return fit.memory, dmactl.optimize_design(
        fit.statistics, BENCH.system, TABLE, warm_start=design, bound=False
    ).design


def main() -> None:
    print("seed  warm cycle  200 frames  ratio  fit of 200  fit of 2000  ratio  peak memory of 2000")
    for seed in SEEDS:
        state, few, many = cycle(sounded(200, seed)), sounded(200, seed, 200), sounded(2000, seed)
        warm, wire = cpu_s(partial(cycle, few, *state)), sum(map(wire_s, few.codes))
        short, long = (cpu_s(partial(dmactl.fit_captures, captures, BENCH)) for captures in (few, many))
        tracemalloc.start()
        dmactl.fit_captures(many, BENCH)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(
            f"{seed:4} {warm:9.2f} s {wire:9.2f} s {warm / wire:6.2f} {short:9.2f} s {long:10.2f} s {long / short:6.1f}"
            f" {peak / 1e6:17.0f} MB",
            flush=True,
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
