"""The whole path on switched one-feed twins of random shapes: calibrate, tune for three cycles, and judge.

    python benchmarks/switched_twins.py [TWIN ...]

Twin 11 has 256 elements, a horn lights twins 3 and 8, and the odd ones below 11 have a dead and a stuck element.
`probe` is how far the probe antenna's direction is out, as the bench gives it and as the calibration has it.
"""

import argparse
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from coupled_twins import random_twin

import dmactl
from dmactl.settings import change_bench
from dmactl.sims.twin import twin_hardware

LARGEST, HORNS, BITS = 11, (3, 8), {4: 2, 7: 2, 10: 3}


def switched_twin(seed: int) -> dmactl.Bench:
    rng = np.random.default_rng([seed, 12])
    strips, elements = (16, 16) if seed == LARGEST else (int(rng.integers(2, 7)), int(rng.integers(5, 13)))
    places = np.transpose(np.divmod(rng.permutation(strips * elements)[:2], elements)).tolist()
    faulty = seed % 2 and seed != LARGEST
    keys = {
        "array.microstrips": strips,
        "array.elements": elements,
        "array.element": "switched",
        "array.feed": "combined",
        "array.bias": {"bits": BITS.get(seed, 1)},
        "twin.lit_by": "horn" if seed in HORNS else "guide",
        "twin.dead": places[:1] * faulty,
        "twin.stuck": places[1:] * faulty,
    }
    return change_bench(random_twin(seed), keys)


def trial(seed: int, folder: Path) -> float:
    bench, started = switched_twin(seed), time.process_time()
    verdict = dmactl.calibrate(bench, folder / "cal.npz").verdict
    seconds, twin, probe = time.process_time() - started, bench.twin, twin_hardware(bench).probe
    run = dmactl.run(change_bench(bench, {"calibration": folder / "cal.npz"}), cycles=3, out=folder / "run", seed=seed)
    off_deg, last = np.degrees(np.arctan([probe.along, probe.across]) / probe.distance), run.cycles[-1]
    found = set(verdict.dead + verdict.stuck + verdict.unresponsive) == set(twin.dead + twin.stuck)
    faults = "right" if (verdict.dead, verdict.stuck) == (twin.dead, twin.stuck) else "found" if found else "WRONG"
    print(
        f"{seed:4} {'×'.join(map(str, bench.array.shape)):>5}{1 << bench.array.bias.bits:7}{twin.lit_by:>7}"
        f"{seconds:7.0f}{verdict.table_nmse_db:7.1f}{verdict.coupled_nmse_db:8.1f}{np.hypot(*off_deg):6.1f}"
        f"{np.hypot(*(off_deg - (verdict.probe_offset_deg or 0))):4.1f}{faults:>7}{last.true_ee / last.genie_ee:10.1%}",
        flush=True,
    )
    return last.true_ee / last.genie_ee


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("twins", nargs="*", type=int, default=range(12))
    warnings.simplefilter("ignore", dmactl.DmactlWarning)  # dead and stuck elements
    seeds, shares = parser.parse_args().twins, []
    print("twin shape states lit by  CPU s  table coupled    probe° faults  of genie")
    for seed in seeds:
        with tempfile.TemporaryDirectory() as folder:
            shares.append(trial(seed, Path(folder)))
    print(f"Share of the genie's EE after three cycles: mean {np.mean(shares):.1%}, worst {min(shares):.1%}.")


if __name__ == "__main__":
    main()
