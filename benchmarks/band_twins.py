"""The whole path on wide links: coupled twins with random parameters, from 20 to 200 MHz, in still and fading rooms.

    python benchmarks/band_twins.py [--twins 12] [--first 0] [--keep DIR] [--set key=value ...]

Each is calibrated, and tuned for three cycles from 32 subcarriers. `carrier` is the share of the genie's EE that is
kept by a design for the true channel and the true board at the carrier alone. Where that wins, `narrow` is what the
same three cycles keep when they sound only the carrier.
"""

import argparse
import tempfile
import warnings
from pathlib import Path

import numpy as np
from coupled_twins import random_twin

import dmactl
from dmactl.control import RunRequest, run_loop
from dmactl.model import BandChannel
from dmactl.optimize import optimize_design
from dmactl.settings import change_bench
from dmactl.sims.twin import twin_hardware
from dmactl.sims.twin.scene import open_scene

SHAPES = (4, 8), (2, 12), (4, 6), (3, 8), (1, 16)
MEGAHERTZ = 20, 50, 100, 130, 160, 200


def wide_twin(seed: int) -> dmactl.Bench:
    strips, elements = SHAPES[seed % len(SHAPES)]
    keys = {"array.microstrips": strips, "array.elements": elements, "twin.dead": [], "twin.stuck": []}
    keys |= {"link.users": min(strips, 3), "link.antennas": min(strips, 2), "link.subbands": 32}
    keys |= {"link.bandwidth": f"{MEGAHERTZ[seed // 2 % len(MEGAHERTZ)]} MHz", "twin.still_share": 1 - seed % 2}
    keys |= {"link.noise": "-90 dBm", "link.receiver_noise": "-90 dBm", "twin.drift": 0}
    return change_bench(random_twin(seed), keys | {"vna.points": dmactl.load_bench().vna.points})


def carrier_ee(bench: dmactl.Bench, seed: int) -> float:
    board, scene, carrier = twin_hardware(bench), open_scene(bench, seed), np.array([bench.array.frequency])
    draws = board.incident(
        np.array([scene.over(index, carrier)[0] for index in range(1 if bench.twin.still_share else 300)])
    )
    design = optimize_design(BandChannel(carrier, draws[:, None]), bench.system, board.table(), bound=False).design
    return over_band(bench, seed, design)


def narrow_ee(bench: dmactl.Bench, seed: int, out: Path) -> float:
    narrow = change_bench(bench, {"link.subbands": 1})
    run_loop(RunRequest(narrow, dmactl.load_calibration(narrow), out, seed, 3))
    return over_band(bench, seed, dmactl.load_run(out).design())


def over_band(bench: dmactl.Bench, seed: int, design: dmactl.Design) -> float:
    board, band = twin_hardware(bench), open_scene(bench, seed).band_ensemble(0)
    channel = BandChannel(band.frequencies_hz, board.incident(band.snapshots))
    return channel.performance(board.over(design.codes, band.frequencies_hz), design.covariances, bench.system).ee


def trial(seed: int, keys: dict[str, str], calibration: Path, out: Path) -> tuple[float, float]:
    bench = change_bench(wide_twin(seed), keys)
    if not calibration.exists():
        dmactl.calibrate(bench, calibration)
    bench = change_bench(bench, {"calibration": calibration})
    cycles = dmactl.run(bench, cycles=3, out=out, seed=seed).cycles
    last, codes = cycles[-1], sorted({code for cycle in cycles for code in cycle.warning_codes})
    share, carrier = last.true_ee / last.genie_ee, carrier_ee(bench, seed) / last.genie_ee
    print(
        f"{seed:4} {'×'.join(map(str, bench.array.shape)):>5}{bench.link.bandwidth / 1e6:5.0f}"
        f"{bench.twin.still_share:6.1f}{np.mean(last.figures['still_share']):6.2f}{share:10.1%}{carrier:9.1%}"
        f"{last.predicted_ee / last.true_ee:11.3f}{last.measured_ee / last.true_ee:10.3f}  {' '.join(codes) or 'none'}",
        flush=True,
    )
    if share < carrier:
        print(f"     narrow: {narrow_ee(bench, seed, out / 'narrow') / last.genie_ee:.1%}", flush=True)
    return share, carrier


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--twins", type=int, default=12)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--keep", type=Path, help="a folder for each twin's calibration, which is then made once")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    arguments = parser.parse_args()
    keys = dict(each.split("=") for each in arguments.set)
    warnings.simplefilter("ignore", dmactl.DmactlWarning)  # the cycles' own are listed
    print("twin shape  MHz still found  of genie  carrier  predicted  measured  the cycles' warnings")
    with tempfile.TemporaryDirectory() as folder:
        kept, seeds = arguments.keep or Path(folder), range(arguments.first, arguments.first + arguments.twins)
        results = [trial(seed, keys, kept / f"cal{seed}.npz", Path(folder, f"run{seed}")) for seed in seeds]
    shares, carriers = np.transpose(results)
    print(f"Mean {shares.mean():.1%}, worst {shares.min():.1%}. Below the carrier's design: {sum(shares < carriers)}.")


if __name__ == "__main__":
    main()
