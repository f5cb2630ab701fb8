"""The network that the fit adjusts, at one frequency: S21 = T · Z⁻¹ · field, where Z = Y + diag(load)."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial.legendre import leg2poly, legvander

from dmactl.calibration.coupled.layout import Layout
from dmactl.calibration.coupled.scattering import LoadedNetwork, Waves

CURVE_DEGREE = 8
OPEN = 1e9  # the load of a dead element, in which no current flows
_STEP = 1e-6
_POWERS = np.array([np.pad(leg2poly(row), (0, CURVE_DEGREE - at)) for at, row in enumerate(np.eye(CURVE_DEGREE + 1))])


def curve_terms(tuning: np.ndarray) -> np.ndarray:
    """[...,7] what each entry of `curve` multiplies."""
    return legvander(tuning, CURVE_DEGREE)[..., 2:]


@dataclass(frozen=True, eq=False)
class Circuit:
    """The network at one frequency, for these values of its quantities. A quantity that is absent is zero.

    across, along [1]: the air's share, for dipoles that lie that way to the microstrips. guide [1]: the guide's.
    gamma [K]: each guide's nepers + j·radians in a wavelength. end, port [1]: its reflections.
    offset, slope, bend [M]: an element's load as a parabola in its tuning. curve: higher terms, which all share.
    states [C]: in the curve's place, what each state of a switch adds to the load.
    aim [3]: the probe antenna's error in place. feed, port_gain [M]: each element's own error in D and in T.
    path [M]: T itself, where the layout's paths are free.
    taps [3·L]: what is added to T, from the output's own guide and its two neighbours.
    offsets, echoes, pairs: what is added to Y. See Layout.
    """

    layout: Layout
    detuning: float  # frequency / carrier − 1
    values: Mapping[str, np.ndarray]
    group_gamma: complex = 0j  # the change of gamma with detuning, which the added couplings follow
    lags: np.ndarray | float = 0.0  # [M] each free path's radians for a unit of detuning

    def value(self, name: str) -> np.ndarray:
        return self.values.get(name, np.zeros(1)) + np.zeros(self.layout.sizes[name])

    @cached_property
    def guides(self) -> tuple[np.ndarray, np.ndarray]:
        return self._guides(self.value("gamma"), self.value("end"), self.value("port"))

    @cached_property
    def admittance(self) -> np.ndarray:
        """[M,M] Y."""
        layout, air = self.layout, self.layout.air(self.detuning)
        admittance = self.value("across") * air["across"] + self.value("along") * air["along"]
        admittance[layout.same_strip] += self.value("guide") * self.guides[0].ravel()
        for name in self.values.keys() & layout.links.keys():
            admittance += layout.links[name].matrix(self.value(name) * self.delay(name))
        return admittance

    @cached_property
    def ports(self) -> np.ndarray:
        """[O,M] T."""
        layout = self.layout
        if layout.free_paths:
            return layout.own_output * self.value("path") * self.path_delay
        ports = layout.own_output * (self.guides[1].ravel() * (1 + self.value("port_gain")))
        if "taps" in self.values:
            taps = self.value("taps").reshape(3, -1) * self.tap_delay
            ports = ports + np.einsum("nok,nl->okl", layout.neighbours, taps).reshape(ports.shape)
        return ports

    @cached_property
    def feed(self) -> np.ndarray:
        """[M] the diagonal of D."""
        return 1 + self.value("feed")

    @cached_property
    def field(self) -> np.ndarray:
        """[M] from the probe antenna, before D."""
        return self.layout.probe_field(self.detuning) * np.exp(self.layout.aim_basis @ self.value("aim"))

    def loads(self, tuning: np.ndarray) -> np.ndarray:
        """[...,M] at tunings [...,M], which run from −1 to 1 over the bias range."""
        own = self.value("offset") + self.value("slope") * tuning + self.value("bend") * (1.5 * tuning**2 - 0.5)
        if "states" in self.values:
            return own + self.value("states")[self.layout.states(tuning)]
        curve = np.zeros(own.shape, complex)
        for coefficient in (self.value("curve") @ _POWERS[2:])[::-1]:
            curve *= tuning
            curve += coefficient
        return own + curve

    def solve(
        self, tuning: np.ndarray, dead: np.ndarray, misfit: float = 0.0, recent: dict | None = None
    ) -> "SolvedCircuit":
        """For [P,M] tunings, with the [M] `dead` elements open.

        It is as exact as a fit needs that leaves the share `misfit` of S21's amplitude. It starts from the solutions in
        `recent`, and leaves its own there.
        """
        network = LoadedNetwork(self.admittance, self.loads(tuning) + OPEN * dead)
        return SolvedCircuit(self, tuning, network, misfit, {} if recent is None else recent)

    def _guides(self, gamma: np.ndarray, end: np.ndarray, port: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """[K,L,L] between a guide's elements, less a matched guide's own term; and [K,L] to its port."""
        x, length = self.layout.along_guide, self.layout.guide_length
        forward, back = np.exp(-np.outer(gamma, x)), np.exp(-np.outer(gamma, length - x))
        through = np.exp(-gamma * length)[:, None]
        bounces = 1 / (1 - port * end * through**2)
        to_port, to_end = bounces * (forward + end * through * back), bounces * (back + port * through * forward)
        direct = np.exp(-gamma[:, None, None] * abs(x[:, None] - x)) - np.eye(len(x))
        return direct + port * forward[..., None] * to_port[:, None] + end * back[..., None] * to_end[:, None], to_port

    def guide_derivatives(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """Of `guides`, by gamma, end or port."""
        moved = {each: self.value(each) + _STEP * (each == name) for each in ("gamma", "end", "port")}
        between, to_port = self._guides(**moved)
        return (between - self.guides[0]) / _STEP, (to_port - self.guides[1]) / _STEP

    def delay(self, name: str) -> np.ndarray:
        links = self.layout.links[name]
        return np.exp(-self.detuning * (2j * np.pi * links.air_path + self.group_gamma * links.guide_path))

    @cached_property
    def path_delay(self) -> np.ndarray:
        return np.exp(1j * self.detuning * self.lags)

    @cached_property
    def tap_delay(self) -> np.ndarray:
        return np.exp(-self.detuning * self.group_gamma * self.layout.along_guide)


@dataclass(frozen=True, eq=False)
class SolvedCircuit:
    """A circuit under P patterns."""

    circuit: Circuit
    tuning: np.ndarray  # [P,M]
    network: LoadedNetwork
    misfit: float
    recent: dict[tuple, Waves]

    @cached_property
    def x(self) -> np.ndarray:
        """[P,M] Z⁻¹ · field: the elements' moments."""
        if self.network.small:
            return self._both[:, -1]
        return self._solved("x", self._lit, float(np.clip(3e-3 * self.misfit, 3e-6, 1e-3)))[:, 0]

    @cached_property
    def u(self) -> np.ndarray:
        """[P,O,M] T · Z⁻¹: how each output hears each element. Only derivatives need it, so it may be rough."""
        if self.network.small:
            return self._both[:, :-1]
        return self._solved("u", self.circuit.ports, float(np.clip(self.misfit, 1e-3, 0.1)))

    @cached_property
    def s21(self) -> np.ndarray:
        """[P,O], before the cables."""
        return self.x @ self.circuit.ports.T

    @property
    def _lit(self) -> np.ndarray:
        return (self.circuit.feed * self.circuit.field)[None]

    @cached_property
    def _both(self) -> np.ndarray:
        return self.network.solve(np.vstack([self.circuit.ports, self._lit]), 0).moments

    def _solved(self, name: str, sources: np.ndarray, tolerance: float) -> np.ndarray:
        key = name, self.circuit.detuning, len(self.tuning)
        self.recent[key] = self.network.solve(sources, tolerance, self.recent.get(key))
        return self.recent[key].moments
