"""Whether a sounder that hears only part of the link's band can speak for the rest."""

import numpy as np

from dmactl.model import Band, Calibration, evenly
from dmactl.settings import Bench

_ENOUGH = 0.6  # of the bandwidth. OFDM leaves a fifth empty at the edges
_STEPS = 8
_GAIN_CHANGE = 0.1  # of the array's power gain, between the part that was heard and the whole
_RIPPLE = 0.15  # the deviation of a user's mean power over the subcarriers, as a share of it
_ALIKE = 0.95  # captures of a channel that holds still. Rayleigh fading at one output gives 0.79
_ROOM_HZ = 15e6  # a room's echoes change a still channel within this


def narrow_sounder_warning(
    bench: Bench,
    calibration: Calibration | None,
    codes: np.ndarray,
    outputs: np.ndarray,
    noise: float,
    frequencies_hz: np.ndarray | None,
) -> str | None:
    """For captures [T,U,O,N] or [T,F,U,O,N] through [K,L] codes, with this noise variance in each entry."""
    hertz = np.array([bench.array.frequency]) if frequencies_hz is None else frequencies_hz
    width_hz, heard_hz = bench.link.bandwidth, np.ptp(hertz) * len(hertz) / max(len(hertz) - 1, 1)
    if heard_hz >= _ENOUGH * width_hz:
        return None
    outputs = outputs.reshape(len(outputs), len(hertz), bench.link.users, -1)
    change = _gain_change(calibration, codes, hertz, Band.split(bench.array.frequency, width_hz, _STEPS))
    if abs(change) > _GAIN_CHANGE:
        reason = f"the calibration shows the array's gain to be {abs(change):.0%} {'lower' if change < 0 else 'higher'}"
        reason += " over the whole band"
    elif _ripples(outputs):
        reason = "the channel changes with frequency even within that"
    elif width_hz - heard_hz > _ROOM_HZ and _holds_still(outputs, noise):
        reason = "the channel holds still, so any echo makes it another at other frequencies"
    else:
        return None
    part = f"{heard_hz / 1e6:.3g} MHz" if heard_hz else "one frequency"
    return (
        f"the sounder hears only {part} of the link's {width_hz / 1e6:g} MHz, and {reason}. The EE holds only for the "
        "part that was heard. Sound the whole band, or set link.bandwidth to that part."
    )


def _gain_change(calibration: Calibration | None, codes: np.ndarray, heard_hz: np.ndarray, link: Band) -> float:
    """The mean over the link's band against that over the part heard, less 1, for the fields that the codes suit."""
    if calibration is None or calibration.spectrum is None or not np.isin(codes, calibration.codes).all():
        return 0.0
    known = calibration.spectrum.band.frequencies_hz
    heard, whole = (
        calibration.over(codes, each.clip(known[0], known[-1])).matrix
        for each in (heard_hz[evenly(len(heard_hz), _STEPS)], link.frequencies_hz)
    )
    suited = heard[len(heard) // 2]
    part, all_over = (float(np.mean(abs(np.vecdot(suited, each)) ** 2)) for each in (heard, whole))
    return all_over / part - 1 if part else 0.0


def _ripples(outputs: np.ndarray) -> bool:
    """Whether some user's power differs between subcarriers of [T,F,U,X], alike in the earlier and the later half."""
    halves = np.array([half.mean(0) for half in np.array_split((abs(outputs) ** 2).sum(-1), 2)])
    means = halves.mean(1)
    return bool(((halves - means[:, None]).prod(0).mean(0) > _RIPPLE**2 * means.prod(0)).any())


def _holds_still(outputs: np.ndarray, noise: float) -> bool:
    lag = len(outputs) // 2
    signal = (abs(outputs) ** 2).sum(-1).mean() - noise * outputs.any((0, 1)).sum(-1).mean()
    return bool(
        signal > noise * outputs.shape[-1] and abs(np.vecdot(outputs[lag:], outputs[:-lag])).mean() > _ALIKE * signal
    )
