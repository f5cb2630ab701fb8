"""A cycle's probe patterns. Where fades are slow they come a few at a time, and the design serves in between."""

from collections.abc import Callable, Mapping

import numpy as np

from dmactl.control.stages import Stages
from dmactl.csi import UNAIMED, aimed_codes, probe_codes, recalled
from dmactl.measuring import Capturer, awaited_s
from dmactl.model import Calibration, Captures
from dmactl.settings import Bench

SOUNDED_FADES = 20  # that a sounding spans at least. More would give a better design, but later
_IN_A_ROW = 4  # probes between two rests


class Prober:
    def __init__(
        self,
        calibration: Calibration,
        capturer: Capturer,
        stages: Stages,
        rng: np.random.Generator,
        resting: np.ndarray,
        memory: Mapping[str, np.ndarray] | None,
        bench: Bench,
    ) -> None:
        """resting: the [K,L] codes that the array holds between probes, and after them. memory: the estimator's."""
        self._calibration, self._capturer, self._stages = calibration, capturer, stages
        self._rng, self._resting, self._memory, self._bench = rng, resting, memory, bench
        self.random = slice(None)  # which of the latest probes were random patterns
        self.probing_s = 0.0  # for which the array has held probes, in all
        self.latest_s = 0.0  # the same, of the latest `take`
        self._count, self._span_s = 0, 0.0

    def take(
        self, count: int, *, shown: bool, full: bool = False, meanwhile: Callable[[float], None] | None = None
    ) -> Captures | None:
        """`meanwhile` passes the time between probes in place of a wait. It is told what share of them is done."""
        self._count, self.latest_s = count, 0.0
        if count < 1:
            return None
        capturer, now = self._capturer, self._capturer.timeline.now
        began, planned_s, rested_s = now(), self._planned_s(), 0.0

        def pace(at: int, *_: object) -> None:
            nonlocal rested_s
            done = at + 1
            if shown:
                self._stages.progress(done, count)
            due_s = began + planned_s * done / count
            if done % _IN_A_ROW or done == count or not (meanwhile or now() < due_s):
                return
            capturer.hold(self._resting)
            since = now()
            if meanwhile:
                meanwhile(done / count)
            else:
                capturer.wait_until(due_s)
            rested_s += now() - since

        with self._stages.stage("sound"):
            probes = capturer.sound(self._calibration, self._patterns(count, full), pace)
            capturer.hold(self._resting)
        self._span_s = now() - began
        self.latest_s = self._span_s - rested_s
        self.probing_s += self.latest_s
        return probes

    def haste_warning(self) -> list[tuple[str, str]]:
        """With its code, if fades have turned out far slower than the latest probes were paced for."""
        if self._span_s >= self._planned_s() / 2:
            return []
        text = (
            f"a fade lasts about {self._capturer.coherence_s:.2g} s and the sounding took {self._span_s:.2g} s, so "
            "this design is a rough one. The next cycle sounds again, over more fades."
        )
        return [("few_fades", text)]

    def _patterns(self, count: int, full: bool) -> np.ndarray:
        """A full sounding through one output is aimed."""
        if not full or self._bench.array.outputs > 1:
            return probe_codes(self._calibration, count, self._rng)
        self.random, known = UNAIMED, recalled(self._memory, self._bench.system)
        return aimed_codes(self._calibration, self._bench.array.geometry, known, count, self._rng)

    def _planned_s(self) -> float:
        return awaited_s(self._capturer.coherence_s) * min(SOUNDED_FADES, self._count // _IN_A_ROW - 1)
