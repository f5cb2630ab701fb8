"""`dmactl pattern`, and `calibrate` with a turntable."""

import csv
import json
import shutil

import numpy as np
import pytest
from small_bench import small_bench

import dmactl
from dmactl.calibration import nominal_calibration
from dmactl.settings import change_bench
from dmactl.store import write_calibration

ANGLES = [-40, -20, 0, 20, 40]
POWER = {"sounder.backend": "power", "sounder.lag": "0s"}


@pytest.fixture
def ideal(tmp_path):
    """Keys of a twin that is exactly a line of 2-bit phase shifters. book.npz has beams at 0° and 30°."""
    np.savez(tmp_path / "cal.npz", response=[[[1, -1j, -1, 1j]]], codes=range(4), volts=np.linspace(0, 20, 4))
    np.savez(tmp_path / "book.npz", codes=[[[0] * 6] * 2, [np.arange(6) % 4] * 2])
    keys = {"array.elements": 6, "array.element_spacing": 0.5, "array.bias.bits": 2, "vna.probe.distance": "200 m"}
    return keys | {"array.microstrips": 2, "array.response": tmp_path / "cal.npz", "calibration": tmp_path / "cal.npz"}


def flags(keys):
    return [f"--set={key}={value}" for key, value in keys.items()]


def array_factor_db(azimuths_deg):
    """[2,A] of the `ideal` beams, over two microstrips."""
    steps = np.pi * (np.sin(np.radians(azimuths_deg)) - np.array([[0], [0.5]]))
    return 20 * np.log10(np.sqrt(2) * abs(np.exp(1j * steps[..., None] * np.arange(6)).sum(-1)))


def assert_near(levels_db, true_db, within_db):
    strong = true_db > true_db.max() - 15
    assert levels_db[strong] == pytest.approx(true_db[strong], abs=within_db)


def scanned(keys, folder, **options):
    options = {"azimuths_deg": ANGLES, "figure": False} | options
    return dmactl.pattern(small_bench(keys), folder / "book.npz", folder / "pattern.csv", **options)


@pytest.mark.filterwarnings("ignore:measurement and prediction differ")  # the twin is another board
def test_at_another_carrier_the_prediction_keeps_the_boards_spacings(tmp_path):
    keys = {"array.microstrips": 1, "array.elements": 16, "vna.probe.distance": "200 m"}
    write_calibration(tmp_path / "cal.npz", nominal_calibration(small_bench(keys).array, 500e6))
    np.savez(tmp_path / "book.npz", codes=np.random.default_rng(0).integers(256, size=(2, 1, 16)))
    keys |= {"array.frequency": "3.7 GHz", "calibration": tmp_path / "cal.npz"}
    far = scanned(keys, tmp_path, by="none").predicted_db
    assert_near(scanned(keys | POWER, tmp_path, by="power", readings=1).predicted_db, far, 0.2)


def interrupting(after):
    def progress(done, total):
        if done == after:
            raise KeyboardInterrupt

    return progress


