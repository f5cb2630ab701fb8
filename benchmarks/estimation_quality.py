"""The share of EE that a design keeps when its statistics come from captures, not from whole snapshots.

python benchmarks/estimation_quality.py [FOLDER]

The first rows are the default path: a twin's varactors, its receiver noise, and a design over its true calibration.
The others have ideal Lorentzian probe patterns and designs, and no receiver noise.
FOLDER is optional, and holds reference data: sounding_{a,b}_{0,10}db.npz, uma_{a,b}.npy and best_known.json.
"""

import json
import sys
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

import dmactl
from dmactl.model import Combiner
from dmactl.sims.channels.drop import draw_drop
from dmactl.sims.twin import twin_hardware
from dmactl.sims.twin.sounder import receive

DROPS = range(100, 108)
IDEAL = {"link.receiver_noise": "0 W"}


@dataclass(frozen=True)
class TwinCase:
    keys: dict = field(default_factory=dict)
    cycles: int = 1
    bursts: bool = False  # of noise, 20 to 40 dB above the signal, in 1 % of the captures, and not reported
    dead_output: bool = False  # during the sounding alone


COUPLED = {"twin.model": "coupled"}
TWIN_CASES = {
    "default bench": TwinCase(),
    "default bench, third cycle": TwinCase(cycles=3),
    "bursts in 1 % of the captures": TwinCase(bursts=True),
    "one output of eight dead": TwinCase(dead_output=True),
    "coupled twin": TwinCase(COUPLED),
    "coupled twin, 2×8": TwinCase(COUPLED | {"array.microstrips": 2}),
    "coupled twin, 2×8, third cycle": TwinCase(COUPLED | {"array.microstrips": 2}, cycles=3),
}


@dataclass(frozen=True)
class Case:
    snr_db: float = 10  # at an element
    captures: int = 200
    true_spacing: float = 0.2  # the bench always says 0.2
    scrambled: bool = False  # by a random unitary matrix, which leaves no angular structure
    still: bool = False
    alone: bool = False  # one microstrip, and one user with one antenna


CASES = {
    "0 dB": Case(snr_db=0),
    "10 dB": Case(),
    "20 captures": Case(captures=20),
    "wrong spacing": Case(true_spacing=0.5),
    "no angular structure": Case(scrambled=True),
    "still channel, 20 captures, 40 dB": Case(snr_db=40, captures=20, still=True),
    "one microstrip and antenna, still": Case(snr_db=40, still=True, alone=True),
    "one microstrip and antenna, fading": Case(alone=True),
}


def scored(statistics: dmactl.Statistics, snapshots: np.ndarray, bench: dmactl.Bench) -> float:
    design = dmactl.optimize_design(statistics, bench.system, "lp", bound=False).design
    return dmactl.evaluate(snapshots, design.weights, design.covariances, bench.system).ee


