"""Each stream's SINR behind a receiver or a precoder, and its slope. A user sends one stream on each of its beams.

`heard` [...,O,S] is each stream, with its power, at outputs of unit white noise. `other` is a second estimate of it,
which takes the place of its conjugate: the SINR is then complex, and its rate is free of their independent errors.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dmactl.model.combiner import adjoint

_TINY = 1e-300


class Streams(NamedTuple):
    sinr: np.ndarray  # [...,S]
    # weights [...,S] -> the slopes of Σ weights·sinr: by conj(heard) [...,O,S], and by log watts [S] apart from that
    slopes: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray | float]]


def cancelled(heard: np.ndarray, other: np.ndarray, watts: np.ndarray) -> Streams:
    """Successive cancellation, the last stream first: each meets only those before it."""
    count = heard.shape[-1]
    gram = np.eye(count) + adjoint(other) @ heard
    rows = np.broadcast_to(np.eye(count, dtype=complex), gram.shape).copy()
    for stream in range(count - 1):  # elimination in this order, which LAPACK's pivoting would change
        factors = gram[..., stream + 1 :, stream, None] / gram[..., stream, stream, None, None]
        gram[..., stream + 1 :, :] -= factors * gram[..., None, stream, :]
        rows[..., stream + 1 :, :] -= factors * rows[..., None, stream, :]
    return Streams(
        gram.diagonal(0, -2, -1) - 1, lambda weights: ((heard @ adjoint(rows) * weights[..., None, :]) @ rows, 0.0)
    )


def equalised(heard: np.ndarray, other: np.ndarray, watts: np.ndarray) -> Streams:
    """The linear receiver of least mean square error."""
    filters = _inverse(heard, other) @ heard
    gain = _inner(other, filters)

    def slopes(weights: np.ndarray) -> tuple[np.ndarray, float]:
        weighted = filters * (weights / (1 - gain.real) ** 2)[..., None, :]
        return weighted - weighted @ adjoint(filters) @ heard, 0.0

    return Streams(gain / (1 - gain), slopes)


def precoded(heard: np.ndarray, other: np.ndarray, watts: np.ndarray) -> Streams:
    """The downlink by reciprocity, with regularised zero-forcing that offers the feeds Σ watts in all.

    That precoder is the conjugate of the linear receiver's filters. Only the noise that a stream meets differs.
    """
    inverse = _inverse(heard, other)
    filters = inverse @ heard
    twice = inverse @ filters
    gain, energy = _inner(other, filters), _inner(other, twice)
    shares, offered = watts / (watts.sum(-1, keepdims=True) + _TINY), energy.sum(-1, keepdims=True)
    against = gain - gain**2 - energy + shares * offered + _TINY
    sinr = gain**2 / against

    def slopes(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        by_against = -(weights * sinr / against).real
        by_gain = (2 * weights * gain / against + by_against * (1 - 2 * gain)).real
        by_energy = (by_against * shares).sum(-1, keepdims=True) - by_against
        second = twice * by_energy[..., None, :]
        both = filters * by_gain[..., None, :] + second
        by_shares = (by_against * offered.real).reshape(-1, len(shares)).sum(0)
        by_heard = both - (both @ adjoint(filters) + filters @ adjoint(second)) @ heard
        return by_heard, shares * (by_shares - by_shares @ shares)

    return Streams(sinr, slopes)


def _inverse(heard: np.ndarray, other: np.ndarray) -> np.ndarray:
    return np.linalg.inv(np.eye(heard.shape[-2]) + heard @ adjoint(other))


def _inner(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.einsum("...os,...os->...s", left.conj(), right)


PROCESSING = {"sic": cancelled, "lmmse": equalised, "rzf": precoded}
