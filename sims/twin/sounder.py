"""The `sim` sounder back end: the K noisy outputs that receivers behind the twin would give."""

import numpy as np

from dmactl.core import (
    Backend,
    Bench,
    Description,
    DMAArray,
    InputError,
    Reading,
    Sounder,
    SounderSettings,
    combine,
    output_noise_w,
)
from dmactl.sims.twin.hardware import TwinHardware

_NOISE = 3  # a random stream apart from the scene's


class SimSounder(Sounder):
    """Takes the codes from the array's own read-back, so a real board can sit in front of a simulated channel."""

    def __init__(self, bench: Bench, array: DMAArray, seed: int) -> None:
        from dmactl.sims.twin.scene import open_scene

        self._system, self._array, self._seed = bench.system, array, seed
        if bench.sounder.pilot_symbols < sum(self._system.antennas):
            raise InputError(
                f"sounder.pilot_symbols is {bench.sounder.pilot_symbols}, but orthogonal pilots need one for each of "
                f"the {sum(self._system.antennas)} user antennas. Raise it."
            )
        self._hardware = TwinHardware(bench)
        self._scene = open_scene(bench, seed)
        # Every antenna sends its own pilot, at an equal share of the pilot power.
        self._pilot_energy = bench.sounder.pilot_power * bench.sounder.pilot_symbols / max(self._system.antennas)

    def describe(self) -> Description:
        return Description("dmactl twin", simulated=True)

    def capture(self, index: int) -> Reading:
        weights = self._hardware.weights(self._array.read())
        channel = self._hardware.coupling @ self._scene.snapshot(index)
        outputs = combine(weights, channel[None])[0]
        variance = output_noise_w(weights, self._system) / self._pilot_energy
        noise = np.random.default_rng([self._seed, _NOISE, index]).standard_normal((*outputs.shape, 2)) @ [1, 1j]
        outputs = outputs + noise * np.sqrt(variance / 2)[:, None]
        return Reading(outputs * self._system.antenna_mask[:, None], variance)

    def close(self) -> None:
        """There is no connection to release."""


BACKEND = Backend(SounderSettings, SimSounder)
