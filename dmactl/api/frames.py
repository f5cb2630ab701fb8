"""What the commands that set or read one frame return."""

from dataclasses import dataclass

import numpy as np

from dmactl.equipment import DMAArray
from dmactl.errors import warn
from dmactl.settings import find_backend


@dataclass(frozen=True, eq=False)
class Frame:
    """The codes that an array holds, or would be sent."""

    codes: np.ndarray  # [K,L]
    volts: np.ndarray | None  # [K,L]; None for switched elements, whose codes are their states
    identity: str | None = None  # of the equipment; None on a dry run
    simulated: bool = False
    mapping_error_db: float | None = None  # if weights were mapped to codes: what is lost, after each strip's scale
    wire_bytes: list[bytes] | None = None  # on a dry run: what each microstrip would be sent
    stopped: str | None = None  # if `safe` had to stop a job: its command and process
    verified: bool = False  # whether the codes were read back. If not, they are only what was sent


def held_frame(array: DMAArray, codes: np.ndarray, error_db: float | None = None) -> Frame:
    description = array.describe()
    if find_backend("array", array.settings.backend).simulated:
        warn("this bench's array is the twin, so no equipment was touched. For a real array, give --bench or --port.")
    volts = array.settings.bias.shown_volts(codes)
    return Frame(codes, volts, description.identity, description.simulated, error_db, verified=array.reads_back)
