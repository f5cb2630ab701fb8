"""How far a steered beam's true peak lies from the request, on coupled twins.

Each board is steered through its true network, and through the one that `dmactl calibrate` fits.
"""

import argparse
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

import dmactl
from dmactl import steer
from dmactl.settings.bench import change_bench
from dmactl.sims.twin import twin_hardware
from dmactl.store.stored import write_calibration

BOARDS = {
    "default": {},
    "hollow": {"twin.guide_share": 0.45, "twin.guide_index": 0.7, "twin.guide_end": 1, "twin.slots": "along"},
    "faulty": {"array.microstrips": 4, "array.elements": 12, "twin.dead": [[1, 3]], "twin.stuck": [[2, 7]]},
    "small": {"array.microstrips": 2, "array.elements": 4},
}
DEGREES = np.arange(-90, 90.01, 0.5)


def true_errors_deg(bench, codes, azimuth):
    """Of the summed outputs' peak over the half space, and of the total power's in azimuth."""
    combiner, angles = twin_hardware(bench).combiner(codes), np.radians(DEGREES)
    sky = np.array([abs(bench.array.geometry.steering(angles, elevation) @ combiner.sum(0)) for elevation in angles])
    peak_elevation, peak_azimuth = DEGREES[list(np.unravel_index(sky.argmax(), sky.shape))]
    total = (abs(bench.array.geometry.steering(angles, 0) @ combiner.T) ** 2).sum(-1)
    return np.hypot(peak_azimuth - azimuth, peak_elevation), abs(DEGREES[total.argmax()] - azimuth)


def report(label, bench, folder, azimuths):
    errors, refused, seconds = [], [], []
    for azimuth in azimuths:
        began = time.process_time()
        try:
            beam = steer(bench, folder / "beam.npz", azimuth_deg=azimuth)
        except dmactl.SolverError:
            refused.append(azimuth)
            continue
        seconds.append(time.process_time() - began)
        errors.append(true_errors_deg(bench, beam.design.codes, azimuth))
    summed, total = np.max(errors, axis=0) if errors else (np.nan, np.nan)
    print(
        f"{label:18} worst {summed:4.1f}° summed, {total:4.1f}° in total; {np.median(seconds):.1f} s; refused {refused}"
    )


def codebook_cost():
    """CPU time of one beam and of 25, and what sharing a search costs in gain."""
    warnings.simplefilter("ignore", dmactl.DmactlWarning)  # unformed beams are counted
    azimuths, coupled = np.linspace(-60, 60, 25), dmactl.load_bench(None, {"twin.model": "coupled"})
    for name, bench in {"table": dmactl.Bench(), "coupled": coupled}.items():
        options = {"calibration": twin_hardware(bench).table() if bench is coupled else None, "force": True}
        steer(bench, azimuth_deg=0, **options)  # imports
        began = time.process_time()
        alone = [steer(bench, azimuth_deg=azimuth, **options).quality for azimuth in azimuths]
        one_s, began = (time.process_time() - began) / len(azimuths), time.process_time()
        book = [beam.quality for beam in dmactl.steer_codebook(bench, azimuth_deg=azimuths, **options).beams]
        all_s, gain_db = time.process_time() - began, np.mean([[q.gain_db for q in each] for each in (book, alone)], 1)
        unformed = [sum(bool(quality.shortfalls) for quality in each) for each in (book, alone)]
        print(
            f"{name:10} one {one_s:.2f} s, 25 {all_s:.2f} s: {all_s / one_s:.1f}×; "
            f"gain {gain_db[0] - gain_db[1]:+.2f} dB; unformed {unformed[0]}, and {unformed[1]} alone"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("boards", nargs="*", default=list(BOARDS), help=f"of {', '.join(BOARDS)}")
    parser.add_argument("--step", type=int, default=15, help="degrees between requests, from -45 to 45")
    parser.add_argument("--true-only", action="store_true", help="skip the calibration, which takes most of the time")
    parser.add_argument("--codebook", action="store_true", help="only time a codebook against one beam")
    options = parser.parse_args()
    if options.codebook:
        codebook_cost()
        return
    with tempfile.TemporaryDirectory() as name:
        for board in options.boards:
            bench = dmactl.load_bench(None, {"twin.model": "coupled", "array.bias.settle": "0 s"} | BOARDS[board])
            models = {"true": Path(name, f"{board}-true.npz")}
            write_calibration(models["true"], twin_hardware(bench).table())
            if not options.true_only:
                models["fitted"] = Path(name, f"{board}-fitted.npz")
                dmactl.calibrate(bench, models["fitted"])
            for model, path in models.items():
                calibrated = change_bench(bench, {"calibration": path})
                report(f"{board}, {model}", calibrated, Path(name), range(-45, 46, options.step))


if __name__ == "__main__":
    main()
