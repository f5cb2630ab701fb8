"""EE by iteration, and the deterministic equivalent against Monte Carlo, with Lorentzian weights."""

import numpy as np

from dmactl.model import Statistics, adjoint, evaluate
from dmactl.optimize import predict
from dmactl.sims.studies.axes import BUDGET_LABEL, at_budget
from dmactl.sims.studies.declaration import Panel, Row, Study, grid
from dmactl.sims.studies.trial import CSI_KINDS, METHODS, Trial

_SHOWN_ITERATIONS = 11


def _points(trial: Trial) -> list[Row]:
    few, many = ((0, 30), (0, 30)) if trial.quick else ((0, 15, 30), (0, 5, 10, 15, 20, 30))
    return [
        *grid(part=["iterations"], method=METHODS, csi=CSI_KINDS, budget_dbm=few),
        *grid(part=["equivalent"], method=METHODS, csi=["statistical"], budget_dbm=many),
    ]


def _measure(trial: Trial, part: str, method: str, csi: str, budget_dbm: float) -> list[Row]:
    trial = at_budget(trial, budget_dbm)
    if part == "equivalent":
        return _equivalent(trial, method)
    return [{"budget": f"{budget_dbm} dBm", **row} for row in _iterations(trial, method, csi)]


def _iterations(trial: Trial, method: str, csi: str) -> list[Row]:
    """`ee` is always the finished design's. `iterate_ee` is what the method's loop sees: for the paper's, a bound."""
    known, true = trial.known_and_true(csi)
    result = trial.optimize(known, method=method)
    ee = evaluate(true, result.design.weights, result.design.covariances, trial.ideal_system).ee
    history = result.history
    finished = {"ee": ee, "iterations": len(history) - 1, "final_iterate_ee": history[-1]}
    curve = "direct" if method == "direct" else "paper: relaxed bound"
    rows = [
        {"curve": curve, "iteration": iteration, "iterate_ee": history[min(iteration, len(history) - 1)], **finished}
        for iteration in range(_SHOWN_ITERATIONS)
    ]
    return rows if method == "direct" else [*rows, {"curve": "paper: realised", "iterate_ee": result.ee, **finished}]


def _equivalent(trial: Trial, method: str) -> list[Row]:
    """Drawing from the paper's channel model tests the equivalent alone; the held-out snapshots test the model too."""
    design, system = trial.optimize(trial.statistics, method=method).design, trial.ideal_system
    predicted = predict(trial.statistics, design.weights, design.covariances, system).ee
    rows: list[Row] = [{"curve": "deterministic equivalent", "ee": predicted}]
    for curve, snapshots in {
        "Monte Carlo: paper's model": _drawn_from(trial.statistics, 100 if trial.quick else 400, trial.rng),
        "Monte Carlo: channel": trial.snapshots,
    }.items():
        ee = evaluate(snapshots, design.weights, design.covariances, system).ee
        rows.append({"curve": curve, "ee": ee, "equivalent_error_percent": 100 * (predicted / ee - 1)})
    return rows


def _drawn_from(statistics: Statistics, count: int, rng: np.random.Generator) -> np.ndarray:
    """[T,U,M,N] snapshots G = U G̃ Vᴴ."""
    beams = rng.standard_normal((count, *statistics.coupling.shape, 2)) @ [1, 1j] * np.sqrt(statistics.coupling / 2)
    return statistics.receive_basis @ beams @ adjoint(statistics.transmit_basis)


STUDY = Study(
    name="convergence",
    title="Convergence and the deterministic equivalent, with LP weights",
    points=_points,
    measure=_measure,
    panels=[
        *(
            Panel(
                "iteration",
                "Iteration",
                f"{csi.title()} CSI",
                {"part": "iterations", "csi": csi},
                colour="budget",
                dashes="curve",
                y="iterate_ee",
            )
            for csi in CSI_KINDS
        ),
        Panel("budget_dbm", BUDGET_LABEL, "Predicted and simulated", {"part": "equivalent"}, "curve", "method"),
        Panel(
            "budget_dbm",
            BUDGET_LABEL,
            "Error of the deterministic equivalent",
            {"part": "equivalent"},
            colour="curve",
            dashes="method",
            y="equivalent_error_percent",
            y_label="Equivalent above Monte Carlo (%)",
        ),
    ],
)
