"""The only reader of the twin's ground truth during a run: it scores designs, and the controller never hears back."""

from dataclasses import dataclass

import numpy as np

from dmactl.csi import average_snapshots
from dmactl.model import BandChannel, Design, evaluate, uniform_covariances
from dmactl.optimize import optimize_design
from dmactl.run_store import Truth
from dmactl.settings import Bench
from dmactl.sims.twin import twin_hardware
from dmactl.sims.twin.scene import open_scene

_UNIFORM_CODES, _UNIFORM_SNAPSHOTS = 32, 40  # from which the best uniform bias is chosen


@dataclass(frozen=True, eq=False)
class _Searched:
    """What the costly searches found at one of the scene's landmarks."""

    landmark: int
    ensemble: np.ndarray
    genie: Design
    uniform_codes: np.ndarray  # [K,L]


class TwinReferee:
    """Scores on the channel that the `sim` sounder shows for the same bench and seed.

    The genie searches afresh after a jump and after every few degrees of drift, and in between climbs from that
    design. So its EE depends on the capture's index alone, and not on what was asked before.
    """

    def __init__(self, bench: Bench, seed: int) -> None:
        self._bench, self._system = bench, bench.system
        self._hardware, self._scene = twin_hardware(bench), open_scene(bench, seed)
        self._table, self._even = self._hardware.table(), uniform_covariances(bench.system)
        known = self._table.codes  # `array.response` may lack the safe code
        self._safe_codes = np.full(bench.array.shape, known[abs(known - bench.array.bias.safe_code).argmin()])
        self._banded = bench.link.subbands > 1 or bench.twin.still_share > 0  # then statistics do not describe it
        self._ensemble: np.ndarray | None = None
        self._searched: _Searched | None = None

    def __call__(self, design: Design, capture_index: int) -> Truth:
        searched = self._search(self._scene.landmark(capture_index))
        ensemble = self._scene.ensemble(capture_index)
        if ensemble is not self._ensemble:
            self._ensemble, self._channels = ensemble, self._incident(capture_index)
            moved = not np.array_equal(ensemble[0], searched.ensemble[0])
            genie = self._genie(self._channels, searched.genie) if moved else searched.genie
            self._baselines = (
                self._ee(self._channels, genie.codes, genie.covariances),
                self._ee(self._channels, self._safe_codes, self._even),
                self._ee(self._channels, searched.uniform_codes, self._even),
            )
        return Truth(self._ee(self._channels, design.codes, design.covariances), *self._baselines)

    def _incident(self, index: int) -> np.ndarray | BandChannel:
        if not self._banded:
            return self._hardware.incident(self._scene.ensemble(index))
        band = self._scene.band_ensemble(index)
        return BandChannel(band.frequencies_hz, self._hardware.incident(band.snapshots))

    def _ee(self, channels: np.ndarray | BandChannel, codes: np.ndarray | None, covariances: np.ndarray) -> float:
        if isinstance(channels, BandChannel):
            combiners = self._hardware.over(np.asarray(codes), channels.frequencies_hz)
            return channels.performance(combiners, covariances, self._system).ee
        return evaluate(channels, np.asarray(codes), covariances, self._system, self._hardware).ee

    def _search(self, landmark: int) -> _Searched:
        if self._searched is None or self._searched.landmark != landmark:
            ensemble = self._scene.ensemble(landmark)
            channels = self._incident(landmark)
            few = channels.thinned(8, 5) if isinstance(channels, BandChannel) else channels[:_UNIFORM_SNAPSHOTS]
            alike = [np.full(self._bench.array.shape, code) for code in self._table.coarse_codes(_UNIFORM_CODES)]
            best = max(alike, key=lambda codes: self._ee(few, codes, self._even))
            self._searched = _Searched(landmark, ensemble, self._genie(channels, None), best)
        return self._searched

    def _genie(self, channels: np.ndarray | BandChannel, near: Design | None) -> Design:
        system = self._system
        statistics = channels if isinstance(channels, BandChannel) else average_snapshots(channels, system)
        afresh, nearby = self._hardware.genie_starts
        # Loading makes the true table depend on the codes, so a second pass uses the table around the first's.
        first = near or optimize_design(statistics, system, self._table, starts=afresh, bound=False).design
        table = self._hardware.table(around=first.codes)
        second = optimize_design(statistics, system, table, warm_start=first, starts=nearby, bound=False).design
        return max(first, second, key=lambda design: self._ee(channels, design.codes, design.covariances))
