"""The twin's source of one number: a modem behind the array's joined outputs, which hears the first user's antenna."""

from collections.abc import Callable

import numpy as np

from dmactl.equipment import Description, LevelSounder, Turntable
from dmactl.model import decibels
from dmactl.settings import Bench, LevelSettings
from dmactl.sims.twin import twin_hardware
from dmactl.sims.twin.scene import open_scene
from dmactl.sims.twin.turntable import turned_deg

_NOISE = 0x1E7E  # a random stream apart from the scene's
_SCATTER_DB, _DRIFT_DB, _DRIFT_READINGS = 0.5, 0.8, 700


class TwinModem(LevelSounder):
    """It reads whole decibels, with scatter, a slow drift, and a floor: the noise over `sounder.pilot_symbols`.

    Its user stands still. `codes()` gives the [K,L] codes in force. On a turntable, it hears the probe antenna.
    """

    may_lag = False
    _turntable: Turntable | None = None

    def __init__(self, bench: Bench, codes: Callable[[], np.ndarray], seed: int) -> None:
        self._bench, self._codes, self._seed = bench, codes, seed
        self._hardware, self._scene = twin_hardware(bench), open_scene(bench, seed)
        self._seen: tuple[np.ndarray, np.ndarray] | None = None  # an ensemble, and the field [M] of its first channel

    def describe(self) -> Description:
        return Description("dmactl twin", simulated=True)

    def stands_on(self, turntable: Turntable) -> None:
        self._turntable = turntable

    def true_w(self, codes: np.ndarray, index: int = 0) -> float:
        """The signal's power. Only a referee may ask."""
        if self._turntable:
            array, turned = self._bench.array, turned_deg(self._bench, self._turntable)
            s21 = [self._hardware.s21(codes, output, [array.frequency], turned) for output in range(array.outputs)]
            return float(self._bench.link.max_power[0] * abs(np.sum(s21)) ** 2 / len(s21))
        ensemble = self._scene.ensemble(index)
        if self._seen is None or self._seen[0] is not ensemble:
            self._seen = ensemble, self._hardware.incident(ensemble[0, 0])[:, 0]
        outputs = self._hardware.realise(codes).matrix @ self._seen[1]
        return float(self._bench.link.max_power[0] * abs(outputs.sum()) ** 2 / len(outputs))

    def level(self, index: int) -> float:
        bench, rng = self._bench, np.random.default_rng([self._seed, _NOISE, index])
        signal_w, noise_w = self.true_w(self._codes(), index), bench.system.noise_w + bench.system.receiver_noise_w
        gives_snr = isinstance(bench.sounder, LevelSettings) and bench.sounder.shown_unit == "dB SNR"
        db = decibels(signal_w + noise_w / bench.sounder.pilot_symbols, noise_w if gives_snr else 1e-3)
        drift = _DRIFT_DB * np.sin(2 * np.pi * index / _DRIFT_READINGS + self._seed)
        return float(np.round(db + drift + _SCATTER_DB * rng.standard_normal()))

    def close(self) -> None:
        """There is no connection to release."""
