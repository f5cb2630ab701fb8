"""init, doctor, run and status, as users type them."""

import json
import os
import tracemalloc

import numpy as np
import pytest
from small_bench import SMALL_FLAGS, small_bench

import dmactl
from dmactl.calibration.nominal import nominal_calibration
from dmactl.store.stored import write_calibration

BETTER = {"link.noise_figure": "8 dB", "schedule.sounding": "adaptive"}  # what init writes, unlike the defaults


def test_init_writes_the_defaults_and_never_overwrites(cli, tmp_path):
    cli("init")
    assert dmactl.load_bench(tmp_path / "bench.yaml") == dmactl.load_bench(None, BETTER)
    (tmp_path / "bench.yaml").write_text("link: {users: 3}")
    assert "--force" in cli("init", status=2).stderr
    assert dmactl.load_bench(tmp_path / "bench.yaml").link.users == 3


@pytest.mark.parametrize(
    "values",
    [
        {"array.bias.max": "12,5 V", "twin.dead": "[[0, 1]]", "schedule.backoff": "2s", "vna.probe.distance": "2 m"},
        {"array.bias": "{bits: 4}", "calibration": "runs #1: mine.npz"},
        {"array.backend": "serial", "array.port": r"\\.\COM12"},
    ],
)
def test_init_writes_the_values_given(tmp_path, monkeypatch, values):
    monkeypatch.chdir(tmp_path)
    path = dmactl.init_bench(values=values)
    assert dmactl.load_bench(path) == dmactl.load_bench(None, BETTER | values)
    assert "# on each microstrip" in path.read_text()


@pytest.mark.parametrize(("backend", "key"), [("serial", "port"), ("visa", "sources")])
def test_a_new_bench_for_real_equipment_opens_nothing_until_it_is_filled_in(cli, backend, key):
    cli("init", "--backend", backend)
    done = cli("doctor", status=2)
    assert key in done.stdout + done.stderr


def test_init_keeps_a_typed_path_pointing_at_the_same_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "lab").mkdir()
    path = dmactl.init_bench("lab/bench.yaml", values={"calibration": "cal.npz"})
    assert dmactl.load_bench(path).calibration == tmp_path / "cal.npz"


@pytest.mark.slow
def test_doctor_warns_of_forward_bias_and_of_a_safe_bias_that_no_code_gives(cli_process):
    legacy = os.environ | {"PYTHONIOENCODING": "ascii"}
    shown = cli_process("doctor", "--set=array.bias={bits: 1, min: -10, max: 10}", env=legacy).stdout
    assert "forward" in shown
    assert "park at -10 V" in shown
    assert "8 ? 8" in cli_process("doctor", env=legacy).stdout


@pytest.mark.parametrize(
    ("array", "status", "said"),
    [
        ({"bias": {"max": 20000}}, "bad input", "20000 mV"),
        ({"element_spacing": 17}, "bad input", "17 mm"),
        ({"bias": {"max": 200}}, "warning", "rating"),
        ({"microstrip_spacing": 4.3}, "warning", "4.3 mm"),
        ({"element_spacing": 0.017}, "warning", "0.017 m, write 0.198"),
        ({"bias": {"max": 30}, "microstrip_spacing": 0.5}, "ok", "30 V"),
        ({"microstrips": 1, "microstrip_spacing": 17}, "ok", "1 × 8"),
    ],
)
def test_doctor_doubts_volts_and_spacings_that_look_like_other_units(array, status, said):
    check = next(dmactl.check_bench(dmactl.Bench(array=array)))
    assert (check.status, said in check.detail) == (status, True)


