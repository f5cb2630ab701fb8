"""What one frame shows, whatever its waveform: the channel, the noise that is left, and who is heard."""

from dataclasses import dataclass

import numpy as np

_FALSE_ALARM_RATE = 1e-10  # for one delay and offset; a search tries some 100,000 of them


@dataclass(frozen=True, eq=False)
class Reception:
    """One frame. Gains are in the samples' unit, for pilots of mean power 1."""

    gains: np.ndarray  # [U,K,N·F] from each antenna at each subcarrier, each user's with its own phase and timing
    covariance: np.ndarray  # [K,K] of the noise in the gains, between the outputs
    residuals: np.ndarray  # [U,K] the gains' variance, as each user's burst alone shows it
    heard: np.ndarray  # [U] true where noise alone could not have given such gains
    starts: np.ndarray  # [U] the sample at which each user's frame starts
    offsets: np.ndarray  # [U] carrier offsets, cycles a sample
    roughness: np.ndarray | float = 0.0  # [3,U,K] of the gains over frequency, for `Pilots.echo_reach`

    @property
    def variance(self) -> np.ndarray:
        """[K] of each of the gains."""
        return self.covariance.diagonal().real


def _correlation(covariance: np.ndarray) -> np.ndarray:
    """[...,K,K], zero for an output that has no noise."""
    variance = np.einsum("...kk->...k", covariance).real
    scale = np.where(variance > 0, variance, np.inf) ** -0.5
    return covariance * scale[..., None] * scale[..., None, :]


def shrunk(covariance: np.ndarray, count: int) -> np.ndarray:
    """Less the share of its correlations that chance gives in `count` symbols: whitening by those would inflate EE."""
    between = ~np.eye(len(covariance), dtype=bool)
    squares = abs(_correlation(covariance)[between]) ** 2
    chance = (1 - squares).sum() / count
    return covariance * np.where(between, np.clip(1 - chance / (squares.sum() + 1e-300), 0, 1 - 1e-9), 1)


def detected(gains: np.ndarray, covariances: np.ndarray, unknowns: np.ndarray, spare: np.ndarray) -> np.ndarray:
    """[U] F-tests. Interference reaches every output alike, so outputs count only as far as their noise differs."""
    from scipy.special import fdtrc

    variance = np.einsum("ukk->uk", covariances).real
    live = np.maximum((variance > 0).sum(1), 1)
    ratio = ((abs(gains) ** 2).sum(2) / np.where(variance > 0, variance, np.inf)).sum(1) / (live * unknowns)
    if (clear := fdtrc(2 * unknowns, 2 * spare, ratio) < _FALSE_ALARM_RATE).all():  # even as a single output
        return np.asarray(clear)
    independent = live / np.maximum(np.linalg.eigvalsh(_correlation(covariances))[:, -1], 1)
    return fdtrc(2 * independent * unknowns, 2 * independent * spare, ratio) < _FALSE_ALARM_RATE
