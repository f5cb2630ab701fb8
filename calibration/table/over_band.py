"""A table over the band of its sweeps. The carrier's table fixes what one frequency cannot: each element's zero."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from dmactl.calibration.band import near_points, pattern_error, trusted
from dmactl.calibration.patterns import bias_points
from dmactl.calibration.sweeps import BiasSweep, Place, Sweeps, at_frequency, decibels, thinned
from dmactl.calibration.table.element import ElementFit
from dmactl.calibration.table.interpolation import folds
from dmactl.calibration.table.resonance import fit_gain
from dmactl.model import Band, Spectrum, Table, between_codes
from dmactl.settings import Bench, probe_path

MOST_POINTS = 101  # of a sweep, that are used
_MOST_FREQUENCIES, _STEPS_IN_A_WIDTH = 161, 6  # that are stored, and those of them across a resonance
_MOST_NUMBERS, _KNOTS = 1 << 22, (16, 128)
_COARSE = 0.5  # a response that changes by this share of its power from point to point cannot be interpolated


def knots_of(table: Table, bench: Bench) -> np.ndarray:
    """The codes whose responses are kept over the band. Every one resonates somewhere, so they are even in tuning."""
    count = int(np.clip(_MOST_NUMBERS // (64 * table.response[..., 0].size), *_KNOTS))
    return np.union1d(np.intersect1d(bias_points(bench.array.bias, count), table.codes), table.codes[[0, -1]])


def from_elements(table: Table, sweeps: Sweeps, fits: Mapping[Place, ElementFit], bench: Bench) -> Table:
    """`table` with its band: each element's resonance, or its curve at the carrier, fitted to every frequency."""
    carrier_hz, knots = bench.array.frequency, knots_of(table, bench)
    dampings = [abs(f.resonance.tuning(sweeps.elements[p].volts).imag).mean() for p, f in fits.items() if f.resonance]
    step = float(np.median(dampings or [1])) / _STEPS_IN_A_WIDTH
    points = near_points(sweeps.frequencies_hz, carrier_hz, MOST_POINTS, step * (_MOST_FREQUENCIES - 1) / 2)
    hertz, volts, held = sweeps.frequencies_hz[points], bench.array.bias.volts(knots), table.response_at(knots)
    if len(points) < 2:
        return table
    path = probe_path(bench.array, bench.vna.probe, hertz) if sweeps.summed else np.ones((*table.shape, 1))

    def shape(place: Place, at_volts: np.ndarray, at_hz: np.ndarray) -> np.ndarray:
        """[V,F]."""
        if resonance := fits[place].resonance if place in fits else None:
            return resonance.shape(at_volts, at_hz)
        return np.interp(at_volts, table.volts, table.response[place])[:, None].repeat(len(at_hz), 1)

    gains = np.zeros((*table.shape, len(points)), complex)
    misfits = np.zeros((*held.shape, len(points)), np.complex64)
    missed, power = np.zeros((2, len(points)))
    for place in fits if sweeps.summed else sweeps.elements:
        sweep = BiasSweep(sweeps.elements[place].volts, sweeps.elements[place].s21[:, points] / path[place])
        own, noise = shape(place, sweep.volts, hertz), sweeps.noise_variance / abs(path[place]) ** 2
        gains[place], _, misfit = _fitted(sweep, own, sweeps.summed, noise)
        misfits[place] = misfit(volts)
        for kept, left in folds(len(sweep.volts)) if sweeps.held_out is None else ():
            gain, rest, misfit = _fitted(sweep.only(kept), own[kept], sweeps.summed, noise)
            predicted = gain * own[left] + misfit(sweep.volts[left])
            missed += (abs(predicted + rest - sweep.s21[left]) ** 2).sum(0)
            power += (abs(sweep.s21[left] - rest) ** 2).sum(0)
    if sweeps.summed:
        delay = cable_turns(gains, hertz, bench)
        gains, misfits = gains * delay, misfits * delay[:, :, None].astype(np.complex64)
    if not dampings and _too_coarse(gains[:, :, None] * held[..., None] + misfits):
        return table

    def responses(at_hz: np.ndarray) -> np.ndarray:
        """[F,K,L,B] scaled to meet the table at the carrier."""
        at_hz = np.r_[carrier_hz, at_hz]
        shapes = np.array([shape(place, volts, at_hz) for place in np.ndindex(table.shape)], np.complex64)
        values = np.moveaxis(shapes, -1, 0).reshape(-1, *held.shape)
        for value, one in zip(values, at_hz, strict=True):
            value[:] = value * at_frequency(hertz, gains, one)[..., None] + at_frequency(hertz, misfits, one)
        return _meeting(held, values)

    errors_db = np.array(list(map(decibels, missed, power))) if power.all() else None
    return _with_band(table, sweeps, bench, points, knots, responses, errors_db, step)


