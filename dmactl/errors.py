"""The failures that dmactl expects. Each message says what is wrong, where, and what to do."""

import difflib
import warnings
from collections.abc import Iterable


class DmactlError(Exception):
    """A job failed. The command line prints the message and exits with `exit_status`."""

    exit_status = 1


class InputError(DmactlError, ValueError):
    """A file, a setting or an argument is wrong. Nothing was written or sent."""

    exit_status = 2


class EquipmentError(DmactlError):
    """A board or an instrument is missing, silent, or did not do what it was told."""


class StateUnknownError(EquipmentError):
    """The equipment failed in a way that leaves the array's present bias unknown."""


class SuspectCapturesError(EquipmentError):
    """A sounder has found that its last `count` readings, already returned, may belong to other patterns."""

    def __init__(self, message: str, count: int = 0) -> None:
        super().__init__(message)
        self.count = count


class ParkedError(DmactlError):
    """`dmactl safe` stopped the job and parked the array, which takes no further frame from it."""


class SolverError(DmactlError):
    """A numerical method failed, so there is no result."""


class DmactlWarning(UserWarning):
    """The job was done, but its result deserves less trust than it seems to."""


def warn(message: str) -> None:
    warnings.warn(message, DmactlWarning, stacklevel=3)


def suggest(name: str, valid: Iterable[str]) -> str:
    """A sentence that points from a mistyped name to the nearest valid one."""
    names = sorted(valid)
    nearest = difflib.get_close_matches(name.lower(), names, n=1, cutoff=0.5)
    return f"Did you mean '{nearest[0]}'?" if nearest else f"Valid names: {', '.join(names)}."
