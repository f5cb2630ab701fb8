"""Designs for a linear receiver, the downlink, fairness and a user's objective."""

import json

import numpy as np
import pytest

import dmactl
from dmactl import InputError, evaluate, optimize_design
from dmactl.calibration import nominal_calibration
from dmactl.csi import average_snapshots
from dmactl.model import BandChannel, uniform_covariances
from dmactl.settings import change_bench

SMALL = {"array.microstrips": 4, "array.elements": 5, "link.users": 3, "link.antennas": 1, "sounder.captures": 60}
FLAGS = [part for key, value in SMALL.items() for part in ("--set", f"{key}={value}")]


def bench(feed="separate", **keys):
    return change_bench(dmactl.Bench(), SMALL | {"array.feed": feed} | {f"link.{key}": keys[key] for key in keys})


def model(each):
    return nominal_calibration(each.array).for_array(each.array)


def snapshots(count=300, antennas=1, seed=0):
    """Three paths for each user, the last of whom is far."""
    paths = np.exp(2j * np.pi * np.random.default_rng(0).random((3, 20, 3)))
    fades = np.random.default_rng(seed).standard_normal((count, 3, 3, antennas, 2)) @ [1, 1j]
    return paths @ fades * 10 ** (np.array([-112, -116, -124])[:, None, None] / 20)


def designed(each, antennas=1, **options):
    """The result, and what it truly gives on other fades."""
    system = each.system
    result = optimize_design(average_snapshots(snapshots(antennas=antennas), system), system, model(each), **options)
    return result, evaluate(
        snapshots(3000, antennas, 1), result.design.codes, result.design.covariances, system, model(each)
    )


@pytest.mark.parametrize("antennas", [1, 2])
@pytest.mark.parametrize("keys", [{"receiver": "lmmse"}, {"direction": "downlink"}, {"snr_gap": 6}])
def test_a_design_is_predicted_truly_and_is_no_worse_than_the_sum_capacitys(keys, antennas):
    each, plain = bench(antennas=antennas, **keys), designed(bench(antennas=antennas), antennas)[0].design
    result, true = designed(each, antennas)
    covariances = uniform_covariances(each.system) if each.system.downlink else plain.covariances
    assert (
        true.ee > 0.995 * evaluate(snapshots(3000, antennas, 1), plain.codes, covariances, each.system, model(each)).ee
    )
    assert result.user_rates == pytest.approx(true.user_rates, rel=0.08, abs=0.2)


def test_the_stations_power_is_the_best_within_its_budget():
    each = bench(direction="downlink", station_power="50 W")
    design = designed(each)[0].design
    ee = [
        evaluate(snapshots(), design.codes, design.covariances * by, each.system, model(each)).ee
        for by in (0.7, 1, 1.4)
    ]
    assert np.argmax(ee) == 1
    assert designed(bench(direction="downlink", station_power="10 mW"))[0].design.station_power_w == pytest.approx(0.01)


@pytest.mark.parametrize(
    "keys", [{"receiver": "lmmse"}, {}, {"direction": "downlink", "station_power": "5 mW"}, {"feed": "combined"}]
)
@pytest.mark.slow
def test_a_least_rate_is_met_or_else_the_most_is_given(keys):
    greedy, fairest = designed(bench(**keys))[0], designed(bench(**keys), objective="min-rate")[0]
    most = min(fairest.user_rates)
    assert most > 1.3 * min(greedy.user_rates)
    met, true = designed(bench(**keys, min_rate=f"{0.8 * most} Mbit/s"))
    assert min(met.user_rates) >= 0.8 * most
    assert min(true.user_rates) > 0.72 * most
    assert met.ee > fairest.ee
    assert min(designed(bench(**keys, min_rate=f"{2 * most} Mbit/s"))[0].user_rates) > 0.93 * most


