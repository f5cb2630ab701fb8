"""The users' side of the statistics, V and Ω, once the covariance at the elements is known."""

from dataclasses import replace

import numpy as np

from dmactl.csi.likelihood import Covariance, by_capture, solve_factored
from dmactl.csi.model import transmit_bases
from dmactl.csi.scaling import ScaledCaptures
from dmactl.model import Statistics, adjoint

_FEWEST_GAIN_STEPS, _MOST_GAIN_STEPS = 2, 12
_PRIOR_SAMPLES = 2  # a mode that was seen clearly fewer times than this keeps its share of the column's power
_LEAST_SHARE = 0.01  # where a power starts at the least, since the updates multiply it
_TINY = 1e-20


def complete_statistics(captures: ScaledCaptures, receive: Covariance) -> Statistics:
    """U, V and Ω, in the scale of `captures`, from a covariance at the elements whose columns are orthogonal."""
    powers = (abs(receive.factor) ** 2).sum(1)
    transmit = transmit_bases(_transmit_covariances(captures, receive, powers), captures.antennas)
    beams = np.einsum("knut,unm->mkut", captures.outputs, transmit.astype(np.complex64), order="C")
    one_antenna = np.ones(len(powers))
    gains = [
        _mode_scales(replace(captures, outputs=beam[:, None], antennas=one_antenna), receive)
        * powers
        * (index < captures.antennas)[:, None]
        for index, beam in enumerate(beams)
    ]
    modes = receive.factor / np.sqrt(powers + _TINY)[:, None]
    return Statistics.from_modes(modes, transmit, np.stack(gains, axis=-1))


def _mode_energies(captures: ScaledCaptures, covariance: Covariance) -> tuple[np.ndarray, np.ndarray]:
    """The energy [U,R] that Fᴴ Qᴴ C⁻¹ y should have in each column, and what it has, over all captures and antennas.

    At the best fit, the two agree.
    """
    expected, observed = np.zeros(()), np.zeros(())
    for solved, seen in solve_factored(captures, covariance):
        weighed = by_capture(solved.inverse) @ seen
        # Real and imaginary parts side by side, which sums several times faster than a complex product.
        parts = np.einsum("utkr,utkr->ur", seen.view(np.float32), weighed.view(np.float32))
        expected = expected + parts[:, ::2] + parts[:, 1::2]
        observed = observed + (abs(adjoint(by_capture(solved.filtered)) @ seen) ** 2).sum((1, 2))
    return (expected * captures.antennas[:, None]).clip(min=0), observed


def _transmit_covariances(captures: ScaledCaptures, receive: Covariance, powers: np.ndarray) -> np.ndarray:
    """[U,N,N] with the eigenvectors of E[GᴴG]. Noise adds a multiple of the identity, which leaves them alone.

    A mode counts by its power, and by how clearly the probe patterns saw it. The part that a uniform line of antennas
    would not give is dropped as far as it could be chance.
    """
    weights = (powers / (_mode_energies(captures, receive)[0] + _TINY))[:, None, None]
    shape = (len(powers), captures.outputs.shape[1], captures.outputs.shape[1])
    total, uneven, scatter = np.zeros(shape, complex), np.zeros(shape, complex), np.zeros(len(powers))
    for solved, seen in solve_factored(captures, receive):
        modes = adjoint(by_capture(solved.filtered)) @ seen  # [U,T,N,R]
        each = (modes * weights) @ adjoint(modes)
        departures = _off_toeplitz(each, captures.antennas)
        total += each.sum(1)
        uneven += departures.sum(1)
        scatter += (abs(departures) ** 2).sum((1, 2, 3))
    size = (abs(uneven) ** 2).sum((1, 2))
    chance = scatter - size / captures.count
    # Akaike's rule: a departure is worth keeping once it is twice what chance would give.
    dropped = np.minimum(1, 2 * chance / np.where(size > 0, size, 1))
    return total - dropped[:, None, None] * uneven


def _off_toeplitz(matrices: np.ndarray, antennas: np.ndarray) -> np.ndarray:
    """[U,T,N,N] each entry less the mean of its diagonal, over the antennas that the user has."""
    index = np.arange(matrices.shape[-1])
    present = (np.maximum.outer(index, index) < antennas[:, None, None])[:, None]
    departures = matrices.copy()
    for offset in range(1 - len(index), len(index)):
        diagonal = index[:, None] - index == offset
        mean = matrices[..., diagonal].sum(-1, keepdims=True) / (antennas - abs(offset)).clip(min=1)[:, None, None]
        departures[..., diagonal] -= present[..., diagonal] * mean
    return departures


def _mode_scales(beam: ScaledCaptures, receive: Covariance) -> np.ndarray:
    """[U,R] the modes' powers in one transmit direction, over their mean in all, by multiplicative steps."""
    strength = (abs(beam.outputs[:, 0]) ** 2 / beam.noise - 1).sum((0, 2)) / (1 / beam.noise).sum((0, 2))
    strength = strength.clip(min=_LEAST_SHARE)
    scales = np.tile(strength[:, None].astype(float), receive.factor.shape[2])
    # The fewer the outputs, the more the modes overlap in them, and the less one step achieves.
    for _ in range(max(_FEWEST_GAIN_STEPS, _MOST_GAIN_STEPS // len(beam.probes))):
        scaled = Covariance(receive.factor * np.sqrt(scales, dtype=np.float32)[:, None], receive.floor * strength)
        expected, observed = _mode_energies(beam, scaled)
        overall = observed.sum(-1, keepdims=True) / (expected.sum(-1, keepdims=True) + _TINY)
        scales = scales * (observed + _PRIOR_SAMPLES * overall) / (expected + _PRIOR_SAMPLES)
    return scales
