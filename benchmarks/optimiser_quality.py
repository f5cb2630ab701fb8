"""How good the optimiser's designs are.

python benchmarks/optimiser_quality.py [REFERENCE_FOLDER]

It runs on the built-in channels and the coupled twin. With a folder that holds score.py, data/ and rig/, it also runs
on those reference channels and boards.
"""

import json
import runpy
import sys
from collections.abc import Iterator
from dataclasses import replace
from importlib import import_module
from itertools import product
from pathlib import Path

import numpy as np

from dmactl.calibration.nominal import nominal_calibration
from dmactl.csi.snapshots import average_snapshots
from dmactl.model import Calibration
from dmactl.model.link import System, evaluate
from dmactl.model.network import Network
from dmactl.model.values import Design, Statistics
from dmactl.optimize.design import optimize_design
from dmactl.settings.bench import Bench, change_bench
from dmactl.settings.units import parse_quantity
from dmactl.sims.channels.drop import draw_drop
from dmactl.sims.twin import twin_hardware
from dmactl.store.stored import read_calibration

KINDS = ("instantaneous", "statistical")
SETS = ("uc", "ao", "ba", "lp", "table")
RANDOM_PROBLEMS = 500
COUPLED_SHAPES = ((2, 8), (4, 4), (3, 10), (4, 8), (8, 4), (6, 6), (4, 16), (8, 8), (12, 5), (6, 12), (10, 10), (8, 16))


def system_for(bench: Bench, name: str, dbm: float) -> System:
    """Only a table has receiver noise."""
    system = bench.system
    budgets = (parse_quantity(f"{dbm} dBm", "power"),) * system.users
    return replace(system, max_power_w=budgets, receiver_noise_w=system.receiver_noise_w * (name == "table"))


def drawn(bench: Bench, kind: str, rng: np.random.Generator) -> Statistics | np.ndarray:
    snapshots = draw_drop(bench, rng).snapshots(200 if kind == "statistical" else 1, rng)
    return average_snapshots(snapshots, bench.system) if kind == "statistical" else snapshots


def allowed(name: str, table: Calibration) -> str | Calibration:
    return table if name == "table" else name


def designs(channels: np.ndarray, kind: str, system: System, weights: str | Calibration) -> list[Design]:
    """By the direct method and by the paper's; then, for statistics, the direct one finished on their snapshots."""
    csi = average_snapshots(channels[:200], system) if kind == "statistical" else channels[:4]
    ways: list[dict] = [{}, {"method": "paper"}, *([{"samples": channels[:200]}] if kind == "statistical" else [])]
    return [optimize_design(csi, system, weights, bound=False, **way).design for way in ways]


def print_shares(title: str, kind: str, names: list[str], shares: list[list[float]]) -> None:
    print(f"{title}, {kind}: direct mean, worst; paper mean; least of direct over paper; finished mean, worst")
    for name in (*SETS, "all"):
        direct, paper, *finished = np.array(shares)[[name in (each, "all") for each in names]].T
        least = (direct / np.maximum(paper, 1e-9)).min()
        more = "".join(f" {each.mean():7.1%} {each.min():7.1%}" for each in finished)
        print(f"  {name:6} {direct.mean():7.1%} {direct.min():7.1%} {paper.mean():7.1%} {least:6.3f}{more}")


def against_12_starts() -> None:
    bench, rng = Bench(), np.random.default_rng(0)
    table, drops = nominal_calibration(bench.array), [draw_drop(bench, rng).snapshots(600, rng) for _ in range(3)]
    for kind in KINDS:
        names, shares = [], []
        for channels, dbm, name in product(drops, (0, 15, 30), SETS):
            system, weights = system_for(bench, name, dbm), allowed(name, table)
            csi = average_snapshots(channels[:200], system) if kind == "statistical" else channels[:4]
            best = optimize_design(csi, system, weights, starts=12, seed=1, bound=False).design
            judged = channels[200:] if kind == "statistical" else channels[:4]
            found = (best, *designs(channels, kind, system, weights))
            ee = np.array([evaluate(judged, one.weights, one.covariances, system).ee for one in found])
            names.append(name)
            shares.append(list(ee[1:] / ee[0]))
        print_shares("Share of the best of 12 starts, built-in channels", kind, names, shares)


