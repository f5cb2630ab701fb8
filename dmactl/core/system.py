"""The paper's system model: rate, power and energy efficiency of weights as they are realised."""

from dataclasses import dataclass

import numpy as np

from dmactl.core.model import ArrayModel, realised

_NOISELESS = 1e-12  # of an output's own noise: a combination of outputs with less carries nothing


@dataclass(frozen=True)
class System:
    """The array's size, the link and the power model. Tuples hold one value for each user.

    A user with fewer antennas than the most that any has is padded: its further channel columns are ignored, and
    its covariance is zero there.
    """

    microstrips: int
    elements: int
    antennas: tuple[int, ...]
    max_power_w: tuple[float, ...]
    amplifier_efficiency: tuple[float, ...]
    static_power_w: float  # users' circuits, the station and its RF chains
    bandwidth_hz: float
    noise_w: float  # σ², at each element, before the weights
    receiver_noise_w: float  # σr², at each microstrip's output, after them

    @property
    def users(self) -> int:
        return len(self.antennas)

    @property
    def snapshot_shape(self) -> tuple[int, int, int]:
        """(U, M, N)."""
        return self.users, self.microstrips * self.elements, max(self.antennas)

    @property
    def antenna_mask(self) -> np.ndarray:
        """[U,N], true where the user has that antenna."""
        return np.arange(max(self.antennas)) < np.array(self.antennas)[:, None]


@dataclass(frozen=True)
class Performance:
    """ee in Mbit/J, se in bit/s/Hz, and the whole power drawn in watts."""

    ee: float
    se: float
    power_w: float


def adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(-1, -2)


def output_noise(combiner: np.ndarray, system: System) -> np.ndarray:
    """[...,K,K] watts: the covariance σ²QQᴴ + σr²I of the outputs' noise, for combiners Q [...,K,M]."""
    return system.noise_w * combiner @ adjoint(combiner) + system.receiver_noise_w * np.eye(combiner.shape[-2])


def output_noise_w(weights: np.ndarray, system: System) -> np.ndarray:
    """[...,K] the diagonal of `output_noise`, for weights [...,K,L] or combiners [...,K,M]."""
    return system.noise_w * np.vecdot(weights, weights).real + system.receiver_noise_w


def whitener(noise: np.ndarray) -> np.ndarray:
    """[...,K,K] matrices that turn noise of these covariances into unit white noise. A noiseless output is dropped."""
    power = np.diagonal(noise, axis1=-2, axis2=-1).real
    scale = np.where(power > 0, power, np.inf) ** -0.5
    # Scaled first, so that a dim output beside a bright one is not lost in rounding.
    values, vectors = np.linalg.eigh(noise * scale[..., None] * scale[..., None, :])
    roots = np.where(values > _NOISELESS, values, np.inf) ** -0.5
    return (vectors * roots[..., None, :]) @ adjoint(vectors) * scale[..., None, :]


def whiten(weights: np.ndarray, system: System) -> np.ndarray:
    """Weights [...,K,L] or combiners [...,K,M], changed so that the outputs have unit white noise.

    Weights need only scaling, since their microstrips share no noise. A dark, noiseless strip stays zero.
    """
    if weights.shape[-1] != system.elements:
        return whitener(output_noise(weights, system)) @ weights
    noise = output_noise_w(weights, system)
    return weights / np.sqrt(np.where(noise > 0, noise, 1.0))[..., None]


def combine(weights: np.ndarray, snapshots: np.ndarray) -> np.ndarray:
    """[T,U,K,N] channel at the outputs, for snapshots [T,U,M,N] and weights [...,K,L] or combiners [...,K,M]."""
    count, users, elements, antennas = snapshots.shape
    if weights.shape[-1] == elements:
        return weights[..., None, :, :] @ snapshots
    by_strip = snapshots.reshape(count, users, *weights.shape[-2:], antennas)
    return (weights[..., None, :, None, :] @ by_strip)[..., 0, :]


def uniform_covariances(system: System) -> np.ndarray:
    """[U,N,N] watts: each user's whole budget, spread evenly over its antennas."""
    per_antenna = system.antenna_mask * (np.array(system.max_power_w) / system.antennas)[:, None]
    return per_antenna[..., None] * np.eye(max(system.antennas), dtype=complex)


def drawn_power_w(radiated_w: np.ndarray, system: System) -> float:
    """Mean power drawn, when the users radiate [U] or [T,U] watts."""
    return float(
        (radiated_w / system.amplifier_efficiency).sum() * system.users / radiated_w.size + system.static_power_w
    )


def consumed_power_w(covariances: np.ndarray, system: System) -> float:
    """Mean power drawn, for covariances [U,N,N] or [T,U,N,N] in watts."""
    return drawn_power_w(np.trace(covariances, axis1=-2, axis2=-1).real, system)


def energy_efficiency(se: float, power_w: float, system: System) -> float:
    """Mbit/J, at `se` bit/s/Hz."""
    return system.bandwidth_hz * se / power_w / 1e6


def performance(se: float, covariances: np.ndarray, system: System) -> Performance:
    """The energy efficiency of reaching `se` bit/s/Hz with these covariances."""
    power_w = consumed_power_w(covariances, system)
    return Performance(energy_efficiency(se, power_w, system), se, power_w)


def mean_performance(white: np.ndarray, covariances: np.ndarray, system: System) -> Performance:
    """Mean rate over mean power, for the channel [T,U,R,N] at any R outputs of unit white noise."""
    signal = (white @ covariances @ adjoint(white)).sum(1)
    nats = np.linalg.slogdet(np.eye(white.shape[2]) + signal)[1].mean()
    return performance(float(nats / np.log(2)), covariances, system)


def evaluate(
    snapshots: np.ndarray,
    weights: np.ndarray,
    covariances: np.ndarray,
    system: System,
    model: ArrayModel | None = None,
) -> Performance:
    """Mean rate over mean power on snapshots [T,U,M,N].

    weights are [K,L] or [T,K,L]; covariances are [U,N,N] or [T,U,N,N], in watts. With a `model`, such as a
    calibration, give the design's codes in place of its weights: only they say what a coupled array does.
    """
    if model is not None:
        weights = realised(model, weights)
    return mean_performance(combine(whiten(weights.astype(complex), system), snapshots), covariances, system)
