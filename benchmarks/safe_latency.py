"""How soon `dmactl safe` parks an 8 × 8 array that another process is using, and whether it stays parked.

python benchmarks/safe_latency.py [--tries 3] [--processor-time]
"""

import argparse
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import dmactl

DMACTL = [sys.executable, "-m", "dmactl"]
RUN = [*DMACTL, "run", "--set=sounder.captures=20", "--set=link.users=2", "--set=link.antennas=2"]
COMPUTING = """
import dmactl
with dmactl.open_array(dmactl.load_bench("bench.yaml")) as array:
    while True:
        array.apply([[200] * 8] * 8)
        sum(n * n for n in range(40_000_000))
"""
# The command, a file that shows that it has come far enough, and whether it is then suspended.
JOBS = {
    "run, cycle after cycle": ([*RUN, "--out=r", "--every=0s"], "r/design.npz", False),
    "run, between cycles": ([*RUN, "--out=r", "--every=1h"], "r/design.npz", False),
    "sound": ([*DMACTL, "sound", "--captures=20000", "--out=c.npz"], "", False),
    "calibrate": ([*DMACTL, "calibrate", "--points=100", "--out=cal.npz"], "", False),
    "Python, computing": ([sys.executable, "-c", COMPUTING], "", False),
    "run, suspended": ([*RUN, "--out=r", "--every=0s"], "r/design.npz", True),
}


def stop_once(array: str, name: str, folder: Path) -> tuple[float, float, float]:
    """Seconds from starting `safe` until the outputs are parked and until it exits, and for a `safe` with no job."""
    command, sign, suspend = JOBS[name]
    quiet = {"cwd": folder, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with dmactl.emulate(dmactl.Bench(), array=array, vna=name == "calibrate", write_bench=folder / "bench.yaml") as rig:
        with subprocess.Popen(command, **quiet) as job:
            try:
                while not ((folder / sign).exists() and rig.codes().any()):
                    assert job.poll() is None, f"{name} ended by itself"
                    time.sleep(0.05)
                time.sleep(random.uniform(0, 0.5))
                if suspend:
                    job.send_signal(signal.SIGSTOP)
                began = biased_at = time.perf_counter()
                with subprocess.Popen([*DMACTL, "safe"], **quiet) as safe:
                    while safe.poll() is None:
                        biased_at = time.perf_counter() if rig.codes().any() else biased_at
                        time.sleep(0.01)
                ended = time.perf_counter()
                assert safe.returncode == 0
                job.send_signal(signal.SIGCONT)
                while job.poll() is None:
                    assert suspend or not rig.codes().any(), f"{name} biased the array again"
                    time.sleep(0.01)
                assert job.returncode == 1 and not rig.codes().any()
            finally:
                job.kill()
        alone = time.perf_counter()
        subprocess.run([*DMACTL, "safe"], check=True, **quiet)
        return biased_at - began, ended - began, time.perf_counter() - alone


def processor_s(array: str, folder: Path, command: list[str]) -> float:
    """Of one command beside a virtual array. A busy machine distorts this less than it does the clock."""
    with dmactl.emulate(dmactl.Bench(), array=array, write_bench=folder / "bench.yaml"):
        before = os.times()
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        return sum(os.times()[2:4]) - sum(before[2:4])


def print_processor_times(tries: int) -> None:
    libraries = [
        sys.executable,
        "-c",
        "import numpy, rich.console, serial, typer, yaml; from pydantic import BaseModel",
    ]
    cases = [("framed", "safe, serial", [*DMACTL, "safe"]), ("visa", "safe, VISA", [*DMACTL, "safe"])]
    for array, name, command in [*cases, ("framed", "its libraries alone", libraries)]:
        times = []
        for _ in range(tries):
            with tempfile.TemporaryDirectory() as folder:
                times.append(processor_s(array, Path(folder), command))
        print(f"{name:20}{min(times):6.2f} s, the least of {tries}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tries", type=int, default=3)
    parser.add_argument("--processor-time", action="store_true", help="only that of `safe` with no job")
    given = parser.parse_args()
    tries = given.tries
    if given.processor_time:
        print_processor_times(tries)
        return
    print(f"{f'worst of {tries}, in seconds':34}{'parked':>7}{'exit':>7}{'exit with no job':>18}")
    for array in ("framed", "visa"):
        for name in JOBS:
            times = []
            for _ in range(tries):
                with tempfile.TemporaryDirectory() as folder:
                    times.append(stop_once(array, name, Path(folder)))
            parked, ended, alone = map(max, zip(*times, strict=True))
            print(f"{array:8}{name:26}{parked:7.2f}{ended:7.2f}{alone:18.2f}", flush=True)


if __name__ == "__main__":
    main()
