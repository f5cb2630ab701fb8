"""The calibration table: each element's complex response at each bias code."""

import hashlib
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from dmactl.core.array_settings import ArraySettings
from dmactl.core.errors import InputError


@dataclass(frozen=True, eq=False)
class Calibration:
    """Responses as measured, never conjugated. Codes that were not measured are absent."""

    response: np.ndarray  # [K,L,C] complex; [1,1,C] means all elements alike
    codes: np.ndarray  # [C] strictly rising
    volts: np.ndarray  # [C]
    frequency_hz: float | None = None

    @property
    def fingerprint(self) -> str:
        """Tells tables apart, but not last digits that differ between machines."""
        peak = abs(self.response).max()
        rounded = (self.response.astype(complex) / peak).round(6) + 0  # + 0 turns −0 into 0
        content = rounded.tobytes() + self.codes.astype("<i8").tobytes() + f"{peak:.6g}".encode()
        return hashlib.sha256(content).hexdigest()[:12]

    def weights(self, codes: np.ndarray) -> np.ndarray:
        """The weights [...,K,L] that codes [...,K,L] give."""
        index = np.searchsorted(self.codes, codes).clip(max=len(self.codes) - 1)
        missing = self.codes[index] != codes
        if missing.any():
            raise InputError(
                f"code {codes[missing][0]} is not in the calibration, whose {len(self.codes)} codes run from "
                f"{self.codes[0]} to {self.codes[-1]}. Use a calibration that covers it."
            )
        strip, element = np.indices(codes.shape[-2:])
        return np.broadcast_to(self.response, (*codes.shape[-2:], len(self.codes)))[strip, element, index]

    def for_array(self, array: ArraySettings, source: object = "the calibration") -> Self:
        """This table with a full [K,L,C] response; InputError, naming `source`, if it was made for another array."""
        strips, elements = self.response.shape[:2]
        if (strips, elements) not in (array.shape, (1, 1)):
            raise InputError(
                f"{source} is for {strips} microstrips of {elements} elements, but the bench has {array.microstrips} "
                f"of {array.elements}. Correct array.microstrips and array.elements, or calibrate this array."
            )
        if self.frequency_hz and not array.works_at(self.frequency_hz):
            raise InputError(
                f"{source} was made at {self.frequency_hz / 1e9:g} GHz, but array.frequency is "
                f"{array.frequency / 1e9:g} GHz. Correct array.frequency, or calibrate at that frequency."
            )
        bias = array.bias
        wrong = (bias.nearest_codes(self.volts) != self.codes) | (self.codes < 0) | (self.codes > bias.top_code)
        if wrong.any():
            last = np.flatnonzero(wrong)[-1]
            raise InputError(
                f"{source} was made for another bias range: its code {self.codes[last]} is {self.volts[last]:g} V, "
                f"but the bench has codes 0 to {bias.top_code} for {bias.min:g} to {bias.max:g} V. "
                "Correct array.bias (bits, min, max), or calibrate again."
            )
        return replace(self, response=np.broadcast_to(self.response, (*array.shape, len(self.codes))))
