"""The default loop's share of the genie's EE, cycle by cycle, with all users jumping before cycle 5.

python benchmarks/estimation_loop.py
"""

import tempfile
from pathlib import Path

import numpy as np

import dmactl
from dmactl.formats import write_calibration
from dmactl.sims.twin import TwinHardware

CYCLES, JUMP, SEEDS = 8, 5, range(5)


def measure(name: str, keys: dict, folder: Path) -> None:
    bench = dmactl.load_bench(None, keys | {"twin.jump_every": f"{JUMP}s", "schedule.every": "0s"})
    runs = [dmactl.run(bench, cycles=CYCLES, out=folder / f"{name} {seed}", seed=seed).cycles for seed in SEEDS]
    shares = np.array([[cycle.true_ee / cycle.genie_ee for cycle in run] for run in runs])
    print(f"{name}: {sum(len(cycle.warnings) for run in runs for cycle in run)} warnings")
    print("  cycle ", *(f"{index:7}" for index in range(CYCLES)))
    print("  mean  ", *(f"{share:7.1%}" for share in shares.mean(0)))
    print("  worst ", *(f"{share:7.1%}" for share in shares.min(0)))
    print("  resets", *(f"{sum(run[index].reset for run in runs):7}" for index in range(CYCLES)), flush=True)


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        table = Path(scratch, "table.npz")
        write_calibration(table, TwinHardware(dmactl.Bench()).table())
        measure("known table", {"calibration": table, "array.response": table}, Path(scratch))
        measure("nominal table, imperfect twin", {}, Path(scratch))


if __name__ == "__main__":
    main()
