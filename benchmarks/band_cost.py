"""What a cycle computes over a band, on the 8×8 twin with its true calibration. The twin's own time is left out.

python benchmarks/band_cost.py [--model simple|coupled] [--still 0 1]

The twin is slow to simulate many subcarriers, so beyond 64 each of its own is repeated at its neighbours' frequencies.
"""

import argparse
import resource
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import dmactl
from dmactl.control import RunRequest, run_loop
from dmactl.equipment import open_sounder
from dmactl.sims.twin import twin_hardware
from dmactl.sims.twin.scene import heard_band

SIMULATED = 64
CYCLES = 2  # the first loads the compiled kernels, and is not counted


def cycle_s(bench: dmactl.Bench, count: int, folder: Path) -> float:
    """CPU seconds of one cycle."""
    marks, simulating = [], [0.0]

    def opener(*arguments):
        sounder = open_sounder(*arguments)
        capture = sounder.capture

        def timed(index):
            began = time.process_time()
            reading = capture(index)
            if count > SIMULATED:
                outputs = reading.outputs.repeat(count // SIMULATED, 0)
                reading = replace(reading, outputs=outputs, frequencies_hz=heard_band(bench, count).frequencies_hz)
            simulating[0] += time.process_time() - began
            return reading

        sounder.capture = timed
        return sounder

    request = RunRequest(bench, twin_hardware(bench).table(), folder, 0, CYCLES, open_sounder=opener)
    run_loop(replace(request, on_cycle=lambda _: marks.append(time.process_time() - simulating[0])))
    return (marks[-1] - marks[0]) / (CYCLES - 1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--model", default="simple")
    parser.add_argument("--still", type=float, nargs="+", default=[0, 1])
    parser.add_argument("--subbands", type=int, nargs="+", default=[1, 32, 1024])
    arguments = parser.parse_args()
    print("still  subcarriers  seconds  of the one before  peak MB")
    for still in arguments.still:
        before = float("nan")
        for count in arguments.subbands:
            keys = {"link.subbands": min(count, SIMULATED), "link.bandwidth": "100 MHz", "schedule.every": "0 s"}
            keys |= {"link.noise": "-86 dBm", "twin.still_share": still, "twin.model": arguments.model}
            keys |= {"schedule.min_gain": "0 %"}  # so that each cycle holds a trial
            with tempfile.TemporaryDirectory() as folder:
                seconds = cycle_s(dmactl.load_bench(None, keys), count, Path(folder, "run"))
            peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
            print(f"{still:5g}{count:13}{seconds:9.2f}{seconds / before:19.2f}{peak_mb:9.0f}", flush=True)
            before = seconds


if __name__ == "__main__":
    main()
