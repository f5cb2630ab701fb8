"""Faults of the receivers that leave the pilots heard, but their gains or their noise wrong.

A fault is a few sentences that name it and its cure. Nothing here feeds demodulation.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dmactl.model import adjoint
from dmactl.radio.pilots import MARGIN, Pilots
from dmactl.radio.reception import Reception
from dmactl.radio.search import output_delays

# The share of a burst's residual that compression must explain. Chance explains some 0.5 / symbols.
_LEAST_COMPRESSED, _CHANCE_SYMBOLS = 0.1, 11
_DEEP, _DEPTH_DEVIATIONS = 0.03, 6  # distortion at −30 dB
_REACH = 2  # samples either way, of a filter whose effect is not to be taken for compression
_SKEW, _SKEW_DEVIATIONS = 0.3, 4  # samples; cables and a room's echoes give less
_QUIET_SAMPLES, _COPIED = 16, 0.1  # the share of an output's quietest power by which a copy differs
_MISMATCH = 1e-3  # of the power, between two receivers behind one splitter
POOLED = 128  # frames, over which a faint signal shows its compression and its echoes
_CLEAR = 10  # times what noise and that mismatch could give


@dataclass(frozen=True, eq=False)
class Flattening:
    """By how much each output's peaks fall short of their fit. Its depth is distortion over signal, in amplitude."""

    depths: np.ndarray  # [K]
    weights: np.ndarray  # [K] one over the variance of each
    spoils: np.ndarray  # [K] true where it is a notable part of this frame's noise

    def fault(self) -> str | None:
        return _compressed(self.spoils.argmax()) if self.spoils.any() else None


def flattening(samples: np.ndarray, pilots: Pilots, reception: Reception, *, quick: bool = False) -> Flattening:
    """Of a frame in samples [K,W]. A `quick` look is at each output's strongest user, who drives it hardest.

    Any limiter leaves a residual along −s·|s|², which a later filter or rotation keeps, and which noise lacks.
    """
    received, fitted = pilots.fitted(samples, reception)
    heard = reception.heard[:, None]
    if quick:
        strongest = pilots.powers(reception.gains).sum(2).argmax(0)[None], np.arange(len(samples))
        received, fitted, heard = received[strongest], fitted[strongest], reception.heard[strongest[0]]
    symbols, length = pilots.count, fitted.shape[-1] - 2 * _REACH
    echoes = [fitted[..., lag : lag + length] for lag in range(2 * _REACH + 1)]
    signal, residual = echoes[_REACH], (received - fitted)[..., _REACH:-_REACH]
    rows = np.stack([np.ones_like(signal), *echoes, signal * (signal.real**2 + signal.imag**2), residual], axis=2)
    gram = rows @ adjoint(rows)
    scale = (np.einsum("...ii->...i", gram).real + 1e-300) ** -0.5
    # The last row of this factor splits the residual: what a DC offset and a filter explain, the cubic, and the rest.
    parts = np.linalg.cholesky(gram * scale[..., None] * scale[..., None, :] + 1e-10 * np.eye(len(echoes) + 3))
    cubic, rest = parts[..., -1, -2], parts[..., -1, -1].real
    left = abs(cubic) ** 2 + rest**2
    spoils = heard & (
        np.minimum(cubic.real, 0) ** 2 > left * max(_LEAST_COMPRESSED, -np.expm1(-_CHANCE_SYMBOLS / symbols))
    )
    size = scale[..., -1] / scale[..., 1 + _REACH]  # of the signal, over that of the residual
    weights = heard * 2 * length * size**2 / left
    depths = (heard * 2 * length * size * -cubic.real / left).sum(0) / (weights.sum(0) + 1e-300)
    return Flattening(depths, weights.sum(0), spoils.any(0))


def lasting_compression(frames: Sequence[Flattening]) -> str | None:
    """Compression that lowers the gains, though the noise hides it in any one of these frames."""
    depths, weights = np.array([(frame.depths, frame.weights) for frame in frames]).swapaxes(0, 1)
    weight = weights.sum(0) + 1e-300
    excess = (depths * weights).sum(0) / weight - np.maximum(_DEEP, _DEPTH_DEVIATIONS * weight**-0.5)
    return _compressed(excess.argmax()) if excess.max() > 0 else None


