"""Stepping an array through the plan in front of a VNA, so that all its sweeps are of one set-up."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import islice

import numpy as np

from dmactl.calibration.measuring.journal import SweepsJournal
from dmactl.calibration.measuring.plan import PARKED_SWEEPS, PATTERNS, CalibrationPlan, Step, is_silent, shows_coupling
from dmactl.calibration.measuring.steadiness import Repeat, repeat
from dmactl.calibration.measuring.sweeping import Station
from dmactl.errors import EquipmentError, warn
from dmactl.model import Progress, no_progress

_EARLY = (0, PARKED_SWEEPS, PARKED_SWEEPS + 1)  # the places, among an output's sweeps, of those that are repeated
_ROUNDS = 2  # of measuring what is missing or has moved
_WAYS_OUT = (
    "No calibration was written. Put it back exactly, and the same command continues. Or correct vna.probe and give "
    "--restart. If the change is only drift that you accept, give --insist."
)


def measure(
    station: Station,
    journal: SweepsJournal,
    plan: CalibrationPlan,
    progress: Progress = no_progress,
    *,
    insist: bool = False,
) -> tuple[str, ...]:
    """Take the sweeps that `journal` lacks, and again those that no longer repeat.

    EquipmentError if the probe antenna may stand in another direction now. With `insist`, every sweep is kept, and
    warnings for the verdict are returned.
    """
    campaign = _Campaign(station, journal, plan, progress)
    with station.parked_afterwards():
        if insist:
            for output in campaign.unfinished:
                campaign.take(output)
            moved = campaign.moved()
            return (f"{campaign.describe(moved)} So this calibration may join two set-ups.",) if moved else ()
        campaign.discard(campaign.moved())
        for attempts_left in reversed(range(_ROUNDS)):
            if not (unfinished := campaign.unfinished):
                break
            for output in unfinished:
                campaign.take(output)
                if output != unfinished[-1] and not campaign.repeat(output).steady:
                    break  # now, and not an hour later
            moved = campaign.moved()
            if (moved or campaign.unfinished) and not attempts_left:
                raise EquipmentError(
                    "the set-up changed again while it was measured anew. No calibration was written. Fix the probe "
                    "antenna and the cables, and let the VNA warm up: the same command continues. If the change is "
                    "only drift that you accept, give --insist."
                )
            campaign.discard(moved)
    return ()


@dataclass(frozen=True, eq=False)
class _Campaign:
    station: Station
    journal: SweepsJournal
    plan: CalibrationPlan
    progress: Progress

    @property
    def unfinished(self) -> list[int]:
        return [each for each in range(self.plan.array.outputs) if self.journal.count(each) < self.plan.count(each)]

    def take(self, output: int) -> None:
        total = sum(map(self.plan.count, range(self.plan.array.outputs)))

        def lacking(steps: list[Step]) -> None:
            for position, step in islice(enumerate(steps), self.journal.count(output), None):
                self.journal.add(output, position, step, self.station.sweep(output, step.codes))
                self.progress(self.journal.count(), total)

        lacking(self.plan.opening(output))
        if is_silent(*self._opening(output)[:2]):  # said now, not after an hour of sweeping noise
            name = self.station.name(output)
            warn(f"{name} does not answer to its bias. Check its cable, the antenna and the supply.")
        lacking(self._steps(output))

    def repeat(self, output: int) -> Repeat:
        """Its earliest sweeps and its last: the set-up may have changed in between, and been put back since."""
        count = self.journal.count(output)
        steps = self.plan.opening(output) if count <= len(self.plan.opening(output)) else self._steps(output)
        places = sorted({place for place in _EARLY if place < count} | {count - 1})
        then = np.array([self.journal.sweep(output, place) for place in places])
        return repeat(self.station, output, [steps[place].codes for place in places], then)

    def moved(self) -> dict[int, Repeat]:
        """The outputs whose sweeps no longer repeat. To spare a hand, the oldest and the newest speak for the rest."""
        begun = self.journal.outputs()

        def among(outputs: Iterable[int]) -> dict[int, Repeat]:
            return {output: again for output in outputs if not (again := self.repeat(output)).steady}

        ends = list(dict.fromkeys(begun[-1:] + begun[:1]))
        moved = among(ends)
        return moved | among(begun[1:-1]) if moved or not self.station.by_hand else moved

    def discard(self, moved: Mapping[int, Repeat]) -> None:
        """Forget those outputs' sweeps. EquipmentError if new ones might not be of the place that the bench names."""
        if not moved:
            return
        begun = self.journal.outputs()
        early = [again.first(len(_EARLY)) for again in moved.values()]
        if begun[0] in moved and not moved[begun[0]].first(1).steady:  # no longer as it was at the very start
            changed = [again for again in early if not again.steady] or early
            # A probe antenna that moved across the microstrips changes each by its own gain, so it takes two to tell.
            telling = len(changed) > 1 or self.plan.array.outputs == 1
            alike = all(again.scaled_by(changed[0].gain) for again in changed)
            if not (alike and telling):
                raise EquipmentError(f"{self.describe(moved)} The probe antenna or a cable has moved. {_WAYS_OUT}")
        warn(f"{self.describe(moved)} Those sweeps are taken again. If the probe antenna was moved, check vna.probe.")
        self.journal.forget(*moved)

    def describe(self, moved: Mapping[int, Repeat]) -> str:
        verb = "has" if len(moved) == 1 else "have"
        return f"{self.station.name(*sorted(moved))} {verb} changed during the calibration, by {moved[min(moved)]}."

    def _steps(self, output: int) -> list[Step]:
        coupled = self.plan.tests_coupling and self._coupled()
        return self.plan.opening(output) + self.plan.remainder(output, coupled=coupled)

    def _coupled(self) -> bool:
        """All outputs take one kind of sweeps, also if the first one's opening is taken again."""
        if (by_element := self.journal.swept_by_element()) is not None:
            return not by_element
        parked, training, halves = self._opening(0)
        if not self.plan.keeps_halves:
            halves = np.array([self.station.sweep(0, step.codes) for step in self.plan.halves()])
        return shows_coupling(parked, training, halves)

    def _opening(self, output: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        parked, training, halves = (self.journal.s21(output, each) for each in ("parked", "training", "half"))
        return parked, training[:PATTERNS], halves