@pytest.mark.slow
def test_a_function_of_any_sign_is_raised():
    def proportional(rates, power_w):
        return np.log(rates / 1e3).sum() - np.log(power_w)

    each = bench(receiver="lmmse")
    own, *others = (designed(each, objective=objective)[0] for objective in (proportional, "ee", "min-rate"))
    assert all(
        proportional(np.add(other.user_rates, 1e-9), other.power_w)
        < proportional(np.array(own.user_rates), own.power_w)
        for other in others
    )
    with pytest.raises(InputError, match="not a finite number"):
        designed(each, objective=lambda rates, power_w: np.nan)


@pytest.mark.parametrize("draws", [1, 20])
def test_fairness_over_a_band(draws):
    each = bench(receiver="lmmse")
    band = BandChannel(each.array.frequency + np.arange(-2, 2) * 1e6, snapshots(4 * draws).reshape(draws, 4, 3, 20, 1))
    greedy, fair = (
        optimize_design(band, each.system, model(each), objective=name, starts=1) for name in ("ee", "min-rate")
    )
    assert min(fair.user_rates) > 1.3 * min(greedy.user_rates)
    assert fair.user_rates[0] == pytest.approx(fair.user_rates[2], rel=0.03)


@pytest.mark.parametrize("options", [{"weights": "lp"}, {"weights": "ba"}, {"weights": "uc", "method": "paper"}])
def test_ideal_weights_and_a_design_for_each_snapshot(options):
    system = bench(receiver="lmmse", objective="min-rate").system
    result = optimize_design(snapshots(2), system, starts=None if "method" in options else 1, **options)
    assert result.design.covariances.shape == (2, 3, 1, 1)
    assert result.user_rates[0] == pytest.approx(result.user_rates[2], rel=0.03)


@pytest.mark.slow
def test_optimize_says_who_gets_nothing_and_what_cannot_be_met(cli, tmp_path):
    np.save(tmp_path / "h.npy", snapshots() * np.array([1, 1, 1e-3])[:, None, None])
    command = ["optimize", tmp_path / "h.npy", "--out", tmp_path / "d.npz", *FLAGS]
    said = " ".join(cli(*command).stdout.split())
    assert all(part in said for part in ("User 2 gets nothing", "in the order 2, 1, 0", "Shannon"))
    unmet = cli(*command, "--set", "link.min_rate=1Mbit/s", "--json")
    assert "cannot be met" in " ".join(unmet.stderr.split())
    assert json.loads(unmet.stdout)["min_rate_share"] < 0.01


@pytest.mark.slow
def test_a_downlink_run_stores_its_power_and_measures_the_truth(cli, tmp_path):
    each = bench(direction="downlink", station_power="5 W")
    run = dmactl.run(each, cycles=1, out=tmp_path)
    cycle, path = run.cycles[0], tmp_path / "design.npz"
    assert cycle.measured_ee == pytest.approx(cycle.true_ee, abs=4 * cycle.standard_error)
    assert np.load(path)["station_power_w"] == pytest.approx(cycle.figures["station_power_w"])
    assert cycle.figures["station_power_w"] < 4
    measured = dmactl.measure(each, path, captures=300).designs[0]
    assert measured.measured_ee == pytest.approx(cycle.true_ee, abs=4 * measured.standard_error)
    assert sum(measured.user_rates) == pytest.approx(measured.measured_ee * measured.power_w)
    assert "assumes reciprocity" in " ".join(cli("status", tmp_path).stdout.split())
    assert "assumes reciprocity" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_run_raises_a_function_of_the_measured_rates(tmp_path):
    def last_user(rates, power_w):
        return rates[2]

    cycle = dmactl.run(bench(receiver="lmmse"), cycles=2, out=tmp_path, objective=last_user).cycles[-1]
    assert cycle.figures["objective"] == "last_user"
    assert cycle.figures["unserved_users"] == [0, 1]
    with pytest.raises(InputError, match="begun with the objective 'last_user'"):
        dmactl.run(bench(receiver="lmmse"), cycles=3, out=tmp_path)
