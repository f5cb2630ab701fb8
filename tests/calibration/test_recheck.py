"""Checking and updating a calibration, against twins whose changes are known."""

import json
import shutil

import numpy as np
import pytest
from calibration_rigs import bench_with, nmse_db

import dmactl
from dmactl.calibration import nominal_calibration
from dmactl.calibration.changes.elements import FREE, Drift, elements_of
from dmactl.errors import EquipmentError, InputError
from dmactl.settings.bench import change_bench
from dmactl.sims import TwinAnalyser
from dmactl.sims.twin import twin_hardware
from dmactl.store import read_calibration, write_calibration

pytestmark = pytest.mark.filterwarnings("ignore::dmactl.DmactlWarning")

KEYS = {"array.microstrips": 3, "array.elements": 4, "vna.points": 11, "link.users": 2, "link.antennas": 1}
AGED = {"twin.temperature": 50, "twin.dead": [[1, 2]]}


@pytest.fixture(scope="module", params=["simple", "coupled"])
def board(request, tmp_path_factory):
    """A bench, and the file of a perfect table or network for it, to which an update has added reference sweeps."""
    bench = bench_with(KEYS | {"twin.model": request.param, "twin.coupling": 0, "twin.loading": 0})
    path = tmp_path_factory.mktemp("board") / "cal.npz"
    write_calibration(path.with_name("bare.npz"), twin_hardware(bench).table())
    dmactl.update_calibration(bench, path.with_name("bare.npz"), path)
    return bench, path


def through(monkeypatch, gains):
    """From now on, gains(output, sweeps so far) stands between the twin and its VNA."""
    sweep, count = TwinAnalyser.sweep, iter(range(10**6))
    monkeypatch.setattr(TwinAnalyser, "sweep", lambda vna: sweep(vna) * gains(vna._microstrip, next(count)))


@pytest.mark.slow
def test_a_gain_that_all_outputs_share_is_no_change(board, monkeypatch):
    through(monkeypatch, lambda output, count: 0.5j)
    checked = dmactl.check_calibration(*board, seed=1)
    assert (checked.holds, checked.findings, checked.compared_with, checked.sweeps) == (True, (), "sweeps", 39)


@pytest.mark.parametrize("name", ["cal.npz", "bare.npz"])
def test_a_check_tells_a_shift_and_a_dead_element_with_or_without_reference_sweeps(board, name):
    bench, path = board[0], board[1].with_name(name)
    assert dmactl.check_calibration(bench, path, seed=1).holds
    checked = dmactl.check_calibration(change_bench(bench, AGED), path, seed=1)
    assert (checked.holds, checked.changes.dead, checked.changes.cable_phases_deg) == (False, ((1, 2),), None)
    assert checked.changes.resonance_shift_percent == pytest.approx(-0.5, abs=0.15)


def test_a_check_tells_a_stuck_element_and_a_cable(board, monkeypatch):
    through(monkeypatch, lambda output, count: np.exp(1j * np.radians(40) * (output == 1)))
    changes = dmactl.check_calibration(change_bench(board[0], {"twin.stuck": [[2, 0]]}), board[1], seed=1).changes
    assert (changes.stuck, changes.dead, changes.resonances_moved) == (((2, 0),), (), False)
    assert changes.cable_phases_deg == pytest.approx((0, 40, 0), abs=4)


@pytest.mark.slow
def test_an_update_is_the_aged_board_and_takes_no_shared_gain_into_its_scale(board, tmp_path, monkeypatch):
    aged = change_bench(board[0], AGED)
    through(monkeypatch, lambda output, count: -3)
    done = dmactl.update_calibration(aged, board[1], tmp_path / "new.npz", seed=2)
    assert (done.verdict.dead, done.verdict.holdout_nmse_db < -30) == (((1, 2),), True)
    codes = dmactl.probe_codes(done.table, 30, np.random.default_rng(0))
    assert nmse_db(read_calibration(tmp_path / "new.npz").combiner(codes), twin_hardware(aged).combiner(codes)) < -30
    assert dmactl.check_calibration(aged, tmp_path / "new.npz", seed=3).holds


