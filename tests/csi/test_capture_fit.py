"""Statistics from captures: planted ones come back, and designs from them keep their energy efficiency."""

import json
from dataclasses import replace

import numpy as np
import pytest
from csi_planted import GAIN, assert_valid, bench_of, capture, errors, fades, gaussian, lorentzian_probes, plant
from hypothesis import given, settings, strategies as st

from dmactl.csi.captures import fit_captures
from dmactl.csi.snapshots import average_snapshots
from dmactl.model.link import evaluate
from dmactl.model.values import Captures
from dmactl.optimize.design import optimize_design
from dmactl.settings.bench import Bench, change_bench
from dmactl.sims.channels.drop import draw_drop

IDEAL = {"link.receiver_noise": "0 W"}


def scored(statistics, snapshots, bench):
    design = optimize_design(statistics, bench.system, "lp", bound=False).design
    return evaluate(snapshots, design.weights, design.covariances, bench.system).ee


@pytest.mark.parametrize(("snr_db", "least"), [(0, 0.985), (10, 0.99)])
@pytest.mark.slow
def test_the_reference_soundings_keep_the_best_known_efficiency(shared, snr_db, least):
    bench, shares = change_bench(Bench(), IDEAL), []
    for row in json.loads((shared / "data/best_known.json").read_text()):
        if (row["max_power_dbm"], row["weights"]) == (15, "lp"):
            fit = fit_captures(
                Captures(**np.load(shared / f"data/sounding_{row['channels'][4]}_{snr_db}db.npz")), bench
            )
            assert fit.warnings == ()
            unseen = np.load(shared / "data" / row["channels"])[200:]
            shares.append(scored(fit.statistics, unseen, bench) / row["statistical"])
    assert len(shares) == 2 and np.mean(shares) > least


@pytest.mark.parametrize("true_spacing", [0.2, 0.5])
def test_a_design_from_captures_matches_one_from_snapshots_even_if_the_bench_has_the_wrong_spacing(true_spacing):
    rng, bench = np.random.default_rng(1), bench_of(4, 8, 3, 2, **IDEAL)
    real = change_bench(bench, {"array.element_spacing": true_spacing, "array.microstrip_spacing": true_spacing})
    past, future = np.split(draw_drop(real, rng).snapshots(800, rng), 2)
    fit = fit_captures(capture(past, bench, rng), bench)
    assert scored(fit.statistics, future, bench) > 0.97 * scored(average_snapshots(past, bench.system), future, bench)


@pytest.mark.slow
def test_planted_statistics_with_no_angular_structure_come_back_better_with_more_captures():
    rng, bench = np.random.default_rng(0), bench_of()
    truth = plant(bench, rng)
    fits = [fit_captures(capture(fades(truth, count, rng), bench, rng), bench) for count in (100, 1000, 10_000)]
    real = [errors(fit.statistics, truth).mean() for fit in fits]
    assert real[0] > 1.8 * real[1] > 3.2 * real[2] and real[2] < 0.08
    assert [fit.quality.error.mean() for fit in fits] == pytest.approx(real, rel=0.5)
    assert np.allclose(fits[-1].statistics.coupling[:, :3], truth.coupling[:, :3], rtol=0.15, atol=0)


@pytest.mark.parametrize(("strips", "antennas"), [(1, 1), (4, 3)])
def test_a_still_channel_with_no_structure_is_found_from_few_captures(strips, antennas):
    rng, bench = np.random.default_rng(2), bench_of(strips, 8, 1, antennas)
    snapshots = np.repeat(np.sqrt(GAIN) * gaussian(rng, 1, *bench.system.snapshot_shape), 32, axis=0)
    fit = fit_captures(capture(snapshots, bench, rng, 40), bench)
    assert errors(fit.statistics, average_snapshots(snapshots, bench.system)) < 0.1
    assert fit.warnings == () and fit.quality.holdout_gain_db > 20


@pytest.mark.parametrize("count", [24, 200])
def test_a_still_channel_is_found_without_noise_and_under_changing_phases(count):
    rng, bench = np.random.default_rng(2), bench_of(4, 8, 1, 2)
    snapshots = draw_drop(bench, rng).snapshots(1, rng) * np.exp(2j * np.pi * rng.random((count, 1, 1, 1)))
    fit = fit_captures(capture(snapshots, bench, rng, np.inf), bench)
    assert errors(fit.statistics, average_snapshots(snapshots, bench.system)) < 0.2
    assert fit.warnings == ()


def test_phases_common_to_a_capture_and_the_scales_of_probes_and_channel_change_nothing():
    rng, bench = np.random.default_rng(3), bench_of()
    plain = capture(draw_drop(bench, rng).snapshots(100, rng), bench, rng)
    phases = np.exp(2j * np.pi * rng.random((100, 2, 1, 1)))
    scaled = Captures(plain.captures * phases * 1e4, plain.probes * 1e-2, plain.noise_variance * 1e8)
    found = fit_captures(scaled, bench).statistics
    assert errors(replace(found, coupling=found.coupling / 1e12), fit_captures(plain, bench).statistics).max() < 0.02


def test_a_burst_of_noise_that_is_reported_does_no_harm():
    rng, bench = np.random.default_rng(4), bench_of()
    clean = capture(draw_drop(bench, rng).snapshots(200, rng), bench, rng)
    burst = replace(clean, captures=clean.captures.copy(), noise_variance=clean.noise_variance.copy())
    burst.captures[:4] += 1e3 * np.sqrt(GAIN) * gaussian(rng, *burst.captures[:4].shape)
    burst.noise_variance[:4] += 1e6 * GAIN
    fit = fit_captures(burst, bench)
    assert errors(fit.statistics, fit_captures(clean, bench).statistics).max() < 0.1 and not fit.warnings


@settings(max_examples=40)
@given(
    strips=st.integers(1, 3),
    elements=st.integers(1, 4),
    antennas=st.lists(st.integers(1, 3), min_size=1, max_size=3),
    count=st.sampled_from([2, 3, 7, 40]),
    snr_db=st.sampled_from([25, np.inf]),
    dark_share=st.sampled_from([0, 0.4]),
)
@pytest.mark.filterwarnings("error")
@pytest.mark.slow
def test_any_small_bench_gives_valid_statistics_and_the_same_again(
    strips, elements, antennas, count, snr_db, dark_share
):
    rng, bench = np.random.default_rng(count), bench_of(strips, elements, len(antennas), tuple(antennas))
    probes = lorentzian_probes(bench, count, rng)
    probes[1:] *= rng.random(probes[1:].shape) >= dark_share
    captures = capture(draw_drop(bench, rng).snapshots(count, rng), bench, rng, snr_db, probes)
    fit = fit_captures(captures, bench)
    assert_valid(fit.statistics, bench)
    assert fit.statistics.coupling.any((1, 2)).all()
    assert np.array_equal(fit_captures(captures, bench).statistics.coupling, fit.statistics.coupling)
    assert_valid(fit_captures(captures, bench, fit.memory).statistics, bench)
