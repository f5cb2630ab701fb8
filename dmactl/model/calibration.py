"""What is known of an array: the complex response of its elements at each bias code."""

import hashlib
from abc import abstractmethod
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, Protocol, Self

import numpy as np

from dmactl.errors import InputError
from dmactl.model.band import Band, Spectrum, same_carrier
from dmactl.model.combiner import ArrayModel, Combiner
from dmactl.model.geometry import Geometry
from dmactl.model.tuning import Tuning

_SAMPLED_CODES, _SAMPLED_ELEMENTS = 384, 64  # enough to see where the responses move fastest
_SPACING_TOLERANCE = 0.01  # moves a beam at 30° by a third of a degree


class DescribedArray(Protocol):
    """What a calibration is checked against: the bench's `array` section."""

    @property
    def geometry(self) -> Geometry: ...

    def check_codes(self, codes: np.ndarray, volts: np.ndarray, source: object) -> None:
        """InputError unless these codes give these volts."""


class Calibration(ArrayModel):
    """An array model that was measured: a `Table` or a `Network`. Responses are as measured, never conjugated.

    `Calibration(response, codes, volts, frequency_hz)` makes a table. Codes that were not measured are absent.
    """

    plain: ClassVar[type["Calibration"]]  # `Table`, which `Calibration(...)` makes
    kind: ClassVar[str]  # as messages and files name it
    coupled: ClassVar[bool]  # whether the elements load each other, so that `weights` is only a view
    holds_coupling: ClassVar[str] = ""  # why a matrix of mutual coupling must not be added to it, if so
    weights_type: ClassVar[type[np.ndarray]] = np.ndarray  # of its designs' weights
    response: np.ndarray  # [K,L,C] complex
    codes: np.ndarray  # [C] strictly rising
    volts: np.ndarray  # [C]
    frequency_hz: float | None
    geometry: Geometry | None  # of the array that it was made for, if that is known
    spectrum: Spectrum | None  # the same model over its band; None if it is known at one frequency only

    def __new__(cls, *values: Any, **named: Any) -> Self:
        return object.__new__(cls.plain if cls is Calibration else cls)  # type: ignore[return-value]

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int]:
        """(K, L), or (1, 1) for a table whose elements are all alike."""

    @property
    @abstractmethod
    def fingerprint(self) -> str:
        """Tells calibrations apart, but not last digits that differ between machines."""

    @abstractmethod
    def response_at(self, codes: np.ndarray) -> np.ndarray:
        """[K,L,n] of `response`, for the same [n] codes at every element or for [K,L,n] of their own."""

    @abstractmethod
    def settings_at(self, codes: np.ndarray) -> np.ndarray:
        """[K,L,n] what those codes set at each element, whatever the others do: its weight, or its load."""

    @abstractmethod
    def loads_at(self, codes: np.ndarray) -> np.ndarray:
        """[K,L,n] what those codes add to each element's own admittance, in the network T·(Y + diag d)⁻¹·D."""

    @abstractmethod
    def solved(self, loads: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Under loads [M]: T·Z⁻¹ [O,M]; Z⁻¹ [M,M], or [1,M] if it is diagonal; and the diagonal of D [M]."""

    @abstractmethod
    def tuning(self, codes: np.ndarray, fields: np.ndarray | None = None) -> Tuning:
        """The outputs for fields [M,D], or the combiner, as single elements change from codes [...,K,L]."""

    @property
    def tabulated(self) -> tuple[np.ndarray, np.ndarray]:
        """The codes [n] that are worth searching one element at a time, and `response` [K,L,n] at them."""
        return self.codes, self.response

    def fits(self, shape: tuple[int, ...]) -> bool:
        """Whether it can be the model of [K,L] elements."""
        return self.shape == shape

    @property
    def switched(self) -> bool:
        """Whether its codes are the states of switches."""
        return are_states(self.codes, self.volts)

    @property
    def band(self) -> Band | None:
        """Where it is known to hold."""
        if self.spectrum:
            return self.spectrum.band
        return Band.of(self.frequency_hz) if self.frequency_hz else None

    @property
    def band_facts(self) -> dict[str, list[float]]:
        """Its band's frequencies and the held-out error at each, as far as it has them."""
        if self.spectrum is None:
            return {}
        facts = {"frequencies_hz": self.spectrum.band.frequencies_hz, "holdout_nmse_db": self.spectrum.holdout_nmse_db}
        return {f"band_{name}": values.tolist() for name, values in facts.items() if values is not None}

    def at(self, frequency_hz: float | None) -> Self:
        """This model with another carrier; InputError beyond its band. None stands for its own."""
        if frequency_hz is None or frequency_hz == self.frequency_hz:
            return self
        if not (self.band and self.band.covers(frequency_hz)):
            holds = f": it holds at {self.band}" if self.band else ""
            raise InputError(
                f"this calibration was not made at {frequency_hz / 1e9:g} GHz{holds}. Calibrate there, or with a wider "
                "vna.span."
            )
        if self.spectrum is None:
            return self
        geometry = self.geometry and self.geometry.at(frequency_hz)
        values = self._interpolated(self.spectrum, frequency_hz)
        return replace(self, **values, frequency_hz=frequency_hz, geometry=geometry)  # type: ignore[type-var]

    def check_frequency(self, frequency_hz: float | None) -> None:
        """InputError unless it is known to hold there. None stands for its own carrier."""
        self.at(frequency_hz)

    def in_band(self, frequency_hz: float) -> Self:
        """`at` a subcarrier. A model that is known at one frequency only stands for all of a link's band."""
        return self.at(frequency_hz) if self.spectrum else self

    def over(self, codes: np.ndarray, frequencies_hz: np.ndarray) -> Combiner:
        if self.spectrum:
            return super().over(codes, frequencies_hz)
        return Combiner(np.expand_dims(self.realise(codes).blocks, -4).repeat(len(frequencies_hz), -4))

    def without_band(self) -> Self:
        """At its carrier alone."""
        return self._with(spectrum=None) if self.spectrum else self

    def _interpolated(self, spectrum: Spectrum, frequency_hz: float) -> dict[str, np.ndarray]:
        return spectrum.at(frequency_hz)

    @property
    def outputs(self) -> int | None:
        """O of the array that it was made for, if that is known."""
        return self.geometry.outputs if self.geometry else None

    @property
    def mutual_admittance(self) -> np.ndarray | None:
        """[M,M] between elements, with NaN for each one's own; None if they do not load each other."""
        return None

    def coarse_codes(self, most: int = 256) -> np.ndarray:
        """At most `most` rising codes, both ends among them, that lie evenly along the elements' curves."""
        if len(self.codes) <= most:
            return self.codes
        sample, along = self._along_the_curves
        return self.codes[np.unique(np.interp(np.linspace(0, along[-1], most), along, sample).round().astype(int))]

    @cached_property
    def _along_the_curves(self) -> tuple[np.ndarray, np.ndarray]:
        """Places [n] among the codes, and how far the responses have moved by each."""
        sample = np.unique(np.linspace(0, len(self.codes) - 1, _SAMPLED_CODES).round().astype(int))
        curves = self.response_at(self.codes[sample]).reshape(-1, len(sample))
        steps = abs(np.diff(curves[:: -(-len(curves) // _SAMPLED_ELEMENTS)])).mean(0)
        return sample, np.cumsum(np.r_[0, steps + 0.1 * steps.mean() + 1e-300])  # a flat stretch keeps a few codes too

    @property
    def probed_codes(self) -> np.ndarray:
        """The codes that probe patterns are drawn from."""
        return self.coarse_codes()

    def recorded_combiner(self, codes: np.ndarray, weights: np.ndarray, outputs: int) -> Combiner:
        """For patterns that were recorded both as codes and as their weights [...,K,L]."""
        return self.realise(codes)

    @abstractmethod
    def behind(self, gains: np.ndarray) -> Self:
        """This model with each output times its gain [O]."""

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

    def check_tunable(self, source: object = "the calibration") -> Self:
        """This model; InputError, naming `source`, if all its codes do the same."""
        curves = self.response_at(self.coarse_codes(16))
        if (curves == curves[..., :1]).all():
            raise InputError(
                f"{source} cannot tune the array: it has one response only, that of code {self.codes[0]}. "
                "Check array.bias, and name a `calibration` with two states or more."
            )
        return self

    def for_array(self, array: DescribedArray, source: object = "the calibration") -> Self:
        """This model for each element of that array; InputError, naming `source`, if it was made for another."""
        geometry = array.geometry
        model = self.for_shape(geometry.shape, source)
        if self.band and not self.band.covers(geometry.frequency_hz):
            raise InputError(
                f"{source} was made at {self.band}, but array.frequency is "
                f"{geometry.frequency_hz / 1e9:g} GHz. Correct array.frequency, or calibrate at that frequency."
            )
        if self.geometry:
            _check_spacings(self.geometry, geometry, source)
        if self.spectrum and not same_carrier(geometry.frequency_hz, self.frequency_hz or np.inf):
            model = model.at(geometry.frequency_hz)
            if moved := model.geometry:  # the bench may still count its spacings in the wavelengths of the old carrier
                along, across = moved.element_spacing, moved.microstrip_spacing
                geometry = replace(geometry, element_spacing=along, microstrip_spacing=across)
        if self.shape != (1, 1) and self.outputs not in (None, geometry.outputs):
            raise InputError(
                f"{source} is of an array with {'one feed' if self.outputs == 1 else f'{self.outputs} feeds'}, but the "
                f"bench's has {geometry.outputs}. Correct array.feed, or calibrate this array."
            )
        array.check_codes(self.codes, self.volts, source)
        return model._with(geometry=geometry)

    def for_shape(self, shape: tuple[int, int], source: object = "the calibration") -> Self:
        """This model with a response for each of [K,L] elements; InputError if it has others."""
        if self.shape != shape:
            raise InputError(
                f"{source} is for {self.shape[0]} microstrips of {self.shape[1]} elements, but the bench has "
                f"{shape[0]} of {shape[1]}. Correct array.microstrips and array.elements, or calibrate this array."
            )
        return self

    def _settings_of(self, codes: np.ndarray) -> np.ndarray:
        """[...,M] for patterns [...,K,L]."""
        settings = self.settings_at(np.moveaxis(codes.reshape(-1, *codes.shape[-2:]), 0, -1))
        return np.moveaxis(settings, -1, 0).reshape(*codes.shape[:-2], -1).astype(complex)

    def _with(self, **values: Any) -> Self:
        changed = copy(self)  # and not `replace`, which would lose what has been worked out
        vars(changed).update(values)
        return changed


def are_states(codes: np.ndarray, volts: np.ndarray) -> bool:
    """Whether these are a switched element's codes, which stand for themselves where a varactor's have volts."""
    return bool(np.max(codes) < 8 and np.array_equal(codes, volts))


def _check_spacings(made: Geometry, given: Geometry, source: object) -> None:
    """One microstrip, or one element on each, has no spacing that way."""
    for key, count in (("element_spacing", made.elements), ("microstrip_spacing", made.microstrips)):
        then, now = getattr(made, key), getattr(given, key)
        moved = getattr(made.at(given.frequency_hz), key)  # in the wavelengths of the bench's carrier
        if count > 1 and min(abs(now / then - 1), abs(now / moved - 1)) > _SPACING_TOLERANCE:
            raise InputError(
                f"{source} was made with array.{key} {then:g}, but the bench has {now:g}, so its beams would point "
                f"elsewhere. Correct array.{key}, or calibrate this array."
            )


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
