"""What is refused, and what is warned of, before anything is fitted."""

from typing import NamedTuple

import numpy as np

from dmactl.errors import InputError
from dmactl.model import Captures, System, adjoint

_MOST_ELEMENTS, _MOST_MICROSTRIPS = 1024, 64
_MOST_COVARIANCE_NUMBERS = 1 << 23  # U·M²: 8 users of 1024 elements
_UNSEEN = 1e-5  # of the strongest direction's power: the probes have not shown one that is weaker
_CLIPPED_SAMPLES = 5  # different values at one extreme, which noise never gives
_SAME = 1e-6  # single precision's rounding
_RUINOUS_CLIPPING = 0.01  # share of the samples
_RUINOUS_REPEATS = 0.1  # share of the captures
_ROUNDING = 1e-3
_MOST_NAMED = 8


class Caveat(NamedTuple):
    """A reason to doubt an estimate. Programs rely on `code`, so it never changes."""

    code: str
    text: str
    fatal: bool = False  # the estimate must not be used


def check_shape(name: str, values: np.ndarray, axes: str, sizes: tuple[int, ...]) -> None:
    """InputError unless `values` has some entries along its first axis, T, and these sizes along the rest."""
    if values.shape[1:] != sizes or len(values) == 0:
        needed = ", ".join(f"{axis}={size}" for axis, size in zip(axes[1:], sizes, strict=True))
        raise InputError(
            f"{name} have shape {list(values.shape)}, but the bench needs [T≥1, {needed}]. Use the bench that they "
            "were made with, or correct its array and link sections."
        )


def check_finite(name: str, values: np.ndarray) -> None:
    """InputError naming the first entry along axis 0 that holds NaN or infinity."""
    broken = np.flatnonzero(~np.isfinite(values).reshape(len(values), -1).all(1))
    if len(broken):
        raise InputError(
            f"{name} {broken[0]} holds NaN or infinity ({len(broken)} of {len(values)} do). Remove or repeat them."
        )


def check_fit_size(system: System) -> None:
    """InputError if this bench is too large for its captures to be fitted. Quick, so ask before sounding."""
    users, elements, _ = system.snapshot_shape
    strips = system.microstrips
    if elements > _MOST_ELEMENTS or strips > _MOST_MICROSTRIPS or users * elements**2 > _MOST_COVARIANCE_NUMBERS:
        raise InputError(
            f"captures can be fitted for at most {_MOST_ELEMENTS} elements on {_MOST_MICROSTRIPS} microstrips, with "
            f"users × elements² at most {_MOST_COVARIANCE_NUMBERS:,}. The bench has {users} users and {elements} "
            f"elements on {strips} microstrips. Use fewer users, or a part of the array."
        )


def check_captures(captures: Captures, system: System) -> None:
    """InputError unless these captures can be fitted on this bench."""
    check_fit_size(system)
    users, _, antennas = system.snapshot_shape
    outputs, pattern, count = system.outputs, (system.microstrips, system.elements), len(captures.captures)
    band = () if captures.frequencies_hz is None else np.shape(captures.frequencies_hz)
    for name, each, values, axes, sizes in (
        ("the captures", "capture", captures.captures, "TFUKN" if band else "TUKN", (*band, users, outputs, antennas)),
        ("the probes", "probe", captures.probes, "TKL", pattern),
        ("the noise variances", "the noise variance of capture", captures.noise_variance, "TK", (outputs,)),
        ("the codes", "the pattern of capture", captures.codes, "TKL", pattern),
        ("the noise covariances", "the noise covariance of capture", captures.noise_covariance, "TKK", (outputs,) * 2),
    ):
        if values is not None:
            check_shape(name, values, axes, sizes)
            if len(values) != count:
                raise InputError(f"there are {count} captures, but {name} are for {len(values)}. Give one of each.")
            check_finite(each, values)
    if count < 2:
        raise InputError("1 capture is too few to fit and check. Raise sounder.captures: 200 is usual.")
    if captures.noise_variance.min() < 0:
        raise InputError("a noise variance is negative. Give powers, not decibels.")
    if not captures.probes.any():
        raise InputError(
            "every probe weight is zero, so the captures say nothing of the channel. Check the calibration."
        )
    if captures.noise_covariance is not None:
        _check_covariances(captures.noise_covariance)


def _check_covariances(covariances: np.ndarray) -> None:
    slack = _ROUNDING * abs(covariances).max((1, 2))
    wrong = abs(covariances - adjoint(covariances)).max((1, 2)) > slack
    wrong |= np.linalg.eigvalsh(covariances)[:, 0] < -slack
    if wrong.any():
        raise InputError(
            f"the noise covariance of capture {wrong.argmax()} is not Hermitian and positive semidefinite. "
            "Give the mean of n nᴴ over the outputs' noise n, or leave it out."
        )


