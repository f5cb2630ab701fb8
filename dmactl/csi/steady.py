"""The part of a wideband channel that holds still from capture to capture, but for each user's phase and timing."""

from dataclasses import dataclass

import numpy as np

from dmactl.csi.alignment import Alignment, align
from dmactl.csi.quality import NOISE_FLOOR
from dmactl.model import Captures, Geometry, System, adjoint

_DOUBT = 0.05  # of the prior's power is independent at each element, for a calibration's errors and near fields
_CHANCE_SHARE, _MORE_BY_CHANCE = 0.3, 0.2  # what aligning finds in a fading channel, and more with one output
_BURST = 8  # times a capture's usual held-out error
_DELAYS_IN_A_PEAK, _SOLVER_STEPS = 2, 12
_TINY = 1e-30


@dataclass(frozen=True, eq=False)
class Steady:
    field: np.ndarray  # [F,U,M,N] at the elements; zero for a user whose channel only fades
    share: np.ndarray  # [U] of each user's power at the outputs that it explains, in captures that were held out
    rest: np.ndarray  # [T,F,U,O,N] the captures without it


def fit_steady(captures: Captures, combiners: np.ndarray, system: System, geometry: Geometry) -> Steady:
    """For wideband captures behind receivers of unit gain, and their `combiners`' blocks [T,F,G,O/G,W]."""
    hertz, (count, _, groups, rows, width) = np.asarray(captures.frequencies_hz), combiners.shape
    heard = captures.captures * system.antenna_mask[:, None]
    variance = captures.noise_variance + NOISE_FLOOR * np.mean(abs(heard[:, ::4]) ** 2) + _TINY
    weights = (variance**-0.5).reshape(count, 1, groups, rows, 1)
    probes = _by_frequency(combiners * weights)  # [F,G,T,O/G,W]
    outputs = _by_frequency(heard.transpose(0, 1, 3, 2, 4).reshape(*combiners.shape[:4], -1) * weights)
    outputs = outputs.reshape(*outputs.shape[:4], system.users, -1)
    noise, aperture = float(np.mean(captures.noise_variance / variance)), float(np.mean(abs(probes) ** 2)) * width
    probes /= aperture**0.5  # so that a field's power is that of its outputs

    # One beam of each user is enough to align its captures.
    columns = outputs.reshape(-1, *outputs.shape[-2:]).swapaxes(0, 1)
    beams = np.linalg.eigh(adjoint(columns) @ columns)[1][..., -1:]
    beam = np.ascontiguousarray((columns @ beams)[..., 0].T).reshape(outputs.shape[:-1])
    signal = np.maximum((abs(beam) ** 2).mean((0, 1, 2, 3), dtype=float) - noise, _TINY)
    prior = (1 - _DOUBT) * np.sinc(2 * geometry.distances[:width, :width]) + _DOUBT * np.eye(width)
    ridge = 1 / max(float(np.median(signal)), _DOUBT) + NOISE_FLOOR
    found = align(probes, beam, ridge * np.linalg.inv(prior), hertz)

    usual = found.error <= _BURST * np.median(found.error, axis=1, keepdims=True)
    error = np.average(found.error, 1, usual)
    share = (1 - (error - noise) / signal).clip(0, 1) * (signal > _TINY)
    share[share * found.steadiness < _CHANCE_SHARE + _MORE_BY_CHANCE / system.outputs] = 0
    field = np.zeros((len(hertz), *system.snapshot_shape), complex)
    rest, good = heard, usual.all(0)[:, None, None]
    if share.any():
        flat = (probes * good).reshape(len(hertz), groups, -1, width)
        back = np.ascontiguousarray(adjoint(flat))
        gram = back @ flat
    for user in np.flatnonzero(share).tolist():
        aligned = outputs[..., user, :] * _turned(found, user).conj()
        seen = back @ aligned.reshape(*flat.shape[:3], -1)
        fitted = _over_delay(gram, seen, prior * signal[user], max(error[user], NOISE_FLOOR), hertz)
        field[:, user] = fitted.reshape(len(hertz), -1, fitted.shape[-1]) / aperture**0.5
        explained = (flat @ fitted.astype(np.complex64)).reshape(aligned.shape) * _turned(found, user)
        rest[:, :, user] -= (explained.transpose(2, 0, 1, 3, 4) / weights).reshape(rest[:, :, user].shape)
        rest[~good[:, 0, 0], :, user] = 0
    return Steady(field, share, rest)


