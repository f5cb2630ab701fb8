"""A link that is rated by each user's mean rate over draws of the channel, for any receiver, precoder and objective.

Each stream keeps its beam, and only its power is chosen. Units are as in `links`. Over a band, combiners, fields and
draws have a leading axis of frequencies.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dmactl.model import PROCESSING, Objective, System, adjoint
from dmactl.optimize.aims import Height, slopes
from dmactl.optimize.links import Uplink
from dmactl.optimize.problem import Score

_LONGEST_STEP = 2.0  # of a logarithm of power
_FLATTEST = 0.02  # the curvature that the search for powers starts from
_FAINT = 1e-2  # an SNR, or a share of the strongest: a field leaves such parts out
_MODES = 12  # of each stream's, that stand for what the outputs do not hear
_WIDE = 0.01  # of a rate: the step that rounds off any corner in a user's objective
_DARK = 1e-9  # of the strongest combination of outputs
_LEAST_SHARE = 1e-9  # of a power: it has no logarithm at zero


class Beams(NamedTuple):
    """The S streams."""

    owners: np.ndarray  # [S] rising: the user of each
    vectors: np.ndarray  # [S,N] of unit length, and orthogonal within a user

    def heard(self, channel: np.ndarray) -> np.ndarray:
        """[...,X,S] for a watt in each, from a channel [...,U,X,N]."""
        return np.stack([channel[..., user, :, :] @ vector for user, vector in zip(*self, strict=True)], -1)


class Seen(NamedTuple):
    channel: np.ndarray  # [...,T,O,S] at outputs of unit white noise, for a watt
    combiner: np.ndarray | None = None  # [...,O,M]


@dataclass(frozen=True, eq=False, kw_only=True)
class Rated(Uplink):
    """`transmit` holds logarithms: of each user's share of its limit, then of each stream's part in that."""

    seen: Seen
    watts: np.ndarray  # [S]
    rates: np.ndarray  # [U] Mbit/s
    power_w: float
    height: float
    sinr: np.ndarray  # [...,T,S]
    differentiate: Callable[[], tuple[np.ndarray, np.ndarray, np.ndarray]]
    curvature: np.ndarray | None = None  # of the height by `transmit`, as far as earlier steps have shown it

    @cached_property
    def slopes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Of the height: by `transmit`, by the conjugate of what is heard [...,T,O,S], and by each stream's nats."""
        return self.differentiate()


class PoweredStreams:
    """A channel that is known only at the outputs, so that the powers alone can be chosen."""

    def __init__(self, beams: Beams, system: System) -> None:
        self.system, self.beams, self.neglected = system, beams, np.zeros(system.users)
        self.objective = Objective.named(str(system.for_capacity().objective), system)
        self.height: Height = lambda rates, power_w: 0.0
        self.luck = np.ones(system.users)  # by which its draws overstate each user's rate
        self.steps, self.tolerance = 1, 1e-4  # of the powers in each `fill`, and the least gain that is worth one
        self._owned = np.eye(system.users)[beams.owners]  # [S,U]
        # The precoder gives all users an even share, so a downlink has one power to choose.
        self._totals = np.ones((system.users, 1)) if system.downlink else np.eye(system.users)
        self._cost = 1 / np.array(system.amplifier_efficiency)[beams.owners]

    def opening(self, rng: np.random.Generator | None = None) -> Uplink:
        return self._at(self.objective.opening_w[self.beams.owners] / (self._owned @ self._owned.sum(0)))

    def sending(self, covariances: np.ndarray) -> Uplink:
        owners, vectors = self.beams
        return self._at(np.einsum("sn,snm,sm->s", vectors.conj(), covariances[owners], vectors).real)

    def covariances(self, uplink: Uplink) -> np.ndarray:
        vectors = self.beams.vectors
        return np.einsum("su,s,sn,sm->unm", self._owned, self._watts(uplink.transmit), vectors, vectors.conj())

    def rate(self, seen: Seen, uplink: Uplink) -> Rated:
        system, owned, watts = self.system, self._owned, self._watts(uplink.transmit)
        heard = seen.channel * np.sqrt(watts)
        streams = PROCESSING[system.processing](heard, heard, watts)
        sinr, count = streams.sinr.real.clip(min=0), heard[..., 0, 0].size
        nats = np.log1p(sinr / system.snr_gap).reshape(count, -1).mean(0) @ owned
        per_nat, radiated_w = system.bandwidth_hz / 1e6 / math.log(2) / self.luck, watts @ owned
        rates, power_w = nats * per_nat, system.drawn_w(radiated_w)
        height = self.height
        level = height(rates, power_w)

        def differentiate() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            by_rates, by_power = slopes(height, rates, power_w, _WIDE if callable(system.objective) else 1e-6)
            by_nats = owned @ (by_rates * per_nat)
            by_heard, direct = streams.slopes(by_nats / count / (system.snr_gap + sinr))
            each = (
                (heard.conj() * by_heard).real.reshape(-1, len(watts)).sum(0) + direct + by_power * self._cost * watts
            )
            whole = each @ owned
            parts = each - watts * (owned @ (whole / radiated_w))
            return np.append(whole @ self._totals, parts), by_heard, by_nats

        return Rated(
            uplink.transmit,
            Score(float(nats.sum()), radiated_w),
            math.exp(min(max(level, -700), 700)),
            seen=seen,
            watts=watts,
            rates=rates,
            power_w=power_w,
            height=level,
            sinr=sinr,
            differentiate=differentiate,
            curvature=uplink.curvature if isinstance(uplink, Rated) else None,
        )

    def fill(self, seen: Seen, uplink: Uplink) -> Rated:
        """Better powers, by `steps` of BFGS within the limits."""
        now = self.rate(seen, uplink)
        size = len(now.transmit)
        limited = np.arange(size) < self._totals.shape[1]
        curvature = _FLATTEST * np.eye(size) if now.curvature is None else now.curvature
        shrink = 1.0
        for _ in range(self.steps):
            slope, step = now.slopes[0], np.zeros(size)
            free = ~(limited & (now.transmit >= -1e-9) & (slope > 0))
            step[free] = np.linalg.solve(curvature[free][:, free], slope[free])
            if slope @ step < self.tolerance:
                break
            step *= min(shrink, shrink * _LONGEST_STEP / abs(step).max())
            step = np.where(limited, np.minimum(step, -now.transmit), step)
            trial = self.rate(seen, Uplink(now.transmit + step))
            bend, expected = slope - trial.slopes[0], curvature @ step
            if bend @ step > 1e-3 * (expected @ step) > 0:
                curvature = (
                    curvature + np.outer(bend, bend) / (bend @ step) - np.outer(expected, expected) / (expected @ step)
                )
            now, shrink = (trial, min(4 * shrink, 1.0)) if trial.height > now.height else (now, shrink / 2)
        kept = now.slopes
        return replace(now, curvature=curvature, differentiate=lambda: kept)

    def _at(self, watts: np.ndarray) -> Uplink:
        limit_w = self.objective.limit_w
        watts = np.maximum(watts, _LEAST_SHARE * self.objective.opening_w[self.beams.owners])
        totals = (watts @ self._owned / limit_w) @ self._totals / self._totals.sum(0)
        return Uplink(np.log(np.append(totals.clip(max=1), watts / (self._owned @ (watts @ self._owned)))))

    def _watts(self, transmit: np.ndarray) -> np.ndarray:
        totals, parts = np.split(np.exp(transmit.clip(-80, 80)), [self._totals.shape[1]])
        return parts * (self._owned @ (self.objective.limit_w * (self._totals @ totals) / (parts @ self._owned)))