def measure_twin(case: TwinCase, drop: int) -> tuple[float, bool]:
    """The share of what 2,000 noiseless snapshots give, scored on 1,000 others; and whether the last fit warned."""
    rng, bench = np.random.default_rng(drop), dmactl.load_bench(None, case.keys | {"twin.seed": drop})
    board, users, system, count = twin_hardware(bench), draw_drop(bench, rng), bench.system, bench.sounder.captures
    table = board.table()
    known, unseen = np.split(board.incident(users.snapshots(3000, rng)), [2000])
    memory = None
    for _ in range(case.cycles):
        codes = dmactl.probe_codes(table, count, rng)
        weights = board.realise(codes)
        weights.blocks[:, 0, 0] *= not case.dead_output
        outputs, variance = receive(bench, weights, board.incident(users.snapshots(count, rng)), rng)
        for index in rng.choice(count, count // 100, replace=False) if case.bursts else ():
            size = np.sqrt(np.median(abs(outputs) ** 2) * 10 ** rng.uniform(2, 4) / 2)
            outputs[index] += size * (rng.standard_normal((*outputs.shape[1:], 2)) @ [1, 1j])
        captures = dmactl.Captures(outputs, table.weights(codes), variance, codes, model=table)
        fit = dmactl.fit_captures(captures, bench, memory)
        memory = fit.memory

    def design_for(statistics: dmactl.Statistics, start: dmactl.Design | None) -> dmactl.Design:
        return dmactl.optimize_design(statistics, system, table, warm_start=start, bound=False).design

    # The reference also starts from the estimate's design, so that the optimiser's luck cannot flatter the estimate.
    found = design_for(fit.statistics, None)
    best = design_for(dmactl.average_snapshots(known, system), found)
    kept, most = (dmactl.evaluate(unseen, each.codes, each.covariances, system, board).ee for each in (found, best))
    return kept / most, bool(fit.warnings)


def measure(case: Case, drop: int) -> tuple[float, bool]:
    """The share of what 200 noiseless snapshots give, scored on 400 others; and whether the fit warned."""
    rng = np.random.default_rng(drop)

    def gaussian(*shape: int) -> np.ndarray:
        return rng.standard_normal((*shape, 2)) @ [1, 1j] / np.sqrt(2)

    keys = IDEAL | ({"array.microstrips": 1, "link.users": 1, "link.antennas": 1} if case.alone else {})
    spacing = dict.fromkeys(("array.element_spacing", "array.microstrip_spacing"), case.true_spacing)
    bench = dmactl.load_bench(None, keys)
    snapshots = draw_drop(dmactl.load_bench(None, keys | spacing), rng).snapshots(600, rng)
    if case.scrambled:
        snapshots = np.linalg.qr(gaussian(snapshots.shape[2], snapshots.shape[2]))[0] @ snapshots
    if case.still:
        snapshots = snapshots[:1] * np.exp(2j * np.pi * rng.random((600, 1, 1, 1)))
    probes = (1j + np.exp(2j * np.pi * rng.random((case.captures, *bench.array.shape)))) / 2
    variance = (abs(probes) ** 2).sum(-1) * 1e-12 / 10 ** (case.snr_db / 10)
    outputs = Combiner.of_weights(probes).apply(snapshots[: case.captures])
    outputs += gaussian(*outputs.shape) * np.sqrt(variance)[:, None, :, None]
    fit = dmactl.fit_captures(dmactl.Captures(outputs, probes, variance), bench)
    best = scored(dmactl.average_snapshots(snapshots[:200], bench.system), snapshots[200:], bench)
    return scored(fit.statistics, snapshots[200:], bench) / best, bool(fit.warnings)


def measure_reference(folder: Path) -> None:
    bench, rows = dmactl.load_bench(None, IDEAL), json.loads((folder / "best_known.json").read_text("utf-8"))
    best = {row["channels"]: row["statistical"] for row in rows if (row["max_power_dbm"], row["weights"]) == (15, "lp")}
    for snr_db in (0, 10):
        shares = []
        for name in "ab":
            fit = dmactl.fit_captures(dmactl.Captures(**np.load(folder / f"sounding_{name}_{snr_db}db.npz")), bench)
            unseen = np.load(folder / f"uma_{name}.npy")[200:]
            shares.append(scored(fit.statistics, unseen, bench) / best[f"uma_{name}.npy"])
        print(f"{f'reference soundings, {snr_db} dB':36} {np.mean(shares):6.1%} {min(shares):7.1%}", flush=True)


def main() -> None:
    print(f"{'case':36}   mean   worst  drops with a warning")
    if len(sys.argv) > 1:
        measure_reference(Path(sys.argv[1]))
    for name, case in (TWIN_CASES | CASES).items():
        measured = (measure_twin(case, drop) if isinstance(case, TwinCase) else measure(case, drop) for drop in DROPS)
        shares, warned = zip(*measured, strict=True)
        print(f"{name:36} {np.mean(shares):6.1%} {min(shares):7.1%}  {sum(warned)} of {len(DROPS)}", flush=True)


if __name__ == "__main__":
    main()