@pytest.mark.parametrize(
    ("gains", "message"),
    [
        (lambda output, count: 1j if count > 50 else 1, "changed during the update"),
        (lambda output, count: output != 1, "microstrip 1 does not answer"),
        (lambda output, count: 1 + 0.5 * (count % 39 > 9) * (output > 0) * (count % 3), "reaches only"),
    ],
)
def test_an_update_that_would_be_worse_replaces_nothing(board, tmp_path, monkeypatch, gains, message):
    path = shutil.copy(board[1], tmp_path / "cal.npz")
    through(monkeypatch, gains)
    with pytest.raises(EquipmentError, match=message):
        dmactl.update_calibration(board[0], path, path)
    assert ([*tmp_path.iterdir()], path.read_bytes()) == ([path], board[1].read_bytes())


@pytest.mark.slow
@pytest.mark.parametrize("board", ["simple"], indirect=True)
def test_a_run_continues_with_an_update_and_with_no_other_calibration(board, tmp_path):
    quick = {"schedule.every": 0, "schedule.sounding": "adaptive", "sounder.captures": 40}
    bench, new = change_bench(board[0], quick | {"calibration": board[1]}), tmp_path / "new.npz"
    dmactl.run(bench, cycles=1, out=tmp_path / "run")
    aged = change_bench(bench, AGED | {"calibration": new})
    write_calibration(new, twin_hardware(aged).table())
    with pytest.raises(InputError, match="begun with calibration"):
        dmactl.run(aged, cycles=2, out=tmp_path / "run")
    dmactl.update_calibration(aged, board[1], new)
    dmactl.run(aged, cycles=2, out=tmp_path / "run")
    run = dmactl.run(aged, cycles=3, out=tmp_path / "run")
    assert [(event.cycle, event.kind) for event in run.events] == [(1, "calibration_update")]
    assert "gave way to its update" in (tmp_path / "run/report.html").read_text("utf-8")
    assert (run.cycles[1].full_sounding, run.cycles[1].error) == (True, None)
    assert [run.captures(cycle).probes[:, 1, 2].any() for cycle in (0, 1)] == [True, False]
    with pytest.raises(InputError, match="begun with calibration"):
        dmactl.run(bench, cycles=4, out=tmp_path / "run")


@pytest.mark.slow
def test_the_command_checks_and_updates_a_released_file(cli, root, tmp_path):
    released = root / "tests/formats/version_2"
    bench, warm = ("--bench", released / "coupled.yaml", "--json"), ("--set", "twin.temperature=75")
    assert json.loads(cli("calibrate", "--check", released / "coupled.npz", *bench).stdout)["holds"]
    stale = cli("calibrate", "--check", released / "coupled.npz", *bench, *warm, status=1)
    assert json.loads(stale.stdout)["resonance_shift_percent"] == pytest.approx(-1, abs=0.3)
    assert "calibrate --update" in stale.stderr
    done = json.loads(cli("calibrate", "--update", released / "coupled.npz", "--out", "new.npz", *bench, *warm).stdout)
    assert done["holdout_nmse_db"] < min(-25, done["stale_nmse_db"] - 10)
    assert json.loads(cli("calibrate", "--check", "new.npz", *bench, *warm).stdout)["compared_with"] == "sweeps"
    assert "--out does not go" in cli("calibrate", "--check", "new.npz", "--out", "a.npz", status=2).stderr
    assert "--out is missing" in cli("calibrate", "--update", "new.npz", status=2).stderr


def test_elements_that_share_one_curve_over_a_band_each_get_their_own_drift():
    model = nominal_calibration(bench_with(KEYS).array, 100e6)  # whose band holds one microstrip for all
    dead = np.arange(12) == 6
    updated = elements_of(model).rebuilt(Drift(np.zeros(12), np.zeros(12), dead, np.full(12, FREE)))
    assert np.allclose(updated.at(3.53e9).response, model.at(3.53e9).response * ~dead.reshape(3, 4, 1))
