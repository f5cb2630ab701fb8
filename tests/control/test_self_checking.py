"""The loop's decisions: trials of a candidate, estimates that fail, and adaptive sounding."""

from dataclasses import replace
from itertools import count

import numpy as np
import pytest
from hypothesis import given, strategies as st
from loop_sounders import alter_readings, snapshots_of, true_ee
from small_bench import small_bench

import dmactl
from dmactl.control import cycle
from dmactl.control.loop import RunRequest, run_loop
from dmactl.equipment.clock import VirtualClock
from dmactl.measuring.metering import Mean
from dmactl.measuring.trial import decide
from dmactl.run_store.writing import read_tracking
from dmactl.sims.twin import twin_hardware
from dmactl.sims.twin.referee import TwinReferee
from dmactl.sims.twin.sounder import SimSounder
from dmactl.store.stored import write_calibration

STEADY = {"twin.drift": 0, "sounder.captures": 100}
ADAPTIVE = STEADY | {"schedule.sounding": "adaptive", "schedule.every": "1s", "schedule.probe_share": "4 %"}


def run_at_once(bench, folder, cycles, seed=0, refereed=False):
    """Without waiting for the wall clock."""
    referee = TwinReferee(bench, seed) if refereed else None
    run_loop(RunRequest(bench, dmactl.load_calibration(bench), folder, seed, cycles, referee, clock=VirtualClock()))
    return dmactl.load_run(folder)


def spoil_design(monkeypatch, which, ee_factor):
    """Design number `which` is far off resonance, and is predicted to give `ee_factor` times the best."""
    propose, calls = cycle.propose, count()

    def spoiled(*arguments, **options):
        made = propose(*arguments, **options)
        if next(calls) != which:
            return made
        hoped = replace(made.hoped, ee=made.hoped.ee * ee_factor)
        return replace(made, candidate=replace(made.candidate, codes=np.full((2, 4), 200)), hoped=hoped)

    monkeypatch.setattr(cycle, "propose", spoiled)


def test_a_candidate_that_only_the_model_likes_gives_way_to_the_old_design(tmp_path, monkeypatch):
    spoil_design(monkeypatch, 1, 3.0)
    first, second = run_at_once(small_bench(STEADY), tmp_path, 2, refereed=True).cycles
    assert (second.state, second.true_ee) == ("kept", first.true_ee)
    assert second.candidate_ee > 2 * second.predicted_ee and second.measured_gain < -0.5


def test_a_far_better_candidate_wins_in_few_captures(tmp_path, monkeypatch):
    spoil_design(monkeypatch, 0, 0.1)
    first, second = run_at_once(small_bench(STEADY), tmp_path, 2, refereed=True).cycles
    assert (second.state, second.true_ee > 2 * first.true_ee) == ("applied", True)
    assert second.period_s == pytest.approx((100 + 16 + 50) * 5e-3)


@given(st.floats(-1, 1), st.floats(0, 0.5), st.floats(0, 1e3), st.booleans())
def test_a_candidate_that_measured_no_better_is_never_taken(gain, error, predicted, last):
    assert gain > 0 or not decide(Mean(gain, error, 100, 100), predicted, last=last)


def test_a_small_gain_that_prediction_and_measurement_share_is_taken_without_proof():
    assert decide(Mean(0.015, 0.02, 200, 200), 0.03, last=True)
    assert not decide(Mean(0.015, 0.1, 40, 40), 0.011, last=True)
    assert decide(Mean(0.015, 0.05, 32, 32), 0.03, last=False) is None


def test_an_estimate_that_fails_its_checks_changes_nothing(tmp_path, monkeypatch):
    bench = small_bench(STEADY)
    before = read_tracking(run_at_once(bench, tmp_path / "r", 1))
    alter_readings(monkeypatch, lambda reading, index: reading.outputs * (100 if index % 6 == 0 else 1))
    run = run_at_once(bench, tmp_path / "r", 2)
    after, last = read_tracking(run), run.cycles[-1]
    assert (last.state, last.candidate_ee, "unusable_estimate" in last.warning_codes) == ("kept", None, True)
    assert all(np.array_equal(after.memory[key], values) for key, values in before.memory.items())
    with pytest.raises(dmactl.DmactlError, match=r"failed its own checks.*outliers"):
        run_at_once(bench, tmp_path / "new", 1)


def test_one_strong_burst_spoils_neither_the_design_nor_the_record(tmp_path, monkeypatch):
    alter_readings(monkeypatch, lambda reading, index: reading.outputs * (100 if index in (120, 170) else 1))
    first, second = run_at_once(small_bench(STEADY), tmp_path, 2, refereed=True).cycles
    assert ("measured_outliers" in first.warning_codes, "outliers" in second.warning_codes) == (True, True)
    assert second.true_ee > 0.97 * first.true_ee
    assert all(abs(each.measured_ee - each.true_ee) < 3 * each.standard_error for each in (first, second))


