"""The carrier's design against the band's, over bandwidth and Q. Both know the twin's board and its channel."""

import numpy as np

from dmactl.model import BandChannel
from dmactl.optimize import optimize_design
from dmactl.settings import Bench, change_bench
from dmactl.sims.studies.declaration import Panel, Row, Study, grid
from dmactl.sims.studies.trial import Trial
from dmactl.sims.twin import twin_hardware
from dmactl.sims.twin.scene import open_scene

_STILL_SHARES = {"still": 1.0, "fading": 0.0}
_SUBBANDS = 32


def _points(trial: Trial) -> list[Row]:
    if trial.quick:
        return grid(room=_STILL_SHARES, bandwidth_mhz=(20, 200), quality=(30,))
    return grid(room=_STILL_SHARES, bandwidth_mhz=(10, 20, 50, 100, 200), quality=(15, 30, 60))


def _measure(trial: Trial, room: str, bandwidth_mhz: float, quality: float) -> list[Row]:
    link, wider = trial.bench.system, 1e6 * bandwidth_mhz / trial.bench.link.bandwidth
    noise = {"link.noise": f"{link.noise_w * wider} W", "link.receiver_noise": f"{link.receiver_noise_w * wider} W"}
    keys = {"link.bandwidth": 1e6 * bandwidth_mhz, "twin.quality": quality, "twin.still_share": _STILL_SHARES[room]}
    bench = change_bench(trial.bench, noise | keys | {"link.subbands": _SUBBANDS, "sounder.channels": None})
    board, seed = twin_hardware(bench), trial.room_seed

    def channel(of: Bench) -> BandChannel:
        band = open_scene(of, seed).band_ensemble(0)
        return BandChannel(band.frequencies_hz, board.incident(band.snapshots))

    # Designs are scored on fades that they never saw, or in a still room on three times their frequencies.
    whole, narrow = channel(bench), channel(change_bench(bench, {"link.subbands": 1}))
    known, judged = (BandChannel(whole.frequencies_hz, part) for part in (whole.snapshots[::2], whole.snapshots[1::2]))
    judged, rows = judged if len(judged.snapshots) else whole, []
    for name, csi in (("carrier", narrow), ("band", known.thinned(_SUBBANDS, len(known.snapshots)))):
        result = optimize_design(csi, bench.system, board.table(), starts=1 if trial.quick else None)
        combiners = board.over(np.asarray(result.design.codes), judged.frequencies_hz)
        reached = judged.performance(combiners, result.design.covariances, bench.system)
        rows.append(
            {"design": name, "ee": reached.ee, "se": reached.se, "power_w": reached.power_w, "claimed_ee": result.ee}
        )
    return rows


STUDY = Study(
    name="bandwidth",
    title="A design for the carrier, and one for the band",
    points=_points,
    measure=_measure,
    panels=[
        Panel(
            "bandwidth_mhz",
            "Bandwidth (MHz)",
            f"A {room} room",
            {"room": room},
            "quality",
            "design",
            True,
            "se",
            "Spectral efficiency (bit/s/Hz)",
        )
        for room in _STILL_SHARES
    ],
)
