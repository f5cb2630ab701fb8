"""Statistics fitted directly to captures, each of which sees another fade through K outputs."""

from collections.abc import Mapping

import numpy as np

from dmactl.core import Bench, Captures, Progress, SolverError, Statistics, System, no_progress
from dmactl.csi.checks import (
    check_captures,
    clipping_warnings,
    name_users,
    outlier_warnings,
    silent_user_warnings,
    span_warnings,
)
from dmactl.csi.likelihood import Looks, probe_blind_misfit, unstructured_misfit
from dmactl.csi.model import mix, squared_distance, squared_size
from dmactl.csi.quality import DECIBELS_PER_NAT, NOISE_FLOOR, Estimate, Quality, in_second_half, roughness_warnings
from dmactl.csi.receive import fit_receive
from dmactl.csi.tracking import track
from dmactl.csi.transmit import complete_statistics

_HEARD_DEVIATIONS = 3  # by which a user's power must stand above what noise alone would give
_DARK = 1e-6  # of a probe's mean power: keeps a microstrip that is switched off from dividing by zero
_NOISY_DB = -10
_CONVINCING_NATS = 10  # over all held-out samples: a smaller gain in likelihood could be luck
_FAINT_GAIN = 1e-60  # its square must not underflow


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
    """
    system = bench.system
    check_captures(captures, system)
    gain, snr = _gain_and_snr(captures, system)
    heard = gain > 0
    warnings = silent_user_warnings(
        heard, "nothing stands out of the noise. Check that it sends pilots, or raise their power or length"
    )
    looks = _looks(captures, system, gain)
    second = in_second_half(looks.count)
    halves = looks.take(~second), looks.take(second)
    covariances, held_out = fit_receive(halves, bench.array, progress)
    if not np.isfinite(held_out).all():
        raise SolverError("the fit to the captures broke down. Check them and their probes for wild values.")
    fits = [_for_all_users(complete_statistics(*half), gain) for half in zip(halves, covariances, strict=True)]
    fresh = mix(fits[0], fits[1], 0.5, system.antennas)

    # Two halves may agree by luck, but T fades never give a power to better than 1/√T.
    variance = np.maximum(squared_distance(*fits) / 4, squared_size(fresh) / looks.count)
    blind = (probe_blind_misfit(*halves) + probe_blind_misfit(*halves[::-1])) / 2
    figures = np.full((3, system.users), np.nan)
    figures[0, heard] = DECIBELS_PER_NAT * (np.minimum(blind, unstructured_misfit(looks)) - held_out)
    figures[1, heard] = np.sqrt(variance[heard] / squared_size(fresh)[heard])
    figures[2, heard] = 10 * np.log10(snr[heard])
    quality = Quality(*figures)
    warnings += outlier_warnings(((abs(looks.outputs) ** 2).sum(1) / (1 + looks.noise)).sum(0))
    warnings += clipping_warnings(captures) + span_warnings(captures) + _fit_warnings(quality, looks.count, system)
    return Estimate(*track(fresh, variance, memory, system), warnings, quality)


def _gain_and_snr(captures: Captures, system: System) -> tuple[np.ndarray, np.ndarray]:
    """[U] power at an output for a probe of unit norm, zero for a silent user; and [U] its ratio to the noise."""
    noise, antennas = captures.noise_variance.astype(float), np.array(system.antennas)
    # Outputs that are far noisier than usual count for less, so that one burst of interference hides nobody.
    typical = np.median(noise)
    trust = typical / (noise + typical) if typical > 0 else np.ones_like(noise)
    powers = np.einsum("tukn,un->utk", np.square(abs(captures.captures), dtype=float), system.antenna_mask)
    signal = (trust * (powers / antennas[:, None, None] - noise)).sum((1, 2))
    chance = np.sqrt(((trust * noise) ** 2).sum() / antennas)
    gain = signal / (trust * _probe_powers(captures)).sum()
    heard = (signal > _HEARD_DEVIATIONS * chance) & (gain > _FAINT_GAIN)
    return gain * heard, signal / (trust * noise).sum() if noise.any() else np.full(system.users, np.inf)


def _probe_powers(captures: Captures) -> np.ndarray:
    """[T,K]."""
    return np.square(abs(captures.probes), dtype=float).sum(-1)


def _looks(captures: Captures, system: System, gain: np.ndarray) -> Looks:
    """The captures of the users that were heard."""
    heard = gain > 0
    powers = _probe_powers(captures)
    norms = np.sqrt(powers + _DARK * powers.mean())
    scales = 1 / (norms[:, None] * np.sqrt(gain[heard])[:, None])  # [T,U,K]
    outputs = captures.captures[:, heard] * system.antenna_mask[heard, None] * scales[..., None]
    return Looks(
        outputs.transpose(2, 3, 1, 0).astype(np.complex64),
        (captures.probes / norms[..., None]).transpose(1, 2, 0).astype(np.complex64),
        (captures.noise_variance[:, None] * scales**2 + NOISE_FLOOR).T.astype(np.float32),
        np.array(system.antennas)[heard],
    )


def _for_all_users(fit: Statistics, gain: np.ndarray) -> Statistics:
    """Back from the scale of `_looks`, with a zero channel for each user that it left out."""
    heard = gain > 0
    coupling = np.zeros((len(gain), *fit.coupling.shape[1:]))
    receive, transmit = (np.tile(np.eye(size, dtype=complex), (len(gain), 1, 1)) for size in coupling.shape[1:])
    receive[heard], transmit[heard] = fit.receive_basis, fit.transmit_basis
    coupling[heard] = fit.coupling * gain[heard, None, None]
    return Statistics(receive, transmit, coupling)


def _fit_warnings(quality: Quality, count: int, system: System) -> tuple[str, ...]:
    remedy = "Raise sounder.captures, sounder.pilot_power or sounder.pilot_symbols"
    warnings = roughness_warnings(quality, f"the {count} captures are too few or too noisy", remedy)
    noisy = quality.snr_db < _NOISY_DB
    if noisy.any():
        warnings += (
            f"the captures of {name_users(noisy)} are too noisy, with an SNR down to {quality.snr_db[noisy].min():.0f} "
            "dB, so a small error in the noise variance spoils the fit. Raise the pilots' power or length.",
        )
    samples = count * system.microstrips * np.array(system.antennas)
    unexplained = quality.holdout_gain_db / DECIBELS_PER_NAT * samples < _CONVINCING_NATS
    if unexplained.any() and system.microstrips * system.elements > 1:  # one element has no structure to find
        warnings += (
            f"the fit does not predict held-out captures of {name_users(unexplained)}. Either the captures are too "
            "few, the probes are not the weights that were in force, or the channel has no structure to tune for.",
        )
    return warnings
