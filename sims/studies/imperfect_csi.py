"""Designs made from wrong knowledge, and scored on the true channel, with Lorentzian weights."""

import numpy as np

from dmactl.csi import average_snapshots
from dmactl.sims.studies.declaration import Panel, Row, Study, grid
from dmactl.sims.studies.trial import CSI_KINDS, METHODS, Trial


def _points(trial: Trial) -> list[Row]:
    errors_db = (-20, 0, 10) if trial.quick else (-30, -20, -10, -5, 0, 5, 10)
    wanted = (5, 50) if trial.quick else (1, 2, 5, 10, 20, 50, 100, 200)
    counts = sorted({int(min(count, trial.fitting_count)) for count in wanted})
    return [
        *grid(method=METHODS, csi=["instantaneous"], knowledge=["estimated"], error_db=errors_db),
        *grid(method=METHODS, csi=["statistical"], knowledge=["estimated"], snapshots=counts),
        *grid(method=METHODS, csi=CSI_KINDS, knowledge=["exact"]),
    ]


def _measure(trial: Trial, method: str, csi: str, knowledge: str, error_db: float = 0, snapshots: int = 0) -> Row:
    if knowledge == "exact":
        return trial.score(csi, method=method)
    if csi == "statistical":
        statistics = average_snapshots(trial.fitting_snapshots(snapshots), trial.bench.system)
        return trial.score(csi, known=statistics, method=method)
    return trial.score(csi, known=_with_error(trial, error_db), method=method)


def _with_error(trial: Trial, error_db: float) -> np.ndarray:
    """The paper's Ḡ = G + E, whose δ² is `error_db` above each user's mean gain."""
    mask = trial.bench.system.antenna_mask
    gains = (abs(trial.snapshots) ** 2).mean((0, 2)).sum(-1) / mask.sum(-1)
    error = trial.rng.standard_normal((*trial.instants.shape, 2)) @ [1, 1j]
    return trial.instants + error * (np.sqrt(gains * 10 ** (error_db / 10) / 2)[:, None] * mask)[:, None]


STUDY = Study(
    name="imperfect-csi",
    title="Imperfect CSI, with LP weights",
    points=_points,
    measure=_measure,
    panels=[
        Panel(x, label, f"{csi.title()} CSI", {"csi": csi}, colour="knowledge", dashes="method", log_x=x == "snapshots")
        for csi, x, label in (
            ("instantaneous", "error_db", "Error variance over mean channel gain (dB)"),
            ("statistical", "snapshots", "Snapshots averaged"),
        )
    ],
)
