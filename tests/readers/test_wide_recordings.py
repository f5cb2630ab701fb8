"""SigMF recordings of OFDM pilots, and the frozen plan that holds them."""

import shutil

import numpy as np
import pytest
from small_bench import small_bench
from sounding_radio import (
    FULL_SCALE,
    FULL_SCALE_W,
    NOISE_W,
    complex_noise,
    echoed,
    response,
    save_sigmf,
    wide_error_power,
)

import dmactl
from dmactl.radio import design_pilots

DELAYS = np.array([0, 1.5, 4.2])  # samples
WIDE = {"link.subbands": 16, "link.bandwidth": "1 MHz", "sounder.captures": 4, "link.noise": "0 W"}


def test_a_frozen_plans_recordings_give_the_channel_at_each_subcarrier(tmp_path, root):
    bench, rng = small_bench(WIDE), np.random.default_rng(0)
    shutil.copy(root / "tests/formats/version_3/ofdm-plan.npz", tmp_path / "plan.npz")
    waveforms, paths = np.load(tmp_path / "plan.npz")["waveforms"], 3e-6 * complex_noise(rng, 4, len(DELAYS), 2, 2, 2)
    clean = [echoed(waveforms, each, DELAYS, 2500, rng.uniform(0, 700) + np.r_[0, 20], [0.03, -0.01]) for each in paths]
    samples = (clean + np.sqrt(NOISE_W) * complex_noise(rng, 4, 2, 2500)) / np.sqrt(FULL_SCALE_W)
    recording = save_sigmf(tmp_path / "rx", list(samples), "ci16_le")
    dmactl.import_recordings(bench, tmp_path, [recording], tmp_path / "c.npz", full_scale=FULL_SCALE)
    found, frequencies = dmactl.read_captures(tmp_path / "c.npz", bench.system), np.arange(-7.5, 8) / 20
    assert found.frequencies_hz == pytest.approx(3.5e9 + 1e6 * frequencies, abs=1)
    errors = [
        wide_error_power(*pair)
        for pair in zip(found.captures, [response(p, DELAYS, frequencies) for p in paths], strict=True)
    ]
    assert np.mean(errors) == pytest.approx(found.noise_variance.mean(), rel=0.2)
    assert found.noise_variance.mean() == pytest.approx(NOISE_W / (10 * 0.1), rel=0.15)


def test_users_who_loop_a_frozen_plans_pilots_still_send_this_benchs(root):
    frozen = np.load(root / "tests/formats/version_3/ofdm-plan.npz")
    sent = design_pilots(small_bench().system, 64, 16).waveforms() * np.sqrt(frozen["antenna_power_w"])
    assert np.allclose(sent, frozen["waveforms"], atol=1e-6)


@pytest.mark.parametrize(("subbands", "version"), [(1, 1), (16, 3)])
def test_only_an_ofdm_plan_has_the_new_version(tmp_path, subbands, version):
    dmactl.plan_sounding(small_bench(WIDE | {"link.subbands": subbands}), tmp_path)
    assert np.load(tmp_path / "plan.npz")["format_version"] == version
