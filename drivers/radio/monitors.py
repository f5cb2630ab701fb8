"""Faults of a live radio that the frames' levels show: AGC, a wrong full scale, and users who fall silent."""

from collections.abc import Callable

import numpy as np

from dmactl.drivers.radio.blinking import AGC_ADVICE
from dmactl.errors import EquipmentError
from dmactl.model import System
from dmactl.radio import Pilots, Reception, noise_mismatch

_AGC_PATTERNS, _AGC_STEADINESS, _AGC_LEAST_CHANGE = 16, 0.2, 0.03
SILENT_FRAMES = 10


class LevelMonitor:
    def __init__(self, pilots: Pilots, notify: Callable[..., None]) -> None:
        self._notify, self._pilots = notify, pilots
        self._duty = pilots.burst_samples / pilots.frame_samples
        self._parts: dict[bytes, np.ndarray] = {}
        self._unheard = np.zeros(len(pilots.symbols), int)

    def check_agc(self, codes: np.ndarray, reception: Reception) -> None:
        """EquipmentError if the parts of an output's power change from pattern to pattern, but their sum does not."""
        pilots = (self._pilots.powers(reception.gains) * self._duty).swapaxes(0, 1).reshape(len(reception.variance), -1)
        self._parts[codes.tobytes()] = np.column_stack([pilots, reception.variance * self._pilots.gain_samples])
        if len(self._parts) < _AGC_PATTERNS:
            return
        parts, self._parts = np.array(list(self._parts.values())), {}
        singly = {f"output {k}": parts[:, k] for k in range(len(pilots))}
        for name, each in {"the outputs": parts.reshape(len(parts), -1), **singly}.items():
            total, unrelated = each.sum(1), np.sqrt(each.var(0).sum())
            if total.std() < _AGC_STEADINESS * unrelated and unrelated > _AGC_LEAST_CHANGE * total.mean():
                raise EquipmentError(f"the power of {name} is the same through every pattern. {AGC_ADVICE}")

    def check_noise(self, system: System, measured_w: float) -> None:
        elements = system.microstrips * system.elements / system.outputs  # whose noise one output collects
        darkest_w, brightest_w = (system.receiver_noise_w + system.noise_w * q for q in (0.01, elements))
        if mismatch := noise_mismatch(measured_w, np.clip(measured_w, darkest_w, brightest_w)):
            advice = "Check those and sounder.full_scale, or designs will be for another SNR."
            self._notify("noise", f"{mismatch} {advice}", logged=False)

    def check_users(self, reception: Reception) -> None:
        """Name those who have now gone unheard for too long to be in a fade."""
        self._unheard = np.where(reception.heard, 0, self._unheard + 1)
        for user in np.flatnonzero(self._unheard == SILENT_FRAMES).tolist():
            advice = f"Check its radio, and that it loops user{user}.sigmf-data in step with the others."
            self._notify("silent", f"user {user} is silent, or too faint to be heard. {advice}", about=user)
