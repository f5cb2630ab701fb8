"""The simple twin: one board, with imperfections drawn from `twin.seed` and hidden from the controller."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from dmactl.model import ArrayModel, Calibration, Combiner, Spectrum, Table
from dmactl.settings import Bench, probe_path
from dmactl.sims.twin.elements import true_band, tuners


class TwinHardware(ArrayModel):
    """Tuned resonators on lossy guides, with element 0 next to the port. Phasors are e^{+jωt}.

    With `array.response` set, the board is exactly that calibration, and nothing is added to it.
    """

    model_type: type[Calibration] = Table
    genie_starts: tuple[int | None, int | None] = None, None  # afresh, and from a design nearby: the usual

    def __init__(self, bench: Bench) -> None:
        self._array, self._twin, self._probe = bench.twin_array, bench.twin, bench.vna.probe
        self._carrier_hz, self._band = bench.array.frequency, true_band(bench)
        self._given = _given_table(bench)
        rng = np.random.default_rng([bench.twin.seed, 0xB0A2D])

        def spread(relative: float) -> np.ndarray:
            """[K,L,1] factors about 1. Log-normal, so no tolerance makes a part negative."""
            return np.exp(relative * rng.standard_normal((*self._array.shape, 1)))

        tolerance = self._twin.tolerance
        tuning, capacitance = spread(tolerance), spread(4 * tolerance)
        self._quality = self._twin.quality * spread(10 * tolerance)
        self._strength = spread(10 * tolerance) * spread(10 * tolerance) ** 1j
        self._guide_index = 2.4 * spread(2 * tolerance)[:, :1]
        dac_errors = np.log([spread(self._twin.dac_error) for _ in range(3)])
        self._tuners = tuners(self._array, self._twin, tuning, capacitance, dac_errors)
        self._strength *= self._array.geometry.feeds.max()
        for place in self._twin.dead:
            self._strength[place] = 0

    def realise(self, codes: np.ndarray, frequency_hz: float | None = None) -> Combiner:
        """From the `incident` field."""
        if self._given is not None:
            return self._given.in_band(frequency_hz or self._carrier_hz).realise(codes)
        weights = self._weights(codes, np.array([frequency_hz or self._carrier_hz]))[..., 0]
        return Combiner.of_weights(weights, self._array.outputs)

    def incident(self, channels: np.ndarray) -> np.ndarray:
        """Channels [...,M,N] as the combiner meets them: after the mutual coupling that no code changes."""
        return self.coupling @ channels

    def s21(self, codes: np.ndarray, output: int, frequencies_hz: ArrayLike, turned_deg: float = 0.0) -> np.ndarray:
        """[F] noiseless transmission from the probe antenna to one output."""
        frequencies = np.asarray(frequencies_hz, float)
        path = probe_path(self._array, self._probe.turned(turned_deg), frequencies)
        field = self.incident(path.reshape(-1, len(frequencies)))
        if self._given is not None:
            return self.combiner(codes)[output] @ field
        parts = self._weights(codes, frequencies) * field.reshape(*self._array.shape, -1)
        return parts.reshape(self._array.outputs, -1, len(frequencies))[output].sum(0)

    def table(self, around: np.ndarray | None = None) -> Calibration:
        """The true table, with each guide loaded as it is at the [K,L] codes `around`, or on average over all codes."""
        if self._given is not None:
            return self._given
        array, carrier_hz, spectrum = self._array, self._carrier_hz, None
        codes = np.arange(array.bias.top_code + 1)

        def response(some: np.ndarray, frequency_hz: float) -> np.ndarray:
            hertz = np.array(frequency_hz)
            resonance = self._resonance(some, hertz)
            load = resonance.mean(-1, keepdims=True) if around is None else self._resonance(around[..., None], hertz)
            return self._strength * resonance * self._guide(load, hertz)

        if self._band:
            knots = np.unique(np.linspace(0, codes[-1], 1024).round().astype(int))
            responses = np.array([response(knots, hertz) for hertz in self._band.frequencies_hz])
            spectrum = Spectrum(self._band, {"response": responses}, knots)
        volts, geometry = array.bias.volts(codes), array.geometry.at(carrier_hz)
        return Table(response(codes, carrier_hz), codes, volts, carrier_hz, geometry, spectrum)

    def _weights(self, codes: np.ndarray, frequencies_hz: np.ndarray) -> np.ndarray:
        """[K,L,F]."""
        resonance = self._resonance(codes[..., None], frequencies_hz)
        return self._strength * resonance * self._guide(resonance, frequencies_hz)

    def _resonance(self, codes: np.ndarray, frequencies_hz: np.ndarray) -> np.ndarray:
        """Each element's Lorentzian, about −j at resonance. The last axis runs over codes or frequencies."""
        resonant_hz, loss = self._tuners.resonance(codes)
        quality = self._quality / loss
        ratio = resonant_hz / frequencies_hz
        return 1 / (self._quality * (ratio**2 - 1 + 1j * ratio / quality))

    def _guide(self, resonance: np.ndarray, frequencies_hz: np.ndarray) -> np.ndarray:
        """Transmission from each element to the port, past the elements in between."""
        wavelengths = np.arange(self._array.elements)[:, None] * self._array.element_spacing
        phase = 2 * np.pi * self._guide_index * frequencies_hz / self._array.frequency
        passed = 1 - self._twin.loading * 1j * resonance * (self._strength != 0)
        return np.exp(-(0.15 + 1j * phase) * wavelengths) * np.cumprod(passed, axis=-2) / passed

    @cached_property
    def coupling(self) -> np.ndarray:
        """[M,M] the paper's C. Made on first use: at the largest size it takes a gigabyte."""
        distances = self._array.geometry.distances
        identity = np.eye(len(distances))
        if self._given is not None:
            return identity
        nearest = min(self._array.element_spacing, self._array.microstrip_spacing)
        falloff = (nearest / np.maximum(distances, nearest)) ** 2 * np.exp(-2j * np.pi * distances)
        coupling = identity + self._twin.coupling * falloff * (1 - identity)
        # Coupling is passive: waves from all directions alike, correlated as sinc(2d/λ), keep their total power.
        return coupling * np.sqrt(len(identity) / np.vdot(coupling, coupling @ np.sinc(2 * distances)).real)


def _given_table(bench: Bench) -> Calibration | None:
    if bench.array.response is None:
        return None
    from dmactl.store import read_calibration

    return read_calibration(bench.array.response).for_array(bench.array, bench.array.response)
