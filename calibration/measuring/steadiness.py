"""Whether sweeps that were taken earlier still repeat. If they do not, the probe antenna or a cable has moved."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dmactl.calibration.measuring.sweeping import Station

_STEADY = 0.04  # of S21, or 2.3° of phase: a smaller step does not show in a beam
_NOISE_SIGMAS = 5


@dataclass(frozen=True, eq=False)
class Repeat:
    """A few of one output's sweeps, then and now."""

    then: np.ndarray  # [P,F]
    now: np.ndarray  # [P,F]
    noise_variance: float  # of one value, from as many as a sweep has

    @property
    def steady(self) -> bool:
        """Each sweep by itself, since a move may have come between any two."""
        power = np.maximum(_power(self.then, -1), _power(self.then) / 4)
        return bool((_power(self.now - self.then, -1) <= self._allowed(power)).all())

    @property
    def gain(self) -> np.ndarray:
        """[F] from then to now."""
        return (self.then.conj() * self.now).sum(0) / np.maximum((abs(self.then) ** 2).sum(0), np.finfo(float).tiny)

    def scaled_by(self, gain: np.ndarray) -> bool:
        """Whether that gain [F] is all that has changed. It is not if the probe antenna stands in another direction."""
        return bool(_power(self.now - gain * self.then) <= self._allowed(_power(self.now)))

    def first(self, count: int) -> "Repeat":
        return Repeat(self.then[:count], self.now[:count], self.noise_variance)

    def __str__(self) -> str:
        return f"{np.sqrt(_power(self.now - self.then) / max(_power(self.then), np.finfo(float).tiny)):.0%}"

    def _allowed(self, power: np.ndarray) -> np.ndarray:
        return 2 * self.noise_variance * noise_margin(self.then.shape[-1]) + _STEADY**2 * power


def repeat(station: Station, output: int, codes: Sequence[np.ndarray], then: np.ndarray) -> Repeat:
    """Sweep again the patterns that gave `then` [P,F]. The first is swept twice, for the noise as it is now."""
    extra, *now = (station.sweep(output, pattern) for pattern in (codes[0], *codes))
    return Repeat(then, np.array(now), scatter(extra, now[0]))


def scatter(first: np.ndarray, second: np.ndarray) -> float:
    """The noise variance of one value, from two takes of the same sweeps [...,F].

    Steps from point to point leave out a move between the takes, which is smooth over frequency.
    """
    difference = second - first
    variance = _power(difference) / 2
    if difference.shape[-1] > 8:
        variance = min(variance, 1.5 * _power(np.diff(difference, 2)) / 12)
    return float(variance)


def noise_margin(values: int) -> float:
    """The ratio that two estimates of one noise, each from so many complex values, very seldom exceed."""
    return float(np.exp(_NOISE_SIGMAS * np.sqrt(2 / values)) if values > 8 else 12)


def _power(s21: np.ndarray, axis: int | None = None) -> np.ndarray:
    return np.asarray((abs(s21) ** 2).mean(axis))
