"""`dmactl estimate` and the function behind it."""

import json

import numpy as np
import pytest
from csi_planted import bench_of, capture, errors, fades, plant
from matplotlib.image import imread
from scipy.io import savemat

from dmactl.api.estimating import estimate
from dmactl.api.optimizing import optimize_file
from dmactl.csi.captures import fit_captures
from dmactl.csi.snapshots import average_snapshots
from dmactl.errors import DmactlWarning, InputError
from dmactl.model.values import Captures
from dmactl.readers.arrays.array_file import read_provenance
from dmactl.report.statistics_figure import draw_statistics
from dmactl.store.stored import read_statistics, write_captures, write_statistics

BENCH = bench_of()
FLAGS = [f"--set={key}" for key in ("array.microstrips=4", "array.elements=4", "link.users=2", "link.antennas=2")]


@pytest.fixture
def snapshots():
    rng = np.random.default_rng(0)
    return fades(plant(BENCH, rng), 600, rng)


@pytest.mark.slow
def test_files_of_captures_are_pooled_judged_and_drawn(cli, tmp_path, snapshots):
    whole = capture(snapshots * [[[1]], [[0]]], BENCH, np.random.default_rng(1))
    np.savez(tmp_path / "a.npz", **{name: values[:250] for name, values in vars(whole).items() if values is not None})
    rest = Captures(whole.captures[250:], whole.probes[250:], whole.noise_variance[250:], times=np.arange(350.0))
    write_captures(tmp_path / "b.npz", rest, {"simulated": ["sounder"]})
    done = cli("estimate", "a.npz", "b.npz", "--out", "csi.npz", "--json", *FLAGS)
    result, expected = json.loads(done.stdout), fit_captures(whole, BENCH)

    assert np.allclose(np.load(tmp_path / "csi.npz")["coupling"], expected.statistics.coupling, rtol=0, atol=1e-14)
    assert (result["kind"], result["count"], result["simulated"]) == ("captures", 600, ["sounder"])
    heard, silent = result["users"]
    assert heard["gain_db"] == pytest.approx(-120, abs=0.5) and heard["holdout_gain_db"] > 0
    assert set(silent.values()) == {None} and "Warning: user 1 is silent" in done.stderr
    assert read_provenance(tmp_path / "csi.npz")["warnings"] == result["warnings"] == list(expected.warnings)
    assert (result["warning_codes"], result["usable"], result["left_out"]) == (["silent_user"], True, [])
    assert imread(tmp_path / "csi.png").std() > 0.1


def test_subcarriers_in_a_matlab_file_are_further_snapshots(cli, tmp_path, snapshots):
    by_subcarrier = snapshots.reshape(50, 12, 2, 16, 2).transpose(3, 4, 2, 1, 0)
    savemat(tmp_path / "h.mat", {"H": 1e6 * by_subcarrier, "other": by_subcarrier})
    options = ["--variable=H", "--axes=MNUFT", "--path-loss=120dB", "--no-figure"]
    printed = cli("estimate", "h.mat", "--out=csi.npz", *options, *FLAGS).stdout
    assert "from 600 snapshots" in printed and "dmactl optimize csi.npz --out design.npz --set array.mic" in printed
    found = read_statistics(tmp_path / "csi.npz", BENCH.system)
    assert errors(found, average_snapshots(snapshots, BENCH.system)).max() < 1e-6
    assert not (tmp_path / "csi.png").exists()


def test_statistics_are_refused_for_another_array_with_as_many_elements(tmp_path, snapshots):
    np.save(tmp_path / "h.npy", snapshots)
    estimate(bench_of(2, 8), tmp_path / "h.npy", tmp_path / "csi.npz", figure=False)
    optimize_file(bench_of(2, 8), tmp_path / "csi.npz", tmp_path / "design.npz", weights="lp")
    for other, message in (
        (bench_of(8, 2), r"\[2, 8\], but the bench has \[8, 2\]"),
        (bench_of(2, 8, **{"array.element_spacing": 0.5}), r"\[0.2, 0.2\], but the bench has \[0.2, 0.5\]"),
    ):
        with pytest.raises(InputError, match=message):
            optimize_file(other, tmp_path / "csi.npz", tmp_path / "design.npz", weights="lp")


def test_an_estimate_that_fails_its_checks_is_marked_and_replaces_no_file(tmp_path, snapshots):
    captures, out = capture(snapshots[:200], BENCH, np.random.default_rng(1)), tmp_path / "csi.npz"
    captures.captures[::7] *= 100
    write_captures(tmp_path / "bursts.npz", captures)
    with pytest.warns(DmactlWarning, match="29 of the 200 captures are outliers"):
        done = estimate(BENCH, tmp_path / "bursts.npz", out, figure=False)
    assert not done.usable and read_provenance(out)["usable"] is False
    write_statistics(out, average_snapshots(snapshots, BENCH.system))
    good = out.read_bytes()
    with pytest.warns(DmactlWarning, match="outliers"), pytest.raises(InputError, match="was left as it is"):
        estimate(BENCH, tmp_path / "bursts.npz", out, figure=False)
    assert out.read_bytes() == good


def test_a_repeated_file_is_counted_once(tmp_path, snapshots):
    for name in ("a.npy", "copy.npy"):
        np.save(tmp_path / name, snapshots)
    with pytest.warns(DmactlWarning, match=r"copy\.npy holds the same data as .*a\.npy"):
        done = estimate(BENCH, [tmp_path / "a.npy", tmp_path / "copy.npy"], tmp_path / "csi.npz", figure=False)
    assert done.count == 600


@pytest.mark.parametrize(
    ("sources", "out", "options", "message"),
    [
        (["h.npy", "captures.npz"], "o.npz", {}, "files of one kind"),
        (["csi.npz"], "o.npz", {}, "statistics already"),
        (["h.npy", "missing.npy"], "o.npz", {}, "missing.npy"),
        ([], "o.npz", {}, "nothing to estimate"),
        (["captures.npz"], "captures.npz", {}, "would be overwritten"),
        (["h.npy"], "o.png", {}, "both the statistics and the figure"),
        (["h.npy"], "o.npz", {"figure": "o.docx"}, "Use .png, .pdf or .svg"),
        (["h.npy"], "o.npz", {"figure": "nowhere/o.png"}, "no folder"),
    ],
)
def test_bad_input_writes_nothing(tmp_path, monkeypatch, snapshots, sources, out, options, message):
    monkeypatch.chdir(tmp_path)
    np.save("h.npy", snapshots)
    write_captures("captures.npz", capture(snapshots, BENCH, np.random.default_rng(1)))
    write_statistics("csi.npz", average_snapshots(snapshots, BENCH.system))
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(InputError, match=message):
        estimate(BENCH, sources, out, **options)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_the_figure_shows_each_users_antennas_and_direction():
    antennas, azimuths = (1, 2, 2, 2, 2, 2, 2), np.arange(-30, 40, 10)
    bench = bench_of(8, 8, 7, antennas)
    waves = bench.array.geometry.steering(np.radians(azimuths), np.radians(10))[None, ..., None] * np.ones(2)
    figure = draw_statistics(average_snapshots(waves, bench.system), bench, "title")
    matrices = [axes.images[0].get_array() for axes in figure.axes if axes.images]
    skies = [axes.collections[0].get_array() for axes in figure.axes if axes.get_xlabel().startswith("Azimuth")]
    assert tuple(matrix.shape[1] for matrix in matrices) == antennas
    peaks = 2 * np.array([np.unravel_index(sky.argmax(), sky.shape) for sky in skies]) - 90
    assert peaks.tolist() == [[10, azimuth] for azimuth in azimuths]
