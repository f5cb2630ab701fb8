"""Designs for the reference channels, judged by the independent scorer."""

import json
import runpy
from dataclasses import replace

import numpy as np
import pytest

from dmactl.csi.snapshots import average_snapshots
from dmactl.model.link import evaluate
from dmactl.optimize.design import optimize_design
from dmactl.settings.bench import Bench
from dmactl.settings.units import parse_quantity
from dmactl.store.stored import read_calibration


@pytest.mark.parametrize("kind", ["instantaneous", "statistical"])
@pytest.mark.slow
def test_the_direct_method_is_near_the_best_of_12_starts_and_above_the_paper(kind, shared):
    scorer, data, default = runpy.run_path(str(shared / "score.py")), shared / "data", Bench().system
    table, shares = read_calibration(data / "varactor_8x8.npz"), []
    rows = json.loads((data / "best_known.json").read_text(encoding="utf-8"))
    for name in {row["channels"] for row in rows}:
        channels = np.load(data / name)
        csi = channels[:4] if kind == "instantaneous" else average_snapshots(channels[:200], default)
        judged = channels[:4] if kind == "instantaneous" else channels[200:]
        for row in (row for row in rows if row["channels"] == name):
            tabled, budget_w = row["weights"] == "table", parse_quantity(f"{row['max_power_dbm']} dBm", "power")
            system = replace(default, max_power_w=(budget_w,) * 6, receiver_noise_w=default.noise_w * tabled)
            scores = {}
            for method in ("direct", "paper"):
                design = optimize_design(csi, system, table if tabled else row["weights"], method=method).design
                weights = scorer["realised_weights"](vars(design), row["weights"], vars(table) if tabled else None)
                scorer["check_covariances"](design.covariances, budget_w)
                scores[method] = scorer["energy_efficiency"](
                    judged, weights, design.covariances, system.receiver_noise_w
                )
            assert scores["direct"] > scores["paper"], row
            shares.append(scores["direct"] / row[kind])
    assert len(shares) == len(rows) and np.mean(shares) >= 0.99 and min(shares) >= 0.97


@pytest.mark.parametrize("name", ["uma_a.npy", "uma_b.npy"])
def test_the_predicted_ee_is_within_1_percent_of_the_mean_over_the_snapshots(name, shared):
    snapshots, system = np.load(shared / "data" / name), replace(Bench().system, receiver_noise_w=0.0)
    result = optimize_design(average_snapshots(snapshots, system), system)
    sampled = evaluate(snapshots, result.design.weights, result.design.covariances, system)
    assert result.ee == pytest.approx(sampled.ee, rel=0.01)
