"""Calibrating and steering the reference rig's one-bit, one-feed boards, over their own wires. It needs ../shared/rig.

    python benchmarks/switched_lab.py [BOARD ...] [--probe-off 3] [--keep DIR]

The probe antenna stands `--probe-off` degrees from where the bench says. Beams are judged on the true board.
"""

import argparse
import shutil
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from lab_boards import LAB_BOARDS, served, true_peak_deg, turn_to

import dmactl
from dmactl.settings import change_bench

AZIMUTHS_DEG = range(-45, 46, 5)


def trial(name: str, folder: Path, off_deg: float) -> str:
    with served(name, folder, {"turntable": None}) as (lab, bench):
        turn_to(lab, off_deg)
        started = time.thread_time()
        verdict = dmactl.calibrate(bench, folder / "cal.npz").verdict
        seconds = time.thread_time() - started
    bench = change_bench(bench, {"calibration": folder / "cal.npz"})
    beams = {each: dmactl.steer(bench, folder / "beam.npz", azimuth_deg=each, force=True) for each in AZIMUTHS_DEG}
    errors = [abs(true_peak_deg(lab, beam.design.codes) - azimuth) for azimuth, beam in beams.items()]
    refused = sum(bool(beam.quality.shortfalls) for beam in beams.values())
    found = np.nan if verdict.probe_offset_deg is None else verdict.probe_offset_deg[0]
    return (
        f"{name:8}{lab.counts['sweeps']:7}{seconds:7.0f}{verdict.table_nmse_db:9.1f}{verdict.coupled_nmse_db:11.1f}"
        f"{found:8.2f}{np.mean(errors):12.1f}{max(errors):7.1f}{refused:8}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("boards", nargs="*", default=LAB_BOARDS)
    parser.add_argument("--probe-off", type=float, default=3)
    parser.add_argument("--keep", type=Path, help="a folder for each board's calibration")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", dmactl.DmactlWarning)  # no read-back, and the probe antenna's place
    print("board    sweeps  CPU s table dB coupled dB  probe°  beam° mean  worst refused")
    for name in arguments.boards:
        with tempfile.TemporaryDirectory() as folder:
            print(trial(name, Path(folder), arguments.probe_off), flush=True)
            if arguments.keep:
                shutil.copy(Path(folder, "cal.npz"), arguments.keep / f"{name}.npz")


if __name__ == "__main__":
    main()
