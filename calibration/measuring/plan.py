"""Which patterns a calibration puts on the array, and in which order.

A table is best measured one element at a time, and a coupled network with patterns of the whole array. A few sweeps
on the first microstrip show which kind of board this is: they test whether the elements' responses simply add.
Switched elements, and microstrips that share a feed, take patterns alone. A `strip` is then an output.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from dmactl.calibration.patterns import array_patterns, bias_points
from dmactl.model import MOST_COUPLED_ELEMENTS
from dmactl.settings import ArraySettings

Purpose = Literal["parked", "training", "half", "element", "held_out"]

PARKED_SWEEPS, PATTERNS = 2, 12  # two parked sweeps give the noise; PATTERNS begin the fit, and as many judge it
_HALVED = 4  # of the training patterns, each swept again as two halves
_MOST_WITH_HALVES = 256  # elements
_ADDITIVE = 10 ** (-28 / 10)  # of S21's power: a board whose halves miss their whole by less suits a table
_NOISE_MARGIN = 1.3
_HELD_OUT_READINGS = 48  # at least, where patterns are all that there is
_COUNTED = 54  # elements on an output that each get their `points` patterns. More get fewer, down to a third


@dataclass(frozen=True, eq=False)
class Step:
    purpose: Purpose
    codes: np.ndarray  # [K,L]
    element: int | None = None  # the one that is swept


@dataclass(frozen=True, eq=False)
class CalibrationPlan:
    """`version` 1 continues sweeps that were begun in that format: its patterns were even in code, and never halved."""

    array: ArraySettings
    points: int
    seed: int
    version: int = 2

    @property
    def tests_coupling(self) -> bool:
        size = self.array.microstrips * self.array.elements
        return self.version > 1 and 1 < size <= MOST_COUPLED_ELEMENTS and not self.array.calibrated_by_patterns

    @property
    def keeps_halves(self) -> bool:
        """Whether that test's sweeps are saved. The format has no place for a large board's."""
        return self.tests_coupling and self.array.microstrips * self.array.elements <= _MOST_WITH_HALVES

    def halves(self) -> list[Step]:
        """The first training patterns again, each as two halves of the first microstrip's elements."""
        half, parked = np.zeros(self.array.shape, bool), self.array.safe_codes
        half[0, ::2] = True
        patterns = self._patterns[0][:_HALVED]
        return [Step("half", np.where(part, codes, parked)) for codes in patterns for part in (half, ~half)]

    def count(self, strip: int) -> int:
        """Sweeps of that microstrip, whichever kind the board is."""
        return len(self.opening(strip)) + self._main_sweeps + len(self._patterns[1])

    def opening(self, strip: int) -> list[Step]:
        """A microstrip's first sweeps."""
        parked, training = self.array.safe_codes, self._patterns[0]
        steps = [Step("parked", parked)] * PARKED_SWEEPS + [Step("training", codes) for codes in training]
        return steps + self.halves() if strip == 0 and self.keeps_halves else steps

    def remainder(self, strip: int, *, coupled: bool) -> list[Step]:
        """The rest of them. The held-out patterns come last, so that drift shows in the verdict."""
        if coupled or self.array.calibrated_by_patterns:
            rng = np.random.default_rng([self.seed, 1])
            patterns = array_patterns(self.array, self._main_sweeps, rng)
            steps = [Step("training", codes) for codes in patterns]
        else:
            steps = []
            for element, code in ((element, code) for element in range(self.array.elements) for code in self._swept):
                steps.append(Step("element", self.array.safe_codes, element))
                steps[-1].codes[strip, element] = code
        return steps + [Step("held_out", codes) for codes in self._patterns[1]]

    @property
    def _main_sweeps(self) -> int:
        if not self.array.calibrated_by_patterns:
            return self.array.elements * len(self._swept)
        heard = self.array.microstrips * self.array.elements // self.array.outputs
        # Past the coupled model's size, a table needs patterns for each state or term of each element's curve.
        terms = min(self.array.bias.top_code, 7) if heard > MOST_COUPLED_ELEMENTS else 1
        return self.points * max(min(heard, _COUNTED), heard * terms // 3)

    @cached_property
    def _swept(self) -> np.ndarray:
        return bias_points(self.array.bias, self.points)

    @cached_property
    def _patterns(self) -> tuple[np.ndarray, np.ndarray]:
        """The first training patterns, and the held-out ones. Every microstrip gets the same."""
        rng, swept = np.random.default_rng(self.seed), self._swept
        if self.version > 1:
            judging = max(PATTERNS, self.array.calibrated_by_patterns * _HELD_OUT_READINGS // self.array.outputs)
            return array_patterns(self.array, PATTERNS, rng), array_patterns(self.array, judging, rng)
        training, held_out = rng.integers(self.array.bias.top_code + 1, size=(2, PATTERNS, *self.array.shape))
        return swept[np.searchsorted((swept[1:] + swept[:-1]) / 2, training)], held_out


def is_silent(parked: np.ndarray, training: np.ndarray) -> bool:
    """Whether the patterns move a microstrip's S21 [P,F] by no more than the noise in its parked sweeps."""
    return bool(training.var(0, ddof=1).mean() <= 2 * parked.var(0, ddof=1).mean())


def shows_coupling(parked: np.ndarray, training: np.ndarray, halves: np.ndarray) -> bool:
    """From the first microstrip's opening sweeps, each [P,F]. If it is silent, whole patterns suit either kind."""
    missed = training[:_HALVED] - halves[::2] - halves[1::2] + parked.mean(0)
    noise = (3 + 1 / len(parked)) * parked.var(0, ddof=1).mean()
    beyond_noise = (abs(missed) ** 2).mean() - _NOISE_MARGIN * noise
    return is_silent(parked, training) or bool(beyond_noise > _ADDITIVE * (abs(training) ** 2).mean())
