"""The files that a bench names as a job's inputs."""

from pathlib import Path

from dmactl.calibration import nominal_calibration
from dmactl.core import Bench, Calibration, warn
from dmactl.formats import read_calibration


def load_calibration(bench: Bench) -> Calibration:
    """The bench's calibration file, checked against its array; without one, the nominal element model."""
    if bench.calibration is not None:
        return read_calibration(bench.calibration).for_array(bench.array, bench.calibration)
    if bench.array.backend != "sim":
        warn(
            "the bench has no calibration, so the nominal element model stands in, which no real array matches. "
            "Run `dmactl calibrate`, and name its file under `calibration`."
        )
    return nominal_calibration(bench.array)


def bench_files(bench: Bench) -> list[Path | None]:
    """The inputs that a bench names, which no output may replace."""
    return [bench.calibration, bench.array.response, bench.sounder.channels]
