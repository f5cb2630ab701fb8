"""Compare the built-in channel model with snapshots from another simulator, by the EE of LP weights at 15 dBm.

    python benchmarks/channel_model.py A.npy [B.npy ...]

Each file holds one drop, as [T,6,64,4]. Statistical designs are fitted on one half and scored on the other.
"""

import argparse

import numpy as np

import dmactl
from dmactl.readers.channels.snapshots import read_snapshots
from dmactl.sims.channels.drop import draw_drop
from dmactl.sims.studies.plots import mean_and_band

DROPS, SNAPSHOTS, INSTANTS = 20, 400, 20
BENCH = dmactl.load_bench(None, {"link.receiver_noise": "0 W"})


def efficiencies(snapshots: np.ndarray) -> tuple[float, float]:
    """With instantaneous CSI, and with statistical."""
    (fitting, scoring), system = np.array_split(snapshots, 2), BENCH.system
    design = dmactl.optimize_design(dmactl.average_snapshots(fitting, system), system, bound=False).design
    statistical = dmactl.evaluate(scoring, design.weights, design.covariances, system).ee
    return dmactl.optimize_design(scoring[:INSTANTS], system, bound=False).ee, statistical


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("files", nargs="+")
    files = np.mean([efficiencies(read_snapshots(path, BENCH.system)) for path in parser.parse_args().files], 0)
    rng = np.random.default_rng(0)
    model = np.transpose([efficiencies(draw_drop(BENCH, rng).snapshots(SNAPSHOTS, rng)) for _ in range(DROPS)])
    for kind, drops, reference in zip(("instantaneous", "statistical"), model, files, strict=True):
        mean, _, high = mean_and_band(list(drops))
        print(
            f"{kind}: model {mean:.2f} ± {high - mean:.2f} Mbit/J, files {reference:.2f}, {mean / reference - 1:+.1%}"
        )


if __name__ == "__main__":
    main()
