"""Each user's rate in the reference rig's `uneven` room, which has a far user. It needs ../shared/rig.

python benchmarks/rates.py loop [GOAL ...] [--seeds 1] [--keep FILE]    three cycles, against the best known
python benchmarks/rates.py measure [--trials 40]                        bias, and how often intervals hold the truth
python benchmarks/rates.py time [--keep FILE]                           a design's processor time, over the default's
"""

import argparse
import time
from pathlib import Path

import numpy as np
from rigs import Rig, best_known, served

import dmactl
from dmactl.csi import average_snapshots
from dmactl.settings import change_bench
from dmactl.sims.twin.scene import open_scene

LINKS = {"lmmse": "--set link.receiver=lmmse", "downlink": "--set link.direction=downlink"}
GOALS = ("lmmse", "downlink", "fairest", "floor")


def loop(rig: Rig, goal: str, seed: int) -> str:
    best = best_known("uneven")
    floor, link = 0.9 * best["lmmse_least_rate"], "downlink" if goal == "downlink" else "lmmse"
    more = {"fairest": "--objective min-rate", "floor": f"--set link.min_rate={floor}Mbit/s"}.get(goal, "")
    flags = f"--calibration cal.npz --cycles 3 --every 0s --seed {seed} --out {goal}{seed} {LINKS[link]} {more}"
    cycles, true = rig.dmactl(f"run {flags}")["cycles"], rig.score(f"{goal}{seed}/design.npz")[link]
    wanted = {"fairest": best["lmmse_least_rate"], "floor": floor}.get(goal)
    share = min(true["user_rates"]) / wanted if wanted else true["ee"] / best[f"{link}_ee"]
    warnings = sorted({code for cycle in cycles for code in cycle["warning_codes"]})
    states = " ".join(cycle["state"] for cycle in cycles)
    predicted = np.round(cycles[-1]["figures"]["predicted_user_rates"], 2)
    return f"{goal:9}{seed:3}{share:8.1%}  {true['ee']:.3f} Mbit/J  true {np.round(true['user_rates'], 2)} predicted {predicted}  {states}  {warnings}"


def measure(rig: Rig, trials: int, captures: int = 100) -> None:
    """Trials are repeats of one command, each of which compares the same codes at two powers of the users."""
    rng = np.random.default_rng(0)
    for link, flags in LINKS.items():
        ratios, held = [], []
        for trial in range(trials):
            codes, name = rng.integers(256, size=(4, 8)), f"{link}{trial}.npz"
            np.savez(rig.folder / name, codes=codes, covariances=np.full((3, 1, 1), 0.03), station_power_w=0.09)
        names = [f"{link}{trial}.npz" for trial in range(trials)]
        found = rig.dmactl(f"measure {' '.join(names)} --captures {captures} {flags}")["designs"]
        for name, design in zip(names, found, strict=True):
            true = np.array(rig.score(name)[link]["user_rates"])
            low, high = np.array(design["user_rate_intervals"]).T
            ratios.append(design["user_rates"] / true)
            held.append((low <= true) & (true <= high))
        bias, error = np.mean(ratios, 0) - 1, np.std(ratios, 0) / trials**0.5
        each = ", ".join(f"{one:+.1%} ± {other:.1%}" for one, other in zip(bias, error, strict=True))
        print(f"{link:9}bias of each user {each}; {np.sum(held)} of {np.size(held)} intervals hold", flush=True)


def timing(calibration: Path) -> None:
    small = {"array.microstrips": 4, "link.users": 3, "link.antennas": 1, "calibration": str(calibration)}
    for name, keys in {"table, 8×8, 6 users of 4 antennas": {}, "coupled, 4×8, 3 users": small}.items():
        bench = change_bench(dmactl.Bench(), keys | {"array.microstrip_spacing": 0.5})
        model, seconds = dmactl.load_calibration(bench), []
        statistics = average_snapshots(open_scene(bench, 0).ensemble(0), bench.system)
        for link in ({}, {"link.receiver": "lmmse"}, {"link.direction": "downlink"}):
            system, each = change_bench(bench, link).system, []
            for seed in range(6):
                began = time.process_time()
                dmactl.optimize_design(statistics, system, model, seed=seed)
                each.append(time.process_time() - began)
            seconds.append(np.median(each))
        print(
            f"{name}: {seconds[0] * 1e3:.0f} ms; LMMSE {seconds[1] / seconds[0]:.1f}×, downlink {seconds[2] / seconds[0]:.1f}×"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("job", choices=["loop", "measure", "time"])
    parser.add_argument("goals", nargs="*", default=GOALS)
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--trials", type=int, default=40)
    parser.add_argument("--keep", type=Path, help="a file for the calibration, which is then made once")
    arguments = parser.parse_intermixed_args()
    with served("room.py", "--room", "uneven") as rig:
        if arguments.job == "measure":
            return measure(rig, arguments.trials)
        rig.calibrate(arguments.keep)
        if arguments.job == "time":
            return timing(rig.folder / "cal.npz")
        for seed in range(arguments.seeds):
            for goal in arguments.goals:
                print(loop(rig, goal, seed), flush=True)


if __name__ == "__main__":
    main()
