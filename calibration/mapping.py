"""Weights to codes. Scaling an output's weights changes no beam, so each output's complex scale is searched too."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dmactl.errors import InputError
from dmactl.model import Calibration, Change, Combiner
from dmactl.optimize import anneal, cooling, nearby

_SEARCHED_CODES = 256  # a finer table is thinned for the search, then used whole for the finalists
_FINALISTS = 8
_ANNEALED_CODES = 64  # the rest are reached by refining
_MOST_STARTS, _START_ENTRIES = 8, 1 << 16  # large arrays get fewer starts: this bounds their matrices together
_TEMPERATURES = cooling(0.05, 0.001, 24, greedy=3)  # in shares of one microstrip's power, for 8 elements
_SIZES, _TURNS = np.geomspace(0.15, 3, 8), np.exp(2j * np.pi * np.arange(32) / 32)
_TIE = 1.02  # errors this close are a tie, which the brighter strip wins: it suffers less from receiver noise
_EXACT = 1e-15  # errors are reported no lower than this, so that they stay finite in dB
_EXACT_DB = float(10 * np.log10(_EXACT))


@dataclass(frozen=True, eq=False)
class Mapped:
    """Codes for someone's weights: `weights / scales[:, None]` is as near to those as the array comes.

    An error is the share of a microstrip's wanted power that is missed at its best scale, averaged over the strips
    that are not all zero. On a coupled array, what an output hears of other microstrips' elements counts as error.
    Microstrips that share a feed count as one, with one scale.
    """

    codes: np.ndarray  # [K,L]
    weights: np.ndarray  # [K,L] what the codes give; of a coupled array, the per-element view
    scales: np.ndarray  # [K] complex
    error_db: float
    nearest_error_db: float  # of taking the nearest code to each weight as it stands; never below error_db


def map_weights(weights: ArrayLike, calibration: Calibration) -> Mapped:
    """The codes whose combiner best matches [K,L] complex weights, up to one complex scale for each output."""
    if not isinstance(calibration, Calibration):
        raise InputError(f"the calibration is a {type(calibration).__name__}. Give what `load_calibration` returns.")
    wanted = _checked(weights, calibration)
    offered, response = calibration.tabulated
    shape, response = wanted.shape, np.broadcast_to(response, (*wanted.shape, len(offered)))
    outputs = calibration.outputs or len(wanted)
    wanted = wanted.reshape(outputs, -1)  # from here on, a strip is all that feeds one output
    peaks = abs(wanted).max(1)
    unit = wanted / np.where(peaks, peaks, 1)[:, None]  # so that no square overflows or underflows
    nearest, codes = np.empty((2, *wanted.shape), offered.dtype)
    for strip, table in enumerate(response.reshape(*wanted.shape, -1)):
        table = table.astype(complex)
        index = abs(table - wanted[strip, :, None]).argmin(-1)
        nearest[strip] = offered[index]
        codes[strip] = offered[_search(unit[strip], table, index) if peaks[strip] else index]
    codes = codes.reshape(shape)
    candidates, unit = [codes, nearest.reshape(shape)], Combiner.of_weights(unit).matrix
    if not peaks.any():
        return Mapped(codes, calibration.weights(codes), np.ones(shape[0], complex), _EXACT_DB, _EXACT_DB)
    alone = Combiner.of_weights(calibration.response_at(codes[..., None])[..., 0], outputs)
    if not np.array_equal(alone.matrix, calibration.combiner(codes)):
        # The elements do not act alone, so no microstrip can be mapped alone.
        candidates.insert(
            0, _annealed(unit / np.linalg.norm(unit, axis=1, keepdims=True).clip(min=1), calibration, codes)
        )

    missed, found, _ = _match(unit[peaks > 0], calibration.combiner(np.stack(candidates))[:, peaks > 0])
    errors_db = 10 * np.log10(missed.mean(1))
    best, scales = errors_db.argmin(), np.ones(len(wanted), complex)
    scales[peaks > 0] = found[best] / peaks[peaks > 0]
    codes, scales = candidates[best], scales.repeat(shape[0] // outputs)
    return Mapped(codes, calibration.weights(codes), scales, float(errors_db[best]), float(errors_db[-1]))


def matched_share(wanted: np.ndarray, given: np.ndarray) -> float:
    """The share of the gain of weights [K,L] that `given` [K,L] keep: a mean over the strips that are not all zero."""
    peaks = abs(wanted).max(1)
    used = peaks > 0
    return 1 - float(_match(wanted[used] / peaks[used, None], given[used])[0].mean()) if used.any() else 1.0


def _checked(weights: ArrayLike, calibration: Calibration) -> np.ndarray:
    try:
        wanted = np.asarray(weights, complex)
    except (TypeError, ValueError):
        raise InputError("weights must be a table of numbers, with one row for each microstrip.") from None
    if wanted.ndim != 2 or not wanted.size or not calibration.fits(wanted.shape):
        needed = list(calibration.shape) if wanted.ndim == 2 and wanted.size else "two axes"
        raise InputError(
            f"weights have shape {list(wanted.shape)}, but the calibration needs {needed} (microstrips, elements)."
        )
    if not np.isfinite(wanted).all():
        strip, element = np.argwhere(~np.isfinite(wanted))[0]
        raise InputError(f"microstrip {strip}, element {element}: weight {wanted[strip, element]} is not finite.")
    return wanted


def _search(target: np.ndarray, table: np.ndarray, nearest: np.ndarray) -> np.ndarray:
    """[L] indices into one strip's [L,C] table, no worse than `nearest`."""
    thinned = table[:, :: -(-table.shape[1] // _SEARCHED_CODES)]
    lead = abs(target).argmax()
    # Scales that put the strongest weight exactly on a code find weights that came from this very table.
    on_a_code = thinned[lead] / target[lead]
    grid = abs(thinned).max() * np.outer(_SIZES, _TURNS).ravel()
    choices = _descend(target, thinned, np.concatenate([on_a_code, grid]), steps=2)
    error, scales, _ = _match(target, _given(thinned, np.unique(choices, axis=0)))
    choices = np.vstack([nearest, _descend(target, table, scales[error.argsort()[:_FINALISTS]], steps=8)])
    error, _, power = _match(target, _given(table, choices))
    return choices[np.where(error <= min(_TIE * error.min(), error[0]), power, -1).argmax()]


def _annealed(wanted: np.ndarray, model: Calibration, start: np.ndarray) -> np.ndarray:
    """[K,L] codes whose combiner's rows point along those of `wanted` [O,M], which have length 1, or are zero.

    A microstrip that is not wanted keeps its codes of `start`.
    """
    conjugate = wanted.conj()

    def matched(combiner: np.ndarray, change: Change) -> np.ndarray:
        """[...,C] the share of each output's power that lies along its wanted row, summed."""
        moved, row = change.column[..., None] * change.scales[..., None, :], change.row[..., None]
        overlap = np.vecdot(wanted, combiner)[..., None] + moved * (conjugate @ row)
        power = np.vecdot(combiner, combiner).real[..., None] + 2 * (moved * (combiner.conj() @ row)).real
        power += _power(moved) * _power(row).sum(-2, keepdims=True)
        return (_power(overlap) / power.clip(min=np.finfo(float).tiny)).sum(-2)

    used, rng = wanted.any(1), np.random.default_rng(0)
    free = np.flatnonzero(used.repeat(start.size // len(wanted)))
    starts = int(np.clip(_START_ENTRIES // start.size**2, 1, _MOST_STARTS))
    # Some starts are hot enough to forget `start`, and some only polish it.
    shares = 8 * len(wanted) / start.size * np.geomspace(1, 0.1, starts)[:, None]
    passes = [(temperature * shares, matched) for temperature in _TEMPERATURES]
    ends = anneal(model, np.tile(start, (starts, 1, 1)), model.coarse_codes(_ANNEALED_CODES), passes, rng, free=free)
    codes, count = ends[_match(wanted[used], model.combiner(ends)[:, used])[0].sum(1).argmin()], len(model.codes)
    for _ in range(count.bit_length()):
        near = model.codes[nearby(model.index_of(codes).ravel(), count)].reshape(*codes.shape, -1)
        codes = anneal(model, codes, near, [(0, matched)], rng, free=free)
    return codes


def _power(values: np.ndarray) -> np.ndarray:
    return values.real**2 + values.imag**2


def _descend(target: np.ndarray, table: np.ndarray, scales: np.ndarray, steps: int) -> np.ndarray:
    """[S,L] indices from [S] starting scales: nearest codes and the best scale for them, in turn."""
    # |r − x|² less |x|², for every response r and point x, is one matrix product.
    terms = np.stack([-2 * table.real, -2 * table.imag, abs(table) ** 2], axis=1)
    for _ in range(steps):
        points = target[:, None] * scales
        points = np.stack([points.real, points.imag, np.ones(points.shape)], axis=-1)
        choices = np.stack([(each @ term).argmin(-1) for each, term in zip(points, terms, strict=True)], axis=-1)
        scales = _match(target, _given(table, choices))[1]
    return choices


def _given(table: np.ndarray, choices: np.ndarray) -> np.ndarray:
    return table[np.arange(len(table)), choices]


def _match(target: np.ndarray, given: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each of the rows `given` [...,n]: its error at the best scale, that scale, and its power."""
    power, overlap = (abs(given) ** 2).sum(-1), (given.conj() * target).sum(-1)
    scales = np.divide(power, overlap, out=np.ones_like(overlap), where=overlap != 0)
    missed = (abs(given / scales[..., None] - target) ** 2).sum(-1) / (abs(target) ** 2).sum(-1)
    return missed.clip(_EXACT, 1), scales, power
