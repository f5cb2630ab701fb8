"""Lining up one long recording with the array's steps, with no cable between them.

Before and after the probe patterns, the array blinks between its brightest and darkest state. The blinks show in the
recorded power, and tie the computer's clock to the radio's at both ends.
"""

import numpy as np

from dmactl.core import Calibration, InputError

BLINKS = np.array([int(bit) for bit in "1111100011011101010000100101100"])  # a maximum-length sequence
_CLOSING = BLINKS[::-1]
_CLOCK_ERROR = 200e-6  # between the radio and the computer


def blink_states(calibration: Calibration) -> np.ndarray:
    """[2,K,L] the codes at which each element is darkest, and those at which it is brightest."""
    codes = calibration.coarse_codes()
    strength = abs(calibration.response_at(codes))
    return codes[np.array([strength.argmin(-1), strength.argmax(-1)])]


def with_markers(patterns: np.ndarray, calibration: Calibration) -> np.ndarray:
    """[T,K,L] codes with the blinks before and after them."""
    states = blink_states(calibration)
    return np.concatenate([states[BLINKS], patterns, states[_CLOSING]])


def locate_patterns(power: np.ndarray, held: np.ndarray) -> np.ndarray:
    """[T] the middle of the time for which each probe pattern was in force, in bins of the recording.

    power: [B,K] mean power of each output in B equal bins of time.
    held: [steps,2] from when until when each step of `with_markers` was held, in bins on the computer's clock.
    """
    blinks = len(BLINKS)
    levels = np.log(power + 1e-6 * power.mean() + 1e-300)
    opening, closing = find_blinks(levels, held[:blinks], BLINKS), find_blinks(levels, held[-blinks:], _CLOSING)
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


def find_blinks(levels: np.ndarray, held: np.ndarray, bits: np.ndarray) -> float | None:
    """What to add to `held` [blinks,2] to lay it on these blinks in levels [B,K]; None if they are not there."""
    edges = np.rint(held - held[0, 0]).astype(int)
    count = len(levels) - edges[-1, 1] + 1
    if count < 1:
        return None
    running = np.cumsum(np.pad(levels - levels.mean(0), ((1, 0), (0, 0))), axis=0)
    signs = (bits - bits.mean()) / np.linalg.norm(bits - bits.mean())
    swing, total, squares = np.zeros((3, count, levels.shape[1]))
    for (first, last), sign in zip(edges, signs, strict=True):
        level = (running[last : last + count] - running[first : first + count]) / (last - first)
        swing, total, squares = swing + sign * level, total + level, squares + level**2
    # Squared, because a "bright" microstrip may happen to cancel the users' signals.
    likeness = (swing**2 / (squares - total**2 / len(bits) + 1e-9)).mean(1)
    rough = int(likeness.argmax())
    if likeness[rough] < 0.25 + 0.35 / levels.shape[1]:
        return None
    # The likeness has a flat top; the swing itself peaks where the edges meet.
    near = np.flatnonzero(abs(np.arange(count) - rough) <= np.median(np.diff(edges)))
    return float(near[(swing[near] ** 2).sum(1).argmax()] - held[0, 0])
