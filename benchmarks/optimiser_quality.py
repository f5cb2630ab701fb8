"""How good the optimiser's designs are.

python benchmarks/optimiser_quality.py [REFERENCE_FOLDER]

The folder holds score.py and data/best_known.json. Without it, only the comparisons on drawn channels run.
"""

import json
import runpy
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from dmactl.calibration import nominal_calibration
from dmactl.core import Bench, Calibration, Statistics, System, change_bench, evaluate, watts_from_dbm
from dmactl.csi import average_snapshots
from dmactl.formats import read_calibration
from dmactl.optimize import optimize_design
from dmactl.sims.channels import draw_drop

KINDS = ("instantaneous", "statistical")
SETS = ("uc", "ao", "ba", "lp", "table")
RANDOM_PROBLEMS = 500


def system_for(bench: Bench, name: str, dbm: float) -> System:
    """Only a table has receiver noise."""
    system = bench.system
    budgets = (watts_from_dbm(dbm),) * system.users
    return replace(system, max_power_w=budgets, receiver_noise_w=system.receiver_noise_w * (name == "table"))


def drawn(bench: Bench, kind: str, rng: np.random.Generator) -> Statistics | np.ndarray:
    snapshots = draw_drop(bench, rng).snapshots(200 if kind == "statistical" else 1, rng)
    return average_snapshots(snapshots, bench.system) if kind == "statistical" else snapshots


def allowed(name: str, table: Calibration) -> str | Calibration:
    return table if name == "table" else name


def against_best_known(folder: Path) -> None:
    scorer, data = runpy.run_path(str(folder / "score.py")), folder / "data"
    rows = json.loads((data / "best_known.json").read_text(encoding="utf-8"))
    table = read_calibration(data / "varactor_8x8.npz")

    def share(row: dict, kind: str, method: str) -> float:
        channels, name = np.load(data / row["channels"]), row["weights"]
        system = system_for(Bench(), name, row["max_power_dbm"])
        csi = average_snapshots(channels[:200], system) if kind == "statistical" else channels[:4]
        design = optimize_design(csi, system, allowed(name, table), method=method, bound=False).design
        weights = scorer["realised_weights"](vars(design), name, vars(table) if name == "table" else None)
        scorer["check_covariances"](design.covariances, system.max_power_w[0])
        judged = channels[200:] if kind == "statistical" else channels[:4]
        return scorer["energy_efficiency"](judged, weights, design.covariances, system.receiver_noise_w) / row[kind]

    print("Share of the best known EE: direct mean, direct worst, paper mean; least of direct over paper")
    for kind in KINDS:
        direct, paper = (np.array([share(row, kind, method) for row in rows]) for method in ("direct", "paper"))
        for name in (*SETS, "all"):
            these = np.array([name in (row["weights"], "all") for row in rows])
            ours, theirs = direct[these], paper[these]
            least = (ours / np.maximum(theirs, 1e-9)).min()
            print(f"  {kind:14} {name:6} {ours.mean():7.1%} {ours.min():7.1%} {theirs.mean():7.1%} {least:6.3f}")


def prediction_against_sampling() -> None:
    bench, rng = Bench(), np.random.default_rng(0)
    drops = [draw_drop(bench, rng).snapshots(2000, rng) for _ in range(4)]
    for dbm in (0, 15, 30):
        system, errors = system_for(bench, "lp", dbm), []
        for snapshots in drops:
            result = optimize_design(average_snapshots(snapshots, system), system, bound=False)
            errors.append(result.ee / evaluate(snapshots, result.design.weights, result.design.covariances, system).ee)
        print(f"Predicted over sampled EE at {dbm} dBm, on four drops: {min(errors):.3f} to {max(errors):.3f}")


def against_the_paper() -> None:
    rng, gains = np.random.default_rng(0), []
    for _ in range(RANDOM_PROBLEMS):
        strips, elements, users, antennas = rng.integers(1, [13, 13, 7, 5]).tolist()
        sizes = {"array.microstrips": strips, "array.elements": elements, "link.users": users}
        bench, name = change_bench(Bench(), sizes | {"link.antennas": antennas}), str(rng.choice(SETS))
        csi, system = drawn(bench, rng.choice(KINDS), rng), system_for(bench, name, rng.uniform(-30, 50))
        weights = allowed(name, nominal_calibration(bench.array))
        direct, paper = (optimize_design(csi, system, weights, method=m, bound=False).ee for m in ("direct", "paper"))
        gains.append(direct / max(paper, 1e-9 * direct))
    print(f"Direct over paper on {len(gains)} random problems: least {min(gains):.6f}, median {np.median(gains):.2f}")


def as_the_budget_grows() -> None:
    bench, rng, losses = Bench(), np.random.default_rng(0), []
    table = nominal_calibration(bench.array)
    for kind in KINDS * 2:
        csi = drawn(bench, kind, rng)
        for name in SETS:
            systems = [system_for(bench, name, dbm) for dbm in range(-30, 51, 5)]
            ee = [optimize_design(csi, system, allowed(name, table), bound=False).ee for system in systems]
            losses.append((1 - ee / np.maximum.accumulate(ee)).max())
    print(f"Largest loss of EE to a larger budget, in {len(losses)} sweeps from −30 to 50 dBm: {max(losses):.3%}")


if __name__ == "__main__":
    if len(sys.argv) > 1:
        against_best_known(Path(sys.argv[1]))
    prediction_against_sampling()
    against_the_paper()
    as_the_budget_grows()
