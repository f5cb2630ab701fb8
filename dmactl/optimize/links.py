"""The kinds of CSI behind one interface: what outputs see, what users should send, and the field that results.

Channels here are divided by the elements' noise amplitude, and rates are in nats.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from threadpoolctl import ThreadpoolController

from dmactl.errors import SolverError
from dmactl.model import Objective, System, adjoint
from dmactl.optimize import kernels
from dmactl.optimize.equivalent import SETTLED, Equivalent, beam_covariances, deterministic_equivalent
from dmactl.optimize.problem import Modes, Score, square_roots

MOST_HALVINGS = 8
_FEW_ELEMENTS = 16
_LOW_SNR = 0.02  # at one element, from one antenna with a user's whole power
_NEGLIGIBLE = 1e-4  # an SNR, or a share of the strongest where that is below 1
_UNHEARD = 1e-3  # the same, for a field, which only guides the weights
_BLAS = ThreadpoolController().select(user_api="blas")  # after the kernels, which load a BLAS of their own
_UNRATED = Score(0.0, np.zeros(0))


@dataclass(frozen=True, eq=False)
class Uplink:
    """What the users send, and what comes of it at one set of outputs."""

    transmit: np.ndarray  # precoders [U,N,N] for snapshots; beam powers [U,N] for statistics
    score: Score = _UNRATED
    merit: float = 0.0  # of the score, under the objective
    equivalent: Equivalent | None = None  # for statistics


class RadioLink(Protocol):
    """A channel, and the users who send through it."""

    system: System
    objective: Objective
    neglected: np.ndarray  # [U] the most nats that a watt of each user's could add through what was left out

    def opening(self, rng: np.random.Generator | None = None) -> Uplink:
        """A transmission to start from: an even one, or a random one."""

    def sending(self, covariances: np.ndarray) -> Uplink:
        """The feasible transmission nearest to covariances [U,N,N]."""

    def covariances(self, uplink: Uplink) -> np.ndarray:
        """[U,N,N] watts."""

    def see(self, combiner: np.ndarray) -> Any:
        """The channel at the outputs of a combiner [R,M], in the form that `rate` and `fill` take."""

    def rate(self, seen: Any, uplink: Uplink) -> Uplink:
        """The same transmission, rated at these outputs."""

    def fill(self, seen: Any, uplink: Uplink) -> Uplink:
        """A better transmission, by water-filling at Dinkelbach's price."""

    def field(self, uplink: Uplink) -> np.ndarray:
        """F [M,r], where F Fᴴ is the signal's covariance at the elements: the paper's Ḡ, or its A."""


class PrecodedLink:
    """Users who may send in any direction."""

    def __init__(self, system: System, objective: Objective) -> None:
        self.system, self.objective, self.neglected = system, objective, np.zeros(system.users)
        self._mask = system.antenna_mask

    def opening(self, rng: np.random.Generator | None = None) -> Uplink:
        """Equal power on every antenna, or random precoders."""
        users, antennas = self._mask.shape
        shapes = np.eye(antennas, dtype=complex)
        if rng is not None:
            shapes = (
                rng.standard_normal((users, antennas, antennas, 2)) @ [1, 1j] * rng.random((users, 1, antennas)) ** 3
            )
        shapes = shapes * self._mask[..., None]
        return Uplink(shapes * np.sqrt(self.objective.opening_w / (abs(shapes) ** 2).sum((1, 2)))[:, None, None])

    def sending(self, covariances: np.ndarray) -> Uplink:
        mask = self._mask
        return Uplink(square_roots(covariances * mask[:, None] * mask[..., None], self.objective))

    def covariances(self, uplink: Uplink) -> np.ndarray:
        precoders = uplink.transmit * self._mask[..., None]
        return precoders @ adjoint(precoders)


class SnapshotLink(PrecodedLink):
    """One channel [U,M,N], known exactly."""

    def __init__(self, snapshot: np.ndarray, system: System, objective: Objective) -> None:
        super().__init__(system, objective)
        self.channel = np.ascontiguousarray(snapshot / math.sqrt(system.noise_unit_w))

    def see(self, combiner: np.ndarray) -> np.ndarray:
        return combiner @ self.channel

    def rate(self, seen: np.ndarray, uplink: Uplink) -> Uplink:
        radiated_w = np.empty(len(seen))
        score = Score(_finite(kernels.rate_users(seen, uplink.transmit, radiated_w)), radiated_w)
        return Uplink(uplink.transmit, score, self.objective(*score))

    def fill(self, seen: np.ndarray, uplink: Uplink) -> Uplink:
        precoders = uplink.transmit.copy()
        kernels.fill_users(seen, precoders, self.objective.limit_w, uplink.merit * self.objective.cost)
        return self.rate(seen, Uplink(precoders))

    def field(self, uplink: Uplink) -> np.ndarray:
        return kernels.stream_field(self.channel, uplink.transmit)


