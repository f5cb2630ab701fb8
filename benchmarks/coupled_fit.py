"""How long the calibration's fit takes, against the time that its sweeps take on a bench.

    python benchmarks/coupled_fit.py [8x8 16x16 ...]

A sweep is the default 41 points at a 1 kHz IF, after 30 ms of settling. The fit is timed in CPU seconds.
"""

import sys
import tempfile
import time
from pathlib import Path

import dmactl
from dmactl import calibration
from dmactl.sims.twin.analyser import TwinAnalyser

SETTLING_S = 0.03


def main() -> None:
    print("shape  sweeps  bench s  fit s  fit/bench  held out dB")
    for shape in sys.argv[1:] or ["8x8", "8x16", "16x16"]:
        strips, elements = map(int, shape.split("x"))
        bench = dmactl.load_bench(
            None, {"twin.model": "coupled", "array.microstrips": strips, "array.elements": elements}
        )
        with (
            tempfile.TemporaryDirectory() as folder,
            calibration.open_sweeps(Path(folder, "sweeps")) as journal,
            dmactl.open_array(bench) as array,
        ):
            vna = TwinAnalyser(bench, array)
            settings = calibration.campaign_settings(bench, 12, 0) | {"frequencies_hz": vna.frequencies_hz.tolist()}
            plan = calibration.begin_or_continue(journal, bench, settings, {}, restart=False)
            calibration.measure(array, vna, vna.select, journal, plan)
            count, sweeps = journal.count(), journal.sweeps()
        bench_s, began = count * (bench.vna.points / bench.vna.if_bandwidth + SETTLING_S), time.process_time()
        error_db = calibration.fit_calibration(sweeps, bench).verdict.holdout_nmse_db
        fit_s = time.process_time() - began
        print(f"{shape:6}{count:7}{bench_s:9.0f}{fit_s:7.1f}{fit_s / bench_s:11.2f}{error_db:13.1f}", flush=True)


if __name__ == "__main__":
    main()
