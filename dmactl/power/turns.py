"""Patterns read in turns, so that drift cancels, and their levels with errors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dmactl.power.readings import Read, Role, step_db

_OUTLIER_DB, _OUTLIER_SPREADS = 4.0, 6.0  # from the median, in decibels and in median deviations: both are needed


@dataclass(frozen=True)
class MeanLevel:
    """Of one pattern, in dB. NaN if the source gave nothing."""

    db: float
    error_db: float  # standard error; infinite for one reading
    count: int  # without outliers and unknown readings

    def above(self, other: "MeanLevel") -> "MeanLevel":
        return MeanLevel(
            self.db - other.db, float(np.hypot(self.error_db, other.error_db)), self.count + other.count - 1
        )

    def margin_db(self, false_alarm_rate: float = 0.05) -> float:
        """How far to either side chance may have moved it."""
        from scipy.special import stdtrit

        return float(stdtrit(max(self.count - 1, 1), 1 - false_alarm_rate / 2) * self.error_db)


def read_in_turns(read: Read, patterns: Sequence[np.ndarray], rounds: int, role: Role = "check") -> list[MeanLevel]:
    """Each of the [K,L] patterns once a round, forwards and backwards in turn."""
    db = np.empty((len(patterns), rounds))
    for turn in range(rounds):
        for place in range(len(patterns))[:: -1 if turn % 2 else 1]:
            db[place, turn] = read(patterns[place], role)
    return [mean_level(each, step_db(db)) for each in db]


def mean_level(db: np.ndarray, step: float) -> MeanLevel:
    """Rounding to `step` averages out only as far as the readings scatter across steps."""
    db = db[~np.isnan(db)]
    if len(db) < 2:
        return MeanLevel(float(db[0]) if len(db) else np.nan, np.inf, len(db))
    apart = abs(db - np.median(db))
    db = db[apart <= max(_OUTLIER_DB, _OUTLIER_SPREADS * np.median(apart))]
    rounding = step**2 / 12 * (1 if np.ptp(db) == 0 else 1 / len(db))
    return MeanLevel(float(db.mean()), float(np.sqrt(db.var(ddof=1) / len(db) + rounding)), len(db))
