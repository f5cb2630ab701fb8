"""The users' covariances from captures through a design. They need far more fades than its codes do.

A sounding over 20 slow fades finds the codes, but aims the users' beams at what those fades happened to favour.
"""

import numpy as np

from dmactl.errors import InputError
from dmactl.measuring.metering import Meter, WhiteCaptures

IN_A_FADE = 2  # captures that are remembered of each
_FEWEST, _MOST = 20 * IN_A_FADE, 160 * IN_A_FADE


def best_covariances(white: WhiteCaptures, meter: Meter) -> np.ndarray:
    """[U,N,N] watts."""
    from dmactl.optimize import covariances_for_outputs

    try:
        return covariances_for_outputs(white.samples, meter.system, error=white.usual_error)
    except InputError:  # too much pilot noise to take off. The meter warns of that, and the captures are spent
        return covariances_for_outputs(white.samples, meter.system)


def held_out_efficiencies(white: WhiteCaptures, meter: Meter) -> np.ndarray:
    """[T] each half of the captures, under the best covariances for the other. Halves are blocks A B B A."""
    kept, values = np.flatnonzero(white.kept), np.full(len(white.kept), np.nan)
    inner = np.isin(np.arange(len(kept)) * 4 // len(kept), (1, 2))
    for fitted, judged in ((kept[inner], kept[~inner]), (kept[~inner], kept[inner])):
        values[judged] = meter.efficiencies(white, best_covariances(white.take(fitted), meter))[judged]
    return values


def remember_fades(earlier: np.ndarray | None, white: WhiteCaptures) -> np.ndarray:
    """[T,U,O,N] the newest whitened channels, a few of each fade."""
    channels = white.one_each.astype(np.complex64)
    count = min(round(IN_A_FADE * white.fades), len(channels))
    chosen = channels[np.linspace(0, len(channels) - 1, count).round().astype(int)]
    return (chosen if earlier is None else np.concatenate([earlier, chosen]))[-_MOST:]


def refined_covariances(
    remembered: np.ndarray, error: float, present: np.ndarray, meter: Meter, min_gain: float
) -> np.ndarray | None:
    """The best for the `remembered` fades, if they gain `min_gain`, and fades held out of their fit bear a gain out.

    error: the pilots' noise in an entry of `remembered`.
    """
    count, _, outputs, _ = remembered.shape
    if count < _FEWEST:
        return None
    errors = np.broadcast_to(error * np.eye(outputs), (count, outputs, outputs))
    fade = np.arange(count) // IN_A_FADE
    white = WhiteCaptures(remembered.astype(complex), errors, np.ones(count, bool), 0 * errors, fade)
    best, present_ee = best_covariances(white, meter), meter.efficiencies(white, present).mean()
    fitted_ee = meter.efficiencies(white, best).mean()
    if fitted_ee <= (1 + min_gain) * present_ee:
        return None
    # A fit flatters itself by as much as it loses on new fades, and one to half of them loses twice that.
    return best if (fitted_ee + 2 * held_out_efficiencies(white, meter).mean()) / 3 > present_ee else None