@pytest.mark.slow
def test_the_command_gives_the_array_factor(cli, ideal, tmp_path):
    done = json.loads(cli("pattern", "book.npz", "--angles", "-60:60:10", "--json", *flags(ideal)).stdout)
    assert [beam["measured_peak_deg"] for beam in done["beams"]] == [0, 30]
    with (tmp_path / "pattern.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [(row["beam"], row["azimuth_deg"]) for row in rows[12:14]] == [("0", "60"), ("1", "-60")]
    for column, within_db in (("measured_db", 0.3), ("predicted_db", 0.02)):
        levels = np.reshape([float(row[column]) for row in rows], (2, -1))
        assert_near(levels, array_factor_db(range(-60, 61, 10)), within_db)
    assert sorted(path.name for path in tmp_path.glob("pattern*")) == ["pattern.csv", "pattern.png"]


def test_a_prediction_never_replaces_a_measurement(ideal, tmp_path):
    for _ in range(2):
        done = scanned(ideal, tmp_path, by="none")
    assert not done.measured
    assert_near(done.predicted_db, array_factor_db(ANGLES), 1e-6)
    scanned(ideal, tmp_path)
    with pytest.raises(dmactl.InputError, match="holds a measured pattern"):
        scanned(ideal, tmp_path, by="none")


def test_by_a_power_source(ideal, tmp_path):
    done = scanned(ideal | POWER | {"vna.probe.distance": "20 m"}, tmp_path)
    assert done.by == "power"
    assert_near(done.measured_db - done.offset_db, array_factor_db(ANGLES), 1.0)


def test_angles_past_a_limit_are_refused_at_once(ideal, tmp_path):
    with pytest.raises(dmactl.InputError, match="limits"):
        scanned(ideal | {"turntable.backend": "sim", "turntable.max": 30}, tmp_path, progress=interrupting(1))
    assert not list(tmp_path.glob("pattern*"))


def test_a_scan_continues_only_with_the_same_set_up(ideal, tmp_path):
    with pytest.raises(KeyboardInterrupt):
        scanned(ideal, tmp_path, progress=interrupting(5))
    with pytest.raises(dmactl.InputError, match="--readings = 1"):
        scanned(ideal, tmp_path, readings=2)
    with pytest.raises(dmactl.EquipmentError, match="set-up has changed"):
        scanned(ideal | {"turntable.backend": "sim", "turntable.misalignment": 12}, tmp_path)
    steps = []
    done = scanned(ideal, tmp_path, progress=lambda done, total: steps.append(done))
    assert steps == [6, 7, 8, 9, 10]
    assert_near(done.measured_db, array_factor_db(ANGLES), 0.3)


@pytest.mark.filterwarnings("ignore:measurement and prediction differ")
def test_a_frozen_scan_continues(root, tmp_path):
    """Its source read −40, −41, −42 and −43 dBm, at the first two angles."""
    shutil.copy(root / "tests/formats/version_3/pattern.scan.partial", tmp_path)
    np.savez(tmp_path / "book.npz", codes=np.arange(16).reshape(2, 2, 4))
    with pytest.warns(dmactl.DmactlWarning, match="no number at 1 of 10"):
        done = scanned(POWER, tmp_path, readings=1, source=iter([-40, -44, -45, -46, -47, -48, None]).__next__)
    assert done.measured_db.T.ravel()[:-1] == pytest.approx(range(-40, -49, -1))
    assert np.isnan(done.measured_db[1, -1])


def test_a_person_turns_it(cli, ideal, tmp_path):
    command = "pattern", "book.npz", "--angles", "0:30:15", "--no-figure", *flags(ideal | {"turntable.backend": "hand"})
    assert "nobody confirmed that the turntable is at 30°" in cli(*command, input="\n\n", status=1).stderr
    done = cli(*command, "--json", input="\n\n")  # once to repeat a reading
    assert [beam["measured_peak_deg"] for beam in json.loads(done.stdout)["beams"]] == [0, 30]


@pytest.mark.slow
def test_through_the_emulator_and_the_codes_come_back(ideal, tmp_path):
    with dmactl.emulate(small_bench(ideal), vna=True, turntable=True) as served:
        dmactl.set_bias(served.bench, code=2)
        done = dmactl.pattern(
            served.bench, tmp_path / "book.npz", tmp_path / "p.csv", azimuths_deg=[0, 20], figure=False
        )
        assert (served.codes() == 2).all()
    assert set(done.simulated) == {"array", "VNA", "turntable"}
    assert_near(done.measured_db, array_factor_db([0, 20]), 0.3)


@pytest.mark.slow
def test_calibrate_finds_a_board_that_is_mounted_askew(tmp_path):
    keys = {"array.microstrips": 1, "array.elements": 10, "array.element_spacing": 0.4, "twin.coupling": 0}
    bench = small_bench(keys | {"turntable": {"backend": "sim", "misalignment": -4, "reverse": True, "zero": 10}})
    with pytest.warns(dmactl.DmactlWarning, match="probe antenna stands"):
        verdict = dmactl.calibrate(bench, tmp_path / "cal.npz").verdict
    assert verdict.probe_offset_deg[0] == pytest.approx(-4, abs=0.3)
    np.savez(tmp_path / "book.npz", codes=np.random.default_rng(0).integers(256, size=(3, 1, 10)))
    files, options = (tmp_path / "book.npz", tmp_path / "p.csv"), {"azimuths_deg": range(-60, 61, 10), "figure": False}
    assert dmactl.check_calibration(bench, tmp_path / "cal.npz").holds
    dmactl.update_calibration(bench, tmp_path / "cal.npz", tmp_path / "new.npz")
    bench = change_bench(bench, {"calibration": tmp_path / "new.npz"})
    askew = dmactl.pattern(bench, *files, **options)
    straight = dmactl.pattern(change_bench(bench, {"turntable": None}), *files, **options)
    assert_near(askew.measured_db, straight.measured_db, 1.0)
    assert_near(askew.predicted_db, straight.measured_db, 1.0)
