"""Starts for a board whose elements each have a path of their own to the output: no guide is assumed.

S21 is linear in those paths, so every guess at the rest of the board comes with its best paths, by least squares.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dmactl.calibration.coupled.layout import Layout
from dmactl.calibration.coupled.solver import Fit, PatternSweeps, Term, gains_for
from dmactl.calibration.coupled.stages import at_the_carrier, of_states, term, with_aim_held, with_zero_held
from dmactl.calibration.table.faults import among_neighbours
from dmactl.calibration.table.interpolation import fit_circle

_BESIDE = 0.45  # radians round the resonance's circle, from its zero to a state that is off
_FARTHEST_ZERO = 2.5  # radii from that circle's centre
_LEAKAGE = 0.05  # expected, of one element's change
_FAINT = 0.3  # of the neighbours' paths
_ROUNDS = 6
_COUPLING_SHOWS = 10  # times the power of the misfit


class Guess(NamedTuple):
    terms: dict[str, Term]  # of an uncoupled board of like elements
    leakage_variance: float = np.inf  # if finite, the fit must also explain S21's mean


Guesses = tuple[list[Guess], np.ndarray]  # and [M] the paths, which are nearly the same for all


def guesses(layout: Layout, readings: PatternSweeps, resonances: list[tuple[float, float]]) -> Guesses:
    """Boards that may fit at the carrier. A varactor's centre and reach are among `resonances`."""
    if layout.array.bias.switched:
        return _of_switches(layout, readings)

    def tried(centre: float, reach: float) -> tuple[np.ndarray, float]:
        moments = layout.probe_field(0.0) / (1 + 1j * reach * (centre - readings.tuning))
        return _regress(layout, moments, readings.s21[0])

    best = min(resonances, key=lambda resonance: tried(*resonance)[1])
    return [Guess(with_aim_held(at_the_carrier(*best, 0, {})))], tried(*best)[0]


def _of_switches(layout: Layout, readings: PatternSweeps) -> Guesses:
    """The patterns show how the states' responses differ, but hardly where their zero lies.

    S21's mean shows that, unless leakage, a mirror image or a stuck element spoils it. Otherwise, a resonance's zero
    is on the responses' circle, beside the state that is off, and a phase shifter's is at the centre.
    """
    shape, paths = _state_responses(layout, readings)
    spokes = shape - (circle[0] if (circle := fit_circle(shape)) else shape.mean())
    radius, parts = abs(spokes).mean(), paths * layout.probe_field(0.0)
    rest = (readings.s21[0] - (parts * spokes[layout.states(readings.tuning)]) @ layout.own_output.T).mean(0)
    measured = -gains_for((layout.own_output @ parts)[:, None], rest[:, None]).item()
    beside = np.outer(spokes, np.exp(1j * _BESIDE / np.log2(len(spokes)) * np.array([1, -1]))).ravel()
    board = with_aim_held(at_the_carrier(0, 1, 0, {}))
    del board["curve"]

    def about(zero: complex) -> dict[str, Term]:
        return board | of_states(-2 * radius * np.exp(1j * np.angle(zero)) / (spokes - zero + 1e-9))

    found = [Guess(with_zero_held(about(zero))) for zero in (*beside, 1e-3 * spokes[0])]
    if abs(measured) < _FARTHEST_ZERO * radius:
        found.append(Guess(about(measured), (_LEAKAGE * 2 * radius) ** 2 * (abs(parts) ** 2).mean()))
    return found, paths


def with_paths(fit: Fit) -> Fit:
    """With the paths that suit the rest of it best, at the carrier and over frequency."""
    detunings, layout = fit.readings.detunings, fit.layout
    found = np.array(
        [_regress(layout, each.x, s21)[0] for each, s21 in zip(fit.solutions, fit.readings.s21, strict=True)]
    )
    by_output = found.reshape(len(found), layout.array.outputs, -1)
    by_output /= np.linalg.norm(by_output, axis=-1, keepdims=True) / np.sqrt(by_output.shape[-1]) + 1e-300
    by_output *= np.exp(-1j * np.angle(np.vecdot(by_output[0], by_output)))[..., None]  # the cables' share
    # Each path's delay is taken out, from the nearest frequencies, so that a parabola can follow the rest.
    near = detunings[:3, None]
    lags = (near * np.angle(found[:3] * found[0].conj())).sum(0) / ((near**2).sum() + 1e-300)
    sizes = abs(found[0]).reshape(layout.shape)
    faint = sizes < _FAINT * among_neighbours(sizes)  # a silent element's delay is only noise
    lags = np.where(faint, among_neighbours(lags.reshape(layout.shape)), lags.reshape(layout.shape)).ravel()
    powers = np.vander(detunings, min(len(detunings), 3), increasing=True)
    values = np.linalg.lstsq(powers, found * np.exp(-1j * lags * detunings[:, None]))[0]
    terms = {}
    for power, value in enumerate(values):
        spread = np.full(len(value), np.sqrt((abs(value) ** 2).mean()) + 1e-3)
        terms["paths" + "'" * power] = term("path", spread, value, power=power)
    return replace(fit, terms={**fit.terms, **terms}, lags=lags)


def _regress(layout: Layout, moments: np.ndarray, s21: np.ndarray) -> tuple[np.ndarray, float]:
    """[M] factors with which moments [P,M] best add up to s21 [P,O] but for a constant, and the power left over."""
    parts = (moments - moments.mean(0)).reshape(len(s21), layout.array.outputs, -1).swapaxes(0, 1)
    wanted = (s21 - s21.mean(0)).T[..., None]
    normal = parts.conj().mT @ parts
    ridge = 1e-4 * normal.diagonal(axis1=1, axis2=2).real.mean() + 1e-300
    factors = np.linalg.solve(normal + ridge * np.eye(normal.shape[-1]), parts.conj().mT @ wanted)
    return factors.ravel(), float((abs(wanted - parts @ factors) ** 2).sum())


def _state_responses(layout: Layout, readings: PatternSweeps) -> tuple[np.ndarray, np.ndarray]:
    """[C] what all elements' states do, but for a factor and a constant; and [M] their paths. Each is found in turn."""
    count, s21, field = layout.array.bias.top_code + 1, readings.s21[0], layout.probe_field(0.0)
    states = layout.states(readings.tuning)

    def alternated(shape: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        for _ in range(_ROUNDS):
            paths, left = _regress(layout, field * shape[states], s21)
            sums = np.stack(
                [((states == state) * paths * field) @ layout.own_output.T for state in range(1, count)], -1
            )
            sums = (sums - sums.mean(0)).reshape(-1, count - 1)
            shape = np.r_[0, np.linalg.lstsq(sums, (s21 - s21.mean(0)).ravel())[0]]
        return left, shape, paths

    turns = np.exp(2j * np.pi * np.outer(range(1, count), range(count)) / count)
    return min(map(alternated, turns), key=lambda found: found[0])[1:]


def probe_tilt(fit: Fit) -> np.ndarray | None:
    """[2] sines along and across the microstrips, from the bench's place for the probe antenna to its true one.

    A tilted wave and tilted paths differ only in how the elements couple. None unless that is far above the misfit.
    """
    if not fit.layout.free_paths:
        return None
    circuit, s21 = fit.circuit(0.0), fit.readings.s21[0]
    uncoupled = _regress(fit.layout, 1 / circuit.loads(fit.readings.tuning), s21)[1]
    return (
        circuit.value("aim")[:2].real if uncoupled > _COUPLING_SHOWS * len(s21) * fit.errors[0].var(0).sum() else None
    )