class StatisticalLink:
    """A fading channel, rated by its deterministic equivalent. Users send along their beams (Proposition 2)."""

    def __init__(self, channel: Modes, system: System, objective: Objective) -> None:
        self.system, self.objective, self.beams = system, objective, channel.beams
        # Closely spaced elements leave most receive modes all but empty. Only the others are kept: R for each user.
        gains = channel.gains.max(2) * np.vecdot(channel.modes.mT, channel.modes.mT).real / system.noise_unit_w
        snr = gains * objective.opening_w[:, None]
        count = max((snr > _NEGLIGIBLE * min(snr.max(), 1)).sum(1).max(), 1)
        kept, dropped = np.split(np.argsort(-snr, kind="stable"), [count], axis=1)
        users = np.arange(len(kept))[:, None]
        self.neglected = gains[users, dropped].sum(1)
        self._rows = channel.modes[users, :, kept].reshape(kept.size, -1)  # [U·R,M]
        self.mode_gains = channel.gains[users, kept] / system.noise_unit_w  # [U,R,N]
        self._columns = np.ascontiguousarray(self._rows.T)
        self._mask = system.antenna_mask

    def opening(self, rng: np.random.Generator | None = None) -> Uplink:
        """Equal power on every beam, or random shares."""
        mask = self._mask
        shares = mask * (1.0 if rng is None else rng.random(mask.shape) ** 6 + 1e-9)
        return Uplink(shares * (self.objective.opening_w / shares.sum(1))[:, None])

    def sending(self, covariances: np.ndarray) -> Uplink:
        """The power that covariances [U,N,N] put on each beam, within the budget."""
        watts = np.vecdot(self.beams.mT, (covariances @ self.beams).mT).real * self._mask
        return Uplink(np.ascontiguousarray(self.objective.within(watts)))

    def covariances(self, uplink: Uplink) -> np.ndarray:
        """Proposition 2: P = VΛVᴴ."""
        return (self.beams * (uplink.transmit * self._mask)[:, None]) @ adjoint(self.beams)

    def see(self, combiner: np.ndarray) -> np.ndarray:
        return beam_covariances(combiner, self._rows, self.mode_gains)

    def rate(self, seen: np.ndarray, uplink: Uplink) -> Uplink:
        powers = uplink.transmit
        equivalent = deterministic_equivalent(seen, powers, guess=uplink.equivalent)
        score = Score(equivalent.nats, powers.sum(1))
        return Uplink(powers, score, self.objective(*score), equivalent)

    def fill(self, seen: np.ndarray, uplink: Uplink) -> Uplink:
        now = self.rate(seen, uplink)
        assert now.equivalent is not None
        powers = kernels.fill_beams(now.equivalent.xi, self.objective.limit_w, now.merit * self.objective.cost)
        return self.towards(seen, now, powers)

    def towards(self, seen: np.ndarray, now: Uplink, powers: np.ndarray) -> Uplink:
        """As long a step from `now` to powers [U,N] as loses nothing. Ξ moves too, so a whole one can overshoot."""
        for _ in range(MOST_HALVINGS):
            trial = self.rate(seen, Uplink(powers, equivalent=now.equivalent))
            if trial.merit >= now.merit * (1 - 10 * SETTLED):
                return trial
            powers = (powers + now.transmit) / 2
        return now

    def field(self, uplink: Uplink) -> np.ndarray:
        psi = uplink.transmit if uplink.equivalent is None else uplink.equivalent.psi
        strengths = (self.mode_gains @ psi[..., None]).ravel()
        (kept,) = (strengths > _UNHEARD * min(strengths.max(), 1)).nonzero()
        return self._columns.take(kept, axis=1) * np.sqrt(strengths[kept]).astype(complex)


def links_for(
    channel: Modes | np.ndarray, system: System, objective: Objective
) -> Iterator[SnapshotLink | StatisticalLink]:
    """One link for statistics, or one for each snapshot."""
    if isinstance(channel, Modes):
        return iter([StatisticalLink(channel, system, objective)])
    return (SnapshotLink(snapshot, system, objective) for snapshot in channel)


def is_small(link: RadioLink) -> bool:
    return link.system.snapshot_shape[1] <= _FEW_ELEMENTS


def is_faint(link: RadioLink) -> bool:
    """Whether the channel fades and is so weak that outputs serve only some users: local optima then differ most."""
    if not isinstance(link, StatisticalLink):
        return False
    snr = link.mode_gains.sum((1, 2)) * link.objective.opening_w / link.system.antennas / link.system.snapshot_shape[1]
    system = link.system  # an output gathers about half of its elements' power, against its receiver's noise
    noise_w = max(system.noise_w, 2 * system.receiver_noise_w * system.outputs / system.snapshot_shape[1])
    return bool(snr.max() * system.noise_unit_w / noise_w < _LOW_SNR)


@contextmanager
def numerics() -> Iterator[None]:
    """One BLAS thread, since more only slow such small matrices down; and LAPACK's failures as ours."""
    threaded = any(library.num_threads != 1 for library in _BLAS.lib_controllers)
    try:
        with _BLAS.limit(limits=1) if threaded else nullcontext():
            yield
    except np.linalg.LinAlgError as fault:
        raise SolverError(f"the optimiser failed ({fault}). Check the channel's scale against link.noise.") from fault


def _finite(nats: float) -> float:
    if not math.isfinite(nats):
        raise SolverError("the rate could not be computed. Check the channel's scale against link.noise.")
    return nats
