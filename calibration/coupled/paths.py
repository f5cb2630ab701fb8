"""Starts for a board whose elements each have a path of their own to the output: no guide is assumed.

S21 is linear in those paths, so every guess at the rest of the board comes with its best paths, by least squares.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from dmactl.calibration.coupled.layout import Layout
from dmactl.calibration.coupled.solver import Fit, PatternSweeps, Term
from dmactl.calibration.coupled.stages import at_the_carrier, of_states, term
from dmactl.calibration.table.interpolation import fit_circle

_BESIDE = 0.45  # radians round the resonance's circle, from its zero to a state that is off
_ROUNDS = 6
_COUPLING_SHOWS = 10  # times the power of the misfit


def guesses(
    layout: Layout, readings: PatternSweeps, resonances: list[tuple[float, float]]
) -> tuple[list[dict[str, Term]], np.ndarray]:
    """Uncoupled boards of like elements that may fit at the carrier, and each element's path [M] in the first.

    A varactor's centre and reach are among `resonances`.
    """
    field, s21 = layout.probe_field(0.0), readings.s21[0]
    if layout.array.bias.switched:
        shape, paths = _state_responses(layout, readings)
        return [at_the_carrier(0, 1, 0, {}) | of_states(loads) for loads in _state_loads(shape)], paths

    def tried(centre: float, reach: float) -> tuple[np.ndarray, float]:
        return _regress(layout, field / (1 + 1j * reach * (centre - readings.tuning)), s21)

    best = min(resonances, key=lambda resonance: tried(*resonance)[1])
    return [at_the_carrier(*best, 0, {})], tried(*best)[0]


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
    states = np.rint((readings.tuning + 1) / 2 * (count - 1)).astype(int)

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


def _state_loads(shape: np.ndarray) -> Iterator[np.ndarray]:
    """[C] loads that give these responses, for each place where their zero may lie.

    A resonance's is on their circle, beside the state that is off. A phase shifter's is at the circle's centre.
    """
    centre = circle[0] if (circle := fit_circle(shape)) else shape.mean()
    spokes = shape - centre + 1e-9
    for spoke, side in product(spokes, (_BESIDE, -_BESIDE)):
        zero = spoke * np.exp(1j * side / np.log2(len(shape)))
        yield -2 * zero / (spokes - zero)
    yield spokes[0] / spokes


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
