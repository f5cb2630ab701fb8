"""A wideband channel from its captures: the part that holds still, the statistics of the part that fades, and draws."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from dmactl.csi.checks import Caveat, repeat_caveats
from dmactl.csi.halves import combined, fit_halves
from dmactl.csi.quality import Estimate, roughness_caveats
from dmactl.csi.screening import gain_and_snr
from dmactl.csi.steady import fit_steady
from dmactl.csi.subcarriers import as_narrow
from dmactl.csi.tracking import BAND_KEYS, FADING, remembered_statistics, track
from dmactl.model import Captures, no_progress
from dmactl.settings import Bench

_STILL_SHARE = 0.95  # beyond it, the rest is a calibration's error as likely as not, and changes no rate
_FITTED_SAMPLES, _MOST_EACH = 1 << 16, 8  # for the fading part: in all, and subcarriers of each capture
_FLAT_SPAN = 0.005  # of the carrier: an element with a Q of 30 turns by 9° from there to the band's edge
_SUPERSEDED = ("rough_estimate", "held_out_misfit", "low_snr")  # judged on one subcarrier of each capture


def with_band(pooled: Estimate, captures: Captures, bench: Bench, memory: Mapping[str, np.ndarray] | None) -> Estimate:
    """`pooled`, the fit to one subcarrier of each of these captures, with what all their subcarriers add."""
    caveats = [Caveat(*each) for each in zip(pooled.warning_codes, pooled.warnings, strict=True)]
    caveats += repeat_caveats(captures) + _carrier_caveats(captures, bench)
    if not pooled.usable or any(caveat.fatal for caveat in caveats):
        return _with_caveats(replace(pooled, usable=False, memory=dict(memory or {})), caveats)
    kept = captures.take(np.delete(np.arange(len(captures.captures)), pooled.left_out)) if pooled.left_out else captures
    system, blocks = pooled.receivers.link(bench.system), kept.band_combiner.blocks
    kept = kept.without_gains(pooled.receivers.gains)
    steady = fit_steady(kept, blocks, system, bench.array.geometry)
    remembered = dict(zip(BAND_KEYS, (np.asarray(kept.frequencies_hz), steady.field.astype(np.complex64)), strict=True))

    count, subcarriers = kept.captures.shape[:2]
    each = int(np.clip(_FITTED_SAMPLES // kept.captures[:, 0].size, 1, min(_MOST_EACH, subcarriers)))
    rest = as_narrow(kept, each, steady.rest * (steady.share < _STILL_SHARE)[:, None, None])
    if each == 1 and not steady.share.any():  # the pooled fit is of just these samples
        remembered |= {FADING + key: values for key, values in pooled.memory.items()}
    elif gain_and_snr(rest, system, np.ones(system.outputs, bool))[0].any():
        fresh, variance, quality = combined(fit_halves(rest, system, bench.array, no_progress), system)
        past = {key.removeprefix(FADING): values for key, values in (memory or {}).items() if key.startswith(FADING)}
        remembered |= {FADING + key: values for key, values in track(fresh, variance, past, system)[1].items()}
        quality = replace(quality, error=quality.error * (1 - steady.share))
        caveats = [caveat for caveat in caveats if caveat.code != "rough_estimate"]
        caveats += roughness_caveats(
            quality, f"the {count} captures are too few or too noisy", "Raise sounder.captures"
        )
    if steady.share[pooled.statistics.mode_gains.any((1, 2))].min() > 0.5:
        caveats = [caveat for caveat in caveats if caveat.code not in _SUPERSEDED]
    memory = pooled.memory | remembered
    estimate = replace(pooled, statistics=remembered_statistics(memory), memory=memory, still_share=steady.share)
    return _with_caveats(estimate, caveats)


def _with_caveats(estimate: Estimate, caveats: list[Caveat]) -> Estimate:
    texts, codes = tuple(caveat.text for caveat in caveats), tuple(caveat.code for caveat in caveats)
    return replace(estimate, warnings=texts, warning_codes=codes)


def _carrier_caveats(captures: Captures, bench: Bench) -> list[Caveat]:
    reach_hz = abs(np.asarray(captures.frequencies_hz) - bench.array.frequency).max()
    if (captures.model and captures.model.spectrum) or 2 * reach_hz <= _FLAT_SPAN * bench.array.frequency:
        return []
    text = (
        f"the captures reach {reach_hz / 1e6:.3g} MHz from the carrier, but the array's response is known only at the "
        "carrier, so the design is poorer and its prediction too high. Run `dmactl calibrate`, which keeps its band."
    )
    return [Caveat("carrier_calibration", text)]
