"""A warm cycle's computing against its probe frames' time on the wire, and how the fit grows with the captures.

python benchmarks/estimation_speed.py
"""

import time
import tracemalloc
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
from threadpoolctl import threadpool_limits

import dmactl
from dmactl.csi.quality import Estimate
from dmactl.firmware_interface.framing import Message, encode
from dmactl.firmware_interface.messages import Request, bias_bodies, digest
from dmactl.sims.twin import twin_hardware

BAUD, BITS_IN_BYTE = 115_200, 10
SEEDS = range(2)
BENCHES = {"table": dmactl.Bench(), "coupled": dmactl.load_bench(None, {"twin.model": "coupled"})}


def sounded(bench: dmactl.Bench, table: dmactl.Calibration, count: int, seed: int, first: int = 0) -> dmactl.Captures:
    patterns = dmactl.probe_codes(table, count, np.random.default_rng([seed, first]))
    with dmactl.open_array(bench) as array, dmactl.open_sounder(bench, array, seed) as sounder:
        return dmactl.sound_patterns(array, sounder, table, patterns, first)


def wire_s(codes: np.ndarray, bench: dmactl.Bench) -> float:
    """Downstream bytes alone: no replies, turn-round or settling."""
    (body,) = bias_bodies(codes, list(range(len(codes))), bench.array.bias.bits)
    return len(encode(Message(Request.COMMIT, 1, digest(codes) + body))) * BITS_IN_BYTE / BAUD


def cpu_s(job: Callable[[], object], repeats: int = 2) -> float:
    times = []
    for _ in range(repeats):
        began = time.process_time()
        job()
        times.append(time.process_time() - began)
    return min(times)


def fit(bench: dmactl.Bench, captures: dmactl.Captures, memory: dict | None = None) -> Estimate:
    return dmactl.fit_captures(replace(captures), bench, memory)  # a copy, which has not cached its combiners


def cycle(
    bench: dmactl.Bench, captures: dmactl.Captures, memory: dict | None = None, design: dmactl.Design | None = None
) -> tuple:
    found = fit(bench, captures, memory)
    result = dmactl.optimize_design(found.statistics, bench.system, captures.model, warm_start=design, bound=False)
    return found.memory, result.design


def main() -> None:
    print("model    seed  warm cycle  200 frames  ratio  fit of 200  fit of 2000  ratio  peak memory of 2000")
    for (name, bench), seed in product(BENCHES.items(), SEEDS):
        sound = partial(sounded, bench, twin_hardware(bench).table())
        state, few, many = cycle(bench, sound(200, seed)), sound(200, seed, 200), sound(2000, seed)
        warm, wire = cpu_s(partial(cycle, bench, few, *state)), sum(wire_s(codes, bench) for codes in few.codes)
        short = cpu_s(partial(fit, bench, few))
        tracemalloc.start()
        long = cpu_s(partial(fit, bench, many), repeats=1)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(
            f"{name:8} {seed:4} {warm:9.2f} s {wire:9.2f} s {warm / wire:6.2f} {short:9.2f} s {long:10.2f} s"
            f" {long / short:6.1f} {peak / 1e6:17.0f} MB",
            flush=True,
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
