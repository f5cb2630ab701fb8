"""Statistics fitted directly to captures, each of which sees another fade through O outputs."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from dmactl.csi.checks import (
    Caveat,
    check_captures,
    clipping_caveats,
    name_users,
    repeat_caveats,
    silent_user_caveats,
    span_caveats,
)
from dmactl.csi.likelihood import Covariance, probe_blind_misfit, residual_energy, unstructured_misfit
from dmactl.csi.model import mix, squared_distance, squared_size
from dmactl.csi.quality import DECIBELS_PER_NAT, Estimate, Quality, estimate_with, in_second_half, roughness_caveats
from dmactl.csi.receive import fit_receive
from dmactl.csi.scaling import ScaledCaptures, scale_captures
from dmactl.csi.screening import (
    dead_output_caveats,
    dead_outputs,
    gain_and_snr,
    outlier_caveats,
    unlikely_captures,
    wild_captures,
)
from dmactl.csi.tracking import track
from dmactl.csi.transmit import complete_statistics
from dmactl.errors import SolverError
from dmactl.model import Captures, Progress, Statistics, System, no_progress
from dmactl.settings import Bench

_NOISY_DB = -10
_CONVINCING_NATS = 10  # over all held-out samples: a smaller gain in likelihood could be chance


@dataclass(frozen=True, eq=False)
class _HalfFits:
    """The covariances at the elements that two halves of the captures give."""

    gain: np.ndarray  # [U] the scale of `halves`; zero for a silent user, whom they leave out
    snr: np.ndarray  # [U]
    halves: tuple[ScaledCaptures, ScaledCaptures]
    covariances: list[Covariance]
    held_out: np.ndarray  # misfit of each user that was heard
    blind: np.ndarray  # that of a model which ignores the probe patterns
    unstructured: np.ndarray  # and that of independent elements
    caveats: list[Caveat]

    def unlikely(self) -> np.ndarray:
        """[T] booleans: the captures that the other half's fit cannot explain."""
        first, other = self.halves
        second = in_second_half(first.count + other.count)
        energy = np.empty((len(first.antennas), len(second)))
        energy[:, ~second] = residual_energy(first, self.covariances[1])
        energy[:, second] = residual_energy(other, self.covariances[0])
        return unlikely_captures(energy, first.samples / first.count)


def fit_captures(
    captures: Captures,
    bench: Bench,
    memory: Mapping[str, np.ndarray] | None = None,
    *,
    progress: Progress = no_progress,
) -> Estimate:
    """The statistics that best explain the captures, whether or not the channel fades between them.

    memory: the last estimate's, to track a channel from cycle to cycle. One that does not fit the bench is ignored.
    InputError if nothing can be fitted. Lesser faults are in the result's `warnings`, for the caller to show.
    A result that is not `usable` describes these captures alone, and hands `memory` back unchanged.
    """
    system = bench.system
    check_captures(captures, system)
    left_out, reported = wild_captures(captures, system)
    kept = captures.take(~left_out) if left_out.any() else captures
    fits = _fit_halves(kept, bench, progress)
    if (unlikely := fits.unlikely()).any():
        left_out[~left_out] = unlikely
        kept = kept.take(~unlikely)
        fits = _fit_halves(kept, bench, progress)
    fresh, variance, quality = _combined(fits, system)

    caveats = fits.caveats + outlier_caveats(left_out, reported) + repeat_caveats(captures)
    caveats += clipping_caveats(kept, np.flatnonzero(~left_out)) + span_caveats(kept) + _fit_caveats(quality, fits)
    estimate = replace(estimate_with(fresh, quality, caveats), left_out=tuple(np.flatnonzero(left_out).tolist()))
    if any(caveat.fatal for caveat in caveats):
        return replace(estimate, usable=False, memory=dict(memory or {}))
    tracked, remembered, reset = track(fresh, variance, memory, system)
    return replace(estimate, statistics=tracked, memory=remembered, reset=reset)


def _fit_halves(captures: Captures, bench: Bench, progress: Progress) -> _HalfFits:
    dead = dead_outputs(captures, bench.system)
    gain, snr = gain_and_snr(captures, bench.system, ~dead)
    caveats = dead_output_caveats(dead) + silent_user_caveats(
        gain > 0, "nothing stands out of the noise. Check that it sends pilots, or raise their power or length"
    )
    scaled = scale_captures(captures, bench.system, gain, ~dead)
    second = in_second_half(scaled.count)
    halves = scaled.take(~second), scaled.take(second)
    unstructured = (unstructured_misfit(halves[0]) + unstructured_misfit(halves[1])) / 2
    covariances, held_out = fit_receive(halves, bench.array, unstructured, progress)
    if not np.isfinite(held_out).all():
        raise SolverError("the fit to the captures broke down. Check them and their probes for wild values.")
    blind = (probe_blind_misfit(*halves) + probe_blind_misfit(*halves[::-1])) / 2
    return _HalfFits(gain, snr, halves, covariances, held_out, blind, unstructured, caveats)


def _combined(fits: _HalfFits, system: System) -> tuple[Statistics, np.ndarray, Quality]:
    """The mixture of the halves' statistics, its squared error [U], and its quality."""
    halves, heard = fits.halves, fits.gain > 0
    first, second = (
        _for_all_users(complete_statistics(*half), fits.gain) for half in zip(halves, fits.covariances, strict=True)
    )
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


def _fit_caveats(quality: Quality, fits: _HalfFits) -> list[Caveat]:
    count, heard = sum(half.count for half in fits.halves), fits.gain > 0
    remedy = "Raise sounder.captures, sounder.pilot_power or sounder.pilot_symbols"
    caveats = roughness_caveats(quality, f"the {count} captures are too few or too noisy", remedy)
    noisy = quality.snr_db < _NOISY_DB
    if noisy.any():
        text = (
            f"the captures of {name_users(noisy)} are too noisy, with an SNR down to {quality.snr_db[noisy].min():.0f} "
            "dB, so a small error in the noise variance spoils the fit. Raise the pilots' power or length."
        )
        caveats.append(Caveat("low_snr", text))
    unexplained = heard.copy()
    samples = sum(half.samples for half in fits.halves)
    unexplained[heard] = quality.holdout_gain_db[heard] / DECIBELS_PER_NAT * samples < _CONVINCING_NATS
    if unexplained.any() and fits.halves[0].elements > 1:  # one element has no structure to find
        text = (
            f"the fit does not predict held-out captures of {name_users(unexplained)}. Either the captures are too "
            "few, the probes are not the weights that were in force, or the channel has no structure to tune for."
        )
        # A channel with no structure is no fault, but structure that does not follow the probe patterns is. And a faint
        # user who cannot be fitted must not stop the others from being served.
        refuted = (np.minimum(fits.held_out, fits.unstructured) - fits.blind) * samples > _CONVINCING_NATS
        fatal = fits.gain[heard][refuted].sum() > fits.gain.sum() / 2
        caveats.append(Caveat("held_out_misfit", text, bool(fatal)))
    return caveats