def _by_frequency(values: np.ndarray) -> np.ndarray:
    """[F,G,T,...] in single precision, of [T,F,G,...]."""
    return np.ascontiguousarray(np.moveaxis(values, 0, 2), np.complex64)


def _turned(found: Alignment, user: int) -> np.ndarray:
    """[F,G,T,O/G,1]."""
    return found.turns[..., user].T[:, None, :, None, None] * found.phases[:, None, :, None]


def _over_delay(gram: np.ndarray, seen: np.ndarray, prior: np.ndarray, noise: float, hertz: np.ndarray) -> np.ndarray:
    """[F,G,W,N] one user's field, by LMMSE over all subcarriers at once, for QᴴQ [F,G,W,W] and Qᴴy [F,G,W,N].

    A room's echoes fill few of the delays that the subcarriers tell apart, while noise fills all. So a first fit of
    each subcarrier alone shows the power by delay and by direction, and those are the prior of the second.
    """
    from scipy.sparse.linalg import LinearOperator, cg

    gram, seen = gram / noise, seen / noise
    alone = np.linalg.solve(gram + np.linalg.inv(prior), seen)
    directions = (alone @ adjoint(alone)).mean(0) / alone.shape[-1]
    root = np.linalg.cholesky((directions + prior) / 2)
    clarity, turn = np.linalg.eigh(adjoint(root) @ gram.mean(0) @ root)
    across = root @ turn  # [G,W,W] modes in which both the prior and the mean of QᴴQ are diagonal
    strengths, along = _delay_modes(adjoint(turn) @ np.linalg.solve(root, alone), clarity.clip(min=0), hertz)

    def to_field(amplitudes: np.ndarray) -> np.ndarray:
        return across @ np.tensordot(along, amplitudes.reshape(seen.shape), 1)

    def from_field(field: np.ndarray) -> np.ndarray:
        return np.tensordot(adjoint(along), adjoint(across) @ field, 1).ravel()

    diagonal = np.broadcast_to(1 + np.multiply.outer(strengths, clarity.clip(min=0))[..., None], seen.shape).ravel()
    normal, scaling = (
        LinearOperator((seen.size, seen.size), product, dtype=complex)
        for product in (lambda each: each + from_field(gram @ to_field(each)), lambda each: each / diagonal)
    )
    return to_field(cg(normal, from_field(seen), rtol=1e-3, maxiter=_SOLVER_STEPS, M=scaling)[0])


def _delay_modes(modes: np.ndarray, clarity: np.ndarray, hertz: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Powers [F] and columns [F,F] of the covariance over frequency that the delays of `modes` [F,G,W,N] give.

    clarity: [G,W] each mode's SNR. A mode counts as far as it stands above its noise, which is taken off.
    """
    if len(hertz) == 1:
        return np.ones(1), np.ones((1, 1))
    count = _DELAYS_IN_A_PEAK * len(hertz)
    phasors = np.exp(2j * np.pi * np.outer(hertz - hertz[0], np.arange(count) / count / np.median(np.diff(hertz))))
    window = np.hanning(len(hertz) + 2)[1:-1, None]
    known = clarity / (1 + clarity)
    spectra = (abs(np.tensordot(adjoint(window * phasors), modes, 1)) ** 2).mean(-1) / (window**2).sum()
    powers = np.tensordot(spectra - known * (1 - known), known, 2).clip(min=0)
    powers = powers / (powers.sum() or 1) + NOISE_FLOOR / count
    strengths, columns = np.linalg.eigh(phasors * powers @ adjoint(phasors))
    return strengths.clip(min=0), columns * np.sqrt(strengths.clip(min=0))
