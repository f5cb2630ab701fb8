"""The twins of coupled_twins.py behind real receivers: all noise is theirs, and each has its own gain and phase.

    python benchmarks/receivers.py [--twins 12] [--first 0] [--keep DIR] [--set key=value ...]

Each is calibrated, and tuned for three cycles. `phases` is the root-mean-square error of the receivers' phases.
"""

import argparse
import tempfile
import warnings
from pathlib import Path

import numpy as np
from coupled_twins import random_twin

import dmactl
from dmactl.settings import change_bench
from dmactl.sims.twin.receivers import receiver_gains

REAL = {"link.noise": "0 W", "twin.receiver_gain": "2 dB", "twin.receiver_phase": "100 %"}


def trial(seed: int, keys: dict[str, str], calibration: Path, out: Path) -> tuple[float, float]:
    if not calibration.exists():
        dmactl.calibrate(random_twin(seed), calibration)
    bench = change_bench(random_twin(seed), REAL | keys | {"calibration": calibration})
    cycles = dmactl.run(bench, cycles=3, out=out, seed=seed).cycles
    last, codes = cycles[-1], sorted({code for cycle in cycles for code in cycle.warning_codes})
    errors = np.exp(1j * np.radians(last.figures["receiver_phases_deg"])) / receiver_gains(bench, seed, 0)
    error_deg = np.sqrt(np.mean(np.angle(errors / errors.mean(), deg=True) ** 2))
    share, predicted = last.true_ee / last.genie_ee, last.predicted_ee / last.true_ee
    shape = "×".join(map(str, bench.array.shape))
    print(
        f"{seed:4} {shape:>5}{share:10.1%}{predicted:16.3f}{error_deg:7.1f}°  {' '.join(codes) or 'none'}", flush=True
    )
    return share, predicted


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--twins", type=int, default=12)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--keep", type=Path, help="a folder for each twin's calibration, which is then made once")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    arguments = parser.parse_args()
    keys = dict(each.split("=") for each in arguments.set)
    warnings.simplefilter("ignore", dmactl.DmactlWarning)  # half of the twins have a dead and a stuck element
    print("twin shape  of genie  predicted/true  phases  the cycles' warnings")
    with tempfile.TemporaryDirectory() as folder:
        kept, seeds = arguments.keep or Path(folder), range(arguments.first, arguments.first + arguments.twins)
        results = [trial(seed, keys, kept / f"cal{seed}.npz", Path(folder, f"run{seed}")) for seed in seeds]
    shares, predicted = np.transpose(results)
    print(f"Mean {shares.mean():.1%}, worst {shares.min():.1%}. Predicted within {abs(predicted - 1).max():.1%}.")


if __name__ == "__main__":
    main()