def distortion_db(samples: np.ndarray, pilots: Pilots, reception: Reception) -> np.ndarray:
    """[K] by how much what the fit leaves of the bursts in samples [K,W] exceeds the noise between them."""
    received, fitted = pilots.fitted(samples, reception)
    ends = np.r_[: MARGIN // 2, pilots.slot_samples - MARGIN // 2 : pilots.slot_samples]
    slots = np.rint(reception.starts).astype(int) + np.arange(len(received)) * pilots.slot_samples
    quiet = samples.take((slots[:, None] + ends).ravel(), axis=1, mode="clip")
    kept = 1 - reception.gains.shape[2] / received.shape[2]  # of the noise; the fit takes the rest
    return 10 * np.log10(((received - fitted).var(-1).mean(0) / kept + 1e-300) / (quiet.var(-1) + 1e-300))


def wiring_fault(
    samples: np.ndarray, pilots: Pilots, reception: Reception, earlier: Sequence[Reception] = ()
) -> str | None:
    """A copy or a skew, about the frame somewhere in samples [K,W]. `earlier` ones show the echoes."""
    first, half = round(reception.starts.min()), pilots.slot_samples // 2
    around = samples[:, max(first - half, 0) : first + pilots.frame_samples + half]
    echoes = pilots.echo_reach([reception, *earlier[-POOLED:]])
    return copied_output(around, pilots, reception) or skew(around, pilots, reception.offsets, echoes)


def skew(samples: np.ndarray, pilots: Pilots, offsets: np.ndarray, echoes: np.ndarray | float) -> str | None:
    """Whether a user, at its carrier offset [U], reaches the outputs of samples [K,W] at different times.

    A frame and a slot of samples show any skew, modulo a frame. `echoes` [U,K] excuse so many samples.
    """
    frame = pilots.frame_samples
    delays, deviations = output_delays(samples, pilots, offsets)
    later = (delays[:, :, None] - delays[:, None] + frame / 2) % frame - frame / 2
    doubt, echoes = _SKEW_DEVIATIONS * np.hypot(deviations[:, :, None], deviations[:, None]), echoes + 0 * delays
    excused = np.maximum(echoes[:, :, None], echoes[:, None])
    # A skew is the same for every user. Two outputs that each hear another path of one user differ for it alone.
    excess = np.where(later - doubt > 2 * (later + doubt + excused).min(0), 0, later - doubt - excused)
    if excess.max() < _SKEW:
        return None
    user, late, early = np.unravel_index(excess.argmax(), excess.shape)
    return (
        f"the receivers are out of step: output {late} is {later[user, late, early]:.1f} samples later than output "
        f"{early}, modulo a pilot frame. Give them one clock and one timed start, and the same filters."
    )


def copied_output(samples: np.ndarray, pilots: Pilots, reception: Reception) -> str | None:
    """Whether one output of a frame's samples [K,W] is a multiple of another, noise and all."""
    centred = samples - samples.mean(1, keepdims=True)
    gram = centred @ centred.conj().T / centred.shape[1]
    power = gram.diagonal().real + 1e-300
    ratios, left = gram / power, power[:, None] - abs(gram) ** 2 / power
    blocks = centred[:, : centred.shape[1] // _QUIET_SAMPLES * _QUIET_SAMPLES].reshape(len(power), -1, _QUIET_SAMPLES)
    for copy, source in np.argwhere(np.tril(left < _COPIED * blocks.var(-1).min(1)[:, None], -1)):
        # A strong interferer also makes outputs alike, but the users' pilots then stand out of their difference.
        pilots_left = (abs(reception.gains[:, copy] - ratios[copy, source] * reception.gains[:, source]) ** 2).mean()
        symbols = centred.shape[1] / len(reception.gains) / 2 * pilots.gain_samples / pilots.burst_samples
        if pilots_left < (_CLEAR * max(left[copy, source], 0) + 1e-9 * power[copy]) / symbols:
            return _same_signal(source, copy)
    return None


def alike_outputs(receptions: list[Reception]) -> np.ndarray:
    """[K,K] true below the diagonal where two outputs keep one ratio, within their noise, through all these frames."""
    gains = _whitened(receptions).swapaxes(0, 1).reshape(len(receptions[0].variance), -1)
    gram = gains @ gains.conj().T
    power = gram.diagonal().real
    mean = (power[:, None] + power) / 2
    smaller = mean - np.hypot((power[:, None] - power) / 2, abs(gram))  # of each pair's two eigenvalues
    return np.tril(smaller < 2 * gains.shape[1] + 6 + _MISMATCH * np.minimum(power[:, None], power), -1)


def split_output(receptions: list[Reception]) -> str | None:
    """Whether one microstrip feeds two receivers, from frames through patterns that set each microstrip apart."""
    sizes = np.linalg.norm(_whitened(receptions), axis=2)
    # Unless the patterns clearly change both outputs, a steady ratio says nothing.
    changed = sizes.var(0) > _CLEAR * (1 + _MISMATCH * (sizes**2).mean(0))
    pairs = np.argwhere(alike_outputs(receptions) & changed & changed[:, None])
    return _same_signal(pairs[0, 1], pairs[0, 0]) if len(pairs) else None


def _whitened(receptions: list[Reception]) -> np.ndarray:
    """[T,K,U·N] gains, over each output's mean noise."""
    gains = np.array([each.gains.swapaxes(0, 1).reshape(len(each.variance), -1) for each in receptions])
    return gains / np.sqrt(np.mean([each.variance for each in receptions], 0) + 1e-300)[:, None]


def _compressed(output: np.intp) -> str:
    return (
        f"output {output} is compressed or clipped: the pilots' peaks are flattened, which lowers its gain and counts "
        "as noise. Lower the receivers' gain, and measure their full scale again. If that does not help, an "
        "amplifier or a user's transmitter is overdriven."
    )


def _same_signal(first: int, second: int) -> str:
    return (
        f"outputs {first} and {second} carry the same signal, so one channel is wired to two inputs. Check the "
        "cables and the flowgraph's connections: each microstrip needs a receiver of its own."
    )
