"""Readings of one number, each with the pattern that gave it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

# Why a reading was taken. The last two may belong to the pattern before, so nothing is learnt from them.
Role = Literal["probe", "best", "check", "watch", "lag", "discarded"]
# Holds [K,L] codes and returns one fresh level in dB, or NaN if the source has none.
Read = Callable[[np.ndarray, Role], float]

_USUAL_SCATTER_DB, _WIDEST_SCATTER_DB, _SOON = 0.7, 6.0, 50
_FLOOR_SHARE = 0.08  # of all readings: a smooth spread of levels puts far fewer on its lowest step


@dataclass(frozen=True, eq=False)
class Level:
    """One reading."""

    codes: np.ndarray  # [K,L]
    db: float  # NaN is unknown
    role: Role
    sitting: int = 0  # rises after each interruption, across which the level may have jumped


def known(levels: Sequence[Level]) -> list[Level]:
    return [each for each in levels if each.role not in ("lag", "discarded") and not np.isnan(each.db)]


def floor_db(db: np.ndarray) -> float:
    """The value that the source gives for everything weaker, or −∞ if these readings show none."""
    lowest = db.min(initial=np.inf)
    return float(lowest) if (db == lowest).sum() >= max(_FLOOR_SHARE * len(db), 3) else -np.inf


def scatter_db(levels: Sequence[Level]) -> float:
    """From patterns that were read again soon, and a usual modem's while there are few of those."""
    last: dict[bytes, tuple[int, float]] = {}
    squares = [_USUAL_SCATTER_DB**2] * 2
    for place, each in enumerate(levels):
        if (before := last.get(key := each.codes.astype(np.int64).tobytes())) and place - before[0] < _SOON:
            squares.append(min(abs(each.db - before[1]), _WIDEST_SCATTER_DB) ** 2 / 2)
        last[key] = place, each.db
    return float(np.sqrt(np.mean(squares)))


def step_db(db: np.ndarray) -> float:
    """The source's resolution, as far as these readings show it."""
    values = np.unique(db[~np.isnan(db)])
    if np.array_equal(values, values.round()):
        return 1.0
    return float(np.diff(values).min()) if 1 < len(values) < len(db) else 0.0
