"""Captures through a coupled array: dense combiners, and noise that the outputs share."""

from dataclasses import replace

import numpy as np
import pytest
from csi_planted import bench_of, errors, gaussian

from dmactl.api.estimating import estimate
from dmactl.csi.captures import fit_captures
from dmactl.csi.probes import probe_codes
from dmactl.csi.snapshots import average_snapshots
from dmactl.errors import InputError
from dmactl.model import adjoint
from dmactl.model.values import Captures
from dmactl.settings.bench import change_bench
from dmactl.sims.channels.drop import draw_drop
from dmactl.sims.twin import twin_hardware
from dmactl.store.stored import write_captures

BENCH = bench_of(**{"twin.model": "coupled", "twin.radiation_share": 0.7, "link.receiver_noise": "0 W"})
MODEL = twin_hardware(BENCH).table()


def sounded(snapshots, rng, noise_power=1e-13, model=MODEL):
    """The noise arises at the elements, so each output has a share of every other's."""
    codes = probe_codes(model, len(snapshots), rng)
    combiners = model.combiner(codes)
    outputs = combiners[:, None] @ (snapshots + np.sqrt(noise_power) * gaussian(rng, *snapshots.shape))
    covariance = noise_power * combiners @ adjoint(combiners)
    return Captures(outputs, model.weights(codes), covariance.diagonal(0, 1, 2).real, codes, None, covariance, model)


def fading(count, seed=0):
    rng = np.random.default_rng(seed)
    return draw_drop(BENCH, rng).snapshots(count, rng), rng


def test_the_whole_combiner_finds_the_channel_where_the_per_element_view_does_not():
    snapshots, rng = fading(400)
    captures, truth = sounded(snapshots, rng), average_snapshots(snapshots, BENCH.system)
    fit = fit_captures(captures, BENCH)
    assert errors(fit.statistics, truth).max() < 0.25 and fit.warnings == ()
    assert errors(fit_captures(replace(captures, model=None), BENCH).statistics, truth).min() > 0.4


@pytest.mark.slow
def test_the_noises_correlation_comes_from_the_sounder_or_else_from_the_model():
    snapshots, rng = fading(1000)
    captures, truth = sounded(snapshots, rng, 5e-13), average_snapshots(snapshots, BENCH.system)
    told, inferred, ignored = (
        fit_captures(replace(captures, noise_covariance=covariance), BENCH).statistics
        for covariance in (captures.noise_covariance, None, captures.noise_covariance * np.eye(4))
    )
    assert errors(inferred, told).max() < 0.01
    assert errors(told, truth).mean() < 0.7 * errors(ignored, truth).mean()


def test_a_still_channel_is_found_through_the_coupling():
    rng = np.random.default_rng(1)
    snapshots = np.repeat(1e-6 * gaussian(rng, 1, *BENCH.system.snapshot_shape), 32, axis=0)
    fit = fit_captures(sounded(snapshots, rng, 1e-17), BENCH)
    assert errors(fit.statistics, average_snapshots(snapshots, BENCH.system)).max() < 0.1


def test_pooled_files_keep_their_model_and_noise_and_must_share_the_model(tmp_path):
    snapshots, rng = fading(120)
    whole = sounded(snapshots, rng)
    whole = replace(whole, noise_covariance=whole.noise_covariance * np.eye(4))  # unlike what the model implies
    other = sounded(snapshots, rng, model=twin_hardware(change_bench(BENCH, {"twin.seed": 1})).table())
    files = {"a": whole.take(slice(50)), "b": whole.take(slice(50, None)), "other": other}
    for name, captures in files.items():
        write_captures(tmp_path / f"{name}.npz", captures)
    pooled = estimate(BENCH, [tmp_path / "a.npz", tmp_path / "b.npz"], tmp_path / "csi.npz", figure=False)
    assert errors(pooled.statistics, fit_captures(whole, BENCH).statistics).max() < 0.005
    with pytest.raises(InputError, match="different calibrations"):
        estimate(BENCH, [tmp_path / "a.npz", tmp_path / "other.npz"], tmp_path / "csi.npz", figure=False)


def test_probe_patterns_of_a_16_bit_coupled_model_need_no_table():
    model = twin_hardware(change_bench(BENCH, {"array.bias.bits": 16})).table()
    fine, coarse = (probe_codes(each, 300, np.random.default_rng(0)) for each in (model, MODEL))
    assert "response" not in vars(model)
    assert abs(fine / 65535 - coarse / 255).mean() < 0.01
    assert np.array_equal(probe_codes(model, 7, np.random.default_rng(0)), fine[:7])


@pytest.mark.parametrize("outputs", [1, 2])
def test_microstrips_that_share_an_output_are_fitted_too(monkeypatch, outputs):
    monkeypatch.setattr(type(BENCH.array), "outputs", outputs)
    bench, (snapshots, rng) = bench_of(), fading(1500)
    probes = gaussian(rng, len(snapshots), *bench.array.shape)
    heard = (probes.reshape(len(probes), 1, -1, 1) * snapshots).reshape(*snapshots.shape[:2], outputs, -1, 2).sum(3)
    captures = Captures(heard, probes, np.zeros((len(probes), outputs)))
    assert errors(fit_captures(captures, bench).statistics, average_snapshots(snapshots, bench.system)).max() < 0.35
