"""The bench file's `schedule` section: when cycles run, and what they do about failures."""

from typing import Literal

from pydantic import Field

from dmactl.settings.fields import Fraction, Seconds, Settings


class ScheduleSettings(Settings):
    every: Seconds = Field(1.0, le=30 * 86400)
    """The period. 0 s runs cycles back to back."""
    sounding: Literal["always", "adaptive"] = "always"
    """`adaptive`, which `dmactl init` writes, watches through the design and probes when the channel has changed."""
    probe_share: Fraction = Field(0.02, le=0.5)
    """Of the time, what an adaptive run spends on probe patterns between full soundings."""
    min_gain: Fraction = Field(0.01, lt=1)
    """The predicted gain at which a new design is tried against the last."""
    max_failures: int = Field(5, ge=1)
    """Failed cycles in a row, after which the run parks the array and exits. 65 ride out about an hour."""
    backoff: Seconds = Field(1.0, le=3600)
    """The wait after a failure. It doubles with each further one in a row, up to a minute."""
    on_stop: Literal["hold", "park"] = "hold"
    """What the array does when the run ends."""
    keep_captures: int = Field(200, ge=1)
    """The newest cycles whose captures stay in the store: under 1 MB each on the default bench."""
