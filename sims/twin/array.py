"""The `sim` array back end."""

import numpy as np

from dmactl.equipment import Description, DMAArray, VirtualClock
from dmactl.settings import ArraySettings, Backend, Bench


class SimArray(DMAArray):
    """Holds codes as a board would, from the safe bias on. What they do to a wave is the twin's secret."""

    def __init__(self, bench: Bench) -> None:
        super().__init__(bench.array, VirtualClock())
        self._codes = bench.array.safe_codes

    def describe(self) -> Description:
        return Description("dmactl twin", simulated=True)

    def write_frame(self, codes: np.ndarray) -> None:
        self._codes = codes

    def read_frame(self) -> np.ndarray:
        return self._codes

    def close(self) -> None:
        """There is no connection to release."""


BACKEND = Backend(ArraySettings, SimArray, simulated=True, depends_on=("twin",))
