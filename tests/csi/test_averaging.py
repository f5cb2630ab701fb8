"""Snapshots averaged into U, V and Ω; and the probe patterns."""

import numpy as np
import pytest
from csi_planted import assert_valid, bench_of, errors, fades, gaussian, plant

from dmactl.csi.probes import probe_codes
from dmactl.csi.snapshots import average_snapshots, fit_snapshots
from dmactl.errors import InputError
from dmactl.model import Calibration


@pytest.mark.slow
def test_planted_statistics_are_recovered_and_the_stated_error_is_near_the_real_one():
    rng, bench = np.random.default_rng(0), bench_of(users=8)
    truth = plant(bench, rng)
    real = []
    for count in (100, 1000, 10_000):
        fit = fit_snapshots(fades(truth, count, rng), bench.system)
        real.append(errors(fit.statistics, truth).mean())
        assert fit.quality.error.mean() == pytest.approx(real[-1], rel=0.3)
        assert (fit.quality.holdout_gain_db > 3).all() and not fit.warnings
    assert real[0] > 2 * real[1] > 4 * real[2]
    assert np.allclose(fit.statistics.coupling, truth.coupling, rtol=0.1, atol=0)


def test_one_snapshot_gives_its_singular_values_and_a_warning():
    snapshot = gaussian(np.random.default_rng(0), 1, 2, 16, 2)
    fit = fit_snapshots(snapshot, bench_of().system)
    assert np.allclose(fit.statistics.coupling.max(1), np.linalg.svd(snapshot[0])[1] ** 2)
    assert fit.quality is None and "only 1 snapshot" in fit.warnings[0]


def test_columns_past_a_users_antennas_are_ignored_and_left_alone():
    bench, snapshots = bench_of(antennas=(1, 3)), gaussian(np.random.default_rng(0), 50, 2, 16, 3)
    before = snapshots.copy()
    statistics = average_snapshots(snapshots, bench.system)
    assert_valid(statistics, bench)
    assert statistics.coupling[0].sum() == pytest.approx((abs(snapshots[:, 0, :, 0]) ** 2).sum() / 50)
    assert np.array_equal(snapshots, before)


def test_a_silent_user_and_too_few_snapshots_are_named():
    rng, bench = np.random.default_rng(0), bench_of()
    silent, few = fit_snapshots(fades(plant(bench, rng), 4, rng) * [[[1]], [[0]]], bench.system).warnings
    assert "user 1 is silent" in silent and "4 snapshots are too few" in few and "user 0" in few


@pytest.mark.parametrize(
    ("snapshots", "message"),
    [
        (np.ones((3, 2, 15, 2)), r"shape \[3, 2, 15, 2\].*M=16"),
        (np.ones((0, 2, 16, 2)), "T≥1"),
        (np.ones((3, 2, 16, 2)) * np.reshape([1, np.nan, 1], (3, 1, 1, 1)), "snapshot 1 holds NaN"),
        (np.zeros((3, 2, 16, 2)), "every user is silent"),
    ],
)
def test_unusable_snapshots_are_refused(snapshots, message):
    with pytest.raises(InputError, match=message):
        fit_snapshots(snapshots, bench_of().system)


def test_probes_spread_evenly_round_a_circle_that_the_codes_cover_unevenly():
    codes = np.arange(256)
    table = Calibration(np.exp(2j * np.pi * (codes / 256) ** 3)[None, None], codes, codes / 10)
    turns = np.angle(table.weights(probe_codes(table, 4000, np.random.default_rng(0)))) / (2 * np.pi) % 1
    assert np.histogram(turns, 4, (0, 1))[0] == pytest.approx([1000] * 4, rel=0.1)


def test_probes_use_only_the_tables_codes_and_vary_a_dead_element_too():
    table = Calibration(np.array([[[0, 1j, 1], [0, 0, 0]]]), np.array([3, 70, 200]), np.array([0.2, 5.5, 15.7]))
    codes = probe_codes(table, 100, np.random.default_rng(0))
    assert set(codes[:, 0, 0]) == set(codes[:, 0, 1]) == {3, 70, 200}
    assert np.array_equal(probe_codes(table, 40, np.random.default_rng(0)), codes[:40])
