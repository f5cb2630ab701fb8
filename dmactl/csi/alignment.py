"""Each user's phase and timing in each wideband capture, found together with the part of the channel that holds still.

Two steps alternate: the field at each subcarrier that best explains the aligned captures, and for each capture the
delay and phase that best match what the other captures predict of it. Its own part is left out of that prediction, so
it cannot agree with itself, and what remains is a held-out error.
"""

from dataclasses import dataclass

import numpy as np

from dmactl.model import adjoint

_FEWEST_ROUNDS, _MOST_ROUNDS = 4, 40
_SETTLED = 0.003  # the share of the held-out error, or of what is explained if that is less, that a round must gain
_DELAYS_IN_A_PEAK, _MOST_DELAYS = 6, 1024
_PHASE_SWEEPS = 20
_TINY = 1e-30


@dataclass(frozen=True, eq=False)
class Alignment:
    turns: np.ndarray  # [T,F,U] unit phasors, by which each capture is ahead of the still channel
    phases: np.ndarray  # [G,O/G] the same, of the receivers
    error: np.ndarray  # [U,T] each capture's mean held-out power that the still channel leaves unexplained
    steadiness: np.ndarray  # [U] 1 if the part that it explains keeps its size, and 0 if that is Rayleigh


def align(probes: np.ndarray, outputs: np.ndarray, precision: np.ndarray, frequencies_hz: np.ndarray) -> Alignment:
    """For combiners [F,G,T,O/G,W] and one antenna's outputs [F,G,T,O/G,U], both over the noise's amplitude.

    precision: [W,W] the inverse of the field's prior covariance in a block, times the noise.
    """
    fit, delays = _Fit(probes, precision), _delay_phasors(frequencies_hz)
    phases = np.ones((probes.shape[1], probes.shape[3]), np.complex64)

    def aligned(turns: np.ndarray) -> np.ndarray:
        return outputs * turns.conj().swapaxes(0, 1)[:, None, :, None] * phases.conj()[:, None, :, None]

    def error_of(turns: np.ndarray) -> np.ndarray:
        return (abs(fit.held_out(aligned(turns))) ** 2).mean((0, 1, 2, 3))

    turns = _best_turns(_matches(_from_one_capture(probes, outputs, precision), outputs), delays)
    turns = np.where(error_of(np.ones_like(turns)) < error_of(turns), 1, turns)  # an analyser's captures share a phase
    last, power = np.inf, (abs(outputs) ** 2).mean((0, 1, 2, 3))
    for done in range(_MOST_ROUNDS):
        if done > 1 and phases.shape[1] > 1:
            phases = phases * fit.receiver_phases(aligned(turns))
        heard = aligned(turns)
        predicted = heard - fit.held_out(heard)
        turns = _best_turns(_matches(predicted, heard) * turns, delays)
        heard = aligned(turns)
        error = (abs(heard - predicted) ** 2 * fit.unexplained).mean((0, 1, 3)).T
        left = error.mean(1)
        if done >= _FEWEST_ROUNDS and (last - left <= _SETTLED * np.minimum(left, abs(power - left))).all():
            break
        last = left
    return Alignment(turns, phases, error, _steadiness(predicted, heard))