@pytest.mark.slow
def test_a_calibration_that_no_longer_fits_is_called_stale(tmp_path):
    write_calibration(tmp_path / "cal.npz", twin_hardware(small_bench()).table())
    keys = STEADY | {"calibration": tmp_path / "cal.npz"}
    sound = run_at_once(small_bench(keys), tmp_path / "good", 3)
    assert not any(each.warning_codes for each in sound.cycles)
    changed = run_at_once(small_bench(keys | {"twin.model": "coupled"}), tmp_path / "stale", 6)
    stale = ["stale_calibration" in each.warning_codes for each in changed.cycles]
    assert (any(stale[:2]), any(stale)) == (False, True)


def test_a_slow_sounder_adds_at_most_half_to_a_cycle(tmp_path):
    bench = small_bench({"twin.capture_time": "8s", "twin.drift": 0, "schedule.min_gain": 0})
    cycles = run_at_once(bench, tmp_path, 3).cycles
    assert any(each.measured_gain is not None for each in cycles)
    assert max(each.period_s for each in cycles) <= 1.5 * 40 * 8


@pytest.mark.slow
def test_an_adaptive_run_probes_its_share_and_follows_a_jump(tmp_path):
    run = run_at_once(small_bench(ADAPTIVE | {"twin.jump_every": "12.1s"}), tmp_path, 20, refereed=True)
    cycles = run.cycles
    starts = np.cumsum([0] + [each.period_s for each in cycles])
    first, second = (each.index for each in cycles if each.full_sounding)
    assert (first, 12 <= starts[second] <= 13, cycles[second].state) == (0, True, "applied")
    assert min(each.true_ee / each.genie_ee for each in cycles[second:]) > 0.85
    between = cycles[2:second]
    assert sum(each.probing_s for each in between) / sum(each.period_s for each in between) == pytest.approx(0.04, 0.1)
    fitted = [each.index for each in between if each.candidate_ee is not None]
    assert [len(run.captures(index).captures) for index in fitted] == [56]


@pytest.mark.slow
def test_a_drift_brings_the_next_fit_forward_and_needs_no_full_sounding(tmp_path):
    bench = small_bench(ADAPTIVE | {"twin.drift": 1.5, "link.users": 4, "schedule.probe_share": 0})
    cycles = run_at_once(bench, tmp_path, 30, refereed=True).cycles
    refitted = [each for each in cycles if each.candidate_ee is not None and not each.full_sounding]
    assert len(refitted) >= 2 > sum(each.full_sounding for each in cycles[1:])
    assert [each.probing_s for each in refitted] == pytest.approx([cycles[0].probing_s / 2] * len(refitted))
    assert np.mean([each.true_ee / each.genie_ee for each in cycles]) > 0.9


@pytest.mark.slow
def test_an_adaptive_run_that_is_continued_equals_an_unbroken_one(tmp_path):
    bench = small_bench(ADAPTIVE | {"twin.jump_every": "6s", "schedule.probe_share": "10 %", "twin.drift": 1})
    whole = run_at_once(bench, tmp_path / "whole", 8, refereed=True)
    for cycles in (1, 3, 4, 6, 8):
        parts = run_at_once(bench, tmp_path / "parts", cycles, refereed=True)
    assert [replace(each, started_at=0) for each in parts.cycles] == [
        replace(each, started_at=0) for each in whole.cycles
    ]


def test_an_adaptive_run_carries_on_when_the_sounder_returns(tmp_path, monkeypatch):
    def silent_for_a_while(reading, index):
        if 400 <= index < 800:
            raise dmactl.EquipmentError("the stream has stopped.")
        return reading

    alter_readings(monkeypatch, silent_for_a_while)
    run = run_at_once(small_bench(ADAPTIVE), tmp_path, 6)
    assert [each.state for each in run.cycles] == ["applied", "kept", "failed", "failed", "kept", "kept"]
    assert [(event.cycle, event.kind) for event in run.events] == [(3, "reconnection"), (4, "reconnection")]


@pytest.mark.parametrize("sounding", ["always", "adaptive"])
@pytest.mark.slow
def test_delivered_ee_is_the_mean_over_time_of_what_the_array_held(sounding, tmp_path, monkeypatch):
    bench, held, capture = small_bench(ADAPTIVE | {"schedule.sounding": sounding}), {}, SimSounder.capture

    def noting(self, index):
        held[index] = self._array.read()
        return capture(self, index)

    monkeypatch.setattr(SimSounder, "capture", noting)
    run, snapshots, each_5_ms = run_at_once(bench, tmp_path, 6), snapshots_of(bench), []
    for record in run.cycles:
        design = run.design(record.index)
        tuned = true_ee(bench, snapshots, design.codes, design.covariances)
        for index in range(len(each_5_ms), len(each_5_ms) + round(record.period_s / 5e-3)):
            other = index in held and not np.array_equal(held[index], design.codes)
            each_5_ms.append(true_ee(bench, snapshots[index::200], held[index], design.covariances) if other else tuned)
    assert run.delivered_ee == pytest.approx(np.mean(each_5_ms), rel=0.07)
    assert (run.delivered_ee > 0.87 * tuned) == (sounding == "adaptive")
