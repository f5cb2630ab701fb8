"""The bench file's `array` section: geometry, and what a code means: a DAC's volts, or a switch's state."""

from collections.abc import Iterator
from typing import Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, ValidationInfo, field_validator, model_validator

from dmactl.errors import InputError
from dmactl.model import FrameLayout, Geometry, are_states, same_carrier
from dmactl.settings.fields import FilePath, Hertz, Seconds, Settings, Volts

MOST_ELEMENTS = 4096
# Ends every message that may lead a user to widen array.bias.
RATING_CAUTION = "Before you widen array.bias, check the varactors' rating: dmactl uses the whole range."
_MOST_VOLTS, _WIDEST_WAVELENGTHS = 1000, 10  # far beyond any tunable element, and any array


class BiasSettings(Settings):
    """Code 0 gives `min` volts and the top code gives `max`, evenly spaced."""

    switched: ClassVar[bool] = False
    bits: int = Field(8, ge=1, le=16)
    """1 to 16. For switched elements 1 to 3, and 1 by default."""
    min: Volts = 0.0
    """At code 0, measured at the element. Switched elements have none."""
    max: Volts = 20.0
    """At the top code. dmactl uses the whole range, so keep it within the varactors' rating."""
    safe: Volts = 0.0
    """Where elements park: the nearest code, or a switched element's state."""
    settle: Seconds = Field(1e-3, le=600)
    """The wait after each change."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.min >= self.max:
            raise ValueError(f"min ({self.min:g} V) must be below max ({self.max:g} V).")
        if not self.min <= self.safe <= self.max:
            raise ValueError(f"safe ({self.safe:g} V) must lie between min ({self.min:g} V) and max ({self.max:g} V).")
        return self

    @property
    def top_code(self) -> int:
        return (1 << self.bits) - 1

    @property
    def step_volts(self) -> float:
        return (self.max - self.min) / self.top_code

    @property
    def safe_code(self) -> int:
        return int(self.nearest_codes(self.safe))

    @property
    def polarity(self) -> int:
        """The sign of a reverse bias: a range that lies mostly below zero is wired the other way round."""
        return 1 if self.max >= -self.min else -1

    def volts(self, codes: ArrayLike) -> np.ndarray:
        return self.min + (self.max - self.min) * (np.asarray(codes) / self.top_code)

    def shown_volts(self, codes: ArrayLike) -> np.ndarray | None:
        """For the user, who is told no volts of a switch."""
        return None if self.switched else self.volts(codes)

    def nearest_codes(self, volts: ArrayLike) -> np.ndarray:
        """Never clipped: volts beyond the range give codes beyond it, which the array refuses."""
        return np.rint((np.asarray(volts) - self.min) / self.step_volts).astype(np.int64)

    def named(self, codes: ArrayLike | None = None) -> str:
        """For messages: what one code gives, or the range of several. By default, of all."""
        low, high = self._ends(codes)
        return f"{low:.4g} V" if low == high else f"{low:.4g} to {high:.4g} V"

    def _ends(self, codes: ArrayLike | None) -> tuple[float, float]:
        values = self.volts((0, self.top_code) if codes is None else codes)
        return values.min(), values.max()


class States(BiasSettings):
    """A switched element's 2, 4 or 8 states. Wherever a file or an array has `volts`, a state stands for itself."""

    switched: ClassVar[bool] = True

    @model_validator(mode="before")
    @classmethod
    def _of_states(cls, values: Any) -> Any:
        values = {} if values is None else values
        if not isinstance(values, dict):
            return values
        # A bench that was dumped holds the first and last states as `min` and `max`.
        low, high, bits, safe = (
            str(values.get(key, usual)).removesuffix(".0")
            for key, usual in (("min", 0), ("max", 1), ("bits", 1), ("safe", 0))
        )
        if low != "0" or high not in ("1", "3", "7"):
            raise ValueError("switched elements have states, and no range. Remove min and max.")
        if bits not in ("1", "2", "3"):
            raise ValueError(f"bits is {bits}, but a switched element has 1, 2 or 3, for 2, 4 or 8 states.")
        top = (1 << int(bits)) - 1
        if not (safe.isdecimal() and int(safe) <= top):
            raise ValueError(f"safe must be a state: a whole number from 0 to {top}, with no unit.")
        return {**values, "bits": int(bits), "min": 0, "max": top, "safe": int(safe)}

    def named(self, codes: ArrayLike | None = None) -> str:
        low, high = self._ends(codes)
        return f"state {low:g}" if low == high else f"states {low:g} to {high:g}"


