"""The bench file's `schedule` section: when cycles run, and what they do about failures."""

from typing import Literal

from pydantic import Field

from dmactl.settings.fields import Fraction, Seconds, Settings


class ScheduleSettings(Settings):
    every: Seconds = Field(1.0, le=30 * 86400)
    sounding: Literal["always", "adaptive"] = "always"  # adaptive watches through the design, and probes on a change
    probe_share: Fraction = Field(0.02, le=0.5)  # of the time, that an adaptive run probes between full soundings
    min_gain: Fraction = Field(0.01, lt=1)
    max_failures: int = Field(5, ge=1)  # in a row, before the run parks the array and gives up
    backoff: Seconds = Field(1.0, le=3600)  # the wait after a failure; it doubles with each further one in a row
    on_stop: Literal["hold", "park"] = "hold"
    keep_captures: int = Field(200, ge=1)  # the newest cycles whose captures stay in the run store
