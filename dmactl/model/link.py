"""The paper's system model: rate, power and energy efficiency of weights as they are realised."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from dmactl.errors import InputError
from dmactl.model.combiner import ArrayModel, Combiner, CoupledWeights, adjoint

_NOISELESS = 1e-12  # of an output's own noise: a combination of outputs with less carries nothing
_LEAST_UNIT = 1e-6  # of the receivers' noise: so little at the elements changes no rate
_THERMAL_W_PER_HZ = 1.380649e-23 * 290  # kT at the temperature for which noise figures are defined


@dataclass(frozen=True)
class Link:
    """The users, the noise and the power model. Tuples hold one value for each user.

    A user with fewer antennas than the most that any has is padded: its further channel columns are ignored, and
    its covariance is zero there.
    """

    antennas: tuple[int, ...]
    max_power_w: tuple[float, ...]
    amplifier_efficiency: tuple[float, ...]
    static_power_w: float  # users' circuits, the station and its RF chains
    bandwidth_hz: float
    noise_w: float  # σ², at each element, before the weights
    receiver_noise_w: float  # σr², at each output, after them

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

        The receiver cancels successively, the last user first, so the rates add up to the sum capacity.
        other: a second estimate of the channel. The signal is then white·P·otherᴴ, free of their independent errors.
        """
        signals = white @ covariances @ adjoint(white if other is None else other)
        nats = np.linalg.slogdet(np.eye(white.shape[-2]) + signals.cumsum(-3))[1]
        return np.diff(nats, prepend=0) / np.log(2)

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
    """ee in Mbit/J, se in bit/s/Hz, and the whole power drawn in watts."""

    ee: float
    se: float
    power_w: float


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
    return Combiner(whitener(output_noise(Combiner.of_matrix(blocks), link)) @ blocks)


def uniform_covariances(link: Link) -> np.ndarray:
    """[U,N,N] watts: each user's whole budget, spread evenly over its antennas."""
    per_antenna = link.antenna_mask * (np.array(link.max_power_w) / link.antennas)[:, None]
    return per_antenna[..., None] * np.eye(max(link.antennas), dtype=complex)


def consumed_power_w(covariances: np.ndarray, link: Link) -> float:
    """Mean power drawn, for covariances [U,N,N] or [T,U,N,N] in watts."""
    return link.drawn_w(np.trace(covariances, axis1=-2, axis2=-1).real)


def performance(se: float, covariances: np.ndarray, link: Link) -> Performance:
    """The energy efficiency of reaching `se` bit/s/Hz with these covariances."""
    power_w = consumed_power_w(covariances, link)
    return Performance(link.efficiency(se, power_w), se, power_w)


def mean_performance(white: np.ndarray, covariances: np.ndarray, link: Link) -> Performance:
    """Mean rate over mean power, for the channel [T,U,R,N] at any R outputs of unit white noise."""
    return performance(float(link.rates(white, covariances).sum(-1).mean()), covariances, link)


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
