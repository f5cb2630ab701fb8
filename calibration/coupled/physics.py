"""The network that the fit adjusts, at one frequency, and the derivatives of its outputs.

    S21 = T · Z⁻¹ · field,    Z = Y + diag(load)

Every quantity is complex and enters analytically, so one complex derivative describes it. With u = Z⁻¹Tᵀ and
x = Z⁻¹·field from one solve, the derivative of an output by Z_ij is −u_i·x_j.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial.legendre import legvander

from dmactl.calibration.coupled.layout import Layout
from dmactl.model import loaded_ports

CURVE_DEGREE = 8
OPEN = 1e9  # the load of a dead element, in which no current flows
_STEP = 1e-6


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
            admittance += layout.links[name].matrix(self.value(name) * self.delay(name), len(admittance))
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
        return own + legvander(tuning, CURVE_DEGREE)[..., 2:] @ self.value("curve")

    def solve(self, tuning: np.ndarray, dead: np.ndarray) -> "SolvedCircuit":
        """For [P,M] tunings, with the [M] `dead` elements open."""
        sources = np.vstack([self.ports, self.feed * self.field])
        solved = loaded_ports(self.admittance, self.loads(tuning) + OPEN * dead, sources)
        return SolvedCircuit(self, tuning, solved[:, :-1], solved[:, -1])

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
    u: np.ndarray  # [P,K,M]
    x: np.ndarray  # [P,M]

    @cached_property
    def s21(self) -> np.ndarray:
        """[P,K], before the cables."""
        return self.x @ self.circuit.ports.T

    @cached_property
    def by_load(self) -> np.ndarray:
        """[P,K,M] the derivative by each element's load."""
        return -self.u * self.x[:, None]

    def derivative(self, name: str) -> np.ndarray:
        """[P,K,n] of `s21`, by each of that quantity's n entries."""
        circuit, layout, u, x = self.circuit, self.circuit.layout, self.u, self.x
        by_strip = x.reshape(len(x), *layout.shape)
        match name:
            case "across" | "along":
                return -u @ (x @ layout.air(circuit.detuning)[name])[..., None]
            case "guide":
                return self._along_guides(circuit.guides[0]).sum(-1, keepdims=True)
            case "gamma" | "end" | "port":
                between, to_port = circuit.guide_derivatives(name)
                each = circuit.value("guide") * self._along_guides(between)
                if not layout.free_paths:
                    direct = (by_strip * to_port * (1 + circuit.value("port_gain").reshape(layout.shape))).sum(-1)
                    each += direct[:, None] * np.eye(layout.shape[0])
                return each if name == "gamma" else each.sum(-1, keepdims=True)
            case "offset" | "slope" | "bend":
                return self.by_load * legvander(self.tuning, 2)[:, None, :, ("offset", "slope", "bend").index(name)]
            case "curve":
                return self.by_load @ legvander(self.tuning, CURVE_DEGREE)[..., 2:]
            case "states":
                return self.by_load @ np.eye(layout.sizes[name])[layout.states(self.tuning)]
            case "aim":
                return u @ (layout.aim_basis * (circuit.feed * circuit.field)[:, None])
            case "feed":
                return u * circuit.field
            case "port_gain":
                return layout.own_output * (x * circuit.guides[1].ravel())[:, None]
            case "path":
                return layout.own_output * (x * circuit.path_delay)[:, None]
            case "taps":
                return np.einsum("nok,pkl->ponl", layout.neighbours, by_strip * circuit.tap_delay).reshape(
                    *u.shape[:2], -1
                )
        return -layout.links[name].sums(u, x) * circuit.delay(name)

    def _along_guides(self, between: np.ndarray) -> np.ndarray:
        """[P,O,K] the change of each output, were each guide's block of Y to gain `between` [K,L,L]."""
        count, strips = len(self.x), len(between)
        pushed = (between @ self.x.reshape(count, strips, -1, 1))[..., 0]
        return -np.einsum("pokl,pkl->pok", self.u.reshape(*self.u.shape[:2], strips, -1), pushed)
