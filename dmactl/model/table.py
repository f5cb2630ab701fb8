"""The array whose elements do not load each other: a response for each element and code."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from dmactl.errors import InputError
from dmactl.model.band import Spectrum, between_codes
from dmactl.model.calibration import Calibration, digest
from dmactl.model.combiner import Combiner
from dmactl.model.geometry import Geometry
from dmactl.model.tuning import TableTuning, Tuning

_DARKEST = 1e-4  # of the peak response. A step from a larger load than its reciprocal would lose all its digits


@dataclass(frozen=True, eq=False)
class Table(Calibration):
    """Each element's response depends on its own code alone."""

    kind = "table"
    coupled = False
    response: np.ndarray  # [K,L,C] complex; [1,1,C] means all elements alike
    codes: np.ndarray
    volts: np.ndarray
    frequency_hz: float | None = None
    geometry: Geometry | None = None
    spectrum: Spectrum | None = None

    @property
    def shape(self) -> tuple[int, int]:
        return self.response.shape[0], self.response.shape[1]

    @property
    def fingerprint(self) -> str:
        return digest(self.codes, self.response)

    def behind(self, gains: np.ndarray) -> Self:
        each = gains.repeat(self.shape[0] // len(gains))[:, None, None]
        return replace(
            self, response=self.response * each, spectrum=self.spectrum and self.spectrum.scaled("response", each)
        )

    def _interpolated(self, spectrum: Spectrum, frequency_hz: float) -> dict[str, np.ndarray]:
        response = spectrum.at(frequency_hz)["response"]
        if not np.array_equal(spectrum.codes, self.codes):
            response = between_codes(response, spectrum.codes, self.codes)
        return {"response": np.broadcast_to(response, self.response.shape)}

    def realise(self, codes: np.ndarray, frequency_hz: float | None = None) -> Combiner:
        response = self.at(frequency_hz).response
        index = self.index_of(codes)
        if index.ndim < 2:
            raise InputError(f"codes have shape {list(index.shape)}, but need a row for each microstrip.")
        strip, element = np.indices(index.shape[-2:])
        weights = np.broadcast_to(response, (*index.shape[-2:], len(self.codes)))[strip, element, index]
        return Combiner.of_weights(weights, self.outputs)

    def response_at(self, codes: np.ndarray) -> np.ndarray:
        if codes is self.codes:  # no copy, which may be gigabytes where the elements share one curve
            return self.response
        index = self.index_of(codes)
        if index.ndim == 1:
            return self.response[..., index]
        return np.take_along_axis(np.broadcast_to(self.response, (*index.shape[:2], len(self.codes))), index, -1)

    settings_at = response_at

    def loads_at(self, codes: np.ndarray) -> np.ndarray:
        """A table is the network without mutual admittance, so a load is the reciprocal of a response."""
        response = self.response_at(codes)
        return 1 / np.where(abs(response) > self._darkest, response, self._darkest)

    @cached_property
    def _darkest(self) -> float:
        return _DARKEST * float(abs(self.response[..., :: 1 + len(self.codes) // 64]).max())

    def solved(self, loads: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        combiner = Combiner.of_weights(1 / loads.reshape(self.shape), self.outputs)
        return combiner.matrix, 1 / loads[None], np.ones(len(loads))

    def fits(self, shape: tuple[int, ...]) -> bool:
        return self.shape in (shape, (1, 1))

    def tuning(self, codes: np.ndarray, fields: np.ndarray | None = None) -> Tuning:
        return TableTuning(self._settings_of(codes), self.outputs or codes.shape[-2], fields)

    @property
    def probed_codes(self) -> np.ndarray:
        """All of them: an unfinished campaign needs the same patterns from its seed, in every release."""
        return self.codes

    def recorded_combiner(self, codes: np.ndarray, weights: np.ndarray, outputs: int) -> Combiner:
        return Combiner.of_weights(weights, outputs)

    def for_shape(self, shape: tuple[int, int], source: object = "the calibration") -> Self:
        if np.shape(self.response)[2:] != (len(self.codes),) or not len(self.codes):
            raise InputError(
                f"{source}'s response has shape {np.shape(self.response)}, but this array needs "
                f"{(*shape, len(self.codes))}: microstrips, elements, codes. Use this array's calibration."
            )
        if self.shape == (1, 1):
            return self._with(response=np.broadcast_to(self.response, (*shape, len(self.codes))))
        return super().for_shape(shape, source)


Calibration.plain = Table
