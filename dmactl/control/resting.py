"""Which codes the array returns to, after a fault, a kill or the end of a run. Nothing else decides that.

A job that only borrows the array gives back what it found, through `core.restoring`.
"""

from dataclasses import dataclass

import numpy as np

from dmactl.equipment import DMAArray
from dmactl.model import Design
from dmactl.run_store import ArrayState
from dmactl.settings import ArraySettings


@dataclass(frozen=True, eq=False)
class Resting:
    """[K,L] codes for the array to hold, and why those."""

    codes: np.ndarray
    state: ArrayState


def resting(settings: ArraySettings, design: Design | None, found: np.ndarray | None, *, park: bool = False) -> Resting:
    """The last good design, or else the codes that the job found, or else the safe bias."""
    if design is not None and not park:
        return Resting(np.asarray(design.codes), "design")
    if found is not None and not park:
        return Resting(found, "as found")
    return Resting(settings.safe_codes, "parked")


def found_codes(array: DMAArray, *, cut_off: bool) -> np.ndarray | None:
    """What a run finds on the array. After a start that was cut off, that may be a probe, and is nothing to keep."""
    return None if cut_off else array.read()
