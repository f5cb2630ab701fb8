"""The coupled twin: a passive network of slots that load each other through the air, the guides and the substrate.

It has physics that the calibration's formulas lack: slots of finite length, a surface wave, and an evanescent mode in
each guide. Its ports are a little mismatched, and its probe antenna a little out of place. Phasors are e^{+jωt}.
Each part of the admittance matrix has a positive semi-definite real part, the power that leaves by that way.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from dmactl.model import ArrayModel, Combiner, Network, Spectrum, loaded_ports
from dmactl.settings import Bench, probe_path
from dmactl.sims.twin.elements import marked, true_band, tuners

_SLOT_SHARE = 0.4  # a slot's length, over the spacing of the slots that it points at
_SURFACE_SHARE, _SURFACE_INDEX = 0.3, 1.35  # of what is neither guided nor radiated; the rest is heat
_GUIDE_NEPERS = 0.04  # in a wavelength
_EVANESCENT, _EVANESCENT_WAVELENGTHS = 0.6, 0.15
_PORT_REFLECTION = 0.08
_PROBE_ERROR = 0.01  # of its distance, in each direction
_LEAKAGE, _LEAKAGE_DELAY_S, _CABLE_DELAY_S = 0.02, 4e-9, 6e-9
_HORN_PLACE, _HORN_TAPER = (-0.2, -0.35, 0.9), 4  # in the board's widths from its centre; the power of its cosine
_OPEN = 1e9  # the load of a dead element, in which no current flows
_MOST_KNOTS = 1024
_REMEMBERED_FREQUENCIES, _REMEMBERED_SWEEPS = 512, 1024


class CoupledHardware(ArrayModel):
    """One board, drawn from `twin.seed`. A lone element's damping is 1, and so is its response at resonance."""

    model_type = Network
    genie_starts = 12, 0  # afresh, and from a design nearby

    def __init__(self, bench: Bench) -> None:
        self._array, self._twin = array, twin = bench.twin_array, bench.twin
        self._carrier_hz, self._band = bench.array.frequency, true_band(bench)
        rng = np.random.default_rng([twin.seed, 0xC0B1ED])
        strips, size = array.microstrips, array.microstrips * array.elements

        def spread(tolerances: float, *shape: int) -> np.ndarray:
            return np.exp(tolerances * twin.tolerance * rng.standard_normal(shape or (*array.shape, 1)))

        dac_errors = twin.dac_error * rng.standard_normal((3, *array.shape, 1))
        self._tuners = tuners(array, twin, spread(1), spread(4), dac_errors)
        self._dead = marked(twin.dead, array)
        self._strength = spread(8, size)
        rest = 1 - twin.guide_share * (twin.lit_by == "guide") - twin.radiation_share
        self._surface_share, self._heat = _SURFACE_SHARE * rest, (1 - _SURFACE_SHARE) * rest * spread(15)
        self._positions = array.geometry.positions + np.log(spread(2, size, 2)) * array.element_spacing
        self._index = twin.guide_index * spread(2, strips, 1, 1)
        self._port_reflection = _PORT_REFLECTION * np.exp(2j * np.pi * rng.random((strips, 1, 1)))
        self._cables = spread(10, strips, 1) * np.exp(2j * np.pi * rng.random((strips, 1)))
        self._delays_s = _CABLE_DELAY_S * spread(4, array.outputs)
        self._leakage = _LEAKAGE * np.exp(2j * np.pi * rng.random(array.outputs))
        probe = bench.vna.probe
        along, across, distance = _PROBE_ERROR * probe.distance * rng.standard_normal(3)
        self.probe = probe.model_copy(
            update={
                "along": probe.along + along,
                "across": probe.across + across,
                "distance": probe.distance + distance,
            }
        )
        self.network_at = lru_cache(_REMEMBERED_FREQUENCIES)(self._network_at)
        self._sweep = lru_cache(_REMEMBERED_SWEEPS)(self._sweep_all_ports)

    def realise(self, codes: np.ndarray, frequency_hz: float | None = None) -> Combiner:
        frequency_hz = frequency_hz or self._carrier_hz
        admittance, ports = self.network_at(frequency_hz)
        loads = self.loads(codes[..., None], frequency_hz).reshape(-1, len(admittance))
        matrices = loaded_ports(admittance, loads, ports) * self._strength
        return Combiner.of_matrix(matrices.reshape(*codes.shape[:-2], *ports.shape))

    def incident(self, channels: np.ndarray) -> np.ndarray:
        """All of this board's mutual coupling is in its combiner."""
        return channels

    def s21(self, codes: np.ndarray, output: int, frequencies_hz: ArrayLike, turned_deg: float = 0.0) -> np.ndarray:
        """[F] noiseless transmission from the probe antenna to one output, through the cables."""
        swept = self._sweep(tuple(codes.ravel().tolist()), tuple(np.asarray(frequencies_hz, float)), turned_deg)
        return swept[:, output].copy()

    def _sweep_all_ports(
        self, codes: tuple[int, ...], frequencies_hz: tuple[float, ...], turned_deg: float
    ) -> np.ndarray:
        """[F,O]. A calibration asks for the same patterns at every port, so these are remembered."""
        frequencies = np.array(frequencies_hz)
        fields = probe_path(self._array, self.probe.turned(turned_deg), frequencies).reshape(-1, len(frequencies)).T
        loads = self.loads(np.reshape(codes, (*self._array.shape, 1)), frequencies).reshape(-1, len(frequencies)).T
        s21 = [
            ports @ np.linalg.solve(admittance + np.diag(load), self._strength * field)
            for (admittance, ports), load, field in zip(
                map(self.network_at, frequencies_hz), loads, fields, strict=True
            )
        ]
        turns = -2j * np.pi * (frequencies[:, None] - self._array.frequency)
        leakage = self._leakage * abs(fields).mean() * np.exp(turns * _LEAKAGE_DELAY_S)
        return (s21 + leakage) * np.exp(turns * self._delays_s)

    def table(self, around: np.ndarray | None = None) -> Network:
        """The true network, as a perfect calibration would give it. It holds around any codes."""
        array, codes = self._array, np.arange(self._array.bias.top_code + 1)
        knots = np.unique(np.linspace(0, codes[-1], _MOST_KNOTS).round().astype(int))
        carrier_hz, feed = self._carrier_hz, self._strength.reshape(array.shape).astype(complex)

        def at(frequency_hz: float) -> tuple[np.ndarray, ...]:
            return *self.network_at(frequency_hz), self.loads(knots, frequency_hz)

        spectrum = None
        if self._band:
            arrays = map(np.array, zip(*map(at, self._band.frequencies_hz), strict=True))
            spectrum = Spectrum(self._band, dict(zip(("admittance", "ports", "loads"), arrays, strict=True)), knots)
        admittance, ports, loads = at(carrier_hz)
        volts, geometry = array.bias.volts(codes), array.geometry.at(carrier_hz)
        return Network(admittance, ports, feed, loads, knots, codes, volts, carrier_hz, geometry, spectrum)

    def loads(self, codes: np.ndarray, frequency_hz: float | np.ndarray) -> np.ndarray:
        """[...,K,L,n] each element's heat and detuning, where the last axis runs over codes or frequencies."""
        resonant_hz, loss = self._tuners.resonance(codes)
        detuning = self._twin.quality * (frequency_hz / resonant_hz - resonant_hz / frequency_hz)
        return np.where(self._dead, _OPEN, self._heat * loss + 1j * detuning)

    def _network_at(self, frequency_hz: float) -> tuple[np.ndarray, np.ndarray]:
        """Y [M,M] and T [O,M]."""
        twin, scale = self._twin, frequency_hz / self._array.frequency
        guided, to_outputs = self._horn(scale) if twin.lit_by == "horn" else self._through_guides(scale)
        admittance = (
            twin.radiation_share * self._through_air(scale)
            + twin.guide_share * guided
            + self._surface_share * self._through_substrate(scale)
        )
        return admittance * np.outer(self._strength, self._strength), -1j * to_outputs * self._strength

    def _through_guides(self, scale: float) -> tuple[np.ndarray, np.ndarray]:
        """[M,M] between elements, and [O,M] to the outputs."""
        from scipy.linalg import block_diag

        along_guides, to_ports = self._guides(scale)
        return block_diag(*along_guides), self._array.geometry.feeds @ (self._cables * block_diag(*to_ports))

    def _horn(self, scale: float) -> tuple[np.ndarray, np.ndarray]:
        """The same for a horn that stands off to one side and looks at the centre. It gathers what guides would."""
        place = np.array(_HORN_PLACE) * max(np.ptp(self._positions, axis=0).max(), 1)
        rays = np.pad(self._positions, ((0, 0), (0, 1))) - place
        ranges = np.linalg.norm(rays, axis=1)
        taper = (-rays @ place / ranges / np.linalg.norm(place)) ** _HORN_TAPER / ranges
        paths = taper / np.linalg.norm(taper) * np.exp(-2j * np.pi * scale * (ranges - ranges.min()))
        return np.zeros((len(paths),) * 2), np.sqrt(self._array.elements) * paths[None]

    def _guides(self, scale: float) -> tuple[np.ndarray, np.ndarray]:
        """[K,L,L] between a guide's elements and [K,1,L] to its port, with every bounce between its two ends."""
        array, twin = self._array, self._twin
        length = array.elements * array.element_spacing
        x = self._positions[:, 0].reshape(array.microstrips, 1, -1) + length / 2
        # A fast wave is a hollow guide's, which has a cut-off; a slow one is a line's, which has none.
        wavenumber = (
            self._index * scale if twin.guide_index >= 1 else np.emath.sqrt(scale**2 - 1 + self._index**2).conj()
        )
        gamma = _GUIDE_NEPERS + 2j * np.pi * wavenumber
        port, end = self._port_reflection, twin.guide_end
        bounces = 1 / (1 - port * end * np.exp(-2 * gamma * length))

        def towards_port(at: np.ndarray) -> np.ndarray:
            return bounces * (np.exp(-gamma * at) + end * np.exp(-gamma * (2 * length - at)))

        near, far = np.minimum(x, x.swapaxes(1, 2)), np.maximum(x, x.swapaxes(1, 2))
        travelling = (np.exp(gamma * near) + port * np.exp(-gamma * near)) * towards_port(far)
        evanescent = 1j * _EVANESCENT * np.exp((near - far) / _EVANESCENT_WAVELENGTHS) * (far > near)
        return travelling + evanescent, np.sqrt(1 - _PORT_REFLECTION**2) * towards_port(x)

    def _through_air(self, scale: float) -> np.ndarray:
        """[M,M]. A slot is two dipoles, at the Gauss points of its length."""
        axis = int(self._twin.slots == "across")
        length = _SLOT_SHARE * min((self._array.element_spacing, self._array.microstrip_spacing)[axis], 0.5)
        offsets, gap = self._positions[:, None] - self._positions, np.eye(2)[axis] * length / np.sqrt(3)
        mutual = sum(
            share * _dipoles(2 * np.pi * scale * (offsets + side * gap), axis)
            for side, share in ((-1, 0.25), (0, 0.5), (1, 0.25))
        )
        return _without_own_reactance(np.asarray(mutual))

    def _through_substrate(self, scale: float) -> np.ndarray:
        """[M,M] by a cylindrical wave that is bound to the board's face."""
        from scipy.special import hankel2

        distances = np.linalg.norm(self._positions[:, None] - self._positions, axis=-1)
        return _without_own_reactance(hankel2(0, 2 * np.pi * _SURFACE_INDEX * scale * distances + 1e-9))


def _dipoles(offsets: np.ndarray, axis: int) -> np.ndarray:
    """Mutual admittance of dipoles along `axis`, `offsets` [...,2] radians apart, by its spherical waves."""
    from scipy.special import spherical_jn, spherical_yn

    distance = np.linalg.norm(offsets, axis=-1) + 1e-9
    monopole, quadrupole = (spherical_jn(order, distance) - 1j * spherical_yn(order, distance) for order in (0, 2))
    return monopole + quadrupole * (3 * (offsets[..., axis] / distance) ** 2 - 1) / 2


def _without_own_reactance(admittance: np.ndarray) -> np.ndarray:
    """An element's own is part of its resonance."""
    np.fill_diagonal(admittance, admittance.diagonal().real)
    return admittance