class ArraySettings(Settings):
    """The keys that every array back end has. A back end subclasses this to add its own."""

    backend: str = "sim"
    """`sim` (the twin), `serial`, `visa` or a plug-in. Each adds its own keys."""
    microstrips: int = Field(8, ge=1)
    """K. They run horizontally, stacked one above another."""
    elements: int = Field(8, ge=1)
    """L, on each microstrip. At most 4096 in all."""
    frequency: Hertz = 3.5e9
    """The carrier."""
    element_spacing: float = Field(0.2, gt=0)
    """Along a microstrip, in wavelengths."""
    microstrip_spacing: float = Field(0.2, gt=0)
    """In wavelengths."""
    element: Literal["varactor", "switched"] = "varactor"
    """A switched element's code is one of 2, 4 or 8 states."""
    feed: Literal["separate", "combined"] = "separate"
    """An output for each microstrip, or one output and one RF chain for all, as also for a surface that a horn
    lights."""
    bias: BiasSettings = None  # type: ignore[assignment]
    response: FilePath | None = None
    """A calibration file that makes the twin exactly that array. Only simulated parts read it."""

    @field_validator("bias", mode="before")
    @classmethod
    def _of_this_element(cls, bias: Any, info: ValidationInfo) -> Any:
        kind = States if info.data.get("element") == "switched" else BiasSettings
        return kind.model_validate(bias.model_dump(exclude_unset=True) if isinstance(bias, BiasSettings) else bias)

    @model_validator(mode="after")
    def _bounded(self) -> Self:
        if self.microstrips * self.elements > MOST_ELEMENTS:
            raise ValueError(f"microstrips × elements may be at most {MOST_ELEMENTS}.")
        return self

    @field_validator("frequency")
    @classmethod
    def _radio(cls, hertz: float) -> float:
        if hertz < 1e6:
            raise ValueError(f"{hertz:g} Hz is no carrier. A bare number is in hertz: add its unit, such as GHz.")
        return hertz

    def slips(self) -> Iterator[tuple[str, str]]:
        """Each key whose value can only be in the wrong unit, with the fix.

        These are no validators, because stored runs and sweeps must open whatever their bench said.
        """
        for key, volts in (("array.bias.min", self.bias.min), ("array.bias.max", self.bias.max)):
            if abs(volts) > _MOST_VOLTS:
                yield (
                    key,
                    (
                        f"{volts:g} V is past the limit of {_MOST_VOLTS} V. A bare number is in volts: for millivolts, "
                        f"write {volts:g} mV, and keep within your varactors' rating."
                    ),
                )
        for key, wavelengths in self.spacings.items():
            if wavelengths > _WIDEST_WAVELENGTHS:
                yield (
                    key,
                    f"{wavelengths:g} is past the limit of {_WIDEST_WAVELENGTHS}. {self.spacing_advice(wavelengths)}",
                )

    @property
    def spacings(self) -> dict[str, float]:
        """Wavelengths, by key. One microstrip, or one element on each, has no spacing that way."""
        along = {"array.element_spacing": self.element_spacing} if self.elements > 1 else {}
        return along | ({"array.microstrip_spacing": self.microstrip_spacing} if self.microstrips > 1 else {})

    def spacing_advice(self, typed: float) -> str:
        """For a spacing that seems to be a length: millimetres if it is large, and metres if it is small."""
        unit, metres = ("mm", typed / 1e3) if typed > 1 else ("m", typed)
        return (
            f"Spacings are in wavelengths: if you meant {typed:g} {unit}, write "
            f"{metres / self.geometry.wavelength_m:.3g}."
        )

    def frame_layout(self) -> FrameLayout:
        """The order in which the board takes codes. By default, one microstrip after another."""
        size = self.microstrips * self.elements
        return FrameLayout(np.arange(size).reshape(self.shape), size)

    def on_board(self, board: Geometry | None) -> Self:
        """With a calibration's spacings: at another carrier than it was made at, the same board has others."""
        keys = ("element_spacing", "microstrip_spacing") if board else ()
        return self.model_copy(update={key: getattr(board, key) for key in keys})

    def works_at(self, frequency_hz: float) -> bool:
        """Whether what was measured or designed at that frequency holds for this array's carrier."""
        return same_carrier(frequency_hz, self.frequency)

    def check_codes(self, codes: np.ndarray, volts: np.ndarray, source: object) -> None:
        """InputError, naming `source`, unless these [C] codes give these volts here."""
        bias = self.bias
        wrong = (bias.nearest_codes(volts) != codes) | (codes < 0) | (codes > bias.top_code)
        if wrong.any() and (bias.switched or are_states(codes, volts)):
            made = f"switched elements of {codes[-1] + 1} states" if are_states(codes, volts) else "varactors"
            raise InputError(
                f"{source} was made for {made}, but the bench has {bias.named()}. Correct array.element and "
                "array.bias.bits, or calibrate this array."
            )
        if wrong.any():
            last = np.flatnonzero(wrong)[-1]
            raise InputError(
                f"{source} was made for another bias range: its code {codes[last]} is {volts[last]:g} V, "
                f"but the bench has codes 0 to {bias.top_code} for {bias.min:g} to {bias.max:g} V. "
                f"Correct array.bias (bits, min, max), or calibrate again. {RATING_CAUTION}"
            )

    @property
    def outputs(self) -> int:
        """O: how many ports the array has, and so RF chains."""
        return 1 if self.feed == "combined" else self.microstrips

    @property
    def calibrated_by_patterns(self) -> bool:
        """Whether only whole patterns can calibrate it: one element has no curve, or is lost in the sum."""
        return self.bias.switched or self.outputs < self.microstrips

    @property
    def geometry(self) -> Geometry:
        return Geometry(*self.shape, self.outputs, self.element_spacing, self.microstrip_spacing, self.frequency)

    @property
    def shape(self) -> tuple[int, int]:
        """(K, L)."""
        return self.microstrips, self.elements

    @property
    def safe_codes(self) -> np.ndarray:
        """[K,L], every element at the safe bias."""
        return np.full(self.shape, self.bias.safe_code)
