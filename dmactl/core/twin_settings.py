"""The bench file's `twin` section: how imperfect the simulated array is, and how its users move."""

from pydantic import Field

from dmactl.core.settings import Fraction, Seconds, Settings


class TwinSettings(Settings):
    """Sizes of the imperfections. The values drawn from them stay inside the twin."""

    seed: int = Field(0, ge=0)  # which board this is; a run's own seed picks the channel and the noise
    quality: float = Field(30.0, ge=1)  # an element's Q at the centre of its tuning range
    tolerance: Fraction = Field(0.005, le=0.1)  # spread of the resonant frequency; other parts spread in proportion
    loading: Fraction = Field(0.03, le=0.5)  # share of the guided wave's amplitude that a resonant element takes
    coupling: Fraction = Field(0.05, le=0.5)  # amplitude that an element picks up from its neighbour
    dac_error: Fraction = Field(0.002, le=0.1)  # gain, offset and bow, as a share of full scale
    dead: tuple[tuple[int, int], ...] = ()  # [microstrip, element]: radiates nothing
    stuck: tuple[tuple[int, int], ...] = ()  # [microstrip, element]: ignores its bias
    capture_time: Seconds = Field(5e-3, gt=0)  # virtual time from one capture to the next
    coherence: int = Field(1, ge=1)  # captures for which the channel holds still
    drift: float = Field(0.2, ge=0)  # degrees of bearing that each user moves in a virtual second
    jump_every: Seconds | None = Field(None, gt=0)  # virtual time after which all users take new positions
