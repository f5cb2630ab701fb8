"""Bursts and dead outputs are left out of the fit, and healthy captures are not."""

from dataclasses import replace

import numpy as np
import pytest
from csi_planted import bench_of, capture, errors, gaussian

from dmactl.csi.captures import fit_captures
from dmactl.csi.screening import dead_outputs, outlying, wild_captures
from dmactl.csi.snapshots import average_snapshots
from dmactl.sims.channels.drop import draw_drop

BENCH = bench_of()


def sounded(seed=0, bench=BENCH, snr_db=10):
    rng = np.random.default_rng(seed)
    snapshots = draw_drop(bench, rng).snapshots(200, rng)
    return capture(snapshots, bench, rng, snr_db), snapshots, rng


@pytest.mark.parametrize("burst_db", [20, 40])
@pytest.mark.parametrize("kind", ["gain", "noise", "reported noise", "noise at one output", "gain of one user"])
def test_bursts_are_left_out_and_do_not_sway_the_fit(kind, burst_db):
    clean, _, rng = sounded(burst_db)
    hit, factor = [17, 120], 10 ** (burst_db / 20)
    outputs, variance = clean.captures.copy(), clean.noise_variance.copy()
    size = factor * np.sqrt((abs(outputs) ** 2).mean())
    if "gain" in kind:
        outputs[hit, : 1 if "one" in kind else None] *= factor
    else:
        outputs[hit, :, : 1 if "one" in kind else None] += size * gaussian(rng, 2, 2, 1 if "one" in kind else 4, 2)
        variance[hit] += size**2 * ("reported" in kind)
    fit = fit_captures(replace(clean, captures=outputs, noise_variance=variance), BENCH)
    assert fit.left_out == (17, 120) and fit.usable
    assert fit.warning_codes == (() if "reported" in kind else ("outliers",))
    assert "reported" in kind or "arrived in captures 17, 120," in fit.warnings[0]
    assert errors(fit.statistics, fit_captures(clean, BENCH).statistics).max() < 0.1


@pytest.mark.parametrize("fault", ["many_outliers", "repeated_captures", "clipping"])
def test_an_estimate_that_fails_its_checks_leaves_the_memory_alone(fault):
    memory, spoilt = fit_captures(sounded(0)[0], BENCH).memory, sounded(1)[0]
    if fault == "many_outliers":
        spoilt.captures[::7] *= 100
    elif fault == "repeated_captures":
        spoilt.captures[150:] = spoilt.captures[149]
    else:
        spoilt.captures[:] *= np.minimum(1, np.median(abs(spoilt.captures)) / abs(spoilt.captures))
    before = {key: values.copy() for key, values in memory.items()}
    fit = fit_captures(spoilt, BENCH, memory)
    assert fault in fit.warning_codes and not fit.usable and not fit.reset
    np.testing.assert_equal(fit.memory, before)


@pytest.mark.parametrize(("snr_db", "noise_left"), [(0, 1), (30, 1), (10, 0)])
def test_an_output_with_a_loose_cable_is_named_and_does_not_bias_the_fit(snr_db, noise_left):
    captures, snapshots, rng = sounded(snr_db=snr_db)
    truth = average_snapshots(snapshots, BENCH.system)
    noise = gaussian(rng, 200, 2, 2) * np.sqrt(captures.noise_variance[:, 2, None, None])
    captures.captures[:, :, 2] = noise_left * noise
    fit = fit_captures(captures, BENCH)
    assert fit.warning_codes == ("dead_output",) and "output of microstrip 2," in fit.warnings[0] and fit.usable
    assert errors(fit.statistics, truth).max() < 0.2
    assert fit.statistics.coupling.mean() == pytest.approx(truth.coupling.mean(), rel=0.1, abs=0)


@pytest.mark.parametrize("sizes", [(1, 4, 1, 1), (2, 1, 1, 1), (4, 4, 2, 2)])
def test_healthy_captures_are_all_kept(sizes):
    bench = bench_of(*sizes)
    for seed, snr_db in enumerate([-15, 0, 20, np.inf] * 5):
        captures = sounded(seed, bench, snr_db)[0]
        assert not wild_captures(captures, bench.system)[0].any() and not dead_outputs(captures, bench.system).any()


def test_through_one_pattern_bursts_stand_out_and_fades_do_not():
    rng = np.random.default_rng(0)
    assert sum(outlying(rng.exponential(size=(3, count))).any() for count in (4, 10, 100, 1000) * 50) <= 1
    for powers in (rng.exponential(size=(3, 100)), np.ones((1, 100))):
        powers[:, [5, 6, 50]] *= 100
        assert np.flatnonzero(outlying(powers)).tolist() == [5, 6, 50]
