"""What the next board should look like: the twin, with one thing changed at a time, and receiver noise.

The design knows the board, as after a perfect calibration. It is scored on what the board really does.
"""

from typing import Any

import numpy as np

from dmactl.csi import fit_captures, probe_codes
from dmactl.model import MOST_COUPLED_ELEMENTS, Calibration, Captures, Statistics, Table, evaluate
from dmactl.settings import Bench
from dmactl.sims.studies.declaration import Panel, Row, Study, grid
from dmactl.sims.studies.trial import METHODS, Trial, as_row
from dmactl.sims.twin import Hardware, twin_hardware
from dmactl.sims.twin.sounder import check_pilots, receive

# column: the bench key that it sets, if just one, the values of a full run and of a quick one, and the axis' label
_SWEEPS = {
    "dac_bits": ("array.bias.bits", (1, 2, 3, 4, 5, 6, 8, 10), (2, 4, 8), "DAC resolution (bits)"),
    "varactor_q": ("twin.quality", (5, 10, 20, 30, 60, 120, 240), (10, 30, 120), "Quality factor of an element, Q"),
    "coupling": ("twin.coupling", (0, 0.05, 0.1, 0.2, 0.3), (0, 0.3), "Fixed mutual coupling (amplitude ratio)"),
    "coupled_share": (None, (0.05, 0.2, 0.4, 0.6, 0.75, 0.9), (0.05, 0.75), "Share of damping by guide and air"),
    "captures": ("sounder.captures", (5, 10, 20, 50, 100, 200, 400), (10, 50), "Captures"),
}
_EXACT, _UNCOUPLED, _SOUNDED = "exact statistics", "coupling ignored", "estimated from captures"
_TABLE, _NETWORK = "a table", "the coupled model"
_KNOWLEDGE = {"coupling": [_EXACT, _UNCOUPLED], "coupled_share": [_TABLE, _NETWORK], "captures": [_SOUNDED]}


def _points(trial: Trial) -> list[Row]:
    check_pilots(trial.bench)
    points = []
    for sweep, (_, full, quick, _) in _SWEEPS.items():
        if sweep != "coupled_share" or trial.bench.system.snapshot_shape[1] <= MOST_COUPLED_ELEMENTS:
            values = {sweep: quick if trial.quick else full}
            points += grid(sweep=[sweep], knowledge=_KNOWLEDGE.get(sweep, [_EXACT]), **values)
    return [*grid(sweep=["captures"], knowledge=[_EXACT]), *points]


def _measure(trial: Trial, sweep: str, knowledge: str, **swept: float) -> list[Row]:
    trial = trial.changed(_changes(trial.bench, sweep, swept[sweep]) if swept else {})
    board = twin_hardware(trial.bench)
    model, fixed = board.table(), _fixed_coupling(board, trial.snapshots)
    if knowledge == _TABLE:
        model = Table(model.response, model.codes, model.volts)
    known = _sounded(trial, board, model, fixed) if knowledge == _SOUNDED else trial.statistics
    allowed_for = fixed if knowledge == _EXACT else None  # captures have it in them already
    rows = []
    for method in METHODS:  # within one point, so that both see the same captures
        design = trial.optimize(known, model, method=method, coupling=allowed_for).design
        reached = evaluate(
            fixed @ trial.snapshots, np.asarray(design.codes), design.covariances, trial.bench.system, board
        )
        rows.append({"method": method, **as_row(reached)})
    return rows


def _changes(bench: Bench, sweep: str, value: float) -> dict[str, Any]:
    """The two sweeps of mutual coupling each choose their twin. The others take the bench's."""
    if key := _SWEEPS[sweep][0]:
        return {key: value} | ({"twin.model": "simple"} if sweep == "coupling" else {})
    guided = bench.twin.guide_share / (bench.twin.guide_share + bench.twin.radiation_share)
    return {"twin.model": "coupled", "twin.guide_share": value * guided, "twin.radiation_share": value * (1 - guided)}


def _fixed_coupling(board: Hardware, snapshots: np.ndarray) -> np.ndarray:
    """[M,M] the simple twin's C conserves power over all directions, not for these users. It must not amplify."""
    fixed = board.incident(np.eye(snapshots.shape[2]))
    return fixed * (np.linalg.norm(snapshots) / np.linalg.norm(fixed @ snapshots))


def _sounded(trial: Trial, board: Hardware, model: Calibration, fixed: np.ndarray) -> Statistics:
    """Statistics from the K noisy outputs that the twin's sounder would give on this drop."""
    bench, sounder = trial.bench, trial.bench.sounder
    codes = probe_codes(model, sounder.captures, trial.rng)
    fades = np.arange(sounder.captures) // bench.twin.coherence
    channels = fixed @ trial.fitting_snapshots(fades[-1] + 1)[fades]
    outputs, variance = receive(bench, board.realise(codes), channels, trial.rng)
    return fit_captures(Captures(outputs, model.weights(codes), variance, codes, model=model), bench).statistics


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
