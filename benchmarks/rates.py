"""Each user's rate in the reference rig's `uneven` room, which has a far user. It needs ../shared/rig.

python benchmarks/rates.py loop [GOAL ...] [--seeds 1] [--keep FILE]    three cycles, against the best known
python benchmarks/rates.py measure [--trials 40]                        bias, and how often intervals hold the truth
python benchmarks/rates.py time [--keep FILE]                           a design's processor time, over the default's
"""

import argparse
import sys
import time
from pathlib import Path

import numpy as np
from rigs import RIG, Rig, best_known, served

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
    rates = f"true {np.round(true['user_rates'], 2)} predicted {predicted}"
    return f"{goal:9}{seed:3}{share:8.1%}  {true['ee']:.3f} Mbit/J  {rates}  {states}  {warnings}"


def measure(rig: Rig, trials: int, captures: int = 100) -> None:
    """Of random patterns. The rig captures 1,000 fades and scores 1,000 others, so the truth is given on both."""
    sys.dont_write_bytecode = True
    sys.path.insert(0, str(RIG))
    import room

    build, place = room.ROOMS["uneven"]
    board, hertz, watts, rng = room.Board(build), place.hertz(8), np.full(3, 0.03), np.random.default_rng(0)
    fades = {name: place.channels(board, hertz, 1000, seed) for seed, name in enumerate(("captured", "scored"))}
    formulas = {"lmmse": lambda h: room.uplink_rates(h, watts)[0], "downlink": lambda h: room.downlink_rates(h, 0.09)}
    for link, flags in LINKS.items():
        patterns = rng.integers(256, size=(trials, 4, 8))
        for trial, codes in enumerate(patterns):
            np.savez(rig.folder / f"{trial}.npz", codes=codes, covariances=watts[:, None, None], station_power_w=0.09)
        names = " ".join(f"{trial}.npz" for trial in range(trials))
        found = rig.dmactl(f"measure {names} --captures {captures} {flags}")["designs"]
        low, high = np.moveaxis([design["user_rate_intervals"] for design in found], -1, 0)
        white = [np.array([board.combiner(codes, hz) for hz in hertz]) / place.noise_w**0.5 for codes in patterns]
        for name, channels in fades.items():
            true = np.array([formulas[link](each @ channels).mean((0, 1)) for each in white]) * place.bandwidth_hz / 1e6
            errors, held = [design["user_rates"] for design in found] / true - 1, (low <= true) & (true <= high)
            bias = ", ".join(f"{each.mean():+.1%} ± {each.std() / trials**0.5:.1%}" for each in errors.T)
            print(f"{link:9}{name:9}bias of each user {bias}; {held.sum()} of {held.size} intervals hold", flush=True)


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
        lmmse, downlink = np.divide(seconds[1:], seconds[0])
        print(f"{name}: {seconds[0] * 1e3:.0f} ms; LMMSE {lmmse:.1f}×, downlink {downlink:.1f}×")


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
            measure(rig, arguments.trials)
            return
        rig.calibrate(arguments.keep)
        if arguments.job == "time":
            timing(rig.folder / "cal.npz")
            return
        for seed in range(arguments.seeds):
            for goal in arguments.goals:
                print(loop(rig, goal, seed), flush=True)


if __name__ == "__main__":
    main()
