"""`dmactl optimize`, and the function behind it."""

import json
import subprocess
import sys
import warnings
from dataclasses import replace

import numpy as np
import pytest
from optimize_cases import draw, gaussian, make_statistics
from small_bench import SMALL_FLAGS, small_bench

from dmactl.api.estimating import estimate
from dmactl.api.optimizing import optimize_file
from dmactl.calibration.nominal import nominal_calibration
from dmactl.errors import DmactlWarning, InputError
from dmactl.model import Combiner
from dmactl.model.link import evaluate
from dmactl.optimize.prediction import predict
from dmactl.settings.bench import change_bench
from dmactl.sims.twin import twin_hardware
from dmactl.store.stored import read_design, write_calibration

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


@pytest.mark.filterwarnings("ignore::dmactl.errors.DmactlWarning")
@pytest.mark.parametrize("source", ["snapshots.npy", "captures.npz"])
def test_snapshots_and_captures_lead_near_the_design_for_the_true_statistics(source, tmp_path):
    rng = np.random.default_rng(0)
    probes = gaussian(rng, 400, 2, 4)
    captures = Combiner.of_weights(probes).apply(SNAPSHOTS) + 1e-7 * gaussian(rng, 400, 2, 2, 2)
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


def test_a_design_for_many_snapshots_is_rated_on_them_and_one_for_few_is_predicted(tmp_path):
    np.save(tmp_path / "few.npy", SNAPSHOTS[:60])
    result = optimize_file(BENCH, tmp_path / "snapshots.npy", tmp_path / "d.npz", weights="lp")
    assert result.ee == pytest.approx(evaluate(SNAPSHOTS, result.design.weights, result.design.covariances, IDEAL).ee)
    with warnings.catch_warnings(action="ignore", category=DmactlWarning):
        assert result.sampled and not optimize_file(BENCH, tmp_path / "few.npy", tmp_path / "d.npz").sampled


def test_a_coupled_calibration_file_gives_codes_and_a_next_step(cli, tmp_path):
    network = twin_hardware(change_bench(BENCH, {"twin.model": "coupled"})).table()
    write_calibration(tmp_path / "cal.npz", network)
    done = cli("optimize", "csi.npz", "--calibration", "cal.npz", "--out", "d.npz", *SMALL_FLAGS)
    design = read_design(tmp_path / "d.npz")
    assert (
        f"{predict(STATISTICS, design.codes, design.covariances, BENCH.system, network).ee:.4g} Mbit/J" in done.stdout
    )
    assert "Next: dmactl push d.npz" in done.stdout and "cal.npz" in done.stdout.partition("Next:")[2]


def test_statistics_of_another_shape_with_as_many_elements_are_refused(tmp_path):
    estimate(BENCH, tmp_path / "snapshots.npy", tmp_path / "stored.npz", figure=False)
    turned = change_bench(BENCH, {"array.microstrips": 4, "array.elements": 2})
    with pytest.raises(InputError, match=r"\[2, 4\], but the bench has \[4, 2\]"):
        optimize_file(turned, tmp_path / "stored.npz", tmp_path / "d.npz")


@pytest.mark.parametrize("name", ["bench.yaml", "lab.npz", "lab.mat"])
def test_the_design_replaces_no_other_kind_of_file(name, tmp_path):
    path = tmp_path / name
    path.write_bytes((tmp_path / "csi.npz").read_bytes() if name == "lab.npz" else b"array: {microstrips: 2}")
    before = path.read_bytes()
    with pytest.raises(InputError, match=name):
        optimize_file(BENCH, tmp_path / "csi.npz", path)
    assert path.read_bytes() == before


@pytest.mark.filterwarnings("ignore::dmactl.errors.DmactlWarning")
def test_an_estimate_that_failed_its_checks_gives_no_design(tmp_path):
    rng = np.random.default_rng(0)
    probes = gaussian(rng, 200, 2, 4)
    captures = Combiner.of_weights(probes).apply(SNAPSHOTS[:200]) + 1e-7 * gaussian(rng, 200, 2, 2, 2)
    captures[::7] *= 100
    np.savez(tmp_path / "bursts.npz", captures=captures, probes=probes, noise_variance=np.full((200, 2), 1e-14))
    estimate(BENCH, tmp_path / "bursts.npz", tmp_path / "stored.npz", figure=False)
    for name in ("bursts.npz", "stored.npz"):
        with pytest.raises(InputError, match=f"{name} failed its own checks"):
            optimize_file(BENCH, tmp_path / name, tmp_path / "d.npz")
    assert not (tmp_path / "d.npz").exists()
