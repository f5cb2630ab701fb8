"""What a run records. EE is in Mbit/J."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from dmactl.core import Design

STAGES = ("sound", "estimate", "optimize", "push")
ArrayState = Literal["design", "as found", "parked", "unknown"]
ENDINGS: dict[ArrayState, str] = {
    "design": "The array was left holding the last good design.",
    "as found": "The array was left holding the codes that it was found with.",
    "parked": "The array was parked at the safe bias.",
    "unknown": "The array's state is unknown. Check the board, then run 'dmactl safe' with this run's bench.",
}


@dataclass(frozen=True)
class Truth:
    """A simulation's verdict on a design. It is recorded and shown; no decision reads it."""

    true_ee: float
    genie_ee: float
    untuned_ee: float


# Judges a design on the channel as it is at a capture's index.
Referee = Callable[[Design, int], Truth]


@dataclass(frozen=True)
class Cycle:
    """One pass of the loop. A failed cycle has no figures, and only the twin gives true, genie and untuned EE."""

    index: int
    state: Literal["applied", "kept", "failed"]
    started_at: float  # Unix seconds
    predicted_ee: float | None = None  # of the design on the array, under the newest statistics
    candidate_ee: float | None = None  # of this cycle's new design, applied or not
    predicted_se: float | None = None  # bit/s/Hz
    power_w: float | None = None
    true_ee: float | None = None
    genie_ee: float | None = None
    untuned_ee: float | None = None  # every element at the safe bias, and full power spread evenly
    reset: bool = False  # the estimator saw a sudden change, and forgot the past
    skipped_slots: int = 0  # of the schedule, lost to this cycle's overrun or back-off
    period_s: float = 0.0  # from this cycle's start until the next is due
    timings_s: Mapping[str, float] = field(default_factory=dict)  # by stage
    error: str | None = None
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Start:
    """One launch of a run. A run that was continued has several."""

    started_at: float  # Unix seconds
    first_cycle: int
    bench: Mapping[str, Any]  # every key, as plain values
    versions: Mapping[str, str]
    equipment: Mapping[str, str]  # identities, by role
    simulated: tuple[str, ...]  # which of "array" and "sounder" were
    left_array: ArrayState | None = None  # None while it runs, or if it was killed
