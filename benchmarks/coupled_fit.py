"""How long the calibration's fit takes, against the time that its sweeps take on a bench.

    python benchmarks/coupled_fit.py [8x8 16x16 16x32 ...] [--tune] [--simulate 5] [--keep DIR]

A sweep is the default 41 points at a 1 kHz IF, after 30 ms of settling. The fit is timed in CPU seconds. Memory is the
whole process's peak, with the twin's, so give the shapes from small to large. `--tune` runs one cycle on each board.
Simulating 512 elements takes longer than fitting them, and `--simulate` takes only so many of each sweep's points.
"""

import argparse
import resource
import sqlite3
import tempfile
import time
from contextlib import closing
from pathlib import Path

import dmactl
from dmactl.settings import change_bench

SETTLING_S = 0.03


def trial(shape: str, folder: Path, tune: bool, points: int) -> None:
    strips, elements = map(int, shape.split("x"))
    bench = dmactl.load_bench(None, {"twin.model": "coupled", "array.microstrips": strips, "array.elements": elements})
    out, times = folder / f"{shape}.npz", []
    simulated = change_bench(bench, {"vna.points": points})
    done = dmactl.calibrate(simulated, out, fit_progress=lambda *_: times.append(time.process_time()))
    with closing(sqlite3.connect(done.sweeps)) as journal:
        (count,) = journal.execute("SELECT count(*) FROM sweeps").fetchone()
    bench_s, fit_s = count * (bench.vna.points / bench.vna.if_bandwidth + SETTLING_S), times[-1] - times[0]
    print(
        f"{shape:6}{count:7}{bench_s:9.0f}{fit_s:7.1f}{fit_s / bench_s:11.2f}{done.verdict.holdout_nmse_db:13.1f}"
        f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:6.0f}",
        end="",
        flush=True,
    )
    if tune:
        cycle = dmactl.run(change_bench(bench, {"calibration": out}), cycles=1, out=folder / shape).cycles[-1]
        print(f"{cycle.true_ee / cycle.genie_ee:10.1%}", end="")
    print(flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("shapes", nargs="*", default=["8x8", "16x16", "16x32"])
    parser.add_argument("--tune", action="store_true")
    parser.add_argument("--simulate", type=int, default=41)
    parser.add_argument("--keep", type=Path, help="a folder for each board's calibration and sweeps")
    arguments = parser.parse_args()
    print("shape  sweeps  bench s  fit s  fit/bench  held out dB    MB" + arguments.tune * "  of genie")
    with tempfile.TemporaryDirectory() as folder:
        for shape in arguments.shapes:
            trial(shape, arguments.keep or Path(folder), arguments.tune, arguments.simulate)


if __name__ == "__main__":
    main()
