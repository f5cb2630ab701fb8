import csv
import json
import resource
import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from small_bench import SMALL_FLAGS, small_bench

import dmactl
from dmactl.run_store import read_tracking, writing_run
from dmactl.sims.twin.hardware import TwinHardware
from dmactl.store.stored import write_calibration


def sql(folder, statement):
    with closing(sqlite3.connect(folder / "run.sqlite")) as database:
        return database.execute(statement).fetchall()


@pytest.mark.slow
def test_a_run_keeps_its_set_up_and_the_newest_captures(tmp_path):
    bench = small_bench({"schedule.keep_captures": 2})
    run = dmactl.run(bench, cycles=4, out=tmp_path / "a run #1?", seed=2**70)
    assert sql(run.folder, "PRAGMA journal_mode") == [("wal",)]
    assert (run.seed, run.starts[0].simulated) == (2**70, ("array", "sounder"))
    assert dmactl.Bench.model_validate(run.starts[0].bench) == bench
    assert run.starts[0].versions["numpy"] == np.__version__
    assert [run.captures(index) is not None for index in range(4)] == [False, False, True, True]
    assert set(run.cycles[0].timings_s) == {"sound", "estimate", "optimize", "push", "measure"}
    stored = run.captures(3)
    first = round(sum(cycle.period_s for cycle in run.cycles[:3]) / bench.twin.capture_time)
    with dmactl.open_array(bench) as array, dmactl.open_sounder(bench, array, run.seed) as sounder:
        again = dmactl.sound_patterns(array, sounder, run.calibration, stored.codes, first_index=first)
    assert np.array_equal(stored.captures, again.captures)
    assert np.array_equal(stored.probes, again.probes)


@pytest.mark.slow
def test_cycles_export_to_csv(tmp_path):
    run = dmactl.run(small_bench(), cycles=2, out=tmp_path)
    run.export_csv(tmp_path / "cycles.csv")
    with (tmp_path / "cycles.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = [(int(row["index"]), float(row["true_ee"]), float(row["sound_s"])) for row in csv.DictReader(file)]
    assert rows == [(cycle.index, cycle.true_ee, cycle.timings_s["sound"]) for cycle in run.cycles]
    with pytest.raises(dmactl.InputError):
        run.export_csv(tmp_path / "run.sqlite")


def test_further_figures_readings_and_carried_arrays_come_back(tmp_path):
    bench = small_bench({"schedule.keep_captures": 1})
    run = dmactl.run(bench, cycles=1, out=tmp_path)
    figures, arrays = {"level_db": -3.5, "rates": [1.0, None]}, {"gains": np.array([1j, 2])}
    with writing_run(tmp_path, bench, run.calibration, run.seed, run.starts[0]) as writer:
        for index in (1, 2):
            cycle = dmactl.Cycle(index, "kept", 0, figures=figures)
            writer.record_cycle(cycle, replace(read_tracking(run), carried=arrays), None, [], arrays)
    assert (run.cycles[2], run.readings(1)) == (cycle, None)
    assert run.readings(2)["gains"].tolist() == read_tracking(run).carried["gains"].tolist() == [1j, 2]
    run.export_csv(tmp_path / "cycles.csv")
    *_, last = csv.DictReader((tmp_path / "cycles.csv").read_text(encoding="utf-8-sig").splitlines())
    assert [last[name] for name in ("level_db", "rates_0", "rates_1")] == ["-3.5", "1.0", ""]


@pytest.mark.slow
def test_continuing_on_another_bench_is_refused_by_name(tmp_path):
    write_calibration(tmp_path / "other.npz", TwinHardware(small_bench()).table())
    run = dmactl.run(small_bench(), cycles=1, out=tmp_path / "r")
    for key, value in {"array.elements": 5, "link.max_power": "0 dBm", "calibration": tmp_path / "other.npz"}.items():
        with pytest.raises(dmactl.InputError, match=key):
            dmactl.run(small_bench({key: value}), cycles=2, out=run.folder)
    with pytest.raises(dmactl.InputError, match="--seed = 0"):
        dmactl.run(small_bench(), cycles=2, out=run.folder, seed=1)
    assert (len(run.cycles), len(run.starts)) == (1, 1)
    assert len(dmactl.run(small_bench({"sounder.captures": 50}), cycles=2, out=run.folder).cycles) == 2


@pytest.mark.parametrize("content", [b"", b"someone's notes" * 100])
def test_a_foreign_file_is_named_and_left_alone(tmp_path, content):
    (tmp_path / "run.sqlite").write_bytes(content)
    with pytest.raises(dmactl.InputError, match="not a dmactl run"):
        dmactl.run(small_bench(), cycles=1, out=tmp_path)
    assert (tmp_path / "run.sqlite").read_bytes() == content


@pytest.mark.slow
def test_a_full_disk_loses_nothing_recorded(cli_process, tmp_path):
    before = dmactl.run(small_bench(), cycles=2, out=tmp_path / "r").cycles

    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000))

    done = cli_process("run", *SMALL_FLAGS, "--out=r", "--cycles=100", status=1, preexec_fn=limit_file_size)
    assert "free space" in done.stderr
    run = dmactl.load_run(tmp_path / "r")
    recorded = run.cycles
    assert recorded[:2] == before
    assert len(recorded) == 2 + done.stdout.count(" applied ") + done.stdout.count(" kept ") > 2
    assert dmactl.run(small_bench(), cycles=len(recorded) + 1, out=run.folder).cycles[:-1] == recorded


