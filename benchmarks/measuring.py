"""How close `measure` comes to the truth with no calibration, and how often its 95 % interval covers it.

    python benchmarks/measuring.py [BOARD ...] [--seeds 100] [--captures 400] [--bursts]

A board is `twin` (the coupled twin), or with ../shared/rig, `weak`, `medium`, `strong` or `hollow`. The design is
the best for the true board. The truth is its EE on the noiseless channels that the captures are drawn from.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from boards import SHARED, RigSounder, import_rig, rig_board, sounding_with, true_calibration, true_ee, with_bursts

import dmactl
from dmactl.api.measuring import measure
from dmactl.sims.twin import twin_hardware
from dmactl.sims.twin.scene import open_scene


def twin_case():
    """Each capture draws one of 2,000 snapshots of the built-in channel."""
    bench = dmactl.load_bench(None, {"twin.model": "coupled", "twin.drift": 0})
    scene = open_scene(bench, 0)
    snapshots = np.array([scene.snapshot(index) for index in range(2000)])
    statistics = dmactl.average_snapshots(snapshots, bench.system)
    design = dmactl.optimize_design(statistics, bench.system, twin_hardware(bench).table(), bound=False).design

    def opener(bench, array, seed):
        sounder, rng = dmactl.open_sounder(bench, array, seed), np.random.default_rng(seed)
        sounder._scene.snapshot = lambda index: snapshots[rng.integers(len(snapshots))]
        return sounder

    return bench, design, opener, true_ee(bench, snapshots, design.codes, design.covariances)


def rig_case(name: str):
    rig, board, bench = import_rig(), rig_board(name), dmactl.Bench()
    snapshots = np.load(SHARED / "data/uma_a.npy").astype(complex)[: rig.FITTED]
    statistics = dmactl.average_snapshots(snapshots, bench.system)
    design = dmactl.optimize_design(statistics, bench.system, true_calibration(board), bound=False).design

    def opener(bench, array, seed):
        served = rig.Rig(board, snapshots)
        served.rng = np.random.default_rng(seed)
        return RigSounder(served, array)

    return bench, design, opener, rig.true_ee(board, design.codes, design.covariances, snapshots)


def report(name: str, arguments: argparse.Namespace) -> None:
    bench, design, opener, truth = twin_case() if name == "twin" else rig_case(name)
    disturbed = (lambda *given: with_bursts(opener(*given), given[2])) if arguments.bursts else opener
    with sounding_with(disturbed), tempfile.TemporaryDirectory() as scratch:
        found = [
            measure(bench, design, captures=arguments.captures, seed=seed).designs[0] for seed in range(arguments.seeds)
        ]
        np.savez(Path(scratch, "codes.npz"), codes=design.codes)
        bare = measure(bench, Path(scratch, "codes.npz"), captures=arguments.captures).designs[0]
    errors = np.array([each.measured_ee / truth - 1 for each in found])
    covered = sum(each.interval[0] <= truth <= each.interval[1] for each in found)
    print(
        f"{name:8}{truth:7.3f}{errors.mean():+9.2%}{errors.std():8.2%}{abs(errors).max():8.2%}"
        f"{covered:6} of {len(found)}{bare.measured_ee / found[0].measured_ee - 1:+14.2%}",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("boards", nargs="*", default=["twin"])
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--captures", type=int, default=400)
    parser.add_argument("--bursts", action="store_true", help="of +20 to +40 dB, in 1 %% of the captures")
    arguments = parser.parse_args()
    print("board     truth     bias     rms   worst      covered   codes alone")
    for name in arguments.boards:
        report(name, arguments)


if __name__ == "__main__":
    main()
