"""The calibration table: each element's complex response at each bias code."""

import hashlib
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from dmactl.core.array_settings import RATING_CAUTION, ArraySettings, same_carrier
from dmactl.core.errors import InputError
from dmactl.core.model import block_diagonal

_SAMPLED_CODES, _SAMPLED_ELEMENTS = 384, 64  # enough to see where the responses move fastest


@dataclass(frozen=True, eq=False)
class Calibration:
    """Responses as measured, never conjugated. Codes that were not measured are absent."""

    response: np.ndarray  # [K,L,C] complex; [1,1,C] means all elements alike
    codes: np.ndarray  # [C] strictly rising
    volts: np.ndarray  # [C]
    frequency_hz: float | None = None

    @property
    def coupled(self) -> bool:
        """Whether the elements load each other, so that only `combiner` says all that codes do."""
        return False

    @property
    def shape(self) -> tuple[int, int]:
        """(K, L), or (1, 1) if all elements are alike."""
        return self.response.shape[0], self.response.shape[1]

    @property
    def fingerprint(self) -> str:
        """Tells calibrations apart, but not last digits that differ between machines."""
        return digest(self.codes, self.response)

    def weights(self, codes: np.ndarray) -> np.ndarray:
        """The weights [...,K,L] that codes [...,K,L] give."""
        index = self.index_of(codes)
        if index.ndim < 2:
            raise InputError(f"codes have shape {list(index.shape)}, but need a row for each microstrip.")
        strip, element = np.indices(index.shape[-2:])
        return np.broadcast_to(self.response, (*index.shape[-2:], len(self.codes)))[strip, element, index]

    def combiner(self, codes: np.ndarray, frequency_hz: float | None = None) -> np.ndarray:
        """[...,K,M] from the incident field to the outputs, for codes [...,K,L]. Only the carrier is known."""
        self.check_frequency(frequency_hz)
        return block_diagonal(self.weights(codes))

    def response_at(self, codes: np.ndarray) -> np.ndarray:
        """[K,L,n] of `response`, for the same [n] codes at every element or for [K,L,n] of their own."""
        index = self.index_of(codes)
        if index.ndim == 1:
            return self.response[..., index]
        return np.take_along_axis(np.broadcast_to(self.response, (*index.shape[:2], len(self.codes))), index, -1)

    def coarse_codes(self, most: int = 256) -> np.ndarray:
        """At most `most` rising codes, both ends among them, that lie evenly along the elements' curves."""
        if len(self.codes) <= most:
            return self.codes
        sample = np.unique(np.linspace(0, len(self.codes) - 1, _SAMPLED_CODES).round().astype(int))
        curves = self.response_at(self.codes[sample]).reshape(-1, len(sample))
        steps = abs(np.diff(curves[:: -(-len(curves) // _SAMPLED_ELEMENTS)])).mean(0)
        along = np.cumsum(np.r_[0, steps + 0.1 * steps.mean() + 1e-300])  # a flat stretch keeps a few codes too
        return self.codes[np.unique(np.interp(np.linspace(0, along[-1], most), along, sample).round().astype(int))]

    def index_of(self, codes: np.ndarray) -> np.ndarray:
        """Where each of these stands in `codes`; InputError for one that is absent."""
        codes = np.asarray(codes)
        if codes.dtype.kind not in "biuf":
            raise InputError(f"codes must be whole numbers, but these are of type {codes.dtype}.")
        index = np.searchsorted(self.codes, codes).clip(max=len(self.codes) - 1)
        missing = self.codes[index] != codes
        if missing.any():
            raise InputError(
                f"code {codes[missing][0]} is not in the calibration, whose {len(self.codes)} codes run from "
                f"{self.codes[0]} to {self.codes[-1]}. Use a calibration that covers it."
            )
        return index

    def check_frequency(self, frequency_hz: float | None) -> None:
        """InputError unless the calibration is known to hold there. None stands for its own carrier."""
        if frequency_hz is not None and not (self.frequency_hz and same_carrier(frequency_hz, self.frequency_hz)):
            raise InputError(f"this calibration was not made at {frequency_hz / 1e9:g} GHz. Calibrate there.")

    def for_array(self, array: ArraySettings, source: object = "the calibration") -> Self:
        """This table with a full [K,L,C] response; InputError, naming `source`, if it was made for another array."""
        strips, elements = self.shape
        if self.shape != array.shape and (self.coupled or self.shape != (1, 1)):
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
                f"Correct array.bias (bits, min, max), or calibrate again. {RATING_CAUTION}"
            )
        if self.shape == array.shape:
            return self
        return replace(self, response=np.broadcast_to(self.response, (*array.shape, len(self.codes))))


def digest(codes: np.ndarray, *arrays: np.ndarray) -> str:
    """Of the codes, and of each array to six digits of its peak. Row by row, so that a 16-bit table is never copied."""
    content = hashlib.sha256()
    for values in arrays:
        rows = list(np.ndindex(values.shape[:-1]))
        peak = max(abs(values[row]).max() for row in rows)
        for row in rows:
            content.update(((values[row].astype(complex) / peak).round(6) + 0).tobytes())  # + 0 turns −0 into 0
        content.update(codes.astype("<i8").tobytes() + f"{peak:.6g}".encode())
    return content.hexdigest()[:12]
