"""Holding designs on the array in turns, for as many captures as a question needs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from dmactl.equipment import Reading
from dmactl.measuring.fading import STILL_AFTER_S, awaited_s, coherence_of, fade_numbers, updated_coherence
from dmactl.measuring.metering import Meter, mean_of
from dmactl.measuring.sounding import Capturer
from dmactl.measuring.white import WhiteCaptures
from dmactl.model import Progress, System, no_progress

FEWEST_CAPTURES = 4
_SLOW_S = 0.5  # for one capture
_PRECISE = 0.005  # the relative standard error at which a slow sounder has said enough
_BLOCK = 4  # captures in one turn, since a live stream loses its latency at each new frame
_LOOK_AGAIN = 1.3  # times as many captures
_FEWEST_FOR_FADES = 8  # captures, to tell how long a fade lasts
_FEWEST_IN_A_FADE = 3  # captures: sparser ones would not show how long it lasts
_TESTING_STILLNESS = 0.25  # share of the captures that may go to telling a still channel from a long fade


@dataclass(frozen=True, eq=False)
class _Series:
    codes: np.ndarray  # [K,L]
    readings: list[Reading] = field(default_factory=list)
    times_s: list[float] = field(default_factory=list)


class Interleaver:
    """Captures through [K,L] patterns in the order A B B A, which cancels a steady drift.

    Capture t of one pattern is close in time to capture t of the others. Equal patterns share their captures.
    Where neighbours share a fade, the captures are spread out in time, and the capturer learns the coherence time.
    """

    def __init__(self, capturer: Capturer, meter: Meter, patterns: Sequence[np.ndarray]) -> None:
        self._capturer, self._meter, self._patterns = capturer, meter, patterns
        self._series = {_key(codes): _Series(codes) for codes in patterns}
        self._known_s = capturer.coherence_s  # before these captures
        self._due_s = capturer.timeline.now()  # of the next

    @property
    def system(self) -> System:
        return self._meter.system

    @property
    def slow(self) -> bool:
        """Then a few captures that agree show a channel that holds still, and not just one long fade."""
        return self._capturer.sounder.slow_captures or self._capturer.seconds_each >= _SLOW_S

    def is_precise(self, which: int, covariances: np.ndarray, *, checked: bool = True) -> bool:
        """Whether a slow sounder may stop here."""
        if not self.slow:
            return False
        mean = mean_of(self.efficiencies(which, covariances, checked=checked))
        return mean.standard_error <= _PRECISE * abs(mean.value)

    def efficiencies(self, which: int, covariances: np.ndarray, *, checked: bool = True) -> np.ndarray:
        return self._meter.efficiencies(self.white(which), covariances, checked=checked)

    def rates(self, which: int, covariances: np.ndarray) -> np.ndarray:
        return self._meter.rates(self.white(which), covariances)

    def count(self, which: int = 0) -> int:
        return len(self._series_of(which).readings)

    def white(self, which: int) -> WhiteCaptures:
        series = self._series_of(which)
        fade = fade_numbers(np.array(series.times_s), self._capturer.coherence_s)
        return replace(self._meter.whiten(series.codes, series.readings), fade=fade)

    def take(
        self,
        most: int,
        fades: float,
        enough: Callable[[], bool],
        progress: Progress = no_progress,
        only: int | None = None,
    ) -> None:
        """Until each pattern, or `only` one, has `most` captures, or `enough()`, which is asked now and then.

        They are paced so that `most` of them span at least `fades` fades.
        """
        capturer, ask_at = self._capturer, FEWEST_CAPTURES
        held = list(self._series.values()) if only is None else [self._series_of(only)]
        while (count := len(held[0].readings)) < most:
            if count >= ask_at:
                self._learn_coherence(held)
                if enough():
                    break
                ask_at = int(count * _LOOK_AGAIN)
            gap_s = self._gap_s(count, most, fades) / len(held)
            block = 1 if self.slow or gap_s > 2 * capturer.seconds_each else min(max(count // 2, 1), _BLOCK)
            for series in (*held, *held[::-1]):
                for _ in range(min(block, most - len(series.readings))):
                    capturer.wait_until(self._due_s - capturer.seconds_each / 2)
                    series.times_s.append(capturer.timeline.now())
                    series.readings.append(capturer.capture(series.codes))
                    self._due_s = max(self._due_s + gap_s, capturer.timeline.now())
                    progress(sum(len(each.readings) for each in held), most * len(held))
        self._learn_coherence(held)
        progress(most * len(held), most * len(held))

    def _gap_s(self, count: int, most: int, fades: float) -> float:
        """From one capture of a pattern to its next."""
        coherence_s = self._capturer.coherence_s
        if coherence_s is None and count >= _FEWEST_FOR_FADES and not self.slow:
            return STILL_AFTER_S / max(_TESTING_STILLNESS * most, min(most - _FEWEST_FOR_FADES, _FEWEST_FOR_FADES), 1)
        return awaited_s(coherence_s) * min(fades / most, 1 / _FEWEST_IN_A_FADE)

    def _learn_coherence(self, held: list[_Series]) -> None:
        """From the brightest pattern, which shows the fades best."""
        series = max(held, key=lambda each: sum(np.vdot(one.outputs, one.outputs).real for one in each.readings))
        if len(series.readings) >= _FEWEST_FOR_FADES and not self.slow:
            seen_s = coherence_of(series.readings, np.array(series.times_s), self._capturer.seconds_each)
            span_s = series.times_s[-1] - series.times_s[0]
            self._capturer.coherence_s = updated_coherence(self._known_s, seen_s, span_s)

    def _series_of(self, which: int) -> _Series:
        return self._series[_key(self._patterns[which])]


def _key(codes: np.ndarray) -> bytes:
    return codes.astype(np.int64).tobytes()
