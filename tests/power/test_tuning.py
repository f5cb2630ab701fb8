"""The method, against a board whose best pattern is known."""

import numpy as np
import pytest
from one_number import SHAPE, Room, bench

import dmactl
from dmactl.calibration import nominal_calibration
from dmactl.model import Table
from dmactl.power import Calibrated, Level, Uncalibrated, read_in_turns, tune
from dmactl.sims.studies.readings import FIT, compare_methods, one_feed

ARRAY = bench().array


def tuned(room, budget=120, spoil=lambda db, levels: db, found=None, response=None, **options):
    levels = []

    def read(codes, role):
        levels.append(Level(codes, spoil(room.read(codes), levels), role))
        return levels[-1].db

    response = response or Uncalibrated(ARRAY.geometry, nominal_calibration(ARRAY))
    found = np.ones(SHAPE, int) if found is None else found
    result = tune(response, read, levels, found, budget, np.random.default_rng(1), **options)
    assert len(levels) <= budget
    return result


@pytest.mark.parametrize(
    "spoil",
    [
        lambda db, levels: db,
        lambda db, levels: db + len(levels) / 40,
        lambda db, levels: max(db, -73.0),
        lambda db, levels: db if db > -73 else np.nan,
        lambda db, levels: db + 25 * (len(levels) % 23 == 7),
        lambda db, levels: levels[-1].db if len(levels) % 11 == 5 else db,
    ],
    ids=["clean", "drift", "floor", "link drops", "outliers", "stale"],
)
def test_it_comes_near_the_best(spoil):
    room = Room()
    assert room.short_db(tuned(room, spoil=spoil, found=np.eye(*SHAPE, dtype=int)).codes) < 1


def test_the_gain_is_within_its_error():
    room = Room(1)
    result = tuned(room)
    gain = result.candidate.above(result.found)
    assert abs(gain.db - (room.true(result.codes) - room.true(np.ones(SHAPE)))) < 3 * gain.error_db < 3


def test_a_calibration_needs_fewer_readings():
    room = Room(2)
    table = Table(room.field[..., None] * [0, 1], np.arange(2), np.arange(2.0)).for_array(ARRAY)
    assert room.short_db(tuned(room, 30, response=Calibrated(ARRAY.geometry, table)).codes) < 0.7


def test_a_good_pattern_is_not_traded_for_a_rough_one():
    room = Room(3)
    result = tuned(room, 24, found=room.best.astype(int))
    assert not result.replaced and np.array_equal(result.codes, room.best)


def test_it_nulls():
    room = Room(4)
    assert room.short_db(tuned(room, found=room.best.astype(int), sign=-1).codes) > 30


def test_turns_cancel_a_steady_drift_and_leave_out_an_outlier():
    times = iter(range(100))

    def read(codes, role):
        return codes + 0.1 * (now := next(times)) + 30 * (now == 99)

    low, high = read_in_turns(read, [0.0, 2.5], 6)
    assert high.above(low).db == pytest.approx(2.5)
    (level,) = read_in_turns(lambda codes, role: 30.0 * (next(times) == 14), [0], 5)
    assert (level.db, level.count) == (0, 4) and level.error_db > 0.25  # whole steps that never vary hide up to half


@pytest.mark.slow
@pytest.mark.parametrize("element", ["switched", "varactor"])
def test_it_beats_the_baselines_on_a_coupled_twin(element):
    twin = one_feed(bench({"array.microstrips": 4, "twin.model": "coupled"}), element)
    gains = {row["method"]: row["gain_db"] for row in compare_methods(twin, 200, 0)}
    assert gains.pop(FIT) > max(gains.values()) > 3


@pytest.mark.slow
def test_the_study_draws_gain_against_readings(tmp_path):
    result = dmactl.run_study(
        "readings", tmp_path, dmactl.load_bench(None, {"array.microstrips": 2}), quick=True, drops=1, jobs=1
    )
    assert [row["error"] for row in result.rows] == [None] * 12 and (tmp_path / "readings.png").exists()
    assert all(row["gain_db"] > 4 for row in result.rows if row["method"] == FIT and row["readings"] == 150)
