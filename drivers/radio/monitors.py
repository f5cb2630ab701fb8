"""Faults of a live radio that show only over several captures."""

import numpy as np

from dmactl.drivers.radio.blinking import AGC_ADVICE
from dmactl.errors import EquipmentError
from dmactl.radio import SAMPLES_PER_SYMBOL, Pilots, Reception
from dmactl.settings import Bench

_REMEMBERED = 64  # captures
_ALIKE = 0.02  # of a user's power: patterns that differ change its channel by far more
_AGC_PATTERNS, _AGC_STEADINESS, _AGC_LEAST_CHANGE = 16, 0.2, 0.03
SILENT_FRAMES = 10


def same_channel(now: Reception, earlier: np.ndarray, share: float = _ALIKE) -> np.ndarray:
    """[...,U] whether each user's gains are those of `earlier` [...,U,K,N], but for its carrier's phase."""
    noise = now.residuals.sum(1) * now.gains.shape[2]
    gains, then = (each.reshape(*each.shape[:-2], -1) for each in (now.gains, earlier))
    power = np.vecdot(gains, gains).real
    distance = power + np.vecdot(then, then).real - 2 * abs(np.vecdot(then, gains))
    return distance < 5 * noise + share * power


def clear_users(now: Reception) -> np.ndarray:
    """[U] true for those so far above the noise that `same_channel` tells patterns apart."""
    return now.heard & ((abs(now.gains) ** 2).sum((1, 2)) > 50 * now.residuals.sum(1) * now.gains.shape[2])


class StaleMonitor:
    """On a channel that holds still, a frame from before the pattern repeats an earlier capture."""

    def __init__(self, bench: Bench) -> None:
        users, _, antennas = bench.system.snapshot_shape
        self._least_step, self._count = bench.array.bias.top_code / 50, 0
        self._patterns = np.zeros((_REMEMBERED, *bench.array.shape), int)
        self._gains = np.zeros((_REMEMBERED, users, bench.array.microstrips, antennas), complex)

    def remember(self, codes: np.ndarray, reception: Reception) -> None:
        at, self._count = self._count % _REMEMBERED, self._count + 1
        self._patterns[at], self._gains[at] = codes, reception.gains

    def repeats(self, codes: np.ndarray, reception: Reception) -> bool:
        """Whether it shows what a clearly different pattern showed."""
        clear, last = clear_users(reception), (self._count - 1) % _REMEMBERED
        if not self._count or not clear.any():
            return False
        same = same_channel(reception, self._gains[: self._count])[:, clear]
        alike = np.asarray(same.all(1))
        alike[last] = same[last, 0]  # where the change falls within the frame, only the first users are stale
        differing = abs(self._patterns[: self._count][alike] - codes) > self._least_step
        return bool(alike.any() and differing.mean((1, 2)).max() >= 0.25)


class AgcMonitor:
    """Under AGC, the parts of an output's power change from pattern to pattern, but their sum does not."""

    def __init__(self, pilots: Pilots) -> None:
        self._burst = SAMPLES_PER_SYMBOL * pilots.symbols.shape[-1]
        self._duty = self._burst / pilots.frame_samples
        self._parts: dict[bytes, np.ndarray] = {}

    def check(self, codes: np.ndarray, reception: Reception) -> None:
        """EquipmentError once enough patterns show it."""
        pilots = (abs(reception.gains) ** 2 * self._duty).swapaxes(0, 1).reshape(len(reception.variance), -1)
        self._parts[codes.tobytes()] = np.column_stack([pilots, reception.variance * self._burst])
        if len(self._parts) < _AGC_PATTERNS:
            return
        parts, self._parts = np.array(list(self._parts.values())), {}
        named = {"the outputs": parts.reshape(len(parts), -1)} | {
            f"output {k}": parts[:, k] for k in range(len(pilots))
        }
        for name, each in named.items():
            total, unrelated = each.sum(1), np.sqrt(each.var(0).sum())
            if total.std() < _AGC_STEADINESS * unrelated and unrelated > _AGC_LEAST_CHANGE * total.mean():
                raise EquipmentError(f"the power of {name} is the same through every pattern. {AGC_ADVICE}")


class SilenceMonitor:
    def __init__(self, users: int) -> None:
        self._unheard = np.zeros(users, int)

    def fallen_silent(self, reception: Reception) -> list[int]:
        """The users who have now gone unheard for too long to be in a fade."""
        self._unheard = np.where(reception.heard, 0, self._unheard + 1)
        return np.flatnonzero(self._unheard == SILENT_FRAMES).tolist()
