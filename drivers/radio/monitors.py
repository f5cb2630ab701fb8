"""Faults of a live radio that show only over several captures."""

from collections import deque

import numpy as np

from dmactl.core import EquipmentError
from dmactl.csi.radio import SAMPLES_PER_SYMBOL, Pilots, Reception
from dmactl.drivers.radio.blinking import AGC_ADVICE

_REMEMBERED = 128  # captures
_ALIKE = 0.02  # of a user's power: patterns that differ change its channel by far more
_AGC_PATTERNS, _AGC_STEADINESS, _AGC_LEAST_CHANGE = 16, 0.2, 0.03
_SILENT_CAPTURES = 10


def same_channel(now: Reception, earlier: np.ndarray) -> np.ndarray:
    """[...,U] whether each user's gains are those of `earlier` [...,U,K,N], but for its carrier's phase."""
    noise = now.residuals.sum(1) * now.gains.shape[2]
    power, power_then = ((abs(gains) ** 2).sum((-2, -1)) for gains in (now.gains, earlier))
    distance = power + power_then - 2 * abs((earlier.conj() * now.gains).sum((-2, -1)))
    return distance < 5 * noise + _ALIKE * power


def clear_users(now: Reception) -> np.ndarray:
    """[U] true for those so far above the noise that `same_channel` tells patterns apart."""
    return now.heard & ((abs(now.gains) ** 2).sum((1, 2)) > 50 * now.residuals.sum(1) * now.gains.shape[2])


class StaleMonitor:
    """On a channel that holds still, a frame from before the pattern repeats an earlier capture."""

    def __init__(self, top_code: int) -> None:
        self._least_step = top_code / 50
        self._earlier: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=_REMEMBERED)

    def remember(self, codes: np.ndarray, reception: Reception) -> None:
        self._earlier.append((codes, reception.gains))

    def repeats(self, codes: np.ndarray, reception: Reception) -> bool:
        """Whether it shows what a clearly different pattern showed."""
        clear = clear_users(reception)
        if not self._earlier or not clear.any():
            return False
        patterns, gains = (np.array(column) for column in zip(*self._earlier, strict=True))
        different = (abs(patterns - codes) > self._least_step).mean((1, 2)) >= 0.25
        same = same_channel(reception, gains)[:, clear]
        # Where the change falls within the frame, only the first users show the pattern just before.
        return bool((same.all(1) & different).any() or (same[-1, 0] and different[-1]))


class AgcMonitor:
    """Under AGC, the parts of an output's power change from pattern to pattern, but their sum does not."""

    def __init__(self, pilots: Pilots) -> None:
        self._duty = SAMPLES_PER_SYMBOL * pilots.symbols.shape[-1] / pilots.frame_samples
        self._symbols = pilots.symbols.shape[-1]
        self._parts: dict[bytes, np.ndarray] = {}

    def check(self, codes: np.ndarray, reception: Reception) -> None:
        """EquipmentError once enough patterns show it."""
        pilots = (abs(reception.gains) ** 2 * self._duty).swapaxes(0, 1).reshape(len(reception.variance), -1)
        self._parts[codes.tobytes()] = np.c_[pilots, reception.variance * SAMPLES_PER_SYMBOL * self._symbols]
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
        self._unheard = np.full(users, _SILENT_CAPTURES - 1)  # one who has never been heard is named at once

    def fallen_silent(self, reception: Reception) -> list[int]:
        """The users who have now gone unheard for too long to be in a fade."""
        self._unheard = np.where(reception.heard, 0, self._unheard + 1)
        return np.flatnonzero(self._unheard == _SILENT_CAPTURES).tolist()
