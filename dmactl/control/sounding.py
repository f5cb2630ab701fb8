"""Sounding: step the array through probe patterns, and capture its outputs at each."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from dmactl.core import (
    Calibration,
    Captures,
    DMAArray,
    EquipmentError,
    Reading,
    Sounder,
    apply_and_verify,
    warn,
)

# Called as each capture arrives, with its position among the patterns, the reading, and Unix seconds.
OnCapture = Callable[[int, Reading, float], None]
_TAKES = 3


def sound_patterns(
    array: DMAArray,
    sounder: Sounder,
    calibration: Calibration,
    patterns: np.ndarray,
    first_index: int = 0,
    on_capture: OnCapture | None = None,
) -> Captures:
    """One capture for each of the [T,K,L] code patterns. However it ends, the array gets its previous codes back."""
    probes = calibration.weights(patterns)
    readings, times = [], []
    with restoring(array):
        for position, codes in enumerate(patterns):
            readings.append(_capture(array, sounder, codes, first_index + position))
            times.append(time.time())
            if on_capture:
                on_capture(position, readings[-1], times[-1])
    outputs = np.array([reading.outputs for reading in readings])
    variances = np.array([reading.noise_variance for reading in readings])
    known = all(reading.noise_covariance is not None for reading in readings)
    covariances = np.array([reading.noise_covariance for reading in readings]) if known else None
    return Captures(outputs, probes, variances, patterns, np.array(times), covariances, calibration)


def _capture(array: DMAArray, sounder: Sounder, codes: np.ndarray, index: int) -> Reading:
    """Read back after the capture: a board that restarted or parked itself meanwhile would spoil it unseen."""
    for _ in range(_TAKES):
        array.apply(codes)
        reading = sounder.capture(index)
        if np.array_equal(array.read(), codes):
            return _checked(reading, len(codes))
    raise EquipmentError(
        f"the array lost its probe pattern during a capture, {_TAKES} times running. Check the board's supply, and "
        "that its watchdog is longer than a capture."
    )


def _checked(reading: Reading, microstrips: int) -> Reading:
    """A plug-in's bad reading must not spoil the good ones beside it."""
    outputs, variance = np.asarray(reading.outputs), np.asarray(reading.noise_variance)
    if outputs.ndim != 3 or outputs.shape[1] != microstrips or variance.shape != (microstrips,):
        raise EquipmentError(
            f"the sounder gave outputs {list(outputs.shape)} and noise {list(variance.shape)}, but [U,K,N] and [K] "
            f"are needed, with K = {microstrips}. Check the sounder's back end."
        )
    if not (np.isfinite(outputs).all() and np.isfinite(variance).all() and variance.min() >= 0):
        raise EquipmentError("the sounder gave a NaN, an infinity or a negative noise variance. Check its receivers.")
    return Reading(outputs, variance, reading.noise_covariance)


@contextmanager
def restoring(array: DMAArray) -> Iterator[None]:
    """Put the array's present codes back afterwards. A failure to do so never hides the failure that came first."""
    previous = array.read()
    try:
        yield
    except BaseException:
        try:
            apply_and_verify(array, previous)
        except EquipmentError as fault:
            warn(f"the array's state is unknown: it may still hold a probe pattern ({fault})")
        raise
    apply_and_verify(array, previous)
