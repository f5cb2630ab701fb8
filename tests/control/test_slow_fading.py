"""The loop where a fade lasts many captures, and what it takes for a stale calibration."""

from dataclasses import replace

import numpy as np
import pytest
from loop_sounders import alter_readings, snapshots_of, true_ee
from small_bench import small_bench

import dmactl
from dmactl.control import checking
from dmactl.control.agreement import agreement
from dmactl.control.loop import RunRequest, run_loop
from dmactl.equipment.clock import VirtualClock
from dmactl.measuring import Mean
from dmactl.sims.twin import twin_hardware
from dmactl.sims.twin.sounder import SimSounder

ADAPTIVE = {"twin.drift": 0, "sounder.captures": 100, "schedule.sounding": "adaptive"}
SLOW = ADAPTIVE | {"twin.coherence": 50}


def run(bench, folder, cycles, detuned=1.0):
    """With the calibration that was true before all resonances moved by the factor `detuned`."""
    board = type(twin_hardware(bench))(bench)
    board._tuners = replace(board._tuners, tuning=board._tuners.tuning / detuned)
    run_loop(RunRequest(bench, board.table(), folder, 0, cycles, clock=VirtualClock()))
    return dmactl.load_run(folder)


def stale(cycles):
    return [each.index for each in cycles if "stale_calibration" in each.warning_codes]


@pytest.mark.slow
def test_slow_fades_are_learnt_and_probed_apart_and_call_for_no_more_soundings(tmp_path, monkeypatch):
    bench, held, capture = small_bench(SLOW), {}, SimSounder.capture

    def noting(self, index):
        held[index] = self._array.read().tobytes()
        return capture(self, index)

    monkeypatch.setattr(SimSounder, "capture", noting)
    done = run(bench, tmp_path, 14)
    first, second, *settled = done.cycles
    assert ("few_fades" in first.warning_codes, second.full_sounding) == (True, True)
    # One false alarm and its repeat may come by chance. benchmarks/slow_fading.py measures the rate.
    assert (sum(each.full_sounding for each in settled) <= 2, stale(done.cycles)) == (True, [])
    assert settled[-1].figures["coherence_s"] == pytest.approx(50 * 5e-3, rel=0.3)
    probes = {codes.tobytes() for codes in done.captures(1).codes}
    assert len({index // 50 for index, codes in held.items() if codes in probes}) >= 14
    assert second.probing_s == pytest.approx(100 * 5e-3)
    snapshots, design = snapshots_of(bench), done.design()
    best = dmactl.optimize_design(dmactl.average_snapshots(snapshots, bench.system), bench.system, done.calibration)
    reached, most = (true_ee(bench, snapshots, each.codes, each.covariances) for each in (design, best.design))
    assert reached > 0.88 * most  # one seed, of a spread that the benchmark measures


@pytest.mark.slow
def test_badly_aimed_beams_are_mended_without_a_sounding_also_across_a_restart(tmp_path, monkeypatch):
    bench, adopt = small_bench(ADAPTIVE | {"twin.coherence": 6, "schedule.probe_share": 0}), checking.Checker.adopt

    def misaimed(self, design, predicted):
        worst = np.trace(design.covariances, axis1=1, axis2=2)[:, None, None] * np.eye(2) - design.covariances
        return adopt(self, replace(design, covariances=worst), replace(predicted, ee=0.1, se=0.1))

    monkeypatch.setattr(checking.Checker, "adopt", misaimed)
    monkeypatch.setattr("dmactl.control.cycle.agreement", lambda *_: "close")
    whole = run(bench, tmp_path / "whole", 5)
    assert not any(each.full_sounding for each in whole.cycles[1:])
    before, after = (
        true_ee(bench, snapshots_of(bench), each.codes, each.covariances) for each in (whole.design(0), whole.design())
    )
    assert after > 1.1 * before
    for cycles in (1, 3, 5):
        parts = run(bench, tmp_path / "parts", cycles)
    assert [replace(each, started_at=0) for each in parts.cycles] == [
        replace(each, started_at=0) for each in whole.cycles
    ]


@pytest.mark.slow
def test_a_shortfall_that_the_watch_misses_calls_for_a_sounding_and_blames_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(checking, "has_changed", lambda *_: False)
    alter_readings(monkeypatch, lambda reading, index: reading.outputs * (0.5 if index >= 200 else 1))
    cycles = run(small_bench(ADAPTIVE | {"sounder.pilot_power": "33 dBm"}), tmp_path, 5).cycles
    assert ([each.index for each in cycles if each.full_sounding], stale(cycles)) == ([0, 2], [])


@pytest.mark.slow
@pytest.mark.parametrize(("detuned", "coherence"), [(1.02, 1), (0.98, 30)])
def test_resonances_that_have_all_moved_are_reported_and_not_sounded_for_ever(detuned, coherence, tmp_path):
    keys = {"twin.model": "coupled", "array.microstrips": 4, "link.antennas": 4, "sounder.captures": 200}
    cycles = run(small_bench(ADAPTIVE | keys | {"twin.coherence": coherence}), tmp_path, 6, detuned).cycles
    assert 2 <= stale(cycles)[0] <= 4
    assert not cycles[-1].full_sounding


def test_a_gap_that_few_fades_explain_is_no_evidence():
    measured = Mean(0.7, 0.1, 100, 12)
    assert [agreement(measured, 1.0, fades) for fades in (200, 8)] == ["short", "unclear"]
