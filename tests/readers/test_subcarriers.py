"""Snapshots that keep their subcarriers, once those have a spacing."""

import numpy as np
import pytest
from small_bench import SMALL_FLAGS, small_bench
from sounding_radio import complex_noise

import dmactl
from dmactl.errors import DmactlWarning, InputError
from dmactl.readers import read_band_snapshots
from dmactl.sims.twin.scene import open_scene

H = 1e-6 * complex_noise(np.random.default_rng(0), 3, 12, 2, 8, 2)  # [T,F,U,M,N]
HERTZ = 3.5e9 + 1e6 * np.arange(-5.5, 6)


@pytest.fixture
def saved(tmp_path):
    def save(values=H):
        np.save(tmp_path / "h.npy", values.transpose(4, 3, 1, 0, 2))
        return tmp_path / "h.npy"

    return save


def test_unused_subcarriers_and_those_beyond_the_link_are_left_out(saved):
    values = H.copy()
    values[:, 5], values[:, 6] = 0, np.nan
    band, kept = read_band_snapshots(saved(values), small_bench(), 1e6, axes="NMFTU"), [1, 2, 3, 4, 7, 8, 9, 10]
    assert np.array_equal(band.frequencies_hz, HERTZ[kept]) and np.array_equal(band.snapshots, H[:, kept])


def test_what_cannot_be_a_band_is_named(saved):
    with pytest.raises(InputError, match="mark the subcarriers with F"):
        read_band_snapshots(saved(), small_bench(), 1e6, axes="NMTTU")
    with pytest.raises(InputError, match="with a unit"):
        read_band_snapshots(saved(), small_bench(), 312.5, axes="NMFTU")
    with pytest.warns(DmactlWarning, match=r"span 0\.36 MHz, but link\.bandwidth is 10 MHz"):
        read_band_snapshots(saved(), small_bench(), 30e3, axes="NMFTU")


def test_the_twin_replays_each_subcarrier(saved):
    keys = {"channels": saved(), "axes": "NMFTU", "subcarrier_spacing": "1 MHz"}
    bench = small_bench({f"sounder.{key}": value for key, value in keys.items()} | {"link.subbands": 10})
    assert np.array_equal(open_scene(bench, 0).over(1, HERTZ[[2, 9]] + 2e5), H[1, [2, 9]])
    assert np.array_equal(open_scene(bench, 0).band_ensemble(0).snapshots, H[:, 1:11])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dmactl.errors.DmactlWarning")
def test_a_design_from_them_is_rated_on_the_band(saved, cli, tmp_path):
    reading = saved(H[:1]), "--axes", "NMFTU", "--subcarrier-spacing", "1MHz", *SMALL_FLAGS
    cli("estimate", *reading, "--out", "csi.npz", "--no-figure")
    band = dmactl.read_statistics(tmp_path / "csi.npz", small_bench().system).band
    assert np.array_equal(band.frequencies_hz, HERTZ[1:11]) and np.allclose(band.snapshots, H[:1, 1:11], atol=1e-11)
    done = dmactl.optimize_file(
        small_bench(), saved(H[:1]), tmp_path / "d.npz", axes="NMFTU", subcarrier_spacing_hz=1e6
    )
    exact = dmactl.evaluate(H[0, 1:11], done.design.weights, done.design.covariances, small_bench().system)
    assert done.ee == pytest.approx(exact.ee, rel=0.01)
