"""The six studies run, and show what they must for reasons of physics."""

import numpy as np
import pytest
from studies_examples import read_table

from dmactl.api.study import run_study
from dmactl.csi.snapshots import average_snapshots
from dmactl.model.link import evaluate
from dmactl.optimize.design import optimize_design
from dmactl.settings.bench import Bench, change_bench
from dmactl.sims.channels.drop import draw_drop
from dmactl.sims.studies.declaration import find_study
from dmactl.sims.studies.job import Job, Point, measure_point


@pytest.fixture
def quick(tmp_path):
    """quick(name) runs that study on the paper's bench, and returns mean(column="ee", **where) over its rows."""

    def run(name):
        result = run_study(name, tmp_path, quick=True, jobs=1)
        assert [row["error"] for row in result.rows if row["error"]] == []
        assert all(float(row["ee"]) > 0 for row in read_table(tmp_path))
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (tmp_path / f"{name}.pdf").read_bytes().startswith(b"%PDF")
        assert {row["method"] for row in result.rows} >= {"direct", "paper"}

        def mean(column="ee", **where):
            values = [row[column] for row in result.rows if where.items() <= row.items()]
            assert values, where
            return np.mean(values)

        return mean

    return run


@pytest.mark.slow
def test_convergence(quick):
    mean = quick("convergence")
    first, last = (mean("iterate_ee", curve="direct", iteration=step) for step in (0, 10))
    assert first < last < mean("iterate_ee", curve="paper: relaxed bound", iteration=10)
    assert mean(curve="paper: relaxed bound") < last, "the column `ee` must never hold the relaxed bound"
    assert abs(mean("equivalent_error_percent", curve="Monte Carlo: paper's model", budget_dbm=30)) < 2


@pytest.mark.slow
def test_csi(quick):
    mean = quick("csi")
    assert mean(csi="instantaneous") > mean(csi="statistical")
    efficient, fast = ({"oriented": name, "budget_dbm": 40} for name in ("EE-oriented", "SE-oriented"))
    assert mean(**efficient) > 2 * mean(**fast)
    assert mean("se", **efficient) < mean("se", **fast)


@pytest.mark.slow
def test_architectures(quick):
    mean = quick("architectures")
    order = ["fully digital", "hybrid (K outputs)", "hybrid (U outputs)", "DMA BA"]
    rates = [mean("se", architecture=name, budget_dbm=20) for name in order]
    assert rates == sorted(rates, reverse=True)
    static_w = [mean("power_w", architecture=name, budget_dbm=0) for name in order]
    assert static_w == pytest.approx([74.6, 33.96, 33.96, 18.6], abs=0.03)


@pytest.mark.slow
def test_microstrips(quick):
    mean = quick("microstrips")
    assert mean(microstrips=1) < mean(microstrips=4) > mean(microstrips=64)
    assert mean("power_w", microstrips=64) - mean("power_w", microstrips=1) == pytest.approx(63, abs=0.7)
    # One element to a microstrip leaves the weights nothing to choose.
    alone = {"microstrips": 64, "method": "direct"}
    assert mean(weights="BA", **alone) == pytest.approx(mean(weights="UC", **alone), rel=1e-3)


@pytest.mark.slow
def test_imperfect_csi(quick):
    mean = quick("imperfect-csi")
    assert mean(error_db=-20) == pytest.approx(mean(csi="instantaneous", knowledge="exact"), rel=0.03)
    assert mean(error_db=-20) > mean(error_db=0) > mean(error_db=10)
    assert mean(snapshots=5) < mean(snapshots=50) == pytest.approx(mean(csi="statistical", knowledge="exact"), rel=0.05)


@pytest.mark.slow
def test_hardware(quick):
    mean = quick("hardware")
    assert mean(method="direct", dac_bits=2) < mean(method="direct", dac_bits=8)
    assert mean(method="direct", varactor_q=10) < mean(method="direct", varactor_q=30)
    aware, unaware = (
        mean(method="direct", coupling=0.3, knowledge=k) for k in ("exact statistics", "coupling ignored")
    )
    assert unaware < aware < 1.2 * mean(method="direct", coupling=0)
    weak, strong = (
        mean(method="direct", coupled_share=share, knowledge="a table")
        / mean(method="direct", coupled_share=share, knowledge="the coupled model")
        for share in (0.05, 0.75)
    )
    assert strong < 0.8 * weak < 0.8
    exact = mean(method="direct", sweep="captures", knowledge="exact statistics")
    assert mean(method="direct", captures=50) == pytest.approx(exact, rel=0.1)


@pytest.mark.parametrize("name", ["convergence", "csi", "architectures", "microstrips", "imperfect-csi", "hardware"])
@pytest.mark.parametrize("from_file", [False, True])
@pytest.mark.slow
def test_every_point_can_be_measured_on_a_bench_of_another_shape(name, from_file):
    keys = {"array.microstrips": 2, "array.elements": 3, "array.frequency": "28 GHz", "twin.dead": [[1, 2]]}
    bench = change_bench(Bench(), keys | {"link.users": 3, "link.antennas": [1, 2, 1], "twin.coherence": 3})
    rng, study = np.random.default_rng(0), find_study(name)
    job = Job(study.measure, bench, draw_drop(bench, rng).snapshots(21, rng) if from_file else None, True, 0)
    errors = [measure_point(job, Point(1, 0, point, 5)).error for point in study.points(job.trial(0, 0))]
    assert set(errors) == {""}


def test_a_file_is_fitted_on_one_half_and_scored_on_the_other():
    bench = change_bench(Bench(), {"array.microstrips": 2, "link.users": 2, "link.receiver_noise": "0 W"})
    rng, system = np.random.default_rng(0), bench.system
    snapshots = draw_drop(bench, rng).snapshots(101, rng)
    job = Job(None, bench, snapshots, False, 0)

    design = optimize_design(average_snapshots(snapshots[:50], system), system, "uc", method="paper").design
    by_hand = evaluate(snapshots[50:], design.weights, design.covariances, system).ee
    assert job.trial(0, 0).score("statistical", "uc", method="paper")["ee"] == pytest.approx(by_hand)

    def named(snapshots):
        return frozenset(snapshots[:, 0, 0, 0])

    trials = [job.trial(drop, 0) for drop in range(8)]
    assert len({named(trial.snapshots) for trial in trials}) == 8
    for trial in trials:
        assert not named(trial.fitting_snapshots(500)) & (named(trial.snapshots) | named(trial.instants))
