"""The users' covariances from captures through a design. They need far more fades than its codes do.

A sounding over 20 slow fades finds the codes, but aims the users' beams at what those fades happened to favour.
"""

import numpy as np

from dmactl.errors import InputError
from dmactl.measuring.metering import Meter
from dmactl.measuring.white import WhiteCaptures
from dmactl.model import Performance, consumed_power_w, expected_gain, performance

IN_A_FADE = 2  # captures that are remembered of each
_FEWEST, _MOST = 20 * IN_A_FADE, 160 * IN_A_FADE


def best_covariances(white: WhiteCaptures, meter: Meter) -> np.ndarray:
    """[U,N,N] watts."""
    from dmactl.optimize import covariances_for_outputs

    try:
        return covariances_for_outputs(white.samples, meter.system, error=white.usual_error)
    except InputError:  # too much pilot noise to take off. The meter warns of that, and the captures are spent
        return covariances_for_outputs(white.samples, meter.system)


def held_out_rates(white: WhiteCaptures, meter: Meter) -> tuple[np.ndarray, np.ndarray]:
    """Mbit/s [T,U] and Mbit/J [T] of each half of the captures, under the best covariances for the other.

    Halves are blocks A B B A.
    """
    kept, rates = np.flatnonzero(white.kept), np.full((len(white.kept), meter.system.users), np.nan)
    power_w = np.ones(len(rates))
    inner = np.isin(np.arange(len(kept)) * 4 // len(kept), (1, 2))
    for fitted, judged in ((kept[inner], kept[~inner]), (kept[~inner], kept[inner])):
        covariances = best_covariances(white.take(fitted), meter)
        rates[judged], power_w[judged] = (
            meter.rates(white, covariances)[judged],
            consumed_power_w(covariances, meter.system),
        )
    return rates, rates.sum(1) / power_w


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
    best, system = best_covariances(white, meter), meter.system

    def delivered(rates: np.ndarray, covariances: np.ndarray) -> Performance:
        return performance(rates.mean(0) * 1e6 / system.bandwidth_hz, covariances, system)

    now = delivered(meter.rates(white, present), present)
    fitted = expected_gain(system, delivered(meter.rates(white, best), best), now)
    if fitted <= min_gain:
        return None
    held_out = expected_gain(system, delivered(held_out_rates(white, meter)[0], best), now)
    # A fit flatters itself by as much as it loses on new fades, and one to half of them loses twice that.
    return best if fitted + 2 * held_out > 0 else None
