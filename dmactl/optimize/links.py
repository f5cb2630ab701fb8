"""The two kinds of CSI behind one interface: what outputs see, what users should send, and the field that results.

Channels here are divided by the elements' noise amplitude, and rates are in nats.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from threadpoolctl import ThreadpoolController

from dmactl.core import SolverError, Statistics, System, adjoint
from dmactl.optimize import kernels
from dmactl.optimize.problem import Budget, Score, square_roots

_SETTLED = 1e-9
_NEGLIGIBLE = 1e-7  # an SNR, or a share of the strongest where that is below 1
_MOST_HALVINGS = 8
_THREADS = ThreadpoolController()  # after the kernels, which load a BLAS of their own
_UNRATED = Score(0.0, np.zeros(0))


@dataclass(frozen=True, eq=False)
class Uplink:
    """What the users send, and what comes of it at one set of outputs."""

    transmit: np.ndarray  # precoders [U,N,N] for a snapshot; beam powers [U,N] for statistics
    score: Score = _UNRATED
    merit: float = 0.0  # of the score, under the budget
    gains: np.ndarray | None = None  # [U,N] the deterministic equivalent's Ξ


class SnapshotLink:
    """One channel [U,M,N], known exactly."""

    def __init__(self, snapshot: np.ndarray, system: System, budget: Budget) -> None:
        self.system, self.budget = system, budget
        self.channel = np.ascontiguousarray(snapshot / math.sqrt(system.noise_w))

    def opening(self, rng: np.random.Generator | None = None) -> Uplink:
        """Equal power on every antenna, or random precoders."""
        users, _, antennas = self.channel.shape
        shapes = np.eye(antennas, dtype=complex)
        if rng is not None:
            shapes = (
                rng.standard_normal((users, antennas, antennas, 2)) @ [1, 1j] * rng.random((users, 1, antennas)) ** 3
            )
        shapes = shapes * self.system.antenna_mask[..., None]
        return Uplink(shapes * np.sqrt(self.budget.opening_w / (abs(shapes) ** 2).sum((1, 2)))[:, None, None])

    def sending(self, covariances: np.ndarray) -> Uplink:
        """The feasible uplink nearest to covariances [U,N,N]."""
        mask = self.system.antenna_mask
        return Uplink(square_roots(covariances * mask[:, None] * mask[..., None], self.budget))

    def covariances(self, uplink: Uplink) -> np.ndarray:
        precoders = uplink.transmit * self.system.antenna_mask[..., None]
        return precoders @ adjoint(precoders)

    def see(self, combiner: np.ndarray) -> np.ndarray:
        """[U,R,N] channel at the outputs of a combiner [R,M]."""
        return combiner @ self.channel

    def rate(self, seen: np.ndarray, uplink: Uplink) -> Uplink:
        """The same transmission, rated at these outputs."""
        radiated_w = np.empty(len(seen))
        score = Score(_finite(kernels.rate_users(seen, uplink.transmit, radiated_w)), radiated_w)
        return Uplink(uplink.transmit, score, self.budget.merit(score))

    def fill(self, seen: np.ndarray, uplink: Uplink) -> Uplink:
        """A better transmission: one round of water-filling at the price `uplink.merit`."""
        precoders = uplink.transmit.copy()
        kernels.fill_users(seen, precoders, self.budget.limit_w, uplink.merit * self.budget.cost)
        return self.rate(seen, Uplink(precoders))

    def field(self, uplink: Uplink) -> np.ndarray:
        """F [M,r], where F Fᴴ is the signal's covariance at the elements: the paper's Ḡ."""
        return kernels.stream_field(self.channel, uplink.transmit)


class StatisticalLink:
    """A fading channel, rated by its deterministic equivalent. Users send along their beams (Proposition 2)."""

    def __init__(self, statistics: Statistics, system: System, budget: Budget) -> None:
        self.system, self.budget, self.statistics = system, budget, statistics
        # Closely spaced elements leave most receive modes all but empty. Only the others are kept: M′ for each user.
        snr = statistics.coupling.max(2) * budget.opening_w[:, None] / system.noise_w
        count = max((snr > _NEGLIGIBLE * min(snr.max(), 1)).sum(1).max(), 1)
        kept = np.argsort(-snr, kind="stable")[:, :count]
        self.channel = np.array([basis[:, modes] for basis, modes in zip(statistics.receive_basis, kept, strict=True)])
        self.coupling = np.take_along_axis(statistics.coupling, kept[..., None], 1) / system.noise_w  # [U,M′,N]
        self._modes = np.ascontiguousarray(self.channel.swapaxes(0, 1)).reshape(self.channel.shape[1], -1)

    def opening(self, rng: np.random.Generator | None = None) -> Uplink:
        """Equal power on every beam, or random shares."""
        mask = self.system.antenna_mask
        shares = mask * (1.0 if rng is None else rng.random(mask.shape) ** 6 + 1e-9)
        return Uplink(shares * (self.budget.opening_w / shares.sum(1))[:, None])

    def sending(self, covariances: np.ndarray) -> Uplink:
        """The power that covariances [U,N,N] put on each beam, within the budget."""
        beams = self.statistics.transmit_basis
        watts = np.einsum("uin,uij,ujn->un", beams.conj(), covariances, beams).real * self.system.antenna_mask
        return Uplink(np.ascontiguousarray(self.budget.within(watts)))

    def covariances(self, uplink: Uplink) -> np.ndarray:
        beams = self.statistics.transmit_basis
        return (beams * uplink.transmit[:, None]) @ adjoint(beams)

    def see(self, combiner: np.ndarray) -> np.ndarray:
        """[U·N,R,R] covariance of each beam, for one watt, at the outputs of a combiner [R,M]."""
        modes = combiner @ self.channel
        users, outputs, size = modes.shape
        weighted = (modes[:, None] * self.coupling.swapaxes(1, 2)[:, :, None]).reshape(users, -1, size)
        return (weighted @ adjoint(modes)).reshape(-1, outputs, outputs)

    def rate(self, seen: np.ndarray, uplink: Uplink) -> Uplink:
        """The same transmission, rated at these outputs."""
        powers = uplink.transmit
        gains = np.zeros(powers.shape) if uplink.gains is None else uplink.gains.copy()
        nats = kernels.settle_equivalent(seen, powers.ravel(), gains.ravel(), _SETTLED)
        score = Score(_finite(nats), powers.sum(1))
        return Uplink(powers, score, self.budget.merit(score), gains)

    def fill(self, seen: np.ndarray, uplink: Uplink) -> Uplink:
        """A better transmission: a step towards water-filling on the equivalent's gains."""
        now = self.rate(seen, uplink)
        assert now.gains is not None
        powers = kernels.fill_beams(now.gains, self.budget.limit_w, now.merit * self.budget.cost)
        for _ in range(_MOST_HALVINGS):  # the gains move with the powers, so a whole step can overshoot
            trial = self.rate(seen, Uplink(powers, gains=now.gains))
            if trial.merit >= now.merit * (1 - 10 * _SETTLED):
                return trial
            powers = (powers + now.transmit) / 2
        return now

    def field(self, uplink: Uplink) -> np.ndarray:
        """F [M,r], where F Fᴴ is the paper's A."""
        psi = uplink.transmit if uplink.gains is None else uplink.transmit / (1 + uplink.transmit * uplink.gains)
        strengths = (self.coupling @ psi[..., None]).ravel()
        kept = np.flatnonzero(strengths > _NEGLIGIBLE * min(strengths.max(), 1))
        return self._modes.take(kept, axis=1) * np.sqrt(strengths[kept])


Link = SnapshotLink | StatisticalLink


def links_for(csi: Statistics | np.ndarray, system: System, budget: Budget) -> Iterator[Link]:
    """One link for statistics, or one for each snapshot."""
    if isinstance(csi, Statistics):
        return iter([StatisticalLink(csi, system, budget)])
    return (SnapshotLink(snapshot, system, budget) for snapshot in csi)


@contextmanager
def numerics() -> Iterator[None]:
    """One BLAS thread, since more only slow such small matrices down; and LAPACK's failures as ours."""
    try:
        with _THREADS.limit(limits=1, user_api="blas"):
            yield
    except np.linalg.LinAlgError as fault:
        raise SolverError(f"the optimiser failed ({fault}). Check the channel's scale against link.noise.") from fault


def _finite(nats: float) -> float:
    if not math.isfinite(nats):
        raise SolverError("the rate could not be computed. Check the channel's scale against link.noise.")
    return nats
