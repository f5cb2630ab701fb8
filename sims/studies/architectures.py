"""The four weight sets against fully digital and hybrid arrays, each with its own power model."""

from dmactl.sims.baselines import design_digital, design_hybrid
from dmactl.sims.studies.axes import BUDGET_LABEL, METHOD_TITLES, at_budget, budgets_dbm
from dmactl.sims.studies.declaration import Panel, Row, Study, grid
from dmactl.sims.studies.trial import CSI_KINDS, METHODS, WEIGHT_SETS, Trial, as_row

_DMAS = {f"DMA {weights.upper()}": weights for weights in WEIGHT_SETS}
_DIGITAL, _HYBRID_U, _HYBRID_K = "fully digital", "hybrid (U outputs)", "hybrid (K outputs)"


def _points(trial: Trial) -> list[Row]:
    axes = {"csi": CSI_KINDS, "budget_dbm": budgets_dbm(trial)}
    return grid(architecture=_DMAS, method=METHODS, **axes) + grid(
        architecture=(_HYBRID_K, _HYBRID_U, _DIGITAL), **axes
    )


def _measure(trial: Trial, architecture: str, csi: str, budget_dbm: float, method: str | None = None) -> Row:
    trial = at_budget(trial, budget_dbm)
    if architecture in _DMAS:
        return trial.score(csi, _DMAS[architecture], method=method)
    known, true = trial.known_and_true(csi)
    if architecture == _DIGITAL:
        return as_row(design_digital(known, trial.bench).evaluate(true))
    outputs = trial.bench.link.users if architecture == _HYBRID_U else trial.bench.array.microstrips
    return as_row(design_hybrid(known, trial.bench, outputs, trial.rng).evaluate(true))


STUDY = Study(
    name="architectures",
    title="DMAs against conventional arrays",
    points=_points,
    measure=_measure,
    panels=[
        # The conventional arrays have no method, and stand in both columns.
        Panel("budget_dbm", BUDGET_LABEL, f"{title}, {csi} CSI", {"csi": csi, "method": (method, None)}, "architecture")
        for csi in CSI_KINDS
        for method, title in METHOD_TITLES.items()
    ],
)
