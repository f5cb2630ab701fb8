"""The `sim` sounder back end: the K noisy outputs that receivers behind the twin would give."""

import numpy as np

from dmactl.equipment import Description, DMAArray, Reading, Sounder
from dmactl.errors import InputError
from dmactl.model import Combiner, adjoint, output_noise, whitener
from dmactl.settings import Backend, Bench, SounderSettings
from dmactl.sims.twin import twin_hardware
from dmactl.sims.twin.receivers import receiver_gains

_TIMING_S = 10e-9  # how far a user's pilots may come early or late
_NOISE = 3  # a random stream apart from the scene's


class SimSounder(Sounder):
    """Takes the codes from the array's own read-back, so a real board can sit in front of a simulated channel."""

    def __init__(self, bench: Bench, array: DMAArray, seed: int) -> None:
        from dmactl.measuring import pilot_energy_w  # late, since reading a bench imports this module
        from dmactl.sims.twin.scene import heard_band, open_scene

        check_pilots(bench)
        self._bench, self._array, self._seed = bench, array, seed
        self._hardware, self._scene = twin_hardware(bench), open_scene(bench, seed)
        self.pilot_energy_w = pilot_energy_w(bench)
        self._frequencies_hz = heard_band(bench).frequencies_hz if bench.link.subbands > 1 else None
        self._held: tuple[np.ndarray, Combiner] | None = None  # codes, and what they do

    def describe(self) -> Description:
        return Description("dmactl twin", simulated=True)

    def capture(self, index: int) -> Reading:
        bench, codes, hertz = self._bench, self._array.read(), self._frequencies_hz
        if self._held is None or not np.array_equal(codes, self._held[0]):
            hardware = self._hardware
            self._held = codes, hardware.realise(codes[None]) if hertz is None else hardware.over(codes, hertz)
        combiner, rng = self._held[1], np.random.default_rng([self._seed, _NOISE, index])
        channels = self._scene.snapshot(index)[None] if hertz is None else self._scene.over(index, hertz)
        outputs, variance = receive(bench, combiner, self._hardware.incident(channels), rng)
        if hertz is None:
            outputs = outputs[0]
        else:  # each user has an oscillator and a clock of its own
            turns, late_s = rng.random(bench.link.users), rng.uniform(-_TIMING_S, _TIMING_S, bench.link.users)
            outputs *= np.exp(2j * np.pi * (turns - np.outer(hertz - bench.array.frequency, late_s)))[..., None, None]
        gains = receiver_gains(bench, self._seed, index)[:, None]
        covariance = gains * pilot_noise(bench, combiner).mean(0) * adjoint(gains) if combiner.correlated else None
        return Reading(gains * outputs, abs(gains[:, 0]) ** 2 * variance.mean(0), covariance, hertz)

    def close(self) -> None:
        """There is no connection to release."""


def check_pilots(bench: Bench) -> None:
    if bench.sounder.pilot_symbols < (antennas := sum(bench.system.antennas)):
        raise InputError(
            f"sounder.pilot_symbols is {bench.sounder.pilot_symbols}, but orthogonal pilots need one for each of "
            f"the {antennas} user antennas. Raise it."
        )


def pilot_noise(bench: Bench, combiner: Combiner) -> np.ndarray:
    """[...,O,O] covariance of the noise in a capture."""
    from dmactl.measuring import pilot_energy_w

    return output_noise(combiner, bench.system) / pilot_energy_w(bench)


def receive(
    bench: Bench, combiners: Combiner, channels: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Noisy outputs [T,U,O,N] and their noise variance [T,O], for T combiners and channels [T,U,M,N]."""
    system, outputs, covariance = bench.system, combiners.apply(channels), pilot_noise(bench, combiners)
    variance = np.diagonal(covariance, axis1=1, axis2=2).real
    colouring = covariance @ adjoint(whitener(covariance))
    noise = colouring[:, None] @ (rng.standard_normal((*outputs.shape, 2)) @ [1, 1j]) / np.sqrt(2)
    return (outputs + noise) * system.antenna_mask[:, None], variance


BACKEND = Backend(
    SounderSettings,
    SimSounder,
    simulated=True,
    depends_on=("twin", "link.noise", "link.receiver_noise", "link.noise_figure"),
)