def on_reference_channels(folder: Path) -> None:
    scorer, data = runpy.run_path(str(folder / "score.py")), folder / "data"
    rows = json.loads((data / "best_known.json").read_text(encoding="utf-8"))
    table = read_calibration(data / "varactor_8x8.npz")

    def shares(row: dict, kind: str) -> Iterator[float]:
        channels, name = np.load(data / row["channels"]), row["weights"]
        system = system_for(Bench(), name, row["max_power_dbm"])
        judged = channels[200:] if kind == "statistical" else channels[:4]
        for design in designs(channels, kind, system, allowed(name, table)):
            weights = scorer["realised_weights"](vars(design), name, vars(table) if name == "table" else None)
            scorer["check_covariances"](design.covariances, system.max_power_w[0])
            yield scorer["energy_efficiency"](judged, weights, design.covariances, system.receiver_noise_w) / row[kind]

    for kind in KINDS:
        names, found = [row["weights"] for row in rows], [list(shares(row, kind)) for row in rows]
        print_shares("Share of an independent best of 12 starts, reference channels", kind, names, found)


def on_coupled_twins() -> None:
    rng, shares = np.random.default_rng(0), []
    for seed, (strips, elements) in enumerate(COUPLED_SHAPES):
        guide = rng.uniform(0.05, 0.4)
        twin = {
            "model": "coupled",
            "seed": seed,
            "guide_share": guide,
            "radiation_share": rng.uniform(0.1, 0.9 - guide),
        }
        twin |= {"guide_index": rng.choice([0.8, 1.6]).item(), "guide_end": rng.uniform(0, 1)}
        keys = {"array.microstrips": strips, "array.elements": elements} | {f"twin.{k}": v for k, v in twin.items()}
        bench = change_bench(Bench(), keys)
        network, drop, system = twin_hardware(bench).table(), draw_drop(bench, rng), bench.system
        ways = ({"starts": 12, "seed": 1}, {}, {"method": "paper"})
        found = [optimize_design(drop.statistics(), system, network, bound=False, **way).design for way in ways]
        judged = drop.snapshots(400, rng)
        ee = np.array([evaluate(judged, one.codes, one.covariances, system, network).ee for one in found])
        shares.append(ee[1:] / ee[0])
    direct, paper = np.transpose(shares)
    print(
        f"Share of the best of 12 starts on {len(shares)} coupled twins: direct mean {direct.mean():.1%}, "
        f"worst {direct.min():.1%}; paper mean {paper.mean():.1%}"
    )


def on_reference_boards(folder: Path) -> None:
    sys.path.insert(0, str(folder / "rig"))
    sys.dont_write_bytecode = True  # the folder is not ours
    rig, genie = import_module("rig"), json.loads((folder / "rig/genie.json").read_text(encoding="utf-8"))
    channels, system, codes = np.load(folder / "data/uma_a.npy").astype(complex), Bench().system, np.arange(256)
    statistics = average_snapshots(channels[:200], system)
    for name, build in rig.BOARDS.items():
        board = rig.Board(build)
        loads = 1j * board.susceptance(codes[:, None]).T.reshape(8, 8, -1)
        calibration = Network(*board.network(), -1j * board.size.reshape(8, 8), loads, codes, codes, codes * 20 / 255)
        ways = [*({"seed": seed} for seed in range(10)), {"method": "paper"}]
        found = (optimize_design(statistics, system, calibration, bound=False, **way).design for way in ways)
        *direct, paper = (rig.true_ee(board, one.codes, one.covariances, channels[200:]) / genie[name] for one in found)
        print(
            f"Share of the genie's EE, true {name} network: mean {np.mean(direct):.1%}, "
            f"worst of 10 seeds {min(direct):.1%}; paper {paper:.1%}"
        )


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
    against_12_starts()
    on_coupled_twins()
    if len(sys.argv) > 1:
        on_reference_channels(Path(sys.argv[1]))
        on_reference_boards(Path(sys.argv[1]))
    prediction_against_sampling()
    against_the_paper()
    as_the_budget_grows()
