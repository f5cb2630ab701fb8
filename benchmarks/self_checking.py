"""Whether the loop ever makes things worse: under bursts, and on a small array whose statistics do not change.

    python benchmarks/self_checking.py [bursts | steady] [--seeds N] [--cycles N]

Every cycle sounds fully, on the imperfect twin with the nominal element model. A cycle's change is the true EE of the
design that it leaves over that of the design that it found, both on the same 2,000 snapshots.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from boards import sounding_with, true_ee, with_bursts

import dmactl
from dmactl.control.loop import RunRequest, run_loop
from dmactl.sims.twin.scene import open_scene

STEADY = {"schedule.every": "0s", "twin.drift": 0}
CASES = {
    "bursts": {"8 × 8": STEADY, "2 × 4": STEADY | {"array.microstrips": 2, "array.elements": 4}},
    "steady": {
        "2 × 4, 6 users": STEADY | {"array.microstrips": 2, "array.elements": 4},
        "2 × 4, 2 users of 2 antennas, 40 captures": STEADY
        | {"array.microstrips": 2, "array.elements": 4, "link.users": 2, "link.antennas": 2, "sounder.captures": 40},
    },
}


def changes(bench: dmactl.Bench, seed: int, cycles: int) -> tuple[np.ndarray, list[dmactl.Cycle]]:
    """For each cycle after the first."""
    with tempfile.TemporaryDirectory() as folder:
        run_loop(RunRequest(bench, dmactl.load_calibration(bench), Path(folder), seed, cycles))
        run = dmactl.load_run(folder)
        records = run.cycles
        applied = {cycle.index: run.design(cycle.index) for cycle in records if cycle.state == "applied"}
    scene = open_scene(bench, seed)
    snapshots = np.array([scene.snapshot(10**9 + index) for index in range(2000 * (len(applied) > 1))])
    steps = np.zeros(cycles)
    if len(applied) > 1:
        levels = np.array([true_ee(bench, snapshots, each.codes, each.covariances) for each in applied.values()])
        steps[list(applied)[1:]] = levels[1:] / levels[:-1] - 1
    return steps[1:], records[1:]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--cycles", type=int, default=11)
    arguments = parser.parse_args()
    for case in arguments.cases:

        def opener(bench, array, seed, share=0.01 * (case == "bursts")):
            return with_bursts(dmactl.open_sounder(bench, array, seed), seed, share)

        for name, keys in CASES[case].items():
            with sounding_with(opener):
                runs = [
                    changes(dmactl.load_bench(None, keys), seed, arguments.cycles) for seed in range(arguments.seeds)
                ]
            steps, cycles = np.concatenate([run[0] for run in runs]), [cycle for run in runs for cycle in run[1]]
            trials, states = sum(each.measured_gain is not None for each in cycles), [each.state for each in cycles]
            print(
                f"{case}, {name}: {len(cycles)} cycles, {trials} trials, {states.count('applied')} retunes, "
                f"{states.count('failed')} failed; {np.mean(steps < -0.01):.1%} lost over 1 %, the worst "
                f"{abs(min(steps.min(), 0)):.1%}; a run gained {steps.sum() / len(runs):.1%} after its first cycle",
                flush=True,
            )


if __name__ == "__main__":
    main()