@pytest.mark.slow
def test_a_lower_keep_captures_says_what_it_will_delete_before_it_does(tmp_path):
    run = dmactl.run(small_bench(), cycles=3, out=tmp_path)
    fewer = small_bench({"schedule.keep_captures": 2})
    with pytest.warns(dmactl.DmactlWarning, match="deletes the captures of 2 cycles .* from 0 to 1"):
        dmactl.run(fewer, out=tmp_path, should_stop=lambda: True)
    assert all(run.captures(index) is not None for index in range(3))
    with pytest.warns(dmactl.DmactlWarning, match="from 0 to 1"):
        dmactl.run(fewer, cycles=4, out=tmp_path)
    assert [run.captures(index) is not None for index in range(4)] == [False, False, True, True]


def test_no_view_of_a_run_destroys_another_file(tmp_path):
    run = dmactl.run(small_bench(), cycles=1, out=tmp_path)
    write_calibration(tmp_path / "cal.npz", run.calibration)
    with pytest.raises(dmactl.InputError, match="calibration"):
        run.export_csv(tmp_path / "cal.npz")
    (tmp_path / "report.html").write_text("my notes")
    with pytest.raises(dmactl.InputError, match="is kept"):
        dmactl.write_report(tmp_path)
    assert (tmp_path / "report.html").read_text() == "my notes"


def test_an_array_too_large_to_estimate_is_refused_before_anything_is_opened(tmp_path, monkeypatch):
    monkeypatch.delattr("dmactl.control.connections.open_array")
    with pytest.raises(dmactl.InputError, match="at most"):
        dmactl.run(small_bench({"array.microstrips": 128, "array.elements": 128}), cycles=1, out=tmp_path / "r")
    assert not (tmp_path / "r").exists()


def test_a_coupled_run_of_version_2_opens_whole_and_continues(tmp_path):
    """The sample is frozen: never write it again."""
    samples = Path(__file__).parents[1] / "formats/version_2"
    expected = json.loads((samples / "run.json").read_text(encoding="utf-8"))
    shutil.copy(samples / "run.sqlite", tmp_path)
    run = dmactl.load_run(tmp_path)
    before = run.cycles
    assert [[cycle.state, cycle.measured_ee, cycle.delivered_ee] for cycle in before] == expected["cycles"]
    assert (run.calibration.coupled, run.design().codes.tolist()) == (True, expected["codes"])
    assert (run.captures(0).noise_covariance.shape, run.statistics().coupling.shape) == ((20, 2, 2), (1, 4, 1))
    assert [event.kind for event in run.events] == ["reboot"]
    write_calibration(tmp_path / "cal.npz", run.calibration)
    bench = dmactl.load_bench(None, expected["bench"] | {"calibration": tmp_path / "cal.npz"})
    *earlier, last = dmactl.run(bench, cycles=len(before) + 1, out=tmp_path).cycles
    assert (earlier, last.full_sounding) == (before, False)


def test_a_run_of_version_3_opens_whole_and_continues(tmp_path):
    """The sample is frozen: never write it again."""
    samples = Path(__file__).parents[1] / "formats/version_3"
    expected = json.loads((samples / "run.json").read_text(encoding="utf-8"))
    shutil.copy(samples / "run.sqlite", tmp_path)
    run = dmactl.load_run(tmp_path)
    before, tracking = run.cycles, read_tracking(run)
    assert [[cycle.state, cycle.measured_ee, cycle.figures] for cycle in before] == expected["cycles"]
    assert (run.design().codes.tolist(), run.readings(2)["levels_db"].tolist()) == (expected["codes"], [-41.5, -40])
    assert (tracking.coherence_s, list(tracking.fades.shape)) == (expected["coherence_s"], expected["fades"])
    *earlier, last = dmactl.run(dmactl.load_bench(None, expected["bench"]), cycles=4, out=tmp_path).cycles
    assert (earlier, last.state != "failed") == (before, True)
