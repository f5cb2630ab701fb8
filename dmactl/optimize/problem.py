"""What both methods start from: checked channels; and what they end with."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dmactl.errors import InputError, suggest
from dmactl.model import (
    ArrayModel,
    BandChannel,
    Combiner,
    Objective,
    Statistics,
    System,
    adjoint,
    output_noise_w,
    whiten,
)

# Beyond this SNR, noise is lost in the rounding of the signal.
_HIGHEST_SNR_DB = 150
_EMPTY = 1e-9  # the SNR of a mode that carries nothing, or its share of the strongest where that is below 1


class Score(NamedTuple):
    """One iterate's rate, and each user's radiated power [U]."""

    nats: float
    radiated_w: np.ndarray


@dataclass(frozen=True, eq=False)
class Solution:
    """What a method made of one snapshot, or of statistics."""

    combiner: Combiner
    covariances: np.ndarray  # [U,N,N] watts
    history: list[Score]
    converged: bool
    codes: np.ndarray | None = None  # [K,L]


class Modes(NamedTuple):
    """Checked statistics, in factors: the paper's U and Ω as far as they carry power, and V."""

    modes: np.ndarray  # [U,M,R], which need not be orthonormal
    gains: np.ndarray  # [U,R,N]
    beams: np.ndarray  # [U,N,N] unitary


def square_roots(covariances: np.ndarray, objective: Objective) -> np.ndarray:
    """Precoders F [U,N,N] whose F Fᴴ are these covariances, made feasible if they are not."""
    watts, modes = np.linalg.eigh(covariances.astype(complex))
    return np.ascontiguousarray(modes * np.sqrt(objective.within(watts))[:, None])


def white_combiner(combiner: Combiner, system: System) -> np.ndarray:
    """[O,M] with white output noise of one element's power."""
    if combiner.correlated:
        return whiten(combiner, system).matrix * system.noise_unit_w**0.5
    noise = output_noise_w(combiner, system.in_service())  # the same, without an eigendecomposition for each output
    scales = np.sqrt(system.noise_unit_w / np.where(noise > 0, noise, np.inf))
    return Combiner(combiner.blocks * scales[..., None, None].astype(complex)).matrix


def check_choice(what: str, name: str, valid: tuple[str, ...]) -> None:
    if not isinstance(name, str) or name not in valid:
        raise InputError(f"there is no {what} '{name}'. {suggest(str(name), valid)}")


def checked(name: str, values: np.ndarray, axes: str, *shapes: tuple[int, ...]) -> np.ndarray:
    """`values` as an array; InputError unless it is finite and has one of the shapes, whose axes `axes` names."""
    values = np.asarray(values)
    if values.shape not in shapes or not values.size:
        raise InputError(
            f"{name}: the shape is {values.shape}, but the bench needs {' or '.join(map(str, shapes))}, that is "
            f"{axes}. Correct array.microstrips, array.elements, link.users or link.antennas, or use other data."
        )
    if values.dtype.kind not in "biufc" or not np.isfinite(values).all():
        raise InputError(f"{name}: every entry must be a finite number. Remove or repair those that are not.")
    return values


def received(csi: Statistics | np.ndarray, system: System, coupling: np.ndarray | None = None) -> Modes | np.ndarray:
    """The channel as the weights meet it: after mutual coupling [M,M], and without antennas that a user lacks."""
    if not isinstance(csi, Statistics):
        return received_snapshots(csi, system, coupling)
    channel = received_modes(csi, system)
    return channel._replace(modes=_coupled(channel.modes, coupling))


def received_snapshots(snapshots: np.ndarray, system: System, coupling: np.ndarray | None = None) -> np.ndarray:
    count = max(len(snapshots), 1) if np.ndim(snapshots) == 4 else 1
    snapshots = checked("the snapshots", snapshots, "[T,U,M,N]", (count, *system.snapshot_shape))
    snapshots = _coupled(np.multiply(snapshots, system.antenna_mask[:, None], dtype=complex), coupling)
    _refuse_absurd_gain((abs(snapshots) ** 2).sum((2, 3)).max(0), system)
    return snapshots


def band_of(csi: Statistics | BandChannel | np.ndarray) -> BandChannel | None:
    return csi.band if isinstance(csi, Statistics) else csi if isinstance(csi, BandChannel) else None


