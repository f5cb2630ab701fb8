"""What several of our studies sweep, and how they label it."""

from dmactl.sims.studies.trial import Trial

BUDGET_LABEL = "Power budget of each user (dBm)"
METHOD_TITLES = {"direct": "The direct method", "paper": "The paper's method"}


def budgets_dbm(trial: Trial) -> tuple[int, ...]:
    return (0, 20, 40) if trial.quick else (0, 10, 15, 20, 25, 30, 35, 40)


def at_budget(trial: Trial, dbm: float) -> Trial:
    return trial.changed({"link.max_power": f"{dbm} dBm"})
