"""A network analyser and its switch in front of the twin, with no instrument link in between."""

import numpy as np

from dmactl.drivers import SweepPlan
from dmactl.equipment import Description, DMAArray, NetworkAnalyser, Turntable
from dmactl.settings import Bench, probe_path
from dmactl.sims.twin import twin_hardware
from dmactl.sims.twin.turntable import turned_deg

_NOISE = 5  # a random stream apart from the scene's and the sounders'


class TwinAnalyser(NetworkAnalyser):
    """Takes the codes from the array's own read-back. `snr_db` compares a response of 1 with one point's noise."""

    def __init__(
        self, bench: Bench, array: DMAArray, seed: int = 0, snr_db: float = 40.0, turntable: Turntable | None = None
    ) -> None:
        self._bench, self._turntable = bench, turntable
        carrier_hz, plan = bench.array.frequency, SweepPlan.for_calibration(bench)
        self.frequencies_hz = np.linspace(plan.start_hz, plan.stop_hz, plan.points)
        self._array, self._hardware = array, twin_hardware(bench)
        self._noise = abs(probe_path(bench.array, bench.vna.probe, [carrier_hz])).mean() * 10 ** (-snr_db / 20)
        self._rng = np.random.default_rng([seed, _NOISE])
        self._microstrip = 0

    def describe(self) -> Description:
        return Description("dmactl twin", simulated=True)

    def select(self, microstrip: int) -> None:
        self._microstrip = microstrip

    def sweep(self) -> np.ndarray:
        turned = turned_deg(self._bench, self._turntable)
        s21 = self._hardware.s21(self._array.read(), self._microstrip, self.frequencies_hz, turned)
        return s21 + self._rng.standard_normal(2 * len(s21)).view(complex) * (self._noise / np.sqrt(2))

    def close(self) -> None:
        """There is no connection to release."""
