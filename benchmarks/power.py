"""Tuning from one number: python benchmarks/power.py lab|calibrated|twins|speed [--seeds N] [--calibrations DIR].

`lab` and `calibrated` need ../shared/rig. `calibrated` keeps each board's calibration in DIR, and makes one if need be.
"""

import argparse
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from lab_boards import LAB_BOARDS, served

import dmactl
from dmactl.sims.studies.readings import FIT, compare_methods, one_feed
from dmactl.sims.twin.levels import TwinModem

SHAPES = (4, 8), (6, 16), (8, 8), (4, 16), (2, 16), (6, 12)
BEST_DBM = {"weak": -55.59, "medium": -57.38, "strong": -58.66}  # the rig's places.json
READING_S = 0.05


def on_the_rig(seeds: int, calibrations: Path | None) -> None:
    for name in LAB_BOARDS:
        with tempfile.TemporaryDirectory() as folder:
            keys, short, seconds = {}, [], []
            if calibrations:
                keys = {"calibration": calibrations / f"{name}.npz", "sounder.captures": 150}
                if not keys["calibration"].exists():
                    with served(name, Path(folder)) as (_, bench):
                        dmactl.calibrate(bench, keys["calibration"])
            with served(name, Path(folder), keys) as (lab, bench):
                for seed in range(seeds):
                    dmactl.safe(bench)
                    before, began = lab.counts["captures"], time.thread_time()
                    dmactl.run(bench, cycles=1, out=Path(folder, str(seed)), seed=seed)
                    seconds.append(time.thread_time() - began)
                    assert lab.counts["captures"] - before <= bench.sounder.captures
                    short.append(BEST_DBM[name] - lab.true_dbm(lab.codes))
        share = np.median(seconds) / (READING_S * bench.sounder.captures)
        print(f"{name}: {np.mean(short):.2f} dB short, at worst {max(short):.2f}; computing {share:.0%}", flush=True)


def twin(number: int, shape: tuple[int, int] | None = None) -> dmactl.Bench:
    rng, (strips, elements) = np.random.default_rng([number, 9]), shape or SHAPES[number // 2]
    keys = {"array.microstrips": strips, "array.elements": elements, "twin.seed": number}
    keys |= {"array.element_spacing": rng.uniform(0.2, 0.4), "array.microstrip_spacing": rng.uniform(0.25, 0.5)}
    keys |= {"twin.model": "simple" if number // 2 % 3 == 2 else "coupled"}
    return one_feed(dmactl.load_bench(None, keys), ("switched", "varactor")[number % 2])


def on_twins() -> None:
    for readings in (100, 250, 500):
        rows = [list(compare_methods(twin(number), readings, 100 + number)) for number in range(12)]
        gains = np.array([[row["gain_db"] for row in each] for each in rows])
        means = ", ".join(f"{row['method']} {mean:.1f}" for row, mean in zip(rows[0], gains.mean(0), strict=True))
        lead = gains[:, 0] - gains[:, 1:].max(1)
        print(f"{readings}: {means} dB; ahead on {(lead > 0).sum()} of 12, by {lead.min():.1f} at least", flush=True)
    losses = []
    for number in range(12):  # from a pattern that is hard to beat, with too few readings to do so
        bench = twin(number)
        found = tuned_codes(bench, 100 + number)
        found_dbm = 10 * np.log10(TwinModem(bench, lambda: None, 100 + number).true_w(found) / 1e-3)
        for readings in (40, 100):
            row = next(row for row in compare_methods(bench, readings, 100 + number, found) if row["method"] == FIT)
            losses.append(found_dbm - row["true_dbm"])
    print(f"from a tuned pattern, the worst loss in {len(losses)} tunings: {max(losses):.2f} dB")


def tuned_codes(bench: dmactl.Bench, seed: int, readings: int = 200) -> np.ndarray:
    keys = {"sounder": {"backend": "power", "captures": readings, "lag": 0}}
    with tempfile.TemporaryDirectory() as folder:
        power = dmactl.Bench.model_validate(bench.model_dump(mode="json") | keys)
        return dmactl.run(power, cycles=1, out=folder, seed=seed).design().codes


def speed() -> None:
    """The whole run on the simple twin, whose own time is small and is counted too."""
    tuned_codes(twin(4, (2, 8)), 0, 30)  # imports
    for shape in ((6, 16), (8, 16), (16, 16)):
        for number in (4, 5):
            bench, began = twin(number, shape), time.process_time()
            tuned_codes(bench, 0, 500)
            seconds = time.process_time() - began
            print(f"{np.prod(shape)} {bench.array.element}: {seconds:.1f} s, {seconds / 500 / READING_S:.0%}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["lab", "calibrated", "twins", "speed"])
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--calibrations", type=Path, default=Path(tempfile.gettempdir()))
    options = parser.parse_args()
    warnings.filterwarnings("ignore", "frames are acknowledged")
    if options.part in ("lab", "calibrated"):
        on_the_rig(options.seeds, options.calibrations if options.part == "calibrated" else None)
    else:
        (on_twins if options.part == "twins" else speed)()
