"""The only reader of the twin's ground truth during a run: it scores designs, and the controller never hears back."""

import numpy as np

from dmactl.control import Truth
from dmactl.core import Bench, Design, evaluate, uniform_covariances
from dmactl.csi import average_snapshots
from dmactl.optimize import optimize_design
from dmactl.sims.twin import CoupledHardware, twin_hardware
from dmactl.sims.twin.scene import open_scene

_GENIE_STARTS = 4


class TwinReferee:
    """Scores on the channel that the `sim` sounder shows for the same bench and seed."""

    def __init__(self, bench: Bench, seed: int) -> None:
        self._system = bench.system
        self._hardware, self._scene = twin_hardware(bench), open_scene(bench, seed)
        known = self._hardware.table().codes  # `array.response` may lack the safe code
        self._safe_codes = np.full(bench.array.shape, known[abs(known - bench.array.bias.safe_code).argmin()])
        self._ensemble: np.ndarray | None = None

    def __call__(self, design: Design, capture_index: int) -> Truth:
        ensemble = self._scene.ensemble(capture_index)
        if ensemble is not self._ensemble:
            self._ensemble, self._channels = ensemble, self._hardware.incident(ensemble)
            self._genie_ee = self._genie()
            self._untuned_ee = self._true_ee(self._safe_codes, uniform_covariances(self._system))
        return Truth(self._true_ee(design.codes, design.covariances), self._genie_ee, self._untuned_ee)

    def _true_ee(self, codes: np.ndarray | None, covariances: np.ndarray) -> float:
        return evaluate(self._channels, np.asarray(codes), covariances, self._system, self._hardware).ee

    def _genie(self) -> float:
        """Loading makes the true table depend on the codes, so a second pass uses the table around the first's."""
        statistics = average_snapshots(self._channels, self._system)
        if isinstance(self._hardware, CoupledHardware):
            best = optimize_design(statistics, self._system, self._hardware.table(), starts=_GENIE_STARTS, bound=False)
            return self._true_ee(best.design.codes, best.design.covariances)
        first = optimize_design(statistics, self._system, self._hardware.table(), bound=False).design
        table = self._hardware.table(around=first.codes)
        second = optimize_design(statistics, self._system, table, warm_start=first, bound=False).design
        return max(self._true_ee(design.codes, design.covariances) for design in (first, second))
