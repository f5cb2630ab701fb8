"""The loop on the twin with one microstrip and one single-antenna user, under fading: the share of the genie's EE.

python benchmarks/one_output.py [--drops 40] [--first 0] [--keep DIR] [--set key=value ...]
"""

import argparse
import tempfile
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

import dmactl

ALONE = {"array.microstrips": 1, "link.users": 1, "link.antennas": 1, "schedule.every": 0}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--drops", type=int, default=40)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--keep", type=Path, help="a folder for each twin's calibration, which is then made once")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    arguments = parser.parse_args()
    keys, runs = ALONE | dict(each.split("=") for each in arguments.set), []
    warnings.simplefilter("ignore", dmactl.DmactlWarning)
    for seed in range(arguments.first, arguments.first + arguments.drops):
        bench = dmactl.load_bench(None, keys | {"twin.seed": seed})
        with tempfile.TemporaryDirectory() as folder:
            calibration = (arguments.keep or Path(folder)) / f"alone{seed}.npz"
            if not calibration.exists():
                dmactl.calibrate(bench, calibration)
            bench = dmactl.load_bench(None, keys | {"twin.seed": seed, "calibration": str(calibration)})
            runs.append(dmactl.run(bench, cycles=3, out=f"{folder}/run", seed=seed).cycles)
    print("cycle    mean   worst  predicted/true  warnings")
    for index, cycles in enumerate(zip(*runs, strict=True)):
        shares = np.array([cycle.true_ee / cycle.genie_ee for cycle in cycles])
        predicted = np.array([cycle.predicted_ee / cycle.true_ee for cycle in cycles])
        warned = dict(Counter(code for cycle in cycles for code in cycle.warning_codes))
        print(
            f"{index:5}{shares.mean():8.1%}{shares.min():8.1%}{predicted.mean():8.3f} ± {predicted.std():.3f} ", warned
        )


if __name__ == "__main__":
    main()
