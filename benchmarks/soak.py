"""Run the loop over the virtual serial board, with line faults, reboots and unplugging.

    python benchmarks/soak.py [--cycles 2000]

Fails if a cycle is recorded as good while the board holds other codes. Prints how memory and cycle time have moved.
A shared machine's speed wanders by tens of percent, so a fixed job of the same kind is timed after each cycle too.
"""

import argparse
import random
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import psutil

import dmactl
from dmactl.sims.virtual.board import serve_board

KEYS = {"array.microstrips": 2, "array.elements": 4, "link.users": 2, "link.antennas": 2, "sounder.captures": 40}
KEYS |= {"array.bias.settle": 0, "schedule.every": 0, "schedule.backoff": 0, "twin.jump_every": "20 s"}
BYTE_FAULTS = 0.002
CONTROL_PUSHES = 20  # to a second board, which nobody meddles with
REBOOT, UNPLUG = 0.002, 0.0007  # chances at each capture and before each stage


class Saboteur:
    """Meddles with the board between the loop's steps, and checks it after each cycle."""

    def __init__(self, board, folder: Path, control: dmactl.DMAArray) -> None:
        self.board, self.folder, self.rng = board, folder, random.Random(1)
        self.reboots = self.unplugs = self.cycles_unplugged = 0
        self.control, self.resumed = control, time.perf_counter()
        self.seconds, self.control_seconds, self.memory = [], [], []

    def meddle(self) -> bool:
        chance = self.rng.random()
        if chance < UNPLUG and not self.cycles_unplugged:
            self.board.unplug()
            self.unplugs, self.cycles_unplugged = self.unplugs + 1, self.rng.randint(1, 2)
        elif chance > 1 - REBOOT and not self.cycles_unplugged:
            self.board.reboot()
            self.reboots += 1
        return False

    def check(self, cycle: dmactl.Cycle) -> None:
        self.seconds.append(time.perf_counter() - self.resumed)
        if cycle.state != "failed":
            recorded = dmactl.load_run(self.folder).design(cycle.index).codes
            assert np.array_equal(self.board.codes(), recorded), f"the board does not hold cycle {cycle.index}"
        if self.cycles_unplugged:
            self.cycles_unplugged -= 1
            if not self.cycles_unplugged:
                self.board.plug()
        self.memory.append(psutil.Process().memory_info().rss)
        began = time.perf_counter()
        for code in range(CONTROL_PUSHES):
            self.control.apply(np.full((2, 4), code + 1))
            np.linalg.eigh(np.ones((20, 8, 8)) + np.eye(8))
        self.resumed = time.perf_counter()
        self.control_seconds.append(self.resumed - began)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cycles", type=int, default=2000)
    parser.add_argument("--out", type=Path, help="keep the run in this new folder")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", dmactl.DmactlWarning)
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.out or Path(scratch, "run")
        with (
            serve_board(dmactl.load_bench(None, KEYS), fault_rate=BYTE_FAULTS, link=Path(scratch, "port")) as board,
            dmactl.emulate(dmactl.load_bench(None, KEYS)) as second,
            dmactl.open_array(second.bench) as control,
        ):
            bench = dmactl.load_bench(None, KEYS | board.overrides | {"schedule.max_failures": 20})
            saboteur = Saboteur(board, folder, control)

            def meddle() -> bool:  # the board is left in peace at the end, so that the run can finish
                return len(saboteur.memory) < arguments.cycles - 3 and saboteur.meddle()

            run = dmactl.run(bench, cycles=arguments.cycles, out=folder, on_cycle=saboteur.check, should_stop=meddle)
        states = np.array([cycle.state for cycle in run.cycles])
    assert saboteur.reboots and saboteur.unplugs and (states != "failed").mean() > 0.7
    counts = ", ".join(f"{(states == state).sum()} {state}" for state in ("applied", "kept", "failed"))
    print(f"{counts}; {saboteur.reboots} reboots, {saboteur.unplugs} unpluggings; the board held every good cycle")
    seconds = np.where(states == "failed", np.nan, saboteur.seconds)
    for name, values in {
        "memory (MB)": np.array(saboteur.memory) / 1e6,
        "good cycle (ms)": seconds * 1e3,
        "good cycle over the fixed job": seconds / saboteur.control_seconds,
    }.items():
        tenths = [np.nanmedian(tenth) for tenth in np.array_split(values, 10)]
        print(f"{name}: second tenth {tenths[1]:.1f}, last {tenths[9]:.1f}, ratio {tenths[9] / tenths[1]:.3f}")


if __name__ == "__main__":
    main()