class StreamedLink(PoweredStreams):
    """Draws [...,T,U,M,N] of the channel at the elements."""

    def __init__(self, draws: np.ndarray, beams: Beams, system: System) -> None:
        super().__init__(beams, system)
        streams = beams.heard(draws) / math.sqrt(system.noise_unit_w)  # [...,T,M,S]
        self._count = streams.shape[-3]
        self._columns = np.ascontiguousarray(streams.swapaxes(-3, -2)).reshape(
            *streams.shape[:-3], -1, self._count * len(beams.owners)
        )
        # The strongest part of each stream's covariance, in factors [...,M,S,R]: by one step of subspace iteration.
        each = streams.swapaxes(-3, -1) / math.sqrt(self._count)  # [...,S,M,T]
        if self._count > _MODES:
            basis = np.linalg.qr(each @ (adjoint(each) @ each[..., :: -(-self._count // _MODES)]))[0]
            along = adjoint(basis) @ each
            gains, modes = np.linalg.eigh(along @ adjoint(along))
            each = basis @ modes * np.sqrt(gains.clip(min=0))[..., None, :]
        self._modes = each.swapaxes(-3, -2)
        self._gains = (abs(each) ** 2).sum(-2).reshape(-1, *each.shape[-3::2]).max(0)  # [S,R]

    def see(self, combiner: np.ndarray) -> Seen:
        heard = (combiner @ self._columns).reshape(*combiner.shape[:-1], self._count, -1)
        return Seen(np.ascontiguousarray(heard.swapaxes(-3, -2)), combiner)

    def field(self, uplink: Uplink) -> np.ndarray:
        """F [...,M,r] of a steady signal whose capacity has the height's slope, where `uplink` was rated.

        So the searches for capacity serve any objective. What the outputs do not hear has no part in the slope, and is
        taken from the streams' covariances, each weighted by what its rate is worth.
        """
        if not isinstance(uplink, Rated) or uplink.seen.combiner is None:
            return self._typical(self._watts(uplink.transmit))
        combiner, (_, by_heard, by_nats) = uplink.seen.combiner, uplink.slopes
        band = uplink.sinr[..., 0].size / self._count  # the height has each frequency's share, and a search their mean
        weighted = (band * by_heard * np.sqrt(uplink.watts)).swapaxes(-3, -2).reshape(*combiner.shape[:-1], -1)
        slope = self._columns @ adjoint(weighted)  # [...,M,O]
        signal, directions = np.linalg.eigh(combiner @ slope)
        # A capacity's slope lies between 0 and 1. The height's gets the scale of the best stream's.
        left = (1 / (1 + uplink.sinr)).reshape(-1, len(by_nats)).mean(0)
        scale = (1 - left.min()) / max(signal.max(), 1e-300)
        signal = scale * signal
        roots = np.where(signal > _DARK * signal.max(), signal * (1 - signal).clip(min=1e-15), np.inf) ** -0.5
        matched = scale * slope @ directions * roots[..., None, :]
        if self._count == 1:
            return matched
        typical = self._typical((scale * by_nats).clip(min=0) * uplink.watts * left)
        heard = np.linalg.qr(adjoint(combiner @ typical))[0]
        return np.concatenate([matched, typical - typical @ heard @ adjoint(heard)], -1)

    def _typical(self, watts: np.ndarray) -> np.ndarray:
        """[...,M,r] factors of the covariance of streams of these powers [S]."""
        snr = self._gains * watts[:, None]
        stream, mode = np.nonzero(snr >= _FAINT * min(snr.max(), 1))
        return np.ascontiguousarray(self._modes[..., stream, mode] * np.sqrt(watts[stream]))
