"""What a run records. EE is in Mbit/J."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from dmactl.model import Captures, Design, Performance

STAGES = ("sound", "estimate", "optimize", "push", "measure")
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
    uniform_ee: float | None = None


# Judges a design on the channel as it is at a capture's index.
Referee = Callable[[Design, int], Truth]


@dataclass(frozen=True)
class Cycle:
    """One pass of the loop. A failed cycle has no figures; only the twin gives true, genie, untuned and uniform EE."""

    index: int
    state: Literal["applied", "kept", "failed"]
    started_at: float  # Unix seconds
    predicted_ee: float | None = None  # of the design on the array, under the newest statistics
    candidate_ee: float | None = None  # the same for this cycle's new design, applied or not
    predicted_se: float | None = None  # bit/s/Hz
    power_w: float | None = None
    true_ee: float | None = None
    genie_ee: float | None = None
    untuned_ee: float | None = None  # every element at the safe bias, and full power spread evenly
    reset: bool = False  # the estimator saw a sudden change, and forgot the past
    skipped_slots: int = 0  # of the schedule, lost to this cycle's overrun or back-off
    period_s: float = 0.0  # from this cycle's start until the next is due
    timings_s: Mapping[str, float] = field(default_factory=dict)  # by stage, on the computer's clock
    error: str | None = None
    warnings: tuple[str, ...] = ()
    warning_codes: tuple[str, ...] = ()  # a stable name for each of `warnings`
    measured_ee: float | None = None  # of the design on the array, from captures through it
    standard_error: float | None = None  # of `measured_ee`
    measured_gain: float | None = None  # of the candidate over the design before it, if they were held in turns
    delivered_ee: float | None = None  # measured mean over `period_s`, probing included
    random_ee: float | None = None  # measured through the probe patterns that were fitted, at full and even power
    uniform_ee: float | None = None  # the best bias for all elements alike, at full and even power
    full_sounding: bool = False
    probing_s: float = 0.0  # of `period_s`, with probe patterns on the array
    # What only some benches have, by name. Each is a number, text or None, or a list of them: plain JSON.
    figures: Mapping[str, Any] = field(default_factory=dict)
    changed: bool = False  # the watch or the estimator found that the channel had changed
    busy_s: float = 0.0  # of `period_s`, until the cycle's design was in force and measured
    virtual_s: float | None = None  # when it began, if the run is on the twin's virtual time

    @property
    def user_rates(self) -> list[float] | None:
        """Each user's measured Mbit/s."""
        return self.figures.get("user_rates")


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
    stopped_by: str | None = None  # "dmactl safe", if that ended it
    planned: int | None = None  # cycles that the run was to hold
    ended_at: float | None = None  # Unix seconds
    reason: str | None = None  # why it ended: "finished", "stopped", "gave up", or the error that broke it off


@dataclass(frozen=True)
class Event:
    """Something that happened to the equipment."""

    at: float  # Unix seconds
    cycle: int  # the one under way, or next
    kind: str  # such as "reboot", "watchdog" or "reconnection"
    text: str


@dataclass(frozen=True, eq=False)
class Tracking:
    """All that one cycle hands to the next. It is stored with each, so a continued run equals an unbroken one."""

    design: Design | None = None
    memory: Mapping[str, np.ndarray] | None = None  # the estimator's
    predicted: Performance | None = None  # of the design
    reference: np.ndarray | None = None  # block covariances through the design; None calls for a full sounding
    pending: Captures | None = None  # probe captures that are still too few to fit
    probe_credit_s: float = 0.0  # what `schedule.probe_share` has allowed, and is not yet spent; or a debt
    seconds_per_probe: float = 0.0
    disagreements: int = 0  # soundings in a row after which prediction and measurement were far apart
    next_capture: int = 0  # its index
    coherence_s: float | None = None  # how long a fade lasts: 0 if no longer than a capture, infinite if it never ends
    fades: np.ndarray | None = None  # [T,U,O,N] whitened channels through the design, since the last change, if slow
    fades_error: float = 0.0  # the pilots' noise in an entry of `fades`
    carried: Mapping[str, np.ndarray] = field(default_factory=dict)  # what only some kinds of cycle hand on, by name
