import json
import subprocess
import sys

import numpy as np
import pytest
from small_bench import small_bench

import dmactl
from dmactl.run_store import Truth
from dmactl.sims.twin.referee import TwinReferee

DRIFTING = {"twin.capture_time": "25 ms", "twin.jump_every": "2 s"}  # users jump in every second cycle, or so


def figures(run):
    return [(cycle.state, cycle.predicted_ee, cycle.true_ee, cycle.genie_ee) for cycle in run.cycles]


@pytest.mark.slow
def test_tuning_beats_the_untuned_array(tmp_path):
    run = dmactl.run(small_bench(), cycles=2, out=tmp_path)
    last = run.cycles[-1]
    assert last.untuned_ee * 1.5 < last.true_ee < last.genie_ee * 1.02
    assert np.array_equal(np.load(tmp_path / "design.npz")["codes"], run.design().codes)


@pytest.mark.slow
def test_one_seed_gives_one_result_even_when_the_run_is_continued(tmp_path):
    bench = small_bench(DRIFTING)
    whole = dmactl.run(bench, cycles=4, out=tmp_path / "whole", seed=7)
    dmactl.run(bench, cycles=1, out=tmp_path / "parts", seed=7)
    parts = dmactl.run(bench, cycles=4, out=tmp_path / "parts")
    assert figures(parts) == figures(whole)
    assert [start.first_cycle for start in parts.starts] == [0, 1]
    assert figures(dmactl.run(bench, cycles=1, out=tmp_path / "other", seed=8))[0] != figures(whole)[0]


@pytest.mark.slow
def test_a_run_that_holds_enough_cycles_is_left_alone(tmp_path):
    before = dmactl.run(small_bench(), cycles=2, out=tmp_path).cycles
    (tmp_path / "design.npz").unlink()
    run = dmactl.run(small_bench(), cycles=1, out=tmp_path)
    assert (run.cycles, len(run.starts)) == (before, 1)
    assert (tmp_path / "design.npz").exists()


@pytest.mark.slow
def test_a_design_is_replaced_only_for_min_gain(tmp_path):
    run = dmactl.run(small_bench(DRIFTING | {"schedule.min_gain": "10 %"}), cycles=8, out=tmp_path)
    assert {cycle.state for cycle in run.cycles[1:]} == {"applied", "kept"}
    for cycle in run.cycles[1:]:
        unchanged = np.array_equal(run.design(cycle.index).covariances, run.design(cycle.index - 1).covariances)
        assert unchanged == (cycle.state == "kept")
        if cycle.state == "kept" and cycle.measured_gain is None:
            assert cycle.candidate_ee <= 1.1 * cycle.predicted_ee
        elif cycle.state == "kept":
            assert cycle.candidate_ee > 1.1 * cycle.predicted_ee
        else:
            assert cycle.measured_gain > 0


@pytest.mark.slow
def test_no_decision_depends_on_the_twins_ground_truth(tmp_path, monkeypatch):
    judged = dmactl.run(small_bench(DRIFTING), cycles=3, out=tmp_path / "judged")
    monkeypatch.setattr(TwinReferee, "__call__", lambda *_: Truth(0.0, 0.0, 0.0))
    blind = dmactl.run(small_bench(DRIFTING), cycles=3, out=tmp_path / "blind")
    assert [cycle.predicted_ee for cycle in blind.cycles] == [cycle.predicted_ee for cycle in judged.cycles]


@pytest.mark.parametrize(("lowest", "highest", "reverse"), [(-5, 15, 1), (-10, 10, 1), (-15, 5, -1)])
@pytest.mark.slow
def test_the_nominal_model_never_biases_forward(tmp_path, lowest, highest, reverse):
    bench = small_bench({"array.bias.min": lowest, "array.bias.max": highest})
    run = dmactl.run(bench, cycles=1, out=tmp_path)
    for codes in (run.captures(0).codes, run.design().codes):
        assert (reverse * bench.array.bias.volts(codes)).min() >= 0


def test_a_table_that_lacks_the_safe_code_runs(tmp_path):
    whole, path = dmactl.load_calibration(small_bench()), tmp_path / "part.npz"
    np.savez(path, response=whole.response[..., 8::8], codes=whole.codes[8::8], volts=whole.volts[8::8])
    run = dmactl.run(small_bench({"calibration": path, "array.response": path}), cycles=1, out=tmp_path / "r")
    assert run.cycles[0].true_ee > run.cycles[0].untuned_ee > 0


def test_a_design_file_that_is_held_open_is_caught_up_later(tmp_path, monkeypatch):
    def refuse_once(*arguments):
        monkeypatch.undo()
        raise PermissionError

    monkeypatch.setattr("dmactl.control.loop.write_design", refuse_once)
    exported = []
    with pytest.warns(dmactl.DmactlWarning, match="design.npz is out of date"):
        bench = small_bench({"schedule.min_gain": "90 %"})
        dmactl.run(
            bench, cycles=2, out=tmp_path, on_cycle=lambda _: exported.append((tmp_path / "design.npz").exists())
        )
    assert exported == [False, True]


@pytest.mark.parametrize("name", ["uma_a.npy", "uma_b.npy"])
@pytest.mark.slow
def test_replayed_channels_reach_the_best_known_design(cli, shared, tmp_path, name):
    table, channels = shared / "data/varactor_8x8.npz", shared / "data" / name
    np.save(tmp_path / "past.npy", np.load(channels)[:200])
    flags = ["--calibration", table, "--set", f"array.response={table}", "--cycles", 3, "--every", "0s"]
    cli("run", "--channels", "past.npy", *flags, "--out", "r")
    scoring = ["--calibration", table, "--receiver-noise-dbm=-96", "--first=200"]
    score = subprocess.check_output(
        [sys.executable, shared / "score.py", channels, tmp_path / "r/design.npz", *scoring]
    )
    rows = json.loads((shared / "data/best_known.json").read_text())
    (best,) = (
        r["statistical"] for r in rows if (r["channels"], r["max_power_dbm"], r["weights"]) == (name, 15, "table")
    )
    assert float(score) >= 0.9 * best
