"""What the next board should look like: the twin, with one thing changed at a time, and receiver noise.

The design knows the board's table, as after a perfect calibration. It is scored on what the board really does.
"""

import numpy as np

from dmactl.core import Calibration, Captures, Statistics, evaluate
from dmactl.csi import fit_captures, probe_codes
from dmactl.sims.studies.declaration import Panel, Row, Study, grid
from dmactl.sims.studies.trial import METHODS, Trial
from dmactl.sims.twin import TwinHardware
from dmactl.sims.twin.sounder import check_pilots, receive

# column: the bench key that it sets, the values of a full run and of a quick one, and the axis' label
_SWEEPS = {
    "dac_bits": ("array.bias.bits", (1, 2, 3, 4, 5, 6, 8, 10), (2, 4, 8), "DAC resolution (bits)"),
    "varactor_q": ("twin.quality", (5, 10, 20, 30, 60, 120, 240), (10, 30, 120), "Quality factor of an element, Q"),
    "coupling": ("twin.coupling", (0, 0.05, 0.1, 0.2, 0.3), (0, 0.3), "Coupling to a neighbour (amplitude ratio)"),
    "captures": ("sounder.captures", (5, 10, 20, 50, 100, 200, 400), (10, 50), "Captures"),
}
_EXACT, _UNCOUPLED, _SOUNDED = "exact statistics", "coupling ignored", "estimated from captures"


def _points(trial: Trial) -> list[Row]:
    check_pilots(trial.bench)
    points = []
    for sweep, (_, full, quick, _) in _SWEEPS.items():
        knowledge = {"coupling": [_EXACT, _UNCOUPLED], "captures": [_SOUNDED]}.get(sweep, [_EXACT])
        points += grid(sweep=[sweep], knowledge=knowledge, **{sweep: quick if trial.quick else full})
    return [*grid(sweep=["captures"], knowledge=[_EXACT]), *points]


def _measure(trial: Trial, sweep: str, knowledge: str, **swept: float) -> list[Row]:
    trial = trial.changed({_SWEEPS[column][0]: value for column, value in swept.items()})
    board = TwinHardware(trial.bench)
    table, true = board.table(), board.coupling @ trial.snapshots
    # The twin's C conserves power over all directions, not for these users. Coupling must not pass for an amplifier.
    scale = np.linalg.norm(trial.snapshots) / np.linalg.norm(true)
    coupling, true = scale * board.coupling, scale * true
    known = _sounded(trial, board, table, coupling) if knowledge == _SOUNDED else trial.statistics
    rows = []
    for method in METHODS:  # within one point, so that both see the same captures
        allowed_for = coupling if knowledge == _EXACT else None  # captures have it in them already
        design = trial.optimize(known, table, method=method, coupling=allowed_for).design
        assert design.codes is not None
        reached = evaluate(true, board.weights(design.codes), design.covariances, trial.bench.system)
        rows.append({"method": method, **vars(reached)})
    return rows


def _sounded(trial: Trial, board: TwinHardware, table: Calibration, coupling: np.ndarray) -> Statistics:
    """Statistics from the K noisy outputs that the twin's sounder would give on this drop."""
    bench, sounder = trial.bench, trial.bench.sounder
    codes = probe_codes(table, sounder.captures, trial.rng)
    weights = np.array([board.weights(pattern) for pattern in codes])
    fades = np.arange(sounder.captures) // bench.twin.coherence
    outputs, variance = receive(bench, weights, coupling @ trial.fitting_snapshots(fades[-1] + 1)[fades], trial.rng)
    return fit_captures(Captures(outputs, table.weights(codes), variance, codes), bench).statistics


STUDY = Study(
    name="hardware",
    title="A varactor board with receiver noise, and statistical CSI",
    points=_points,
    measure=_measure,
    panels=[
        Panel(sweep, label, "", {"sweep": sweep}, "knowledge", "method", log_x=sweep in ("varactor_q", "captures"))
        for sweep, (*_, label) in _SWEEPS.items()
    ],
)
