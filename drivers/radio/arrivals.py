"""Which sample a stream has reached at a given time, judged from when its messages arrive.

A message can be late but never early. So the one that is earliest for its samples shows the radio's own clock, and
samples that are held up in a queue are never mistaken for fresh ones.
"""

from collections import deque

import numpy as np

_LOGGED = 1 << 16  # arrivals; with `_BURST_S`, over a minute's worth
_BURST_S = 1e-3  # messages this close together are logged as one
_RATE_FIT_S = 10.0
# A measured rate is taken for the sample rate within the first share, and within the second if jitter explains it.
_NOMINAL, _NEARLY_NOMINAL = 0.01, 0.25


class Arrivals:
    """Times are monotonic seconds. A position is a number of samples. Its owner locks it."""

    def __init__(self, sample_rate_hz: float) -> None:
        self._nominal = self.rate = sample_rate_hz  # samples a second, as they really come
        self._log: deque[tuple[float, int]] = deque(maxlen=_LOGGED)
        self._burst_began = -np.inf
        self._lead = self._recent_lead = -np.inf  # the most that a position was ahead of rate × time

    def note(self, time_s: float, position: int) -> None:
        if time_s - self._burst_began < _BURST_S:
            self._log[-1] = time_s, position
        else:
            self._burst_began = time_s
            self._log.append((time_s, position))
        self._recent_lead = max(self._recent_lead, position - self.rate * time_s)
        self._lead = max(self._lead, self._recent_lead)

    def position(self, time_s: float) -> float:
        """Where the stream would be at that time, had nothing been held up since `rebase`."""
        return self._lead + self.rate * time_s

    def backlog_s(self) -> float:
        """How far the stream has stayed behind `position` since this was last asked."""
        behind, self._recent_lead = (self._lead - self._recent_lead) / self.rate, -np.inf
        return behind if np.isfinite(behind) else 0.0

    def rebase(self, since_s: float) -> None:
        """Take the stream as it has come since then for punctual."""
        times, positions = self.since(since_s)
        self._lead = self._recent_lead = float((positions - self.rate * times).max())

    def fit_rate(self) -> None:
        """Through the earliest messages in the first and last third of the recent ones. `position` does not jump."""
        times, positions = self.since(self._log[-1][0] - _RATE_FIT_S)
        if len(times) < 3:
            return
        rate, third = np.ptp(positions) / np.ptp(times), np.ptp(times) / 3
        parts = times <= times[0] + third, times >= times[-1] - third
        for _ in range(2):
            first, last = (np.where(part, positions - rate * times, -np.inf).argmax() for part in parts)
            rate = (positions[last] - positions[first]) / (times[last] - times[first])
        jitter = np.ptp(positions - rate * times) / (positions[last] - positions[first])
        if abs(rate / self._nominal - 1) < np.clip(1.5 * jitter, _NOMINAL, _NEARLY_NOMINAL):
            rate = self._nominal
        self._lead, self._recent_lead = self._lead + (self.rate - rate) * times[-1], -np.inf
        self.rate = float(rate)

    def interval_s(self, since_s: float) -> float:
        """The usual pause between messages, or between bursts of them: half of the time is in longer pauses."""
        pauses = np.sort(np.diff(self.since(since_s)[0]))
        return float(pauses[np.searchsorted(pauses.cumsum(), pauses.sum() / 2)]) if len(pauses) else 0.0

    def positions_at(self, moments_s: np.ndarray, within_s: float) -> np.ndarray:
        """In hindsight, from the messages within that time of each moment."""
        times, positions = self.since(moments_s.min() - within_s)
        distances = abs(times - moments_s[:, None])
        near = distances <= np.maximum(within_s, distances.min(1, keepdims=True))
        return np.where(near, positions - self.rate * times, -np.inf).max(1) + self.rate * moments_s

    def reached(self, moments_s: np.ndarray) -> np.ndarray:
        """The positions that had really come by those moments."""
        times, positions = self.since(moments_s.min() - _RATE_FIT_S)
        return positions[np.maximum(np.searchsorted(times, moments_s, "right") - 1, 0)]

    def since(self, time_s: float) -> np.ndarray:
        """[2,n] the times and positions from then on, and at least the latest."""
        recent: list[tuple[float, int]] = []
        for entry in reversed(self._log):
            if recent and entry[0] < time_s:
                break
            recent.append(entry)
        return np.array(recent[::-1], float).reshape(-1, 2).T