class _Fit:
    """LMMSE for the field at each subcarrier, from all captures."""

    def __init__(self, probes: np.ndarray, precision: np.ndarray) -> None:
        self._probes, self._rows = probes, probes.reshape(*probes.shape[:2], -1, probes.shape[-1])
        self._back = np.ascontiguousarray(adjoint(self._rows))
        self._inverse = np.linalg.inv(self._back @ self._rows + precision).astype(np.complex64)
        others = np.eye(probes.shape[3], dtype=np.float32) - (self._rows @ self._inverse).reshape(
            probes.shape
        ) @ adjoint(probes)
        # [F,G,T,O/G,1] an error's power, over what it is when its capture is held out.
        self.unexplained = np.einsum("...oo->...o", others).real[..., None]
        self._holding_out = np.linalg.inv(others) if probes.shape[3] > 1 else 1 / others

    def held_out(self, outputs: np.ndarray) -> np.ndarray:
        """What each capture of [F,G,T,O/G,U] has beyond the prediction of a fit to all the others."""
        errors = outputs - (self._rows @ self._fields(outputs)).reshape(outputs.shape)
        return self._holding_out @ errors if outputs.shape[3] > 1 else self._holding_out * errors

    def _fields(self, outputs: np.ndarray) -> np.ndarray:
        return self._inverse @ (self._back @ outputs.reshape(*self._rows.shape[:3], -1))

    def receiver_phases(self, outputs: np.ndarray) -> np.ndarray:
        """[1,O] phasors whose removal lets the best field explain most, for outputs that all hear one block."""
        each = (self._probes[:, 0].transpose(0, 2, 3, 1) @ outputs[:, 0].swapaxes(1, 2).conj()).conj()  # [F,O,W,U]
        explained = np.tensordot(each.conj(), self._inverse @ each, ((0, 2, 3), (0, 2, 3)))
        np.fill_diagonal(explained, 0)
        undoing = np.ones(len(explained), np.complex64)
        for output in list(range(len(undoing))) * _PHASE_SWEEPS:
            undoing[output] = np.exp(1j * np.angle(explained[output] @ undoing))
        return undoing.conj()[None]


def _from_one_capture(probes: np.ndarray, outputs: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """[F,G,T,O/G,U] what each user's strongest capture says of all."""
    prior, predicted = np.linalg.inv(precision).astype(np.complex64), np.empty_like(outputs)
    for user, first in enumerate((abs(outputs) ** 2).sum((0, 1, 3)).argmax(0)):
        field = prior @ adjoint(probes[:, :, first]) @ outputs[:, :, first, :, user, None]
        predicted[..., user] = (probes.reshape(*field.shape[:2], -1, len(prior)) @ field).reshape(outputs.shape[:-1])
    return predicted


def _matches(predicted: np.ndarray, heard: np.ndarray) -> np.ndarray:
    """[T,F,U]."""
    return (predicted.conj() * heard).sum((1, 3)).swapaxes(0, 1)


def _delay_phasors(frequencies_hz: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """[F] radians for each step of delay, and [F,D] what undoes each of the delays that the subcarriers tell apart."""
    offsets = frequencies_hz - frequencies_hz.mean()
    if len(offsets) == 1:
        return offsets, np.ones((1, 1), np.complex64)
    spacings = round(np.ptp(offsets) / np.diff(offsets).min())
    count = min(_DELAYS_IN_A_PEAK * spacings, _MOST_DELAYS)
    radians = 2 * np.pi * offsets / np.ptp(offsets) / _DELAYS_IN_A_PEAK
    return radians, np.exp(-1j * np.outer(radians, np.arange(count) - count // 2)).astype(np.complex64)


def _best_turns(matches: np.ndarray, delays: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    """[T,F,U] the straight lines of phase that lie nearest to `matches`: a peak on the grid, then a parabola's."""
    radians, undoing = delays
    rows, count = matches.swapaxes(1, 2), undoing.shape[1]
    sizes = abs(rows.reshape(-1, len(radians)) @ undoing).reshape(*rows.shape[:2], count)
    peak = sizes.argmax(-1, keepdims=True)
    before, at, after = (np.take_along_axis(sizes, (peak + step) % count, -1) for step in (-1, 0, 1))
    steps = peak - count // 2 + (after - before) / (2 * np.maximum(2 * at - before - after, _TINY))
    slopes = np.exp(1j * (steps * radians).astype(np.float32))
    return (slopes * np.exp(1j * np.angle(np.vecdot(slopes, rows)))[..., None]).swapaxes(1, 2)


def _steadiness(predicted: np.ndarray, heard: np.ndarray) -> np.ndarray:
    """[U] Rice's steady share, from the second and fourth moments of each capture's size along its prediction."""
    weights = (abs(predicted) ** 2).sum((0, 1, 3), dtype=float) + _TINY
    powers = (abs(_matches(predicted, heard).sum(1)) / weights) ** 2
    second, fourth = (np.average(powers**order, 0, weights) for order in (1, 2))
    return np.sqrt((2 - fourth / np.maximum(second**2, _TINY)).clip(min=0))
