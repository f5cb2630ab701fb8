"""Two halves of the captures, each fitted alone and judged on the other."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dmactl.csi.checks import Caveat, silent_user_caveats
from dmactl.csi.likelihood import Covariance, probe_blind_misfit, residual_energy, unstructured_misfit
from dmactl.csi.model import mix, squared_distance, squared_size
from dmactl.csi.quality import DECIBELS_PER_NAT, Quality, in_second_half
from dmactl.csi.receive import fit_receive
from dmactl.csi.scaling import ScaledCaptures, scale_captures
from dmactl.csi.screening import dead_output_caveats, dead_outputs, gain_and_snr, unlikely_captures
from dmactl.csi.transmit import complete_statistics
from dmactl.errors import SolverError
from dmactl.model import Captures, Progress, Statistics, System
from dmactl.settings import ArraySettings


@dataclass(frozen=True, eq=False)
class HalfFits:
    """The covariances at the elements that two halves of the captures give."""

    gain: np.ndarray  # [U] the scale of `halves`; zero for a silent user, whom they leave out
    snr: np.ndarray  # [U]
    scaled: ScaledCaptures
    halves: tuple[ScaledCaptures, ScaledCaptures]
    covariances: list[Covariance]
    held_out: np.ndarray  # misfit of each user that was heard
    blind: np.ndarray  # that of a model which ignores the probe patterns
    unstructured: np.ndarray  # and that of independent elements
    caveats: list[Caveat]

    @cached_property
    def statistics(self) -> list[Statistics]:
        """Of each half, for all users."""
        parts = zip(self.halves, self.covariances, strict=True)
        return [_for_all_users(complete_statistics(*part), self.gain) for part in parts]

    def better_than(self, other: "HalfFits") -> float:
        """Nats for each held-out sample, by which this fit beats one to the same captures behind other gains."""
        heard = self.gain > 0
        if (heard != (other.gain > 0)).any() or not np.array_equal(self.scaled.working, other.scaled.working):
            return 0.0
        better = other.held_out - self.held_out + np.log(other.gain[heard] / self.gain[heard])
        return float(np.average(better, weights=self.scaled.samples))

    def unlikely(self) -> np.ndarray:
        """[T] booleans: the captures that the other half's fit cannot explain."""
        first, other = self.halves
        second = in_second_half(first.count + other.count)
        energy = np.empty((len(first.antennas), len(second)))
        energy[:, ~second] = residual_energy(first, self.covariances[1])
        energy[:, second] = residual_energy(other, self.covariances[0])
        return unlikely_captures(energy, first.samples / first.count)


def fit_halves(captures: Captures, system: System, array: ArraySettings, progress: Progress) -> HalfFits:
    dead = dead_outputs(captures, system)
    gain, snr = gain_and_snr(captures, system, ~dead)
    caveats = dead_output_caveats(dead) + silent_user_caveats(
        gain > 0, "nothing stands out of the noise. Check that it sends pilots, or raise their power or length"
    )
    scaled = scale_captures(captures, system, gain, ~dead)
    second = in_second_half(scaled.count)
    halves = scaled.take(~second), scaled.take(second)
    unstructured = (unstructured_misfit(halves[0]) + unstructured_misfit(halves[1])) / 2
    covariances, held_out = fit_receive(halves, array, unstructured, progress)
    if not np.isfinite(held_out).all():
        raise SolverError("the fit to the captures broke down. Check them and their probes for wild values.")
    blind = (probe_blind_misfit(*halves) + probe_blind_misfit(*halves[::-1])) / 2
    return HalfFits(gain, snr, scaled, halves, covariances, held_out, blind, unstructured, caveats)


def combined(fits: HalfFits, system: System) -> tuple[Statistics, np.ndarray, Quality]:
    """The mixture of the halves' statistics, its squared error [U], and its quality."""
    halves, heard = fits.halves, fits.gain > 0
    first, second = fits.statistics
    fresh = mix(first, second, 0.5, system.antennas)
    # Two halves may agree by chance, but T fades never give a power to better than 1/√T.
    count = sum(half.count for half in halves)
    variance = np.maximum(squared_distance(first, second) / 4, squared_size(fresh) / count)
    figures = np.full((3, system.users), np.nan)
    figures[0, heard] = DECIBELS_PER_NAT * (np.minimum(fits.blind, fits.unstructured) - fits.held_out)
    figures[1, heard] = np.sqrt(variance[heard] / squared_size(fresh)[heard])
    figures[2, heard] = 10 * np.log10(fits.snr[heard])
    return fresh, variance, Quality(*figures)


def _for_all_users(fit: Statistics, gain: np.ndarray) -> Statistics:
    """Back from the scale of `scale_captures`, with a zero channel for each user that it left out."""
    heard = gain > 0
    _, count, antennas = fit.mode_gains.shape
    modes, gains = np.zeros((len(gain), *fit.modes.shape[1:]), complex), np.zeros((len(gain), count, antennas))
    transmit = np.tile(np.eye(antennas, dtype=complex), (len(gain), 1, 1))
    modes[heard], transmit[heard] = fit.modes, fit.transmit_basis
    gains[heard] = fit.mode_gains * gain[heard, None, None]
    return Statistics.from_modes(modes, transmit, gains)
