"""Statistics fitted directly to captures, each of which sees another fade through O outputs."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from dmactl.csi.checks import Caveat, check_captures, clipping_caveats, name_users, repeat_caveats, span_caveats
from dmactl.csi.gains import fit_gains, gains_doubt
from dmactl.csi.halves import HalfFits, combined, fit_halves
from dmactl.csi.noise import hear_noise
from dmactl.csi.pooling import pool_memory, refutes, with_pool
from dmactl.csi.quality import DECIBELS_PER_NAT, Estimate, Quality, estimate_with, roughness_caveats
from dmactl.csi.receivers import Receivers, remembered_gains
from dmactl.csi.screening import outlier_caveats, wild_captures
from dmactl.csi.subcarriers import as_narrow, fitted_subcarriers, thinned
from dmactl.csi.tracking import far_apart, recalled, track
from dmactl.csi.waves import WaveGrid
from dmactl.csi.wideband import with_band
from dmactl.model import Captures, Progress, no_progress
from dmactl.settings import Bench

_NOISY_DB = -10
_CONVINCING_NATS = 10  # over all held-out samples: a smaller gain in likelihood could be chance
_SAME_GAINS = 0.03  # 2°, or a quarter of a decibel
_BETTER_NATS, _JUMP_NATS = 0.003, 0.05  # for each sample: what new gains must add, and what only a retune adds


def fit_captures(
    captures: Captures,
    bench: Bench,
    memory: Mapping[str, np.ndarray] | None = None,
    *,
    progress: Progress = no_progress,
    pilot_energy_w: float | None = None,
) -> Estimate:
    """The statistics that best explain the captures, whether or not the channel fades between them.

    Over a band, the result's `statistics.band` also holds the channel at each frequency.
    memory: the last estimate's, to track a channel from cycle to cycle. One that does not fit the bench is ignored.
    pilot_energy_w: what turns the captures' noise into the link's, if the sounder hears that. The result's `receivers`
        then give the link and the model to design with.
    InputError if nothing can be fitted. Lesser faults are in the result's `warnings`, for the caller to show.
    A result that is not `usable` describes these captures alone, and hands `memory` back unchanged.
    """
    system = bench.system
    check_captures(captures, system)
    if captures.frequencies_hz is not None:
        captures = thinned(captures, fitted_subcarriers(captures))
        pooled_fit = fit_captures(as_narrow(captures), bench, memory, progress=progress, pilot_energy_w=pilot_energy_w)
        return with_band(pooled_fit, captures, bench, memory)
    left_out, reported = wild_captures(captures, system)
    kept = captures.take(~left_out) if left_out.any() else captures
    noise = hear_noise(kept, bench.link, pilot_energy_w) if pilot_energy_w else None
    receivers, fits = _fit_with_receivers(kept, bench, Receivers(noise), memory, progress)
    if (unlikely := fits.unlikely()).any():
        left_out[~left_out] = unlikely
        kept = kept.take(~unlikely)
        receivers, fits = _fit_with_receivers(kept, bench, Receivers(noise), memory, progress)
    fresh, variance, quality = combined(fits, system)

    pooled, past, reset = with_pool(kept, memory or {}), recalled(memory, system), False
    caveats = fits.caveats + outlier_caveats(left_out, reported) + repeat_caveats(captures)
    caveats += clipping_caveats(kept, np.flatnonzero(~left_out)) + span_caveats(kept)
    doubts = _fit_caveats(quality, fits)
    if pooled is None or past is None or any(caveat.fatal for caveat in caveats + doubts):
        pooled = kept
    elif refutes(fits, together := fit_halves(pooled, receivers.link(system), bench.array, no_progress)):
        pooled, memory, reset = kept, None, bool(far_apart(fresh, past).any())
    else:
        fresh, variance, quality = combined(together, system)
        doubts, memory = [doubt._replace(fatal=False) for doubt in _fit_caveats(quality, together)], None
    caveats += doubts
    caveats += noise.caveats if noise else []
    if noise and (impossible := receivers.link(system).impossible_noise):
        caveats.append(Caveat("below_thermal_noise", impossible))
    numbers = tuple(np.flatnonzero(left_out).tolist())
    estimate = replace(estimate_with(fresh, quality, caveats), left_out=numbers, receivers=receivers)
    if any(caveat.fatal for caveat in caveats):
        return replace(estimate, usable=False, memory=dict(memory or {}))
    tracked, remembered, sudden = track(fresh, variance, memory, system)
    remembered |= receivers.memory | pool_memory(pooled)
    return replace(estimate, statistics=tracked, memory=remembered, reset=reset or sudden)


def _fit_with_receivers(
    captures: Captures, bench: Bench, heard: Receivers, memory: Mapping[str, np.ndarray] | None, progress: Progress
) -> tuple[Receivers, HalfFits]:
    """The last gains, or equal ones at first, stand unless fresh ones explain held-out captures clearly better."""

    def fit(receivers: Receivers, progress: Progress) -> HalfFits:
        return fit_halves(captures.without_gains(receivers.gains), receivers.link(bench.system), bench.array, progress)

    if not captures.combiner.correlated:  # a gain is then just part of the channel at that output's own elements
        return heard, fit(heard, progress)
    last = remembered_gains(memory, bench.system.outputs)
    gains = np.ones(bench.system.outputs, complex) if last is None else last
    standing = replace(heard, fitted=gains)
    fits, change = fit(standing, progress), np.ones_like(gains)
    if last is not None and not _calls_for_new_gains(fits, memory, bench):
        return standing, fits
    change[fits.scaled.working] = fit_gains(fits.scaled, WaveGrid(bench.array))
    if abs(change - 1).max() < _SAME_GAINS:
        return standing, fits
    fresh = replace(heard, fitted=gains * change)
    refits = fit(fresh, no_progress)
    better = refits.better_than(fits)
    if better < max(_BETTER_NATS, _CONVINCING_NATS / fits.scaled.samples.sum()):
        return standing, fits
    return replace(fresh, jumped=last is not None and better > _JUMP_NATS), refits


def _calls_for_new_gains(fits: HalfFits, memory: Mapping[str, np.ndarray] | None, bench: Bench) -> bool:
    """A search costs several fits. Where coupling is weak, a fit hides wrong gains, but then in another channel."""
    past = recalled(memory, bench.system)
    if past is None or gains_doubt(fits.halves, fits.covariances) > 1:
        return True
    return bool(far_apart(combined(fits, bench.system)[0], past).any())


def _fit_caveats(quality: Quality, fits: HalfFits) -> list[Caveat]:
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
