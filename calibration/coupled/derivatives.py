"""The derivatives of a solved circuit's outputs.

Every quantity is complex and enters analytically, so one complex derivative describes it. With u = Z⁻¹Tᵀ and
x = Z⁻¹·field, the derivative of an output by Z_ij is −u_i·x_j. So u and x, two vectors for each reading, stand for all
of its row of the Jacobian. Single precision is enough, since the derivatives only choose a step.
"""

from collections.abc import Iterable, Mapping
from functools import cached_property

import numpy as np

from dmactl.calibration.coupled.physics import SolvedCircuit, curve_terms

_DRIVING = "offset", "slope", "bend", "feed"  # each entry acts as a source at its element
_TAKING = "port_gain", "path"  # each entry adds to its element's output
_ALL = slice(None)


def single(values: np.ndarray) -> np.ndarray:
    return values.astype(np.complex64, copy=False)


class Derivatives:
    """Of s21 [P,O], by each entry of the named quantities."""

    def __init__(self, solution: SolvedCircuit, names: Iterable[str]) -> None:
        self._solution, self._circuit, self._layout = solution, solution.circuit, solution.circuit.layout
        self._u, self._x, self._own = single(solution.u), single(solution.x), single(self._layout.own_output)
        names = list(dict.fromkeys(names))
        self._drives = {name: single(self._drive(name)) for name in names if name in _DRIVING}
        self._takes = {name: single(self._take(name)) for name in names if name in _TAKING}
        self._delays = {name: single(self._circuit.delay(name)) for name in names if name in self._layout.links}
        many = {*self._drives, *self._takes, *self._delays, "taps"}
        self._held = {name: self._few(name) for name in names if name not in many}

    def columns(self, name: str, patterns: slice = _ALL) -> np.ndarray:
        """[P,O,n] by each of that quantity's n entries, for some of the patterns."""
        if name in self._held:
            return self._held[name][patterns]
        if name in self._drives:
            return self._u[patterns] * self._drives[name][patterns, None]
        if name in self._takes:
            return self._own * self._takes[name][patterns, None]
        if name in self._delays:
            return self._layout.links[name].sums(self._u[patterns], self._x[patterns]) * -self._delays[name]
        return self._tapped[patterns].reshape(*self._u[patterns].shape[:2], -1)

    def change(self, steps: Mapping[str, np.ndarray]) -> np.ndarray:
        """[P,O] in s21, when each quantity moves by its step [n]."""
        sources, direct, links = np.zeros_like(self._x), np.zeros(self._u.shape[:2], np.complex64), None
        for name, step in steps.items():
            if name in self._drives:
                sources += self._drives[name] * step
            elif name in self._takes:
                direct += self._takes[name] @ (self._own * step).T
            elif name in self._delays:
                matrix = self._layout.links[name].matrix(step * self._delays[name])
                links = matrix if links is None else np.add(links, matrix, out=links)
            else:
                direct += (self.columns(name).reshape(direct.size, -1) @ step).reshape(direct.shape)
        if links is not None:
            sources -= self._x @ links
        return direct + (self._u @ sources[..., None])[..., 0]

    def weighted(self, weights: np.ndarray, names: Iterable[str]) -> dict[str, np.ndarray]:
        """For each quantity, [n] its columns summed over the readings with `weights` [P,O]: `change`, transposed."""
        back, sums = (weights[:, None] @ self._u)[:, 0], {}
        between = back.T @ self._x if self._delays else back
        for name in names:
            if name in self._drives:
                sums[name] = (back * self._drives[name]).sum(0)
            elif name in self._takes:
                sums[name] = (weights.T @ self._takes[name] * self._own).sum(0)
            elif name in self._delays:
                sums[name] = self._layout.links[name].totals(between) * -self._delays[name]
            else:
                sums[name] = weights.ravel() @ self.columns(name).reshape(weights.size, -1)
        return sums

    def _drive(self, name: str) -> np.ndarray:
        """[P,M] the source that a unit of it makes at its element."""
        if name == "feed":
            return np.broadcast_to(single(self._circuit.field), self._x.shape)
        tuning = self._solution.tuning
        return -self._x * (1 if name == "offset" else tuning if name == "slope" else 1.5 * tuning**2 - 0.5)

    def _take(self, name: str) -> np.ndarray:
        """[P,M] what a unit of it adds to its element's output."""
        return self._x * single(self._circuit.path_delay if name == "path" else self._circuit.guides[1].ravel())

    @cached_property
    def _tapped(self) -> np.ndarray:
        """[P,O,3,L] the moments on each output's own guide, and on the two beside it."""
        by_strip = self._x.reshape(len(self._x), *self._layout.shape) * single(self._circuit.tap_delay)
        return np.stack([single(each) @ by_strip for each in self._layout.neighbours], 2)

    def _few(self, name: str) -> np.ndarray:
        """The columns of a quantity that has few entries."""
        circuit, layout, u, x = self._circuit, self._layout, self._u, self._x
        match name:
            case "across" | "along":
                return -(u @ (x @ single(layout.air(circuit.detuning)[name]))[..., None])
            case "guide":
                return self._along_guides(circuit.guides[0], 1)
            case "curve":
                return -(u @ (x[..., None] * curve_terms(self._solution.tuning.astype(np.float32))))
            case "states":
                chosen = np.eye(layout.sizes[name], dtype=bool)[layout.states(self._solution.tuning)]
                return -(u @ (x[..., None] * chosen))
            case "aim":
                sources = single(layout.aim_basis * (circuit.feed * circuit.field)[:, None])
                return (u.reshape(-1, len(sources)) @ sources).reshape(*u.shape[:2], -1)
        between, to_port = circuit.guide_derivatives(name)
        each = self._along_guides(circuit.value("guide") * between, layout.sizes[name])
        if not layout.free_paths:
            direct = (x * single(to_port.ravel() * (1 + circuit.value("port_gain")))) @ self._own.T
            each += direct[..., None] * np.eye(layout.sizes[name], dtype=np.float32)
        return each

    def _along_guides(self, between: np.ndarray, parts: int) -> np.ndarray:
        """[P,O,parts] the change of each output, were each guide's block of Y to gain `between` [K,L,L]."""
        count, outputs, _ = self._u.shape
        pushed = (self._x.reshape(count, len(between), -1).swapaxes(0, 1) @ single(between).mT).swapaxes(0, 1)
        u = self._u.reshape(count, outputs, parts, -1).swapaxes(1, 2)
        return -(u @ pushed.reshape(count, parts, -1, 1))[..., 0].mT
