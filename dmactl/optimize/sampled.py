"""One transmission for many snapshots of a fading channel, rated by their mean rate. Units are as in `links`."""

import math
from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dmactl.model import Objective, System, adjoint
from dmactl.optimize import kernels
from dmactl.optimize.links import MOST_HALVINGS, PrecodedLink, Uplink
from dmactl.optimize.problem import Score

_DARK = 1e-12  # of the strongest combination of outputs


@dataclass(frozen=True, eq=False)
class SeenSnapshots:
    """What outputs of unit white noise see of T snapshots."""

    channel: np.ndarray  # [T,K,U·N]
    combiner: np.ndarray | None = None  # [K,M] that gave it, if that is known
    error: np.ndarray | None = None  # [K,K] or [T,K,K]: the covariance of the measurement error in each column


@dataclass(frozen=True, eq=False, kw_only=True)
class _RatedUplink(Uplink):
    outputs: SeenSnapshots
    sent: np.ndarray  # [T,K,U·N] H·P
    total: np.ndarray  # [T,K,K] I + H·P·Hᴴ

    @cached_property
    def inverse(self) -> np.ndarray:
        return np.linalg.inv(self.total)


class MeasuredLink(PrecodedLink):
    """A channel that is known only at the outputs, so that the covariances alone can be chosen."""

    def rate(self, seen: SeenSnapshots, uplink: Uplink) -> _RatedUplink:
        """The same transmission, rated at these outputs. Its merit is −∞ if the error outweighs what was measured."""
        channel, covariances = seen.channel, self.covariances(uplink)
        users, antennas, _ = covariances.shape
        joint = (np.eye(users)[:, None, :, None] * covariances[:, :, None]).reshape(users * antennas, -1)
        sent = (channel.reshape(-1, len(joint)) @ joint).reshape(channel.shape)
        total, radiated_w = sent @ adjoint(channel), np.trace(covariances, axis1=1, axis2=2).real
        total += (
            np.eye(channel.shape[1]) if seen.error is None else np.eye(channel.shape[1]) - radiated_w.sum() * seen.error
        )
        try:
            nats = 2 * float(np.log(np.linalg.cholesky(total).diagonal(0, 1, 2).real).sum(1).mean())
        except np.linalg.LinAlgError:
            nats = -math.inf
        score = Score(nats, radiated_w)
        return _RatedUplink(uplink.transmit, score, self.objective(*score), outputs=seen, sent=sent, total=total)

    def fill(self, seen: SeenSnapshots, uplink: Uplink) -> Uplink:
        """A better transmission: a step towards water-filling on the steady channel whose rate has the same slope."""
        now = uplink if isinstance(uplink, _RatedUplink) and uplink.outputs is seen else self.rate(seen, uplink)
        held, channel = self.covariances(now), seen.channel
        users, antennas, _ = held.shape
        joint = adjoint(channel.reshape(-1, users * antennas)) @ (now.inverse @ channel).reshape(-1, users * antennas)
        slope = joint.reshape(users, antennas, users, antennas)[range(users), :, range(users)] / len(channel)
        if seen.error is not None:
            slope -= np.eye(antennas) * (now.inverse * seen.error.conj()).sum().real / len(channel)
        gains, modes = np.linalg.eigh(np.linalg.solve(np.eye(antennas) - slope @ held, slope))
        prices = max(now.merit, 0) * self.objective.cost
        target = (modes * kernels.fill_beams(gains.clip(min=0), self.objective.limit_w, prices)[:, None]) @ adjoint(
            modes
        )
        for _ in range(MOST_HALVINGS):  # all users move at once, so a whole step can overshoot
            trial = self.rate(seen, self.sending(target))
            if trial.merit >= now.merit:
                return trial
            target = (target + held) / 2
        return now


class SampledLink(MeasuredLink):
    """Snapshots [T,U,M,N], and a field [M,r] that is typical of them, such as their statistics give."""

    def __init__(self, snapshots: np.ndarray, typical: np.ndarray, system: System, objective: Objective) -> None:
        super().__init__(system, objective)
        self._count, self._typical = len(snapshots), typical
        self._columns = np.divide(snapshots.transpose(2, 0, 1, 3), math.sqrt(system.noise_unit_w), order="C").reshape(
            len(typical), -1
        )

    def thinned(self, most: int) -> "SampledLink":
        """The same link with at most so many of its snapshots, evenly spread."""
        link, kept = copy(self), np.linspace(0, self._count - 1, min(most, self._count)).astype(int)
        by_snapshot = self._columns.reshape(len(self._columns), self._count, -1)
        link._count, link._columns = len(kept), by_snapshot.take(kept, axis=1).reshape(len(by_snapshot), -1)
        return link

    def see(self, combiner: np.ndarray) -> SeenSnapshots:
        channel = (combiner @ self._columns).reshape(len(combiner), self._count, -1)
        return SeenSnapshots(np.ascontiguousarray(channel.swapaxes(0, 1)), combiner)

    def field(self, uplink: Uplink) -> np.ndarray:
        """F [M,r] of a steady signal whose rate has the mean rate's slope, at the outputs where `uplink` was rated.

        What those outputs do not hear has no part in the slope, and is taken from the typical field.
        """
        if not isinstance(uplink, _RatedUplink) or uplink.outputs.combiner is None:
            return self._typical
        combiner = uplink.outputs.combiner
        weighted = (uplink.inverse @ uplink.sent).swapaxes(0, 1).reshape(len(combiner), -1)
        slope = self._columns @ adjoint(weighted) / self._count  # [M,K] the mean of G·P·Hᴴ·(I + H·P·Hᴴ)⁻¹
        signal, directions = np.linalg.eigh(combiner @ slope)
        noise = np.vecdot(directions.T, (uplink.inverse.mean(0) @ directions).T).real  # 1 − signal, with its digits
        lit = signal > _DARK * signal.max()
        heard = combiner @ self._typical
        kernels.orthonormalise(heard)
        unheard = self._typical - self._typical @ adjoint(heard) @ heard
        return np.hstack([slope @ directions[:, lit] / np.sqrt((signal * noise)[lit]), unheard])
