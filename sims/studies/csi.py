"""Instantaneous against statistical CSI, and EE- against SE-oriented designs, with unconstrained weights."""

from dmactl.sims.studies.axes import BUDGET_LABEL, METHOD_TITLES, at_budget, budgets_dbm
from dmactl.sims.studies.declaration import Panel, Row, Study, grid
from dmactl.sims.studies.trial import CSI_KINDS, METHODS, Trial


def _points(trial: Trial) -> list[Row]:
    return grid(method=METHODS, csi=CSI_KINDS, oriented=("EE-oriented", "SE-oriented"), budget_dbm=budgets_dbm(trial))


def _measure(trial: Trial, method: str, csi: str, oriented: str, budget_dbm: float) -> Row:
    objective = "ee" if oriented == "EE-oriented" else "se"
    return at_budget(trial, budget_dbm).score(csi, "uc", method=method, objective=objective)


STUDY = Study(
    name="csi",
    title="Kind of CSI and objective, with UC weights",
    points=_points,
    measure=_measure,
    panels=[
        Panel("budget_dbm", BUDGET_LABEL, title, {"method": method}, colour="csi", dashes="oriented")
        for method, title in METHOD_TITLES.items()
    ],
)