def from_sums(
    table: Table, sweeps: Sweeps, bench: Bench, points: np.ndarray, knots: np.ndarray, parts: np.ndarray
) -> Table:
    """`table` with its band, from each element's part [K,L,B,F] of S21 at those codes and points of the sweep."""
    hertz = sweeps.frequencies_hz[points]
    if len(points) < 2:
        return table
    parts = parts / probe_path(bench.array, bench.vna.probe, hertz)[:, :, None]
    parts *= cable_turns(parts, hertz, bench)[:, :, None]
    if _too_coarse(parts):
        return table

    def responses(at_hz: np.ndarray) -> np.ndarray:
        values = [at_frequency(hertz, parts, one) for one in (bench.array.frequency, *at_hz)]
        return _meeting(table.response_at(knots), np.array(values))

    return _with_band(table, sweeps, bench, points, knots, responses, None, 1)


def cable_turns(values: np.ndarray, frequencies_hz: np.ndarray, bench: Bench) -> np.ndarray:
    """[K,1,F] factors that take out of values [K,L,...,F] the delay that all the elements of an output share."""
    by_output = values.reshape(bench.array.outputs, -1, len(frequencies_hz))
    turns = np.angle((by_output[..., :-1].conj() * by_output[..., 1:]).sum(1))
    phases = np.pad(np.unwrap(turns).cumsum(-1), ((0, 0), (1, 0)))
    detunings = frequencies_hz / bench.array.frequency - 1
    slopes = np.polyfit(detunings, phases.T, 1)[0]
    return np.exp(-1j * np.outer(slopes, detunings)).repeat(len(values) // len(slopes), 0)[:, None]


def _fitted(
    sweep: BiasSweep, shape: np.ndarray, summed: bool, noise: np.ndarray
) -> tuple[np.ndarray, np.ndarray, Callable[[np.ndarray], np.ndarray]]:
    """S21 [B,F] as gain · shape + misfit(volts) + rest, where the rest [F] is not the element's own."""
    from scipy.interpolate import PchipInterpolator

    gain = fit_gain(shape - shape[0], sweep.s21)
    rest = (sweep.s21 - gain * shape).mean(0) * summed
    misfit = sweep.s21 - gain * shape - rest
    if summed:  # keep only what stands clear of the noise
        share = noise.mean() / ((abs(misfit) ** 2).mean() + np.finfo(float).tiny)
        misfit *= 1 - share if share < 0.5 else 0
    curves = PchipInterpolator(sweep.volts, np.stack([misfit.real, misfit.imag], -1))
    return gain, rest, lambda volts: curves(volts) @ [1, 1j]


def _meeting(held: np.ndarray, values: np.ndarray) -> np.ndarray:
    """values [1+F,K,L,B] without the first, which is the carrier's, scaled so that this would be `held` [K,L,B]."""
    power = np.vecdot(values[0], values[0]).real[..., None]
    factors = np.vecdot(values[0], held)[..., None] / np.where(power > 0, power, np.inf)
    return np.where(power > 0, values[1:] * factors, held).astype(np.complex64)  # a stuck element showed nothing more


def _too_coarse(values: np.ndarray) -> bool:
    """Whether responses [...,F] change too much from one point of the sweep to the next, apart from a delay."""
    rows = values.reshape(-1, values.shape[-1]).T
    power = np.vecdot(rows, rows).real
    change = power[1:] + power[:-1] - 2 * abs(np.vecdot(rows[:-1], rows[1:]))
    return bool(change.max() > _COARSE * power.max())


def _with_band(
    table: Table,
    sweeps: Sweeps,
    bench: Bench,
    points: np.ndarray,
    knots: np.ndarray,
    responses: Callable[[np.ndarray], np.ndarray],
    errors_db: np.ndarray | None,
    step: float,
) -> Table:
    """`errors_db` [F] serve if no patterns were held out. `step` is the coarsest grid, as a share of the carrier."""
    carrier_hz, hertz = bench.array.frequency, sweeps.frequencies_hz[points]
    step = min(step, np.median(np.diff(hertz)) / carrier_hz)
    if sweeps.held_out is not None:
        points = points[thinned(len(points), 21)]
        hertz = sweeps.frequencies_hz[points]
        paths = np.moveaxis(probe_path(bench.array, bench.vna.probe, hertz), -1, 0)[..., None]
        errors_db = np.array(
            [
                pattern_error(sweeps, point, lambda codes: _summed(parts, knots, codes, bench.array.outputs))[0]  # noqa: B023
                for point, parts in zip(points, responses(hertz) * paths, strict=True)
            ]
        )
    found = trusted(hertz, np.zeros(len(hertz)) if errors_db is None else errors_db, carrier_hz)
    if found is None:
        return table
    band: Band = found[0]
    count = min(int(np.ceil(np.ptp(band.frequencies_hz) / carrier_hz / step - 1e-6)) + 1, _MOST_FREQUENCIES)
    arrays = {"response": responses(band.grid(count))}
    return replace(table, spectrum=Spectrum(band, arrays, knots, None if errors_db is None else found[1]))


def _summed(parts: np.ndarray, knots: np.ndarray, codes: np.ndarray, outputs: int) -> np.ndarray:
    """S21 [P,O] for codes [P,K,L], from each element's part [K,L,B] at the knots."""
    return between_codes(parts, knots, np.moveaxis(codes, 0, -1)).reshape(outputs, -1, len(codes)).sum(1).T
