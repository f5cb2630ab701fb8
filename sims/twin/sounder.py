"""The `sim` sounder back end: the K noisy outputs that receivers behind the twin would give."""

import numpy as np

from dmactl.control.metering import pilot_energy_w
from dmactl.core import (
    Backend,
    Bench,
    Description,
    DMAArray,
    InputError,
    Reading,
    Sounder,
    SounderSettings,
    adjoint,
    block_diagonal,
    combine,
    output_noise,
    realised,
    whitener,
)
from dmactl.sims.twin import twin_hardware

_NOISE = 3  # a random stream apart from the scene's


class SimSounder(Sounder):
    """Takes the codes from the array's own read-back, so a real board can sit in front of a simulated channel."""

    def __init__(self, bench: Bench, array: DMAArray, seed: int) -> None:
        from dmactl.sims.twin.scene import open_scene

        check_pilots(bench)
        self._bench, self._array, self._seed = bench, array, seed
        self._hardware, self._scene = twin_hardware(bench), open_scene(bench, seed)
        self.pilot_energy_w = pilot_energy_w(bench)
        self._held: tuple[np.ndarray, np.ndarray] | None = None  # codes, and what they do

    def describe(self) -> Description:
        return Description("dmactl twin", simulated=True)

    def capture(self, index: int) -> Reading:
        codes = self._array.read()
        if self._held is None or not np.array_equal(codes, self._held[0]):
            self._held = codes, realised(self._hardware, codes)
        weights = self._held[1]
        channel = self._hardware.incident(self._scene.snapshot(index))
        outputs, variance = receive(
            self._bench, weights[None], channel[None], np.random.default_rng([self._seed, _NOISE, index])
        )
        return Reading(outputs[0], variance[0], pilot_noise(self._bench, weights) if self._hardware.coupled else None)

    def close(self) -> None:
        """There is no connection to release."""


def check_pilots(bench: Bench) -> None:
    if bench.sounder.pilot_symbols < (antennas := sum(bench.system.antennas)):
        raise InputError(
            f"sounder.pilot_symbols is {bench.sounder.pilot_symbols}, but orthogonal pilots need one for each of "
            f"the {antennas} user antennas. Raise it."
        )


def pilot_noise(bench: Bench, weights: np.ndarray) -> np.ndarray:
    """[...,K,K] covariance of the noise in a capture, for weights [...,K,L] or combiners [...,K,M]."""
    system = bench.system
    combiner = block_diagonal(weights) if weights.shape[-1] == system.elements else weights
    return output_noise(combiner, system) / pilot_energy_w(bench)


def receive(
    bench: Bench, weights: np.ndarray, channels: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Noisy outputs [T,U,K,N] and their noise variance [T,K].

    channels are [T,U,M,N]; weights are [T,K,L], or combiners [T,K,M].
    """
    system, outputs, covariance = bench.system, combine(weights, channels), pilot_noise(bench, weights)
    variance = np.diagonal(covariance, axis1=1, axis2=2).real
    colouring = covariance @ adjoint(whitener(covariance))
    noise = colouring[:, None] @ (rng.standard_normal((*outputs.shape, 2)) @ [1, 1j]) / np.sqrt(2)
    return (outputs + noise) * system.antenna_mask[:, None], variance


BACKEND = Backend(SounderSettings, SimSounder)
