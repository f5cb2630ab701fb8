"""Time the six quick studies, and one study on one worker and on two. Run it on a quiet machine.

    python benchmarks/studies.py [--drops 20]

Times are of the whole command: starting Python and the workers, and drawing the figures, are in them.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from importlib.metadata import distribution
from pathlib import Path

from dmactl.optimize import prepare_optimiser


def seconds(name: str, out: Path, *flags: str) -> float:
    start = time.perf_counter()
    command = [sys.executable, "-m", "dmactl", "study", name, "--out", str(out), *flags]
    subprocess.run(command, cwd=out.parent, check=True, capture_output=True)
    return time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--drops", default="20")
    drops = parser.parse_args().drops
    prepare_optimiser()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        names = sorted(distribution("dmactl").entry_points.select(group="dmactl.studies").names)
        quick = sum(seconds(name, folder / name, "--quick", "--jobs=1") for name in names)
        print(f"All six with --quick, one worker: {quick:.0f} s")
        one, two = (seconds("architectures", folder / jobs, "--drops", drops, "--jobs", jobs) for jobs in "12")
        print(f"architectures, {drops} drops: one worker {one:.1f} s, two {two:.1f} s, {one / two:.2f}× as fast")
        if (folder / "1/results.csv").read_bytes() != (folder / "2/results.csv").read_bytes():
            raise SystemExit("The two tables differ.")


if __name__ == "__main__":
    main()
