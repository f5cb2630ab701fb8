"""Antenna patterns of the reference rig's one-bit boards, against their truth. It needs ../shared/rig.

    python benchmarks/antenna_patterns.py [BOARD ...] [--misalignment 3] [--keep DIR]

Each board is calibrated, steered to three angles and scanned, on the rig's own bench file. `--misalignment` mounts it
that far off on the turntable. Errors are the worst down to 15 dB below each beam's peak, less one offset for all beams.
"""

import argparse
import shutil
import tempfile
import warnings
from pathlib import Path

import numpy as np
from lab_boards import LAB_BOARDS, served

import dmactl
from dmactl.settings import change_bench

AIMS_DEG, AZIMUTHS_DEG = (-30, 0, 30), range(-60, 61, 4)


def trial(name: str, folder: Path, misalignment_deg: float) -> str:
    with served(name, folder) as (lab, bench):
        true_field = lab.probe_field
        lab.probe_field = lambda degrees, *hertz: true_field(degrees + misalignment_deg, *hertz)
        verdict = dmactl.calibrate(bench, folder / "cal.npz").verdict
        bench = change_bench(bench, {"calibration": folder / "cal.npz"})
        beams = [dmactl.steer(bench, folder / "beam.npz", azimuth_deg=aim, force=True) for aim in AIMS_DEG]
        codes = np.array([beam.design.codes for beam in beams])
        np.savez(folder / "book.npz", codes=codes)
        done = dmactl.pattern(bench, folder / "book.npz", folder / "pattern.csv", azimuths_deg=AZIMUTHS_DEG)
    fields = np.array([true_field(azimuth) for azimuth in AZIMUTHS_DEG])
    true_db = 20 * np.log10(abs(np.array([fields @ lab.feed(beam) for beam in codes])))
    judged = true_db > true_db.max(1, keepdims=True) - 15
    errors = [(levels - true_db)[judged] for levels in (done.measured_db, done.predicted_db)]
    measured, predicted = (abs(each - np.median(each)).max() for each in errors)
    return f"{name:8}{verdict.probe_offset_deg[0]:8.2f}{measured:13.2f}{predicted:14.2f}{judged.sum():8}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("boards", nargs="*", default=LAB_BOARDS)
    parser.add_argument("--misalignment", type=float, default=0)
    parser.add_argument("--keep", type=Path, help="a folder for each board's files")
    arguments = parser.parse_args()
    warnings.filterwarnings("ignore", ".*(read.back|antenna stands [-0-9])", dmactl.DmactlWarning)
    print("board     probe°  measured dB  predicted dB  points")
    for name in arguments.boards:
        with tempfile.TemporaryDirectory() as folder:
            print(trial(name, Path(folder), arguments.misalignment), flush=True)
            if arguments.keep:
                shutil.copytree(folder, arguments.keep / name, dirs_exist_ok=True)


if __name__ == "__main__":
    main()
