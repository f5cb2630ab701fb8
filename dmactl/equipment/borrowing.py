"""Borrowing the array: for probe patterns, or for the blinks that find a stream's latency."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from dmactl.equipment.array import DMAArray, NothingSentError, apply_and_verify
from dmactl.errors import EquipmentError, ParkedError, warn


def codes_to_restore(array: DMAArray) -> np.ndarray:
    """The [K,L] codes that the array holds, or the safe ones if it has no read-back and none are remembered."""
    try:
        return array.read()
    except NothingSentError:
        return array.settings.safe_codes


@contextmanager
def restoring(array: DMAArray) -> Iterator[None]:
    """Put the array's present codes back afterwards. A failure to do so never hides the failure that came first."""
    previous = codes_to_restore(array)
    try:
        yield
    except ParkedError:  # `dmactl safe` has the last word
        raise
    except BaseException:
        try:
            apply_and_verify(array, previous)
        except EquipmentError as fault:
            warn(f"the array's state is unknown: it may still hold a probe pattern ({fault})")
        raise
    apply_and_verify(array, previous)
