"""`dmactl optimize`, and the function behind it."""

import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from optimize_cases import draw, gaussian, make_statistics
from small_bench import SMALL_FLAGS, small_bench

from dmactl.api.optimize import optimize_file
from dmactl.calibration import nominal_calibration
from dmactl.core import DmactlWarning, InputError, combine, evaluate
from dmactl.optimize import predict

BENCH = small_bench()
IDEAL = replace(BENCH.system, receiver_noise_w=0.0)
STATISTICS = make_statistics(IDEAL)
SNAPSHOTS = draw(STATISTICS, 400)


@pytest.fixture(autouse=True)
def files(tmp_path):
    np.save(tmp_path / "snapshots.npy", SNAPSHOTS)
    np.savez(tmp_path / "csi.npz", **vars(STATISTICS))


def predicted_ee(path, system):
    with np.load(path) as design:
        return predict(STATISTICS, design["weights"], design["covariances"], system).ee


@pytest.mark.parametrize("tabled", [False, True])
def test_the_printed_ee_is_what_the_scorer_gives_the_file(tabled, cli, shared, tmp_path):
    np.save(tmp_path / "three.npy", np.load(shared / "data/uma_a.npy")[:3])
    array = ["--calibration", shared / "data/varactor_8x8.npz"] if tabled else ["--weights", "lp"]
    done = cli("optimize", "three.npy", "--csi=instantaneous", "--max-power=20dBm", *array, "--out=d.npz", "--json")
    result, noise = json.loads(done.stdout), ["--receiver-noise-dbm=-96"] * tabled
    command = [sys.executable, shared / "score.py", "three.npy", "d.npz", "--max-power-dbm=20", *array, *noise]
    score = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    assert result["ee"] == pytest.approx(float(score), abs=1e-4)
    assert result["ee"] == pytest.approx(10 * result["se"] / result["power_w"])
    assert result["converged"] and result["ee"] < result["bound_ee"]


def test_the_receiver_noise_flag_applies_to_ideal_weights(cli, tmp_path):
    flags = ["--weights", "LP", "--receiver-noise", "-90dBm", "--method", "paper", "--objective", "se"]
    done = cli("optimize", "csi.npz", "--out", "d.npz", *flags, *SMALL_FLAGS)
    expected = predicted_ee(tmp_path / "d.npz", replace(IDEAL, receiver_noise_w=1e-12))
    assert f"{expected:.4g} Mbit/J" in done.stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["csi.npz", "--weights", "lp", "--calibration", "csi.npz"], "only one of them"),
        (["csi.npz", "--csi", "instantaneous"], "csi.npz holds statistics"),
        (["csi.npz", "--max-power", "15"], "needs a unit"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(arguments, message, cli, tmp_path):
    assert message in cli("optimize", *arguments, "--out", "d.npz", *SMALL_FLAGS, status=2).stderr
    assert not (tmp_path / "d.npz").exists()


def test_without_weights_the_design_holds_codes_of_the_benchs_table(tmp_path):
    result = optimize_file(BENCH, tmp_path / "csi.npz", tmp_path / "d.npz")
    with np.load(tmp_path / "d.npz") as design:
        assert np.array_equal(nominal_calibration(BENCH.array).weights(design["codes"]), design["weights"])
    assert result.ee == pytest.approx(predicted_ee(tmp_path / "d.npz", BENCH.system))


@pytest.mark.filterwarnings("ignore::dmactl.core.DmactlWarning")
@pytest.mark.parametrize("source", ["snapshots.npy", "captures.npz"])
def test_snapshots_and_captures_lead_near_the_design_for_the_true_statistics(source, tmp_path):
    rng = np.random.default_rng(0)
    probes = gaussian(rng, 400, 2, 4)
    captures = combine(probes, SNAPSHOTS) + 1e-7 * gaussian(rng, 400, 2, 2, 2)
    np.savez(tmp_path / "captures.npz", captures=captures, probes=probes, noise_variance=np.full((400, 2), 1e-14))
    best = optimize_file(BENCH, tmp_path / "csi.npz", tmp_path / "best.npz", weights="lp")
    optimize_file(BENCH, tmp_path / source, tmp_path / "d.npz", weights="lp")
    assert predicted_ee(tmp_path / "d.npz", IDEAL) > 0.85 * best.ee


def test_a_coupling_file_and_reading_options_reach_the_optimiser(tmp_path):
    coupling = np.eye(8) + 0.3 * np.eye(8, k=1)
    np.save(tmp_path / "coupling.npy", coupling)
    np.savez(tmp_path / "two.npz", other=SNAPSHOTS, h=1e6 * SNAPSHOTS[:3].transpose(2, 3, 1, 0))
    options = {"variable": "h", "axes": "MNUT", "path_loss_db": 120, "coupling": tmp_path / "coupling.npy"}
    result = optimize_file(BENCH, tmp_path / "two.npz", tmp_path / "d.npz", instantaneous=True, weights="ao", **options)
    design = result.design
    assert result.ee == pytest.approx(evaluate(coupling @ SNAPSHOTS[:3], design.weights, design.covariances, IDEAL).ee)


def test_a_design_file_is_a_warm_start_but_is_never_overwritten(tmp_path):
    source, first = tmp_path / "csi.npz", tmp_path / "first.npz"
    cold = optimize_file(BENCH, source, first)
    warm = optimize_file(BENCH, source, tmp_path / "second.npz", warm_start=first, starts=0)
    assert warm.history[0] == pytest.approx(cold.ee)
    with pytest.raises(InputError, match="would be overwritten"):
        optimize_file(BENCH, source, first, warm_start=first)


def test_a_design_that_carries_nothing_comes_with_a_warning(tmp_path):
    np.savez(tmp_path / "dark.npz", **vars(replace(STATISTICS, coupling=0 * STATISTICS.coupling)))
    with pytest.warns(DmactlWarning, match="carries nothing"):
        assert optimize_file(BENCH, tmp_path / "dark.npz", tmp_path / "d.npz").ee == 0
