"""The bench file's `twin` section: how imperfect the simulated array is, and how its users move."""

from typing import Literal, Self

from pydantic import Field, model_validator

from dmactl.settings.fields import Decibels, Fraction, Hertz, Seconds, Settings


class TwinSettings(Settings):
    """Sizes of the imperfections. The values drawn from them stay inside the twin."""

    model: Literal["simple", "coupled"] = "simple"
    """`coupled` is a passive network of up to 512 elements that load each other. It has physics that the calibration's
    formulas lack: slots of finite length, a surface wave, and an evanescent mode in each guide."""
    seed: int = Field(0, ge=0)
    """Which board this is. A command's `--seed` picks the channel and the noise, so one calibration serves all runs."""
    quality: float = Field(30.0, ge=1)
    """An element's Q at the centre of its tuning range."""
    resonance: Hertz | None = None
    """The frequency that the board was built for, in whose wavelengths its spacings count. The carrier if absent."""
    tolerance: Fraction = Field(0.005, le=0.1)
    """Spread of the resonant frequency. The guide's index spreads 2 times as much, the varactor 4 times, and loss and
    strength about 10 times."""
    loading: Fraction = Field(0.03, le=0.5)
    """Simple model: the share of the guided wave's amplitude that an element takes at resonance."""
    coupling: Fraction = Field(0.05, le=0.5)
    """Simple model: to the nearest neighbour. It falls with the square of distance, and adds no power overall."""
    guide_share: Fraction = Field(0.15, gt=0)
    """Coupled model: of a lone element's damping, what goes into its guide."""
    radiation_share: Fraction = Field(0.4, gt=0)
    """Coupled model: what is radiated. The rest is heat and the surface wave."""
    guide_index: float = Field(1.5, ge=0.5, le=4)
    """Coupled model: at the carrier. Below 1 the guide is hollow, and so dispersive."""
    guide_end: Fraction = Field(0.2, le=1)
    """Coupled model: its reflection, from 0 (matched) to 1 (shorted)."""
    slots: Literal["across", "along"] = "across"
    """Coupled model: how they lie on the microstrips."""
    lit_by: Literal["guide", "horn"] = "guide"
    """Coupled model: a horn lights a reflecting surface with no guides. It needs `array.feed: combined`."""
    dac_error: Fraction = Field(0.002, le=0.1)
    """Gain, offset and bow of each output, as a share of full scale."""
    dead: tuple[tuple[int, int], ...] = ()
    """A list of `[microstrip, element]` that radiate nothing."""
    stuck: tuple[tuple[int, int], ...] = ()
    """A list of those that ignore their bias."""
    temperature: float = Field(25.0, ge=-55, le=150)
    """In °C. Each degree above 25 lowers every resonance by 0.02 %."""
    receiver_gain: Decibels = Field(0.0, ge=0, le=20)
    """Spread of the receivers' gains."""
    receiver_phase: Fraction = Field(0.0, le=1)
    """The share of a turn over which their phases spread."""
    retune_every: Seconds | None = Field(None, gt=0)
    """Virtual time after which they take new phases."""
    capture_time: Seconds = Field(5e-3, gt=0)
    """Virtual time for each capture."""
    coherence: int = Field(1, ge=1)
    """Captures for which the channel holds still."""
    still_share: Fraction = Field(0.0, le=1)
    """Of the channel's power, what never fades: 100 % is a still room."""
    delay_spread: Seconds = Field(30e-9, ge=0, le=1e-4)
    """Of each user's echoes, r.m.s. It shows with `link.subbands`."""
    drift: float = Field(0.2, ge=0)
    """Degrees of bearing that each user moves in a virtual second."""
    jump_every: Seconds | None = Field(None, gt=0)
    """Virtual time after which all users take new positions."""

    @model_validator(mode="after")
    def _passive(self) -> Self:
        if self.guide_share + self.radiation_share > 1 + 1e-12:
            raise ValueError("guide_share and radiation_share may add up to 1 at most, or the board would amplify.")
        return self
