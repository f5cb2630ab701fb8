"""The link's noise as the sounder hears it: how much the elements pass on, and how much each receiver adds."""

from dataclasses import dataclass

import numpy as np

from dmactl.csi.checks import Caveat
from dmactl.model import Captures, decibels
from dmactl.settings import LinkSettings

_SHARES = np.linspace(0, 1, 101)  # of the noise through a probe pattern, that may come from the elements
_BURST = 5  # times the usual noise
_CHANCE = 9  # chi-squared, below which two shares explain the noise equally well
_EXACT = 1e-6  # a squared relative error that is only rounding
_SAME_LEVEL, _FLATTEST = 0.1, 0.75  # of the keys' total noise, and of the share that they give the elements
_CONTRADICTION = 2  # times


@dataclass(frozen=True, eq=False)
class HeardNoise:
    """Output k has the noise levels[k]² · (σ²‖q_k‖² + σr²), in watts on the sounder's scale."""

    noise_w: float  # σ²
    receiver_noise_w: float  # σr²
    levels: np.ndarray  # [O] amplitudes, whose median is 1
    caveats: list[Caveat]


def hear_noise(captures: Captures, link: LinkSettings, pilot_energy_w: float) -> HeardNoise | None:
    """Only the elements' noise follows the probe pattern, which tells the two apart. None if no noise is stated."""
    heard_w = captures.noise_variance.astype(float) * pilot_energy_w
    live = np.median(heard_w, axis=0) > 0
    if not live.any():
        return None
    heard_w, gains = heard_w[:, live], captures.noise_gains[:, live].astype(float)
    usual = heard_w.sum(1) <= _BURST * np.median(heard_w.sum(1))
    heard_w, gains, gain = heard_w[usual], gains[usual], max(float(gains.mean()), _EXACT)

    def shape(share: float) -> np.ndarray:
        return share * gains / gain + (1 - share) + _EXACT

    def misfit(expected: np.ndarray, level: float | None = None) -> float:
        """The gamma deviance, which is the squared relative error if small. Each output has its own level."""
        ratios = heard_w / expected
        ratios = np.maximum(ratios / (level or np.maximum(ratios.mean(0), 1e-300)), _EXACT)
        return 2 * float((ratios - 1 - np.log(ratios)).mean()) + _EXACT

    keyed_w = {"noise": link.noise * gain, "receiver_noise": link.receiver_noise_w}
    keyed_share, misfits = keyed_w["noise"] / sum(keyed_w.values()), [misfit(shape(each)) for each in _SHARES]
    # Where the patterns cannot tell, as when all are equally bright, the keys decide.
    plausible = min(misfits) * (1 + _CHANCE / heard_w.size)
    share = next(each for each in (keyed_share, 0, _SHARES[np.argmin(misfits)]) if misfit(shape(each)) <= plausible)
    # Bright elements load their guide, which a table leaves out. That flattens the noise's slope with brightness, and
    # the signal's alike, so a design should not count on it. Keys that are right but for that are kept.
    keyed_level = np.median(heard_w.mean(0)) / sum(keyed_w.values())
    if abs(keyed_level - 1) < _SAME_LEVEL and _FLATTEST * keyed_share <= share < keyed_share:
        share = keyed_share
    powers_w = (heard_w / shape(share)).mean(0)
    total_w, levels = float(np.median(powers_w)), np.ones(len(live))
    levels[live] = np.sqrt(np.maximum(powers_w / total_w, _EXACT))
    heard = HeardNoise(float(share * total_w / gain), float((1 - share) * total_w), levels, [])

    # A poor calibration blurs the split, and then explains the noise no better than the keys do.
    if misfit(shape(keyed_share) * levels[live] ** 2, sum(keyed_w.values())) > _CONTRADICTION * min(misfits):
        found_w = {"noise": share * total_w, "receiver_noise": heard.receiver_noise_w}
        for key, stated_w in keyed_w.items():
            low_w, high_w = sorted((stated_w, found_w[key]))
            if high_w > _CONTRADICTION * low_w and high_w - low_w > total_w / 4:
                heard.caveats.extend(_contradiction(link, key, getattr(heard, f"{key}_w")))
    return heard


def _contradiction(link: LinkSettings, key: str, heard_w: float) -> list[Caveat]:
    """Nothing for a key that the user left alone."""
    if key not in link.model_fields_set:
        return []
    place, stated_w = ("elements", link.noise) if key == "noise" else ("receivers", link.receiver_noise_w)
    name = "noise_figure" if key == "receiver_noise" and link.noise_figure is not None else key
    text = (
        f"link.{name} gives the {place} {_in_dbm(stated_w)} of noise, but the sounder hears {_in_dbm(heard_w)}. The "
        "design is for what it hears. Correct the key, or else the sounder's scale and the pilots' keys."
    )
    return [Caveat("noise_contradicts_key", text)]


def _in_dbm(watts: float) -> str:
    return f"{decibels(watts, 1e-3):.1f} dBm" if watts else "0 W"
