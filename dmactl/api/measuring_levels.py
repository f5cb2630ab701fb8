"""`dmactl measure` with a sounder that gives one number."""

from collections.abc import Sequence

import numpy as np

from dmactl.calibration import nominal_calibration
from dmactl.equipment import (
    LevelSounder,
    OpenSounder,
    SystemClock,
    describe_equipment,
    open_array,
    reserve_array,
    restoring,
)
from dmactl.errors import DmactlError, InputError
from dmactl.measuring import (
    Entry,
    Lag,
    LevelMeasurement,
    LevelReader,
    ee_method,
    find_lag,
    measure_levels,
    timeline_for,
)
from dmactl.model import Progress
from dmactl.power import Level
from dmactl.settings import Bench, LevelSettings

_USUAL_ROUNDS, _MOST_ROUNDS, _MOST_FOR_LAG = 20, 10_000, 80


def measure_by_level(
    bench: Bench, opener: OpenSounder, entries: Sequence[Entry], rounds: int | None, seed: int, progress: Progress
) -> LevelMeasurement:
    """`rounds` readings of each entry, or with none, of what the array holds."""
    settings, rounds = bench.sounder, _USUAL_ROUNDS if rounds is None else rounds
    assert isinstance(settings, LevelSettings)
    if not 2 <= rounds <= _MOST_ROUNDS or seed < 0:
        raise InputError(f"a measurement needs from 2 to {_MOST_ROUNDS:,} readings, and a seed of 0 or more.")
    total, checks = rounds * max(len(entries), 1), []

    def count(level: Level) -> None:
        if level.role == "check":
            checks.append(level)
            progress(len(checks), total)

    with reserve_array(bench) as held, open_array(bench, held) as array, opener(bench, array, seed) as sounder:
        assert isinstance(sounder, LevelSounder)
        simulated = tuple(describe_equipment(array=array, sounder=sounder)["simulated"])
        lag = None if settings.lag is None else Lag(settings.lag)
        reader = LevelReader(array, sounder, timeline_for(bench, SystemClock()), lag, count)
        if not entries:  # nothing changes, so nothing lags
            entries, reader.lag = [Entry("what the array holds", array.read())], lag or Lag()
        with restoring(array):
            if reader.lag is None:
                reader.hold(entries[0].codes)
                find_lag(reader, nominal_calibration(bench.array).codes, np.random.default_rng(seed), _MOST_FOR_LAG)
            designs, comparisons = measure_levels(bench, reader, entries, rounds)
    if not any(design.captures for design in designs):
        raise DmactlError(f"the source gave no number: {reader.last_fault}")
    lag = reader.lag or Lag()
    return LevelMeasurement(designs, comparisons, settings.shown_unit, ee_method(bench), lag, simulated, settings.goal)
