"""Readings onto one grid of bias and frequency. Repeats are averaged: of whole files, of rows, or in a zero span."""

from dataclasses import dataclass

import numpy as np

from dmactl.calibration.importing.readings import Readings
from dmactl.calibration.sweeps import at_frequency, check_covers
from dmactl.errors import InputError, warn
from dmactl.model import same_carrier

_NEAR = 0.02  # of the carrier: scatter is judged there, since a horn's band may end inside the sweep
_COARSE = 0.4  # of the response: it may change by this much from one frequency to the next
_SWEEP_POINTS = 4  # as many as a cubic needs


@dataclass(frozen=True, eq=False)
class Averaged:
    """P points, each one bias of one element."""

    frequencies_hz: np.ndarray  # [F] rising
    s21: np.ndarray  # [P,F] the mean
    counts: np.ndarray  # [P,F] of the readings in it
    squares: np.ndarray  # [P,F] the sum of their squared distances from it

    def near(self, carrier_hz: float) -> np.ndarray:
        """[F] true around the carrier."""
        offsets = abs(self.frequencies_hz / carrier_hz - 1)
        return offsets <= max(_NEAR, offsets.min())


def average(source: object, readings: Readings, points: np.ndarray, carrier_hz: float, *, whole: bool) -> Averaged:
    """`points` [R] numbers each reading's point, from 0.

    If all points have the same frequencies and `whole` is set, those are kept; otherwise only the carrier is.
    """
    frequencies_hz, count = readings.frequencies_hz, int(points.max()) + 1
    if all(same_carrier(end, carrier_hz) for end in (frequencies_hz.min(), frequencies_hz.max())):
        only_one = np.ptp(frequencies_hz) == 0  # a tone that is rounded in the file; a narrow sweep stays one
        frequencies_hz = np.full(len(points), carrier_hz) if only_one else frequencies_hz
    shared = _on_grid(points, count, frequencies_hz, readings.s21)
    if shared is not None:
        check_covers(shared.frequencies_hz, carrier_hz, _described(source, readings, 0))
        _check_step(source, shared.frequencies_hz, shared.s21, carrier_hz)
        if whole or len(shared.frequencies_hz) == 1:
            return shared
    traces = points * (readings.files.max() + 1) + readings.files
    order = np.argsort(traces, kind="stable")
    values, firsts = [], []
    for rows in np.split(order, np.flatnonzero(np.diff(traces[order])) + 1):
        trace = _on_grid(np.zeros(len(rows), int), 1, frequencies_hz[rows], readings.s21[rows])
        assert trace is not None
        if len(trace.frequencies_hz) > 1 or not same_carrier(trace.frequencies_hz[0], carrier_hz):
            check_covers(trace.frequencies_hz, carrier_hz, _described(source, readings, rows[0]))
        values.append(at_frequency(trace.frequencies_hz, trace.s21[0], carrier_hz))
        firsts.append(rows[0])
    at_carrier = _on_grid(points[firsts], count, np.full(len(values), carrier_hz), np.array(values))
    assert at_carrier is not None
    return at_carrier


def _described(source: object, readings: Readings, index: int) -> str:
    return f"{source}: {readings.origin(index)}" if readings.names else f"{source}, from {readings.origin(index)},"


def _on_grid(points: np.ndarray, count: int, frequencies_hz: np.ndarray, s21: np.ndarray) -> Averaged | None:
    """None unless every point has every frequency."""
    grid, columns = np.unique(frequencies_hz, return_inverse=True)
    if count * len(grid) > len(s21):
        return None
    cells = points * len(grid) + columns
    counts = np.bincount(cells, minlength=count * len(grid))
    if not counts.all():
        return None
    means = (np.bincount(cells, s21.real) + 1j * np.bincount(cells, s21.imag)) / counts
    squares = np.bincount(cells, abs(s21 - means[cells]) ** 2)
    return Averaged(grid, *(values.reshape(count, -1) for values in (means, counts, squares)))


def _check_step(source: object, frequencies_hz: np.ndarray, s21: np.ndarray, carrier_hz: float) -> None:
    """A resonance can lie between two frequencies of a table, where no interpolation finds it."""
    if any(same_carrier(hertz, carrier_hz) for hertz in frequencies_hz[abs(frequencies_hz - carrier_hz).argsort()[:1]]):
        return
    above = int(np.searchsorted(frequencies_hz, carrier_hz))
    low, high = s21[:, above - 1], s21[:, above]
    turned = low * np.exp(1j * np.angle(np.vdot(low, high)))  # a cable's delay is no obstacle
    if np.linalg.norm(high - turned) > _COARSE * np.linalg.norm([low, high]) / np.sqrt(2):
        below_ghz, above_ghz = frequencies_hz[above - 1 : above + 1] / 1e9
        message = (
            f"{source}: the response changes too much from {below_ghz:.9g} to {above_ghz:.9g} GHz to be known at "
            f"{carrier_hz / 1e9:.9g} GHz. Measure there, or give --frequency {above_ghz:.9g}GHz."
        )
        if len(frequencies_hz) < _SWEEP_POINTS:
            raise InputError(message)
        warn(message)
