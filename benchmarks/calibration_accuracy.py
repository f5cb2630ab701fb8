"""How well calibration predicts the simple twin, what it is worth in EE, and what the scale search gains.

python benchmarks/calibration_accuracy.py [--boards 3] [--phase-shifter DIR]
"""

import argparse
import shutil
import tempfile
import warnings
from contextlib import ExitStack
from pathlib import Path

import numpy as np

import dmactl
from dmactl.api.calibrate_import import import_calibration
from dmactl.api.calibrating import calibrate
from dmactl.calibration.sweeps import nmse_db
from dmactl.model import Calibration
from dmactl.model.link import evaluate
from dmactl.model.values import Design
from dmactl.readers.sweeps.touchstone import read_touchstone
from dmactl.settings import probe_path
from dmactl.settings.bench import Bench, change_bench
from dmactl.sims.twin.hardware import TwinHardware
from dmactl.sims.twin.scene import open_scene

IDEAL = {"twin.loading": 0, "twin.coupling": 0}  # measured through pyvisa and the serial driver; the others in process
TWINS = {
    "coupling and loading off": IDEAL,
    "full imperfections": {},
    "full, 2 dead and 2 stuck": {"twin.dead": [[1, 2], [5, 5]], "twin.stuck": [[3, 0], [6, 4]]},
}


def true_error_db(bench: Bench, table: Calibration) -> float:
    """Of the calibration's prediction of the twin's noiseless S21, for 100 fresh probe patterns."""
    hardware, carrier = TwinHardware(bench), [bench.array.frequency]
    patterns = dmactl.probe_codes(table, 100, np.random.default_rng(99))
    true = [[hardware.s21(codes, strip, carrier)[0] for strip in range(len(codes))] for codes in patterns]
    path = probe_path(bench.array, bench.vna.probe, carrier).ravel()
    return nmse_db(table.combiner(patterns) @ path, np.array(true))


class Scorer:
    """Designs made from the true channel statistics, so that only the table differs, and scored on the twin."""

    def __init__(self, bench: Bench) -> None:
        self.system, self.hardware = bench.system, TwinHardware(bench)
        self.channels = self.hardware.coupling @ open_scene(bench, bench.twin.seed).ensemble(0)
        self.statistics = dmactl.average_snapshots(self.channels, bench.system)

    def design(self, weights: Calibration | str) -> Design:
        return dmactl.optimize_design(self.statistics, self.system, weights, bound=False).design

    def ee(self, codes: np.ndarray, design: Design) -> float:
        return evaluate(self.channels, self.hardware.weights(codes), design.covariances, self.system).ee

    def table_ee(self, table: Calibration) -> float:
        design = self.design(table)
        return self.ee(design.codes, design)


def first_cycle(bench: Bench, folder: Path) -> dmactl.Cycle:
    """Of `dmactl run`, which also sounds the channel through the table."""
    return dmactl.run(bench, cycles=1, out=folder, seed=bench.twin.seed).cycles[0]


def twins(boards: int, scratch: Path) -> None:
    print("twin | table dB | coupled dB | true dB | least EE kept | loop EE: nominal, calibrated, genie")
    for name, keys in TWINS.items():
        rows = []
        for seed in range(boards):
            folder = Path(tempfile.mkdtemp(dir=scratch))
            bench = dmactl.load_bench(None, keys | {"twin.seed": seed})
            with ExitStack() as stack:
                rig = bench if keys is not IDEAL else stack.enter_context(dmactl.emulate(bench, vna=True)).bench
                done = calibrate(rig, folder / "cal.npz", seed=seed)
            link = Scorer(bench)
            errors = done.verdict.table_nmse_db, done.verdict.coupled_nmse_db, true_error_db(bench, done.table)
            kept = link.table_ee(done.table) / link.table_ee(link.hardware.table())
            before = first_cycle(bench, folder / "nominal")
            after = first_cycle(change_bench(bench, {"calibration": folder / "cal.npz"}), folder / "calibrated")
            rows.append((*errors, kept, before.true_ee, after.true_ee, after.genie_ee))
        table, coupled, true, kept, nominal, calibrated, genie = np.array(rows).T
        print(
            f"{name} | {table.mean():.1f} | {coupled.mean():.1f} | {true.mean():.1f} | {kept.min():.1%} | "
            f"{nominal.mean():.2f}, {calibrated.mean():.2f}, {genie.mean():.2f}"
        )


def mapping(boards: int) -> None:
    print("weights | error dB: nearest, searched | true EE: nearest, searched")
    links = [Scorer(dmactl.load_bench(None, {"twin.seed": seed})) for seed in range(boards)]
    for weight_set in ("uc", "lp"):
        rows = []
        for link in links:
            table, design = link.hardware.table(), link.design(weight_set)
            mapped = dmactl.map_weights(design.weights, table)
            nearest = table.codes[abs(table.response - design.weights[..., None]).argmin(-1)]
            ees = link.ee(nearest, design), link.ee(mapped.codes, design)
            rows.append((mapped.nearest_error_db, mapped.error_db, *ees))
        print("{} | {:.1f}, {:.1f} | {:.2f}, {:.2f}".format(weight_set, *np.mean(rows, axis=0)))


def phase_shifter(source: Path, folder: Path) -> None:
    """Whole-volt files, named V3.s2p, make the table; half-volt files, named V3.5.s2p, judge it."""
    (folder / "whole").mkdir()
    halves = sorted(source.glob("V*.5.s2p"))
    for path in set(source.glob("V*.s2p")) - set(halves):
        shutil.copyfile(path, folder / "whole" / path.name)
    bench = dmactl.load_bench(None, {"array.frequency": "5.79795GHz", "array.bias.max": "22V"})
    done = import_calibration(bench, folder / "whole", folder / "shifter.npz")
    true = [np.interp(bench.array.frequency, s.frequencies_hz, s.s21) for s in map(read_touchstone, halves)]
    found = np.interp([float(path.stem[1:]) for path in halves], done.table.volts, done.table.response[0, 0])
    error_db = nmse_db(found, np.array(true))
    print(f"phase shifter | held-out {done.verdict.holdout_nmse_db:.1f} dB | half-volt files {error_db:.1f} dB")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--boards", type=int, default=3)
    parser.add_argument("--phase-shifter", type=Path)
    options = parser.parse_args()
    warnings.simplefilter("ignore", dmactl.DmactlWarning)
    with tempfile.TemporaryDirectory() as scratch:
        twins(options.boards, Path(scratch))
        mapping(options.boards)
        if options.phase_shifter:
            phase_shifter(options.phase_shifter, Path(scratch))
