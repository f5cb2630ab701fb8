"""The bench file's `turntable` section: the keys that every back end has."""

import re
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from dmactl.errors import InputError
from dmactl.settings.fields import Seconds, Settings

_USUAL_REACH_DEG = 90.0  # to either side of `zero`: further may wind the cables up


def _bare(angle: Any) -> Any:
    return re.sub(r"\s*(°|deg(rees)?)$", "", angle.strip()).replace("−", "-") if isinstance(angle, str) else angle


Degrees = Annotated[float, BeforeValidator(_bare), Field(ge=-720, le=720)]


class TurntableSettings(Settings):
    """Angles are on the turntable's own scale. A back end subclasses this to add its own keys."""

    backend: str = "commands"
    """`commands`; `hand`, which prompts you; `sim`, the twin's; or a plug-in."""
    zero: Degrees = 0.0
    """Its angle when the probe antenna is at azimuth 0."""
    reverse: bool = False
    """Whether the azimuth falls as its angle rises."""
    min: Degrees | None = None
    """A limit: `zero` less 90 if absent. A scan that would pass it is refused before anything moves."""
    max: Degrees | None = None
    """The other limit: `zero` plus 90 if absent."""
    tolerance: Degrees = Field(0.25, gt=0, le=10)
    """It has arrived once it stands still this near."""
    travel: Seconds = Field(120.0, gt=0, le=3600)
    """The longest that a move may take."""
    settle: Seconds = Field(0.0, le=60)
    """A wait after it has arrived, for the mast to stop swaying."""

    @property
    def limits(self) -> tuple[float, float]:
        return (
            self.zero - _USUAL_REACH_DEG if self.min is None else self.min,
            self.zero + _USUAL_REACH_DEG if self.max is None else self.max,
        )

    def reading(self, azimuth_deg: float) -> float:
        """Where it must stand for the probe antenna to be at that azimuth. InputError past its limits."""
        return self.within_limits(round(self.zero + (-azimuth_deg if self.reverse else azimuth_deg), 9))

    def reaches(self, azimuth_deg: float) -> bool:
        low, high = sorted(map(self.azimuth, self.limits))
        return low <= azimuth_deg <= high

    def azimuth(self, degrees: float) -> float:
        """The reverse of `reading`."""
        return self.zero - degrees if self.reverse else degrees - self.zero

    def within_limits(self, degrees: float) -> float:
        low, high = self.limits
        if not low <= degrees <= high:
            raise InputError(
                f"the turntable would have to go to {degrees:g}°, and its limits are {low:g}° and {high:g}°. Narrow "
                "the angles. Only if the cables allow it, widen turntable.min and turntable.max."
            )
        return degrees

    @model_validator(mode="after")
    def _has_room(self) -> Self:
        if self.limits[0] >= self.limits[1]:
            raise ValueError(f"min is {self.limits[0]:g}°, and must be below max, which is {self.limits[1]:g}°.")
        return self
