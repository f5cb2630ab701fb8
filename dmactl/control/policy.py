"""When to sound. Each answer follows from what the last cycle handed on and what this one saw, with no equipment."""

from dataclasses import dataclass, replace

import numpy as np

from dmactl.measuring import FEWEST_CAPTURES, Change, awaited_s
from dmactl.model import Captures, join_captures
from dmactl.run_store import Cycle, Tracking
from dmactl.settings import Bench


@dataclass(frozen=True)
class SoundingPolicy:
    """A cycle that does not watch the channel takes it to have made a large change."""

    adaptive: bool
    captures: int  # in a full sounding
    probe_share: float  # of the time between full soundings

    @classmethod
    def of(cls, bench: Bench) -> "SoundingPolicy":
        return cls(bench.schedule.sounding == "adaptive", bench.sounder.captures, bench.schedule.probe_share)

    @property
    def batch(self) -> int:
        """How many captures measure a design, and how many probes are fitted together between full soundings."""
        return max(self.captures // 2, FEWEST_CAPTURES)

    def probes_due(self, state: Tracking, change: Change) -> int:
        """A full sounding; after a slight change, what the next fit lacks; or else what `probe_share` has paid for."""
        if change == "large":
            return self.captures
        if change == "slight":
            return self.batch - (0 if state.pending is None else len(state.pending.captures))
        paid = min(int(state.probe_credit_s / max(state.seconds_per_probe, 1e-9) + 1e-6), self.captures)
        return min(paid, self.batch // 2) if awaited_s(state.coherence_s) else paid  # so a fit spans two watches

    def after_probing(
        self, state: Tracking, change: Change, probes: Captures | None, seconds: float
    ) -> tuple[Tracking, Captures | None]:
        """The new state, and the captures to fit now, if there are enough."""
        if probes is not None:
            # Probes that a drift called for early are paid off from later cycles' share. An older debt lapses then.
            credit_s = max(state.probe_credit_s, 0.0) - seconds
            state = replace(state, probe_credit_s=credit_s, seconds_per_probe=seconds / len(probes.captures))
        if change == "large":
            return replace(state, pending=None, probe_credit_s=0.0), probes
        parts = [part for part in (state.pending, probes) if part is not None]
        gathered = join_captures(parts) if parts else None
        if gathered is not None and len(gathered.captures) >= self.batch:
            return replace(state, pending=None), gathered
        return replace(state, pending=gathered), None

    def next_reference(
        self, state: Tracking, change: Change, seen: np.ndarray, *, refitted: bool, replaced: bool, overtaken: bool
    ) -> np.ndarray | None:
        """What later cycles watch against: the old reference, what was `seen` through the design, or None to sound.

        refitted: a usable estimate was made. replaced: the design is new. overtaken: that estimate is in doubt.
        """
        if not self.adaptive or overtaken or not (refitted or change == "none"):
            return None
        # An unchanged design keeps its reference, or a slow drift would never add up to a change.
        return seen if replaced or change != "none" else state.reference

    def after_period(self, state: Tracking, cycle: Cycle) -> Tracking:
        """A cycle that only watched earns time for probes."""
        watched = cycle.state != "failed" and not cycle.full_sounding
        return replace(state, probe_credit_s=state.probe_credit_s + watched * self.probe_share * cycle.period_s)
