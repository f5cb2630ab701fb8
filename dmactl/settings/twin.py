"""The bench file's `twin` section: how imperfect the simulated array is, and how its users move."""

from typing import Literal, Self

from pydantic import Field, model_validator

from dmactl.settings.fields import Decibels, Fraction, Hertz, Seconds, Settings


class TwinSettings(Settings):
    """Sizes of the imperfections. The values drawn from them stay inside the twin."""

    model: Literal["simple", "coupled"] = "simple"
    seed: int = Field(0, ge=0)  # which board this is; a run's own seed picks the channel and the noise
    quality: float = Field(30.0, ge=1)  # an element's Q at the centre of its tuning range
    resonance: Hertz | None = None  # what the board was built for, and its spacings count in; None follows the carrier
    tolerance: Fraction = Field(0.005, le=0.1)  # spread of the resonant frequency; other parts spread in proportion
    # The simple model's:
    loading: Fraction = Field(0.03, le=0.5)  # share of the guided wave's amplitude that a resonant element takes
    coupling: Fraction = Field(0.05, le=0.5)  # amplitude that an element picks up from its neighbour
    # The coupled model's:
    guide_share: Fraction = Field(0.15, gt=0)  # of a lone element's damping, what goes into its guide
    radiation_share: Fraction = Field(0.4, gt=0)  # and what is radiated; the rest is heat and a surface wave
    guide_index: float = Field(1.5, ge=0.5, le=4)  # at the carrier. Below 1 the guide is hollow, and so dispersive
    guide_end: Fraction = Field(0.2, le=1)  # its reflection: 0 is matched, 1 is shorted
    slots: Literal["across", "along"] = "across"  # how they lie on the microstrips
    lit_by: Literal["guide", "horn"] = "guide"  # a horn lights a reflecting surface, which has no guides
    # Either model's:
    dac_error: Fraction = Field(0.002, le=0.1)  # gain, offset and bow, as a share of full scale
    dead: tuple[tuple[int, int], ...] = ()  # [microstrip, element]: radiates nothing
    stuck: tuple[tuple[int, int], ...] = ()  # [microstrip, element]: ignores its bias
    temperature: float = Field(25.0, ge=-55, le=150)  # °C. Each degree above 25 lowers every resonance by 0.02 %
    receiver_gain: Decibels = Field(0.0, ge=0, le=20)  # spread of the receivers' gains
    receiver_phase: Fraction = Field(0.0, le=1)  # share of a turn over which their phases spread
    retune_every: Seconds | None = Field(None, gt=0)  # virtual time after which they take new phases
    capture_time: Seconds = Field(5e-3, gt=0)  # virtual time from one capture to the next
    coherence: int = Field(1, ge=1)  # captures for which the channel holds still
    still_share: Fraction = Field(0.0, le=1)  # of the channel's power, what never fades: 1 is a still room
    delay_spread: Seconds = Field(30e-9, ge=0, le=1e-4)  # r.m.s., of each user's echoes
    drift: float = Field(0.2, ge=0)  # degrees of bearing that each user moves in a virtual second
    jump_every: Seconds | None = Field(None, gt=0)  # virtual time after which all users take new positions

    @model_validator(mode="after")
    def _passive(self) -> Self:
        if self.guide_share + self.radiation_share > 1 + 1e-12:
            raise ValueError("guide_share and radiation_share may add up to 1 at most, or the board would amplify.")
        return self