def silent_user_caveats(heard: np.ndarray, reason: str) -> list[Caveat]:
    """For [U] booleans. With nobody heard there is nothing to estimate, which is an InputError."""
    if not heard.any():
        raise InputError(f"every user is silent: {reason}.")
    texts = (f"user {user} is silent, and gets a zero channel: {reason}." for user in np.flatnonzero(~heard))
    return [Caveat("silent_user", text) for text in texts]


def clipping_caveats(captures: Captures, numbers: np.ndarray) -> list[Caveat]:
    """Clipping leaves many different samples at one limit, of I and Q or of the magnitude. `numbers` [T] name them."""
    samples = captures.captures
    sizes = [np.maximum(abs(samples.real), abs(samples.imag))]
    if captures.noise_variance.any():  # without noise, a still channel repeats its magnitudes
        sizes.append(abs(samples))
    clipped = np.zeros(samples.shape, bool)
    for size in sizes:
        for axes in (None, (0, 1, 3), (0, 2, 3)):  # the limit of all receivers, of each, or on each user's own scale
            at_limit = size > (1 - _SAME) * size.max(axes, keepdims=True)
            at_limit &= at_limit.sum(axes, keepdims=True) >= _CLIPPED_SAMPLES
            if len(np.unique(samples[at_limit])) >= _CLIPPED_SAMPLES:
                clipped |= at_limit
    if not clipped.any():
        return []
    text = (
        f"the captures look clipped: {clipped.sum()} of {clipped.size} samples sit at a limit, the first in capture "
        f"{numbers[clipped.any((1, 2, 3)).argmax()]}. Lower the receivers' gain or the pilot power, and sound again."
    )
    return [Caveat("clipping", text, fatal=bool(clipped.mean() > _RUINOUS_CLIPPING))]


def repeat_caveats(captures: Captures) -> list[Caveat]:
    """A capture that equals the one before, bit for bit, through another pattern, came from a stale buffer."""
    samples, probes = (each.reshape(len(each), -1) for each in (captures.captures, captures.probes))
    stale = np.r_[False, (samples[1:] == samples[:-1]).all(1) & (probes[1:] != probes[:-1]).any(1)] & samples.any(1)
    if not stale.any():
        return []
    text = (
        f"the capture before is repeated exactly in {name_some('capture', stale)}, though the pattern changed. Check "
        "that the receiver was running, and that the script which saved them copied its buffer."
    )
    return [Caveat("repeated_captures", text, fatal=bool(stale.mean() > _RUINOUS_REPEATS))]


def span_caveats(captures: Captures) -> list[Caveat]:
    """Each microstrip's probes must reach all its elements, and show how they correlate at every distance.

    If the codes varied enough, what the weights still miss is beyond the array, like a dead element, and no loss.
    """
    blind = _blind_microstrips(captures.probes)
    if captures.codes is not None and blind.any():
        blind &= _blind_microstrips(_as_phasors(captures.codes))
    if not blind.any():
        return []
    text = (
        f"the {len(captures.probes)} probes do not span the array: on {name_some('microstrip', blind)} they are too "
        f"few or too alike, so part of the channel is guessed. Use at least {2 * captures.probes.shape[2]} different "
        "patterns that vary all elements together, as `dmactl sound` does."
    )
    return [Caveat("probes_do_not_span", text)]


def _blind_microstrips(probes: np.ndarray) -> np.ndarray:
    """[K] booleans for probes [T,K,L]. Their beam patterns, at 2L − 1 angles, stand for their autocorrelations."""
    blind = []
    for weights in probes.swapaxes(0, 1).astype(complex):
        beams = abs(np.fft.fft(weights, 2 * weights.shape[1] - 1)) ** 2
        of_weights, of_beams = (np.linalg.eigvalsh(rows.conj().T @ rows) for rows in (weights, beams))
        blind.append(of_weights[0] <= _UNSEEN * of_weights[-1] or of_beams[0] <= _UNSEEN**2 * of_beams[-1])
    return np.array(blind)


def _as_phasors(codes: np.ndarray) -> np.ndarray:
    """The weights that an ideal Lorentzian element would give, if these codes swept it round half of its circle."""
    return 1 - np.exp(1j * np.pi * (codes - codes.min()) / max(np.ptp(codes), 1))


def name_users(chosen: np.ndarray) -> str:
    return name_some("user", chosen)


def name_some(kind: str, chosen: np.ndarray) -> str:
    """Such as "user 2" or "users 0, 3", for booleans."""
    numbers = np.flatnonzero(chosen)
    listed = ", ".join(map(str, numbers[:_MOST_NAMED]))
    more = f" and {len(numbers) - _MOST_NAMED} more" if len(numbers) > _MOST_NAMED else ""
    return f"{kind}{'s' if len(numbers) > 1 else ''} {listed}{more}"
