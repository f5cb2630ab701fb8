"""Weights to codes. Scaling a microstrip's weights changes no beam, so each strip's complex scale is searched too."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dmactl.core import Calibration, InputError

_SEARCHED_CODES = 256  # a finer table is thinned for the search, then used whole for the finalists
_FINALISTS = 8
_SIZES, _TURNS = np.geomspace(0.15, 3, 8), np.exp(2j * np.pi * np.arange(32) / 32)
_TIE = 1.02  # errors this close are a tie, which the brighter strip wins: it suffers less from receiver noise
_EXACT = 1e-15  # errors are reported no lower than this, so that they stay finite in dB


@dataclass(frozen=True, eq=False)
class Mapped:
    """Codes for someone's weights: `weights / scales[:, None]` is as near to those as the array comes.

    An error is the share of a microstrip's wanted power that is missed at its best scale, averaged over the strips
    that are not all zero.
    """

    codes: np.ndarray  # [K,L]
    weights: np.ndarray  # [K,L] what the codes give
    scales: np.ndarray  # [K] complex
    error_db: float
    nearest_error_db: float  # of taking the nearest code to each weight as it stands; never below error_db


def map_weights(weights: ArrayLike, calibration: Calibration) -> Mapped:
    """The codes whose responses best match [K,L] complex weights, up to one complex scale for each microstrip."""
    wanted = _checked(weights, calibration)
    response = np.broadcast_to(calibration.response, (*wanted.shape, len(calibration.codes)))
    index = np.empty(wanted.shape, int)
    scales = np.ones(len(wanted), complex)
    errors = []
    for strip, (target, table) in enumerate(zip(wanted, response, strict=True)):
        table = table.astype(complex)
        nearest = abs(table - target[:, None]).argmin(-1)
        index[strip] = nearest
        if target.any():
            peak = abs(target).max()
            unit = target / peak  # so that no square overflows or underflows
            index[strip] = _search(unit, table, nearest)
            error, scale, _ = _match(unit, table, np.stack([index[strip], nearest]))
            scales[strip] = scale[0] / peak
            errors.append(error)
    error_db, nearest_error_db = 10 * np.log10(np.mean(errors or [np.full(2, _EXACT)], axis=0))
    codes = calibration.codes[index]
    return Mapped(codes, calibration.weights(codes), scales, float(error_db), float(nearest_error_db))


def _checked(weights: ArrayLike, calibration: Calibration) -> np.ndarray:
    try:
        wanted = np.asarray(weights, complex)
    except (TypeError, ValueError):
        raise InputError("weights must be a table of numbers, with one row for each microstrip.") from None
    shape = calibration.response.shape[:2]
    if wanted.ndim != 2 or not wanted.size or shape not in (wanted.shape, (1, 1)):
        needed = "two axes" if shape == (1, 1) else list(shape)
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
    error, scales, _ = _match(target, thinned, np.unique(choices, axis=0))
    choices = np.vstack([nearest, _descend(target, table, scales[error.argsort()[:_FINALISTS]], steps=8)])
    error, _, power = _match(target, table, choices)
    return choices[np.where(error <= min(_TIE * error.min(), error[0]), power, -1).argmax()]


def _descend(target: np.ndarray, table: np.ndarray, scales: np.ndarray, steps: int) -> np.ndarray:
    """[S,L] indices from [S] starting scales: nearest codes and the best scale for them, in turn."""
    # |r − x|² less |x|², for every response r and point x, is one matrix product.
    terms = np.stack([-2 * table.real, -2 * table.imag, abs(table) ** 2], axis=1)
    for _ in range(steps):
        points = target[:, None] * scales
        points = np.stack([points.real, points.imag, np.ones(points.shape)], axis=-1)
        choices = np.stack([(each @ term).argmin(-1) for each, term in zip(points, terms, strict=True)], axis=-1)
        scales = _match(target, table, choices)[1]
    return choices


def _match(target: np.ndarray, table: np.ndarray, choices: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For [S,L] indices: the [S] errors at the best scale, those scales, and the power of the responses."""
    given = table[np.arange(len(target)), choices]
    power, overlap = (abs(given) ** 2).sum(-1), (given.conj() * target).sum(-1)
    scales = np.divide(power, overlap, out=np.ones_like(overlap), where=overlap != 0)
    missed = (abs(given / scales[:, None] - target) ** 2).sum(-1) / (abs(target) ** 2).sum()
    return missed.clip(_EXACT, 1), scales, power
