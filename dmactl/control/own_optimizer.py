"""A researcher's function in the optimiser's place. Whatever it does, only checked codes come out."""

import traceback
from collections.abc import Callable
from copy import deepcopy

import numpy as np
from numpy.typing import ArrayLike

from dmactl.equipment import checked_codes
from dmactl.errors import DmactlError, InputError, ParkedError
from dmactl.model import Calibration, Statistics, System
from dmactl.settings import ArraySettings

# What is known of the channel, the array's model and the link -> [K,L] codes.
Optimizer = Callable[[Statistics, Calibration, System], ArrayLike]


def name_of(optimizer: Optimizer) -> str:
    return str(getattr(optimizer, "__qualname__", type(optimizer).__qualname__))


def guarded(optimizer: Optimizer, array: ArraySettings) -> Optimizer:
    """With DmactlError for any failure, and for codes that the array or its model does not have."""

    def choose(statistics: Statistics, model: Calibration, link: System) -> np.ndarray:
        try:
            chosen = optimizer(deepcopy(statistics), deepcopy(model), link)  # later cycles need them unchanged
        except ParkedError:
            raise
        except Exception as fault:
            place = traceback.extract_tb(fault.__traceback__)[:2][-1]
            raise DmactlError(
                f"the optimizer {name_of(optimizer)} failed at {place.filename}, line {place.lineno}, with "
                f"{type(fault).__name__}: {str(fault).rstrip('.')}."
            ) from fault
        try:
            codes = checked_codes(chosen, array)
            model.index_of(codes)
        except InputError as fault:
            raise DmactlError(f"what the optimizer {name_of(optimizer)} returned was not sent: {fault}") from None
        return codes

    return choose
