"""The paper's system model: rate, power and energy efficiency of weights as they are realised."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from typing import Self

import numpy as np

from dmactl.errors import InputError
from dmactl.model.combiner import ArrayModel, Combiner, CoupledWeights, adjoint
from dmactl.model.streams import PROCESSING

# Each user's rate [U] in Mbit/s and the whole power drawn in watts -> the number to raise.
RateFunction = Callable[[np.ndarray, float], float]

_NOISELESS = 1e-12  # of an output's own noise: a combination of outputs with less carries nothing
_LEAST_UNIT = 1e-6  # of the receivers' noise: so little at the elements changes no rate
_THERMAL_W_PER_HZ = 1.380649e-23 * 290  # kT at the temperature for which noise figures are defined


@dataclass(frozen=True)
class Link:
    """The users, the noise and the power model. Tuples hold one value for each user.

    A user with fewer antennas than the most that any has is padded: its further channel columns are ignored, and
    its covariance is zero there. On a downlink, a user's covariance is its even share of the station's power, along
    the beams on which it listens; `max_power_w` is its share of the station's budget.
    """

    antennas: tuple[int, ...]
    max_power_w: tuple[float, ...]
    amplifier_efficiency: tuple[float, ...]
    static_power_w: float  # users' circuits, the station and its RF chains
    bandwidth_hz: float
    noise_w: float  # σ², at each element, before the weights
    receiver_noise_w: float  # σr², at each output, after them
    _: KW_ONLY
    processing: str = "sic"  # one of `PROCESSING`: the uplink's receiver, or the downlink's precoder
    user_noise_w: float | None = None  # at a user's antenna. Only a downlink has it
    snr_gap: float = 1.0  # every SINR is divided by it
    min_rate: tuple[float, ...] = ()  # Mbit/s that each user must get; empty if none need any
    objective: str | RateFunction = "ee"

    @property
    def downlink(self) -> bool:
        return self.user_noise_w is not None

    @property
    def objective_name(self) -> str:
        return self.objective if isinstance(self.objective, str) else getattr(self.objective, "__name__", "function")

    @property
    def has_capacity(self) -> bool:
        """Whether the rates add up to the uplink's sum capacity, as the paper's do."""
        return self.processing == "sic" and self.snr_gap == 1

    @property
    def seeks_capacity(self) -> bool:
        """Whether the best design depends on that sum alone, and not on who gets it."""
        return self.has_capacity and not self.min_rate and self.objective in ("ee", "se")

    def for_capacity(self) -> Self:
        """The nearest link that `seeks_capacity`."""
        objective = "se" if self.objective in ("se", "min-rate") else "ee"
        plain = replace(self.in_service(), processing="sic", user_noise_w=None, snr_gap=1.0)
        return replace(plain, min_rate=(), objective=objective)

    def in_service(self) -> Self:
        """With the noise that the data meets. A downlink's is the users', which the weights do not change."""
        return self if self.user_noise_w is None else replace(self, noise_w=0.0, receiver_noise_w=self.user_noise_w)

    @property
    def users(self) -> int:
        return len(self.antennas)

    @property
    def antenna_mask(self) -> np.ndarray:
        """[U,N], true where the user has that antenna."""
        return np.arange(max(self.antennas)) < np.array(self.antennas)[:, None]

    @property
    def noise_unit_w(self) -> float:
        """The optimiser's unit of power: the elements' noise, or a trace of it where they have none."""
        return self.noise_w or _LEAST_UNIT * self.receiver_noise_w

    def referred_to_elements(self, gain: float) -> Self:
        """With all noise at the elements, as it would count behind outputs of this power gain."""
        return replace(self, noise_w=self.noise_w + self.receiver_noise_w / gain, receiver_noise_w=0.0)

    def ideal(self) -> Self:
        """The paper's model, which has no receiver noise. Where that is the only noise, it moves to the elements."""
        return replace(self, noise_w=self.noise_w or self.receiver_noise_w, receiver_noise_w=0.0)

    @property
    def impossible_noise(self) -> str | None:
        """What to tell the user if the noise is below kTB, as no receiver's is. A sounder's scale may be 1 dB off."""
        least_w, noise_w = thermal_noise_w(self.bandwidth_hz), max(self.noise_w, self.receiver_noise_w)
        if noise_w > 0.8 * least_w:
            return None
        return (
            f"the noise, {10 * np.log10(noise_w) + 30:.1f} dBm, is below the {10 * np.log10(least_w) + 30:.1f} dBm "
            f"of thermal noise in {self.bandwidth_hz / 1e6:g} MHz, so the EE is higher than a real link's. Give "
            "link.noise_figure, which follows the bandwidth, or check the sounder's scale."
        )

    def rates(self, white: np.ndarray, covariances: np.ndarray, other: np.ndarray | None = None) -> np.ndarray:
        """[...,U] bit/s/Hz, for the channel [...,U,O,N] at outputs of unit white noise and covariances [...,U,N,N].

        A user has a stream along each eigenvector of its covariance. Cancellation takes the last user first.
        other: a second estimate of the channel. The signal is then white·P·otherᴴ, free of their independent errors.
        """
        if self.has_capacity:
            signals = white @ covariances @ adjoint(white if other is None else other)
            nats = np.linalg.slogdet(np.eye(white.shape[-2]) + signals.cumsum(-3))[1]
            return np.diff(nats, prepend=0) / np.log(2)
        watts, beams = np.linalg.eigh(covariances)
        watts = np.where(watts > _NOISELESS * watts.max(-1, keepdims=True), watts, 0).clip(min=0)
        sent = np.flatnonzero(watts.reshape(-1, watts.shape[-2] * watts.shape[-1]).any(0))

        def heard(channel: np.ndarray) -> np.ndarray:
            streams = (channel @ (beams * np.sqrt(watts)[..., None, :])).swapaxes(-3, -2)
            return streams.reshape(*streams.shape[:-2], -1)[..., sent]

        first, each_w = heard(white), watts.reshape(*watts.shape[:-2], -1)[..., sent]
        sinr = PROCESSING[self.processing](first, first if other is None else heard(other), each_w).sinr
        return np.log2(abs(1 + sinr / self.snr_gap)) @ np.eye(self.users)[sent // watts.shape[-1]]

    def drawn_w(self, radiated_w: np.ndarray) -> float:
        """Mean power drawn, when the users radiate [U] or [T,U] watts."""
        return float(
            (radiated_w / self.amplifier_efficiency).sum() * self.users / radiated_w.size + self.static_power_w
        )

    def efficiency(self, se: float, power_w: float) -> float:
        """Mbit/J, at `se` bit/s/Hz."""
        return self.bandwidth_hz * se / power_w / 1e6


@dataclass(frozen=True)
class System(Link):
    """A link, and the size of the array that serves it."""

    microstrips: int
    elements: int
    outputs: int

    @property
    def snapshot_shape(self) -> tuple[int, int, int]:
        """(U, M, N)."""
        return self.users, self.microstrips * self.elements, max(self.antennas)

    def combiner_of(self, weights: np.ndarray, model: ArrayModel | None = None) -> Combiner:
        """For what a caller gives: weights [...,K,L], the whole of Q [...,O,M], or a model and its codes."""
        if model is not None:
            return model.realise(_whole_codes(weights))
        if isinstance(weights, CoupledWeights):
            raise InputError(
                "these weights are a coupled array's, and leave out what each output hears of the other microstrips. "
                "Give the design's codes in their place, and its calibration as `model`."
            )
        if weights.shape[-2:] == (self.microstrips, self.elements):
            return Combiner.of_weights(weights, self.outputs)
        return Combiner.of_matrix(weights)


@dataclass(frozen=True)
class Performance:
    """ee in Mbit/J, se in bit/s/Hz, the whole power drawn in watts, and each user's rate in Mbit/s."""

    ee: float
    se: float
    power_w: float
    user_rates: tuple[float, ...] = ()  # empty where only their sum is known


def thermal_noise_w(bandwidth_hz: float) -> float:
    """kTB."""
    return _THERMAL_W_PER_HZ * bandwidth_hz


def output_noise(combiner: Combiner, link: Link) -> np.ndarray:
    """[...,O,O] watts: the covariance σ²QQᴴ + σr²I of the outputs' noise."""
    gram = combiner.gram
    return link.noise_w * gram + link.receiver_noise_w * np.eye(gram.shape[-1])


def output_noise_w(combiner: Combiner, link: Link) -> np.ndarray:
    """[...,O] the diagonal of `output_noise`."""
    return link.noise_w * combiner.gains + link.receiver_noise_w


def whitener(noise: np.ndarray) -> np.ndarray:
    """[...,O,O] matrices that turn noise of these covariances into unit white noise. A noiseless output is dropped."""
    power = np.diagonal(noise, axis1=-2, axis2=-1).real
    scale = np.where(power > 0, power, np.inf) ** -0.5
    # Scaled first, so that a dim output beside a bright one is not lost in rounding.
    values, vectors = np.linalg.eigh(noise * scale[..., None] * scale[..., None, :])
    roots = np.where(values > _NOISELESS, values, np.inf) ** -0.5
    return (vectors * roots[..., None, :]) @ adjoint(vectors) * scale[..., None, :]


def whiten(combiner: Combiner, link: Link) -> Combiner:
    """Changed so that the outputs have unit white noise. Blocks share no noise. A dark, noiseless output stays zero."""
    blocks = combiner.blocks.astype(complex, copy=False)
    return Combiner(whitener(output_noise(Combiner.of_matrix(blocks), link.in_service())) @ blocks)


def uniform_covariances(link: Link) -> np.ndarray:
    """[U,N,N] watts: each user's whole budget, spread evenly over its antennas."""
    per_antenna = link.antenna_mask * (np.array(link.max_power_w) / link.antennas)[:, None]
    return per_antenna[..., None] * np.eye(max(link.antennas), dtype=complex)


def consumed_power_w(covariances: np.ndarray, link: Link) -> float:
    """Mean power drawn, for covariances [U,N,N] or [T,U,N,N] in watts."""
    return link.drawn_w(np.trace(covariances, axis1=-2, axis2=-1).real)


def performance(se: float | np.ndarray, covariances: np.ndarray, link: Link) -> Performance:
    """The energy efficiency of reaching `se` bit/s/Hz, in all or for each user [U], with these covariances."""
    power_w, total = consumed_power_w(covariances, link), float(np.sum(se))
    rates = (np.maximum(se, 0) * link.bandwidth_hz / 1e6).tolist() if np.ndim(se) else ()
    return Performance(link.efficiency(total, power_w), total, power_w, tuple(rates))


def mean_performance(white: np.ndarray, covariances: np.ndarray, link: Link) -> Performance:
    """Mean rate over mean power, for the channel [T,U,R,N] at any R outputs of unit white noise."""
    return performance(link.rates(white, covariances).reshape(-1, link.users).mean(0), covariances, link)


def evaluate(
    snapshots: np.ndarray, weights: np.ndarray, covariances: np.ndarray, system: System, model: ArrayModel | None = None
) -> Performance:
    """Mean rate over mean power on snapshots [T,U,M,N].

    weights are [K,L] or [T,K,L]; covariances are [U,N,N] or [T,U,N,N], in watts. With a `model`, such as a
    calibration, give the design's codes in place of its weights: only they say what a coupled array does,
    so its weights are refused.
    """
    return mean_performance(whiten(system.combiner_of(weights, model), system).apply(snapshots), covariances, system)


def _whole_codes(codes: np.ndarray) -> np.ndarray:
    """InputError if a caller has given a model weights, which are easily mistaken for codes."""
    codes = np.asarray(codes)
    if codes.dtype.kind not in "iuf" or codes.ndim < 2 or (codes != np.rint(codes)).any():
        raise InputError("an array model takes a design's codes, [K,L] whole numbers, and not its weights.")
    return codes.astype(np.int64)
