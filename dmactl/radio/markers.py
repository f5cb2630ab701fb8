"""Lining up one long recording with the array's steps, with no cable between them.

Before and after the probe patterns, the array blinks between its brightest and darkest state. The blinks show in the
recorded power, and tie the computer's clock to the radio's at both ends.
"""

import numpy as np

from dmactl.errors import InputError
from dmactl.model import Calibration
from dmactl.settings import ArraySettings

BLINKS = np.array([int(bit) for bit in "1111100011011101010000100101100"])  # a maximum-length sequence
_CLOSING = BLINKS[::-1]
_CLOCK_ERROR = 200e-6  # between the radio and the computer
_FALSE_ALARM_RATE = 1e-5  # at each lag; a marker that is found by chance is then caught by the other's place
_MOST_COMPONENTS = 8
_FLOOR = 1e-4  # keeps levels that are constant, but for rounding, from explaining anything


def blink_states(calibration: Calibration, array: ArraySettings | None = None) -> np.ndarray:
    """[2,K,L] the codes at which the array is darkest, and those at which it is brightest."""
    codes = calibration.coarse_codes()
    strength = abs(calibration.response_at(codes))
    states = codes[np.array([strength.argmin(-1), strength.argmax(-1)])]
    if array is None or np.allclose(abs(calibration.weights(states)), [strength.min(-1), strength.max(-1)], atol=0):
        return states
    # Elements that load each other resonate elsewhere together than alone. So judge whole patterns, by the power that
    # they collect from all directions alike.
    states = np.concatenate([states, [np.full(array.shape, code) for code in calibration.coarse_codes(16)]])
    combiners = calibration.combiner(states)
    power = np.vecdot(combiners, combiners @ np.sinc(2 * array.geometry.distances)).real.sum(1)
    return states[[power.argmin(), power.argmax()]]


def with_markers(patterns: np.ndarray, calibration: Calibration, array: ArraySettings | None = None) -> np.ndarray:
    """[T,K,L] codes with the blinks before and after them."""
    states = blink_states(calibration, array)
    return np.concatenate([states[BLINKS], patterns, states[_CLOSING]])


def locate_patterns(power: np.ndarray, held: np.ndarray) -> np.ndarray:
    """[T] the middle of the time for which each probe pattern was in force, in bins of the recording.

    power: [B,K] mean power of each output in B equal bins of time.
    held: [steps,2] from when until when each step of `with_markers` was held, in bins on the computer's clock.
    """
    blinks = len(BLINKS)
    levels = np.log(power + 1e-6 * power.mean() + 1e-300)
    opening = find_blinks(levels, held[:blinks], BLINKS, _FALSE_ALARM_RATE)
    closing = find_blinks(levels, held[-blinks:], _CLOSING, _FALSE_ALARM_RATE)
    if opening is None or closing is None:
        missing = "either marker" if opening is closing else f"the {'opening' if opening is None else 'closing'} marker"
        raise InputError(
            f"it does not show {missing} of the array's steps. Start the users' radios and the recording before "
            "--step, and stop them after it ends."
        )
    dwell = np.median(np.diff(held))
    # A change of pattern happens somewhere between two steps, so each marker is that much uncertain.
    changing = np.median(held[1:, 0] - held[:-1, 1])
    if abs(closing - opening) > dwell / 4 + changing + _CLOCK_ERROR * np.ptp(held):
        raise InputError(
            "its markers are not as far apart as the array's steps were. The radio dropped samples, or the "
            "recording is of another --step. Record again, at a lower sample rate if need be."
        )
    middles = held[blinks:-blinks].mean(1)
    return middles + np.interp(middles, [held[:blinks].mean(), held[-blinks:].mean()], [opening, closing])


def find_blinks(levels: np.ndarray, held: np.ndarray, bits: np.ndarray, false_alarm_rate: float) -> float | None:
    """What to add to `held` [blinks,2] to lay it on these blinks in log powers [B,F]; None if they are not there.

    Some mix of the levels must follow the bits too well for chance. A mix, since a "bright" microstrip may
    cancel a user's signal, and since fading that is common to the outputs leaves their ratios alone.
    """
    from scipy.special import betainc

    edges = np.rint(held - held[0, 0]).astype(int)
    count = len(levels) - edges[-1, 1] + 1
    if count < 1:
        return None
    centred = levels - levels.mean(0)
    principal = centred @ np.linalg.eigh(centred.T @ centred)[1][:, : -_MOST_COMPONENTS - 1 : -1]
    running = np.cumsum(np.pad(principal, ((1, 0), (0, 0))), axis=0)
    signs = (bits - bits.mean()) / np.linalg.norm(bits - bits.mean())

    def steps(lags: np.ndarray) -> np.ndarray:
        """[lags,blinks,components] the mean of each while each step was held."""
        means = np.diff(running[lags[:, None, None] + edges], axis=2)[:, :, 0] / np.diff(edges)
        return means - means.mean(1, keepdims=True)

    def p_values(lags: np.ndarray) -> np.ndarray:
        """The chance that the first few components would explain so much of unrelated bits."""
        means, used = steps(lags), np.arange(1, principal.shape[1] + 1)
        lower = np.linalg.cholesky(means.swapaxes(1, 2) @ means + _FLOOR * np.eye(len(used)))
        explained = (np.linalg.solve(lower, (signs @ means)[..., None])[..., 0] ** 2).cumsum(1)
        return betainc((len(bits) - 1 - used) / 2, used / 2, (1 - explained).clip(0, 1)).min(1)

    dwell = int(np.median(np.diff(edges)))
    lags = np.arange(0, count, max(dwell // 4, 1))
    found = np.concatenate([p_values(some) for some in np.array_split(lags, len(lags) // 4096 + 1)])
    if found.min() > false_alarm_rate:
        return None
    # The p-value has a flat bottom. The best mix's own swing peaks where the edges meet.
    rough = lags[found.argmin(), None]
    means = steps(rough)[0]
    mix = np.linalg.solve(means.T @ means + (_FLOOR + 0.01 * (means**2).sum()) * np.eye(means.shape[1]), signs @ means)
    near = np.arange(max(rough[0] - dwell // 2, 0), min(rough[0] + dwell // 2 + 1, count))
    return float(near[(steps(near) @ mix @ signs).argmax()] - held[0, 0])
