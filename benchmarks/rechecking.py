"""`calibrate --check` and `--update` on 4×8 twins, and a probe antenna that moves during a calibration.

    python benchmarks/rechecking.py [--trials 100] [--updates 10] [--moves 0] [--boards simple coupled ...]

A trial has its own noise, and its own dead element. `released` is `coupled` with the reference sweeps taken out of its
file. An update follows a 0.5 % shift together with a dead element. A move is judged by the true gain of a beam at 20°.
"""

import argparse
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from unittest.mock import patch

import numpy as np

import dmactl
from dmactl.settings.bench import change_bench
from dmactl.sims import TwinAnalyser
from dmactl.sims.twin import twin_hardware

SWITCHED, ONE_FEED = {"array.element": "switched", "array.bias.bits": 1}, {"array.feed": "combined"}
COUPLED = {"twin.model": "coupled"}
BOARDS = {
    "simple": {},
    "coupled": COUPLED,
    "released": COUPLED,
    "switched": COUPLED | SWITCHED,
    "one-feed": COUPLED | ONE_FEED,
    "switched-one-feed": COUPLED | SWITCHED | ONE_FEED,
}
MOVES = {"distance": 0.986}, {"along": 0.014}, {"across": 0.014}, {"along": 0.1}, {"across": 0.1}


def counted(job: Callable, *arguments: object, **options: object) -> tuple:
    """Its result, and the sweeps that it took."""
    with patch.object(TwinAnalyser, "sweep", autospec=True, side_effect=TwinAnalyser.sweep) as sweep:
        return job(*arguments, **options), sweep.call_count


def recheck(name: str, bench: dmactl.Bench, folder: Path, trials: int, updates: int) -> None:
    path, rng = folder / "cal.npz", np.random.default_rng(1)
    first = dmactl.calibrate(bench, path).verdict
    if name == "released":
        np.savez(path, **{key: value for key, value in np.load(path).items() if not key.startswith("reference_")})
    passed = shifted = caught = named = sweeps = 0
    shifts, updated = [], []
    for seed in range(1, trials + 1):
        place, sign = divmod(int(rng.integers(32)), 8), (-1) ** seed
        warm, dead = {"twin.temperature": 25 + 25 * sign}, {"twin.dead": [place]}
        same, sweeps = counted(dmactl.check_calibration, bench, path, seed=seed)
        moved, failed = (dmactl.check_calibration(change_bench(bench, keys), path, seed=seed) for keys in (warm, dead))
        passed, caught = passed + same.holds, caught + (not failed.holds)
        shifted += not moved.holds and moved.changes.resonances_moved
        named += failed.changes.dead == (place,)
        shifts.append(-sign * (moved.changes.resonance_shift_percent or 0))
        if seed <= updates:
            aged = change_bench(bench, warm | dead)
            done, count = counted(dmactl.update_calibration, aged, path, folder / "new.npz", seed=seed)
            updated.append((done.verdict.holdout_nmse_db, done.verdict.dead == (place,), count))
    print(
        f"{name}: {first.model} at {first.holdout_nmse_db:.1f} dB. Of {trials} checks of {sweeps} sweeps: unchanged "
        f"passed {passed}; shift caught {shifted} (read as {np.median(shifts):.2f} %); "
        f"dead caught {caught}, named {named}."
    )
    if updated:
        errors, right, counts = zip(*updated, strict=True)
        print(
            f"  {len(updated)} updates of {max(counts)} sweeps: median {np.median(errors):.1f} dB, worst "
            f"{max(errors):.1f} dB, named {sum(right)}.",
            flush=True,
        )


def beam_db(bench: dmactl.Bench, path: Path) -> float:
    beam, board = dmactl.steer(change_bench(bench, {"calibration": path}), azimuth_deg=20), twin_hardware(bench)
    codes = np.asarray(beam.design.codes)
    return float(20 * np.log10(abs(dmactl.array_response(board.table(codes), codes, 20).sum())))


def move(name: str, bench: dmactl.Bench, folder: Path, trials: int) -> None:
    _, total = counted(dmactl.calibrate, bench, folder / "still.npz")
    still_db, rng, losses, sweep = (
        beam_db(bench, folder / "still.npz"),
        np.random.default_rng(2),
        [],
        TwinAnalyser.sweep,
    )
    for trial in range(trials):
        keys = {f"vna.probe.{key}": value for key, value in MOVES[trial % len(MOVES)].items()}
        left, elsewhere = iter(range(rng.integers(1, total), -10 * total, -1)), twin_hardware(change_bench(bench, keys))

        def moving(vna: TwinAnalyser, left=left, elsewhere=elsewhere) -> np.ndarray:
            if next(left) == 0:
                vna._hardware = elsewhere
            return sweep(vna)

        try:
            with patch.object(TwinAnalyser, "sweep", moving):
                dmactl.calibrate(bench, folder / f"{trial}.npz")
            losses.append(still_db - beam_db(bench, folder / f"{trial}.npz"))
            print(f"  {keys}: the beam lost {losses[-1]:.2f} dB", flush=True)
        except dmactl.EquipmentError:
            assert not (folder / f"{trial}.npz").exists()
            print(f"  {keys}: refused", flush=True)
    worst = f"the worst beam lost {max(losses):.2f} dB" if losses else "none written"
    print(f"{name}: of {trials} moves, {trials - len(losses)} were refused; {worst}.", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    for flag, default in (("trials", 100), ("updates", 10), ("moves", 0)):
        parser.add_argument(f"--{flag}", type=int, default=default)
    parser.add_argument("--boards", nargs="+", choices=BOARDS, default=list(BOARDS))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", dmactl.DmactlWarning)
    for name in arguments.boards:
        bench = dmactl.load_bench(None, {"array.microstrips": 4, "vna.points": 11, "link.users": 1, **BOARDS[name]})
        with tempfile.TemporaryDirectory() as folder:
            if arguments.trials:
                recheck(name, bench, Path(folder), arguments.trials, arguments.updates)
            if arguments.moves:
                move(name, bench, Path(folder), arguments.moves)


if __name__ == "__main__":
    main()