@pytest.mark.parametrize("microstrips", [1, 64])
def test_doctor_builds_no_table_or_board_of_the_largest_size(microstrips):
    size = {"array.microstrips": microstrips, "array.elements": 4096 // microstrips, "array.bias.bits": 16}
    list(dmactl.check_bench(dmactl.Bench()))  # so that imports do not count
    tracemalloc.start()
    try:
        checks = {check.name: check for check in dmactl.check_bench(dmactl.load_bench(None, size))}
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak_bytes < 4096**2  # less than a byte for each pair of elements
    assert (checks["sounder"].status, "65536 codes" in checks["calibration"].detail) == ("ok", True)
    assert "will refuse this bench" in checks["bench"].detail


@pytest.mark.slow
def test_doctor_says_what_a_live_radio_hears_and_gives_the_codes_back():
    with dmactl.emulate(small_bench(), radio=True) as virtual:
        dmactl.set_bias(virtual.bench, code=60)
        checks = {check.name: check for check in dmactl.check_bench(virtual.bench)}
        assert (virtual.codes() == 60).all()
    assert checks["sounder"].status in ("ok", "warning"), checks["sounder"].detail
    assert "dBFS" in checks["levels"].detail
    assert "blinking" in checks["latency"].detail
    assert checks["users"].detail.count("carrier offset") == 2


def test_init_writes_a_live_radios_keys(tmp_path):
    values = {"sounder.backend": "zmq", "sounder.address": "tcp://127.0.0.1:5555"}
    path = dmactl.init_bench(tmp_path / "bench.yaml", values=values)
    assert dmactl.load_bench(path) == dmactl.load_bench(None, BETTER | values)
    assert "full_scale" in path.read_text(encoding="utf-8")


def test_bad_arguments_give_a_json_object_too(cli):
    assert "error" in json.loads(cli("run", "--cycles=0", "--json", status=2).stdout)


def test_doctor_names_each_fault_apart(cli, tmp_path):
    assert json.loads(cli("doctor", "--json").stdout)["ok"]
    checks = json.loads(cli("doctor", "--json", "--port", tmp_path / "absent", status=1).stdout)["checks"]
    assert {check["name"]: check["status"] for check in checks} == {
        "bench": "ok",
        "calibration": "warning",
        "array": "failed",
        "sounder": "skipped",
    }
    write_calibration(tmp_path / "cal.npz", nominal_calibration(dmactl.Bench().array))
    assert "array.bias" in cli("doctor", "--calibration=cal.npz", "--set=array.bias.max=30V", status=2).stdout


@pytest.mark.slow
def test_run_and_status_agree_and_json_stands_alone(cli):
    done = cli("run", *SMALL_FLAGS, "--cycles=2", "--json")
    result = json.loads(done.stdout)
    assert "genie" in done.stderr
    assert [cycle["index"] for cycle in result["cycles"]] == [0, 1]
    assert result["cycles"][0].keys() >= {"state", "predicted_ee", "true_ee", "genie_ee"}
    assert result["simulated"] == ["array", "sounder"]
    for command in ("status", "report"):
        assert json.loads(cli(command, result["folder"], "--json").stdout) == result


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (["--channels=absent.npy"], "absent.npy"),
        (["--channels=flat.npy"], "flat.npy"),
        (["--channels=nan.npy"], "nan.npy"),
        (["--every=3 V"], "schedule.every"),
        (["--set=link.user=2"], "users"),
        (["--set=link.max_power=15"], "dBm"),
        (["--set=sounder.pilot_symbols=3"], "pilot_symbols"),
        (["--out=nan.npy/r"], "nan.npy"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(cli, tmp_path, arguments, named):
    np.save(tmp_path / "flat.npy", np.ones((5, 8), complex))
    np.save(tmp_path / "nan.npy", np.full((5, 2, 8, 2), np.nan, complex))
    assert named in cli("run", *SMALL_FLAGS, "--cycles=1", *arguments, status=2).stderr
    assert sorted(path.name for path in tmp_path.iterdir()) == ["flat.npy", "nan.npy"]


def test_a_missing_board_fails_at_once_and_nothing_is_written(cli, tmp_path):
    done = cli("run", "--set=array.backend=serial", f"--set=array.port={tmp_path}/absent", "--json", status=1)
    assert "absent" in json.loads(done.stdout)["error"]
    assert list(tmp_path.iterdir()) == []
