"""The whole path on coupled twins with random parameters and shapes: calibrate, tune for three cycles, and judge.

    python benchmarks/coupled_twins.py [--twins 12] [--first 0]

`probes` and `design` are the model's true error in S21, without noise, on sounding's patterns and on the final design.
"""

import argparse
import tempfile
import warnings
from pathlib import Path

import numpy as np

import dmactl
from dmactl.calibration.sweeps import nmse_db
from dmactl.settings import probe_path
from dmactl.settings.bench import change_bench
from dmactl.sims.twin import twin_hardware

SHAPES = (8, 8), (4, 8), (4, 16), (6, 6), (2, 12), (8, 4)


def random_twin(seed: int) -> dmactl.Bench:
    rng = np.random.default_rng([seed, 11])
    guide, (strips, elements) = rng.uniform(0.05, 0.45), SHAPES[seed % len(SHAPES)]
    places = [
        [int(k), int(e)] for k, e in zip(*np.divmod(rng.permutation(strips * elements)[:2], elements), strict=True)
    ]
    twin = {
        "model": "coupled",
        "seed": seed,
        "guide_share": guide,
        "radiation_share": rng.uniform(0.1, min(0.6, 0.9 - guide)),
        "guide_index": rng.uniform(0.65, 0.95) if rng.random() < 1 / 3 else rng.uniform(1.1, 2.6),
        "guide_end": float(rng.choice([0, 0.3, 0.7, 1])),
        "slots": str(rng.choice(["across", "along"])),
        "quality": rng.uniform(12, 40),
        "dead": places[: seed % 2],
        "stuck": places[1 : 1 + seed % 2],
    }
    array = {"microstrips": strips, "elements": elements}
    array |= {"element_spacing": rng.uniform(0.17, 0.35), "microstrip_spacing": rng.uniform(0.2, 0.5)}
    return dmactl.load_bench(None, {"twin": twin, "array": array, "schedule.every": 0, "vna.points": 5})


def true_error_db(bench: dmactl.Bench, model: dmactl.Calibration, codes: np.ndarray) -> float:
    board, path = twin_hardware(bench), probe_path(bench.array, bench.vna.probe, [bench.array.frequency]).ravel()
    patterns = codes.reshape(-1, *bench.array.shape)
    field = probe_path(bench.array, board.probe, [bench.array.frequency]).ravel()
    return nmse_db(model.combiner(patterns) @ path, board.combiner(patterns) @ field)


def trial(seed: int, folder: Path) -> float:
    bench = random_twin(seed)
    done = dmactl.calibrate(bench, folder / "cal.npz")
    run = dmactl.run(change_bench(bench, {"calibration": folder / "cal.npz"}), cycles=3, out=folder / "run", seed=seed)
    twin, verdict, last = bench.twin, done.verdict, run.cycles[-1]
    probes = dmactl.probe_codes(done.table, 50, np.random.default_rng(seed))
    named = (verdict.dead, verdict.stuck) == (twin.dead, twin.stuck)
    print(
        f"{seed:4} {'×'.join(map(str, bench.array.shape)):>5}{twin.guide_share:6.2f}{twin.radiation_share:5.2f}"
        f"{twin.guide_index:6.2f}{twin.guide_end:4.1f}{verdict.table_nmse_db:8.1f}{verdict.coupled_nmse_db:8.1f}"
        f"{true_error_db(bench, done.table, probes):8.1f}{true_error_db(bench, done.table, run.design().codes):8.1f}"
        f"{'right' if named else 'WRONG':>7}{last.true_ee / last.genie_ee:10.1%}",
        flush=True,
    )
    return last.true_ee / last.genie_ee


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--twins", type=int, default=12)
    parser.add_argument("--first", type=int, default=0)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", dmactl.DmactlWarning)  # half of the twins have a dead and a stuck element
    print("twin shape guide  air index end   table coupled  probes  design faults  of genie")
    shares = []
    for seed in range(arguments.first, arguments.first + arguments.twins):
        with tempfile.TemporaryDirectory() as folder:
            shares.append(trial(seed, Path(folder)))
    print(f"Share of the genie's EE after three cycles: mean {np.mean(shares):.1%}, worst {min(shares):.1%}.")


if __name__ == "__main__":
    main()