def received_band(channel: BandChannel, system: System, coupling: np.ndarray | None = None) -> BandChannel:
    hertz = checked("the frequencies", channel.frequencies_hz, "[F]", (np.size(channel.frequencies_hz),))
    shape = (len(channel.snapshots), len(hertz), *system.snapshot_shape)
    snapshots = checked("the band's snapshots", channel.snapshots, "[T,F,U,M,N]", shape)
    return BandChannel(hertz, received_snapshots(snapshots.reshape(-1, *shape[2:]), system, coupling).reshape(shape))


def pooled(channel: BandChannel) -> Statistics:
    """The statistics of all its draws and frequencies together."""
    draws = channel.thinned(32, 32).snapshots
    by_user = draws.reshape(-1, *draws.shape[2:]).transpose(1, 2, 0, 3)  # [U,M,T·F,N]
    users, size, count, antennas = by_user.shape
    columns, rows = by_user.reshape(users, size, -1), by_user.reshape(users, -1, antennas)
    modes, beams = (np.linalg.eigh(gram)[1][..., ::-1] for gram in (columns @ adjoint(columns), adjoint(rows) @ rows))
    along = (adjoint(modes) @ columns).reshape(by_user.shape) @ beams[:, None]
    return Statistics(modes, beams, (abs(along) ** 2).sum(2) / count)


def over_band(combiner: Combiner, codes: np.ndarray | None, model: object, channel: BandChannel) -> Combiner:
    """At each of the channel's frequencies. Weights that no model and codes explain are the same at all."""
    if codes is not None and isinstance(model, ArrayModel):
        return model.over(codes, channel.frequencies_hz)
    return Combiner(combiner.blocks[None].repeat(len(channel.frequencies_hz), 0))


def received_modes(csi: Statistics, system: System) -> Modes:
    users, size, antennas = system.snapshot_shape
    gains = checked("coupling", csi.coupling, "[U,M,N]", (users, size, antennas))
    if gains.imag.any() or gains.real.min() < -1e-9 * gains.real.max():
        raise InputError("the statistics' coupling holds power gains, so none may be negative or complex.")
    gains = csi.mode_gains.real.astype(float).clip(min=0)
    modes = checked("receive_basis", csi.modes, "[U,M,M], or its first columns", (users, size, gains.shape[1]))
    beams = checked("transmit_basis", csi.transmit_basis, "[U,N,N]", (users, antennas, antennas)).astype(complex)
    if abs(adjoint(beams) @ beams - np.eye(antennas)).max() > 1e-2:
        raise InputError("the statistics' transmit_basis is not unitary. Estimate the statistics again.")
    beams /= np.linalg.norm(beams, axis=1, keepdims=True)  # rounded figures must not break a budget
    for user, count in enumerate(system.antennas):
        if count < antennas:
            beams[user], gains[user] = _first_antennas(beams[user], gains[user], count)
    _refuse_absurd_gain(gains.sum((1, 2)), system)
    snr = gains.max((0, 2)) * max(system.max_power_w) / system.noise_unit_w
    count = np.flatnonzero(snr > _EMPTY * min(snr.max(), 1)).max(initial=0) + 1
    return Modes(modes[..., :count].astype(complex, copy=False), gains[:, :count], beams)


def _coupled(channel: np.ndarray, coupling: np.ndarray | None) -> np.ndarray:
    size = channel.shape[-2]
    return channel if coupling is None else checked("the mutual coupling", coupling, "[M,M]", (size, size)) @ channel


def _first_antennas(basis: np.ndarray, gains: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """One user's V [N,N] and Ω [M,N] for its first `count` antennas; exact if no beam reaches beyond them."""
    # Beams of equal power must not be mixed, so they are told apart by a little.
    strengths = gains.sum(0) * (1 + 1e-6 * np.arange(len(basis)))
    beams = np.eye(len(basis), dtype=complex)
    beams[:count, :count] = np.linalg.eigh((basis[:count] * strengths) @ adjoint(basis[:count]))[1]
    return beams, gains @ abs(adjoint(basis) @ beams) ** 2 * (np.arange(len(basis)) < count)


def _refuse_absurd_gain(gains: np.ndarray, system: System) -> None:
    snr = (gains * system.max_power_w).max() / (system.noise_w or system.receiver_noise_w)
    if snr > 10 ** (_HIGHEST_SNR_DB / 10):
        raise InputError(
            f"this channel gives an SNR of {10 * np.log10(snr):.0f} dB, and at most {_HIGHEST_SNR_DB} dB can be "
            "computed with. Channels must include path loss: give it with --path-loss, or correct link.noise."
        )
