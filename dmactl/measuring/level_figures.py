"""What a level says of the energy efficiency, if anything, and designs compared by their levels."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from dmactl.measuring.comparing import Entry
from dmactl.measuring.levels import Lag, LevelReader
from dmactl.model import Performance, performance, uniform_covariances
from dmactl.power import MeanLevel, read_in_turns
from dmactl.settings import Bench, LevelSettings


@dataclass(frozen=True, eq=False)
class MeasuredLevel:
    """Levels are None where the source gave no number, and EE, in Mbit/J, where the number does not give it."""

    name: str
    level_db: float | None
    level_error_db: float | None
    measured_ee: float | None
    standard_error: float | None
    captures: int  # readings that count
    codes: np.ndarray  # [K,L]
    user_rates: tuple[float, ...] = ()  # Mbit/s of the one user, where the number gives the EE


@dataclass(frozen=True)
class LevelComparison:
    """Of two designs, by their positions. All comparisons together raise a false alarm one time in twenty."""

    first: int
    second: int
    difference_db: float  # the second's less the first's
    error_db: float
    significant: bool


@dataclass(frozen=True, eq=False)
class LevelMeasurement:
    """What `measure` found with a sounder that gives one number."""

    designs: tuple[MeasuredLevel, ...]
    comparisons: tuple[LevelComparison, ...]
    unit: str  # of the levels
    ee_method: str  # how EE follows from the number, or why it does not
    lag: Lag
    simulated: tuple[str, ...]
    goal: str = "maximise"  # sounder.goal

    @property
    def best(self) -> int:
        """The place in `designs` of the best level for `goal`, among those read more than once if any were."""
        sign = 1 if self.goal == "maximise" else -1
        ranks = [(min(each.captures, 2), sign * (each.level_db or 0)) for each in self.designs]
        return ranks.index(max(ranks))


def ee_method(bench: Bench) -> str:
    settings = bench.sounder
    assert isinstance(settings, LevelSettings)
    if reason := _why_no_ee(bench):
        return f"No EE: {reason}."
    rate = "link.bandwidth × log2(1 + SNR)" if settings.unit == "dB SNR" else "the rate read"
    if settings.unit == "dB SNR" and bench.link.snr_gap:
        rate = rate.replace("SNR", "SNR / link.snr_gap")
    sender = "the station sends link.station_power" if bench.system.downlink else "the user sends link.max_power"
    return f"EE is {rate}, over the power drawn while {sender}."


def level_performance(bench: Bench, level: MeanLevel) -> tuple[Performance, float] | None:
    """With the EE's standard error. None unless the number is the SNR or the rate of the link's one user."""
    if _why_no_ee(bench) or not np.isfinite(level.db + level.error_db):
        return None
    covariances = uniform_covariances(bench.system)
    gap_db = bench.link.snr_gap * (bench.sounder.unit == "dB SNR")  # type: ignore[attr-defined]  # a rate read is real
    at, above = (
        performance(float(np.logaddexp2(0, (db - gap_db) / 10 * np.log2(10))), covariances, bench.system)
        for db in (level.db, level.db + level.error_db)
    )
    return at, above.ee - at.ee


def _why_no_ee(bench: Bench) -> str:
    settings = bench.sounder
    assert isinstance(settings, LevelSettings)
    if settings.shown_unit != "dB SNR":
        return f"a number in {settings.unit} is neither an SNR nor a rate"
    if settings.sign < 0:
        return "the number is being minimised, so it is not the user's"
    return f"one number does not give the rates of {bench.link.users} users (link.users)" * (bench.link.users > 1)


def finite(value: float) -> float | None:
    """For JSON, which has no NaN."""
    return float(value) if np.isfinite(value) else None


def measure_levels(
    bench: Bench, reader: LevelReader, entries: Sequence[Entry], rounds: int
) -> tuple[tuple[MeasuredLevel, ...], tuple[LevelComparison, ...]]:
    """Each entry `rounds` times, in turns. The array is left on the last."""
    means, designs = read_in_turns(reader.read, [entry.codes for entry in entries], rounds), []
    for entry, mean in zip(entries, means, strict=True):
        ee = level_performance(bench, mean)
        value, error = (ee[0].ee, ee[1]) if ee else (None, None)
        rates = (ee[0].se * bench.link.bandwidth / 1e6,) if ee else ()
        levels = finite(mean.db), finite(mean.error_db)
        designs.append(MeasuredLevel(entry.name, *levels, value, error, mean.count, entry.codes, rates))
    pairs = list(combinations([place for place, mean in enumerate(means) if mean.count > 1], 2))
    gaps = {(first, second): means[second].above(means[first]) for first, second in pairs}
    return tuple(designs), tuple(
        LevelComparison(*pair, gap.db, gap.error_db, abs(gap.db) > gap.margin_db(0.05 / len(pairs)))
        for pair, gap in gaps.items()
    )
