"""Earlier cycles' captures, kept for an array with one output.

Such a capture shows only a power, so one sounding leaves the fit rough. A blend of rough fits is blurred, while one fit
to all their captures is sharp.
"""

from collections.abc import Mapping

import numpy as np

from dmactl.csi.halves import HalfFits
from dmactl.csi.likelihood import misfit
from dmactl.csi.quality import in_second_half
from dmactl.model import Captures, join_captures

_KEYS = {"captures": "pooled_captures", "noise_variance": "pooled_noise_variance", "codes": "pooled_codes"}
_MOST_POOLED = 1000  # more gain little, and would lag behind a drift
_REFUTING_NATS = 10
_ENOUGH_POOLED, _ENOUGH_SOUNDINGS = 500, 2.5  # for a design under fading: whichever comes first


def is_pooled(captures: Captures) -> bool:
    return captures.captures.shape[2] == 1 and captures.codes is not None and captures.model is not None


def pool_memory(captures: Captures) -> dict[str, np.ndarray]:
    """For the next cycle. The codes stand for the probe patterns, at a fraction of the size."""
    if not is_pooled(captures):
        return {}
    return {key: getattr(captures, name)[-_MOST_POOLED:] for name, key in _KEYS.items()}


def pool_is_thin(memory: Mapping[str, np.ndarray], sounding: int) -> bool:
    """Whether one output's estimate of a fading channel is still rough, when a sounding has so many captures."""
    return 0 < len(memory.get(_KEYS["codes"], ())) < min(_ENOUGH_POOLED, _ENOUGH_SOUNDINGS * sounding)


def with_pool(captures: Captures, memory: Mapping[str, np.ndarray]) -> Captures | None:
    """Those in the memory, and then these. None if it has none that go with them, or these are enough alone."""
    model, room = captures.model, _MOST_POOLED - len(captures.captures)
    if model is None or room < 1 or not is_pooled(captures) or not all(key in memory for key in _KEYS.values()):
        return None
    past = {name: np.asarray(memory[key])[-room:] for name, key in _KEYS.items()}
    count = len(past["codes"])
    whole = all(each.shape == (count, *getattr(captures, name).shape[1:]) for name, each in past.items())
    if not (whole and all(np.isfinite(each).all() for each in past.values())):
        return None
    if not np.isin(past["codes"], model.codes).all():
        return None
    earlier = Captures(
        past["captures"], model.weights(past["codes"]), past["noise_variance"], past["codes"], model=model
    )
    return join_captures([earlier, captures])


def refutes(fresh: HalfFits, pooled: HalfFits) -> bool:
    """Whether some user's new captures are predicted better without the earlier ones, which are then out of date."""
    heard, count = fresh.gain > 0, fresh.scaled.count
    if (heard != (pooled.gain > 0)).any():
        return True
    worse = _newest_misfit(pooled, count) - _newest_misfit(fresh, count)
    return bool((worse + np.log(pooled.gain[heard] / fresh.gain[heard]) * fresh.scaled.samples > _REFUTING_NATS).any())


def _newest_misfit(fits: HalfFits, count: int) -> np.ndarray:
    """[U] nats over the last `count` captures, each under the fit that did not see it."""
    second = int(in_second_half(fits.scaled.count)[-count:].sum())
    total = np.zeros(len(fits.held_out))
    for half, newest, covariance in zip(fits.halves, (count - second, second), fits.covariances[::-1], strict=True):
        if newest:
            part = half.take(slice(-newest, None))
            total += misfit(part, covariance) * part.samples
    return total
