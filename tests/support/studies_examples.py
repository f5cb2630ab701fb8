"""Small studies as a user would declare them."""

import csv
import os
import time
from pathlib import Path

from dmactl.sims.studies.declaration import Panel, Study, grid

PANELS = [Panel("step", "Step")]


def measure_noise(trial, step):
    """Cheap, and different for every point, drop and seed."""
    return {"ee": trial.rng.random() + abs(trial.instants).mean() * 1e6}


NOISE = Study("noise", "Noise", grid(step=[1, 2, 3]), measure_noise, PANELS, drops=2)


def measure_budget(trial, step, csi):
    """Real designs. The first worker to meet step 3 and find the file that STUDY_TRAP names takes it, and hangs."""
    trap = os.environ.get("STUDY_TRAP")
    if trap and step == 3:
        try:
            Path(trap).rename(f"{trap}.{os.getpid()}")
        except FileNotFoundError:
            pass
        else:
            time.sleep(300)
    return trial.changed({"link.max_power": f"{5 * step} dBm"}).score(csi, starts=2)


BUDGET = Study("budget", "Budget", grid(step=range(5), csi=["instantaneous", "statistical"]), measure_budget, PANELS, 2)


def read_table(folder):
    with (folder / "results.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))
