"""Our own files: they read back, old ones still open, and a failed write harms nothing."""

import csv
import errno
import shutil
from pathlib import Path

import numpy as np
import pytest
from formats_matlab import save_v5, save_v73

from dmactl.api.sounding import sound
from dmactl.errors import InputError
from dmactl.model import Calibration
from dmactl.model.values import Captures, Design, Statistics
from dmactl.radio import pilots_of
from dmactl.radio.markers import with_markers
from dmactl.readers import load_bench, read_pattern, read_provenance
from dmactl.store import (
    atomic_write,
    check_output,
    read_calibration,
    read_captures,
    read_csi,
    read_design,
    read_plan,
    read_statistics,
    read_steps,
    stored,
    write_csv,
    write_figure,
)
from dmactl.store.array_files import write_arrays

FROZEN = Path(__file__).parents[1] / "formats/version_1"
BENCH = load_bench(None, {"array.microstrips": 2, "array.elements": 1, "link.users": 3, "link.antennas": 1})
RNG = np.random.default_rng(0)


def random(*shape):
    return RNG.standard_normal((*shape, 2)) @ [1, 1j]


# Sizes of 1 come last, where MATLAB drops them.
VALUES = {
    "captures": Captures(random(4, 3, 2, 1), random(4, 2, 1), RNG.random((4, 2))),
    "statistics": Statistics(np.linalg.qr(random(3, 2, 2))[0], np.full((3, 1, 1), 1j), RNG.random((3, 2, 1))),
    "calibration": Calibration(random(1, 1, 3), np.array([0, 5, 9]), np.array([0, 0.5, 0.9])),
    "design": Design(random(2, 1), np.ones((3, 1, 1), complex)),
}


def read(kind, path):
    return getattr(stored, f"read_{kind}")(path, *[BENCH.system] * (kind in ("captures", "statistics")))


def contract_keys(kind):
    return {name: value for name, value in vars(VALUES[kind]).items() if value is not None}


@pytest.mark.parametrize("kind", VALUES)
def test_ours_and_those_with_only_the_documented_keys_read_back(tmp_path, kind):
    for name in ("ours.npz", "ours.mat"):
        settings = [BENCH.array] * (kind == "design")
        getattr(stored, f"write_{kind}")(tmp_path / name, VALUES[kind], *settings, provenance={"by": Path("é")})
        assert read_provenance(tmp_path / name)["by"] == "é"
    np.savez(tmp_path / "bare.npz", **contract_keys(kind))
    save_v5(tmp_path / "v5.mat", contract_keys(kind))
    save_v73(tmp_path / "v73.mat", contract_keys(kind))
    for path in tmp_path.iterdir():
        np.testing.assert_equal(vars(read(kind, path)), vars(VALUES[kind]))


@pytest.mark.parametrize(
    ("kind", "changes", "message"),
    [
        *((kind, {"format_version": 2}, "format version 2.*Upgrade") for kind in VALUES),
        ("captures", {"probes": None}, "lacks 'probes'"),
        ("captures", {"captures": random(4, 5, 2, 2)}, "--set link.users=5 --set link.antennas=2"),
        ("captures", {"probes": random(3, 2, 1)}, r"'probes' has shape \[3, 2, 1\], but \[T=4, K=2, L=1\]"),
        ("captures", {"noise_variance": -np.ones((4, 2))}, "not decibels"),
        ("statistics", {"receive_basis": random(3, 2, 2)}, "user 0 is not unitary"),
        ("statistics", {"coupling": np.full((3, 2, 1), -120)}, "not decibels"),
        ("calibration", {"codes": [0, 5, 5]}, "code 5 is there twice"),
        ("calibration", {"codes": [0, 5, 6.5]}, "whole number"),
        ("calibration", {"volts": [0, 1]}, r"\[C=3\] is needed"),
        ("design", {"covariances": np.ones((3, 1, 2))}, "square"),
    ],
)
def test_faults_are_named(tmp_path, kind, changes, message):
    np.savez(tmp_path / "f.npz", **{k: v for k, v in (contract_keys(kind) | changes).items() if v is not None})
    with pytest.raises(InputError, match=message):
        read(kind, tmp_path / "f.npz")


def test_a_calibration_is_put_in_order_of_code(tmp_path):
    np.savez(
        tmp_path / "f.npz", **{name: value[..., [2, 0, 1]] for name, value in contract_keys("calibration").items()}
    )
    np.testing.assert_equal(vars(read("calibration", tmp_path / "f.npz")), vars(VALUES["calibration"]))


def test_read_csi_tells_the_kinds_apart(tmp_path):
    for kind in VALUES:
        np.savez(tmp_path / kind, **contract_keys(kind))
    for kind in ("captures", "statistics"):
        assert type(read_csi(tmp_path / f"{kind}.npz", BENCH.system)) is type(VALUES[kind])
    with pytest.raises(InputError, match="is a design file"):
        read_csi(tmp_path / "design.npz", BENCH.system)
    with pytest.raises(InputError, match="are for snapshots"):
        read_csi(tmp_path / "captures.npz", BENCH.system, path_loss_db=120)


def test_version_1_files_open():
    bench = load_bench(FROZEN / "bench.yaml")
    table = read_calibration(bench.calibration).for_array(bench.array)
    assert table.response[0, 1].tolist() == [0.1, 0.5 - 0.5j, -1j, -0.3]
    assert read_statistics(FROZEN / "statistics.npz", bench.system).coupling.ravel().tolist() == [3e-12, 1e-12]
    assert read_design(FROZEN / "design.npz").covariances.item() == 0.02
    assert read_pattern(FROZEN / "design.npz", bench.array).codes.tolist() == [[1, 2]]
    captures = read_captures(FROZEN / "captures.npz", bench.system)
    assert np.array_equal(captures.probes, table.weights(captures.codes))


def test_a_version_1_plan_still_means_the_waveforms_and_steps_that_it_was_recorded_with():
    plan = read_plan(FROZEN, load_bench(FROZEN / "bench.yaml"))
    sent = np.load(FROZEN / "plan.npz")["waveforms"]
    assert np.allclose(pilots_of(plan.pilots).waveforms() * np.sqrt(plan.antenna_power_w), sent)
    assert len(read_steps(FROZEN, len(with_markers(plan.codes, plan.calibration)))) == 65


def test_a_version_1_campaign_that_was_killed_continues(tmp_path):
    shutil.copy(FROZEN / "killed.npz.journal", tmp_path)
    finished = sound(load_bench(FROZEN / "bench.yaml"), tmp_path / "killed.npz")
    assert (finished.kept, len(finished.captures.captures)) == (2, 3)
    assert np.array_equal(finished.captures.captures[:2], np.load(FROZEN / "captures.npz")["captures"][:2])


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "design.npz"
    path.write_bytes(b"old")
    with pytest.raises(OSError, match=r"design\.npz'"), atomic_write(path) as file:
        file.write(b"half")
        raise OSError(errno.ENOSPC, "No space left on device")
    with pytest.raises(TypeError):
        write_arrays(path, "design", {"weights": np.array([{}])})
    assert [(each.name, each.read_bytes()) for each in tmp_path.iterdir()] == [("design.npz", b"old")]


def test_an_output_is_checked_before_the_work(tmp_path):
    source = tmp_path / "in.npz"
    source.touch()
    (tmp_path / "link.npz").symlink_to(source)
    check_output(tmp_path / "out.npz", source, None, tmp_path / "gone")
    for name, message in {"in.npz": "input", "link.npz": "input", "": "folder", "no/out.npz": "no folder"}.items():
        with pytest.raises(InputError, match=message):
            check_output(tmp_path / name, source)


def test_users_text_stays_text_in_csv(tmp_path):
    write_csv(tmp_path / "t.csv", ["=a", "b"], [["=1+1", -1.5], [" @x", "-3"], ['a,"b"\n', None]])
    with (tmp_path / "t.csv").open(newline="", encoding="utf-8") as file:
        assert list(csv.reader(file)) == [["'=a", "b"], ["'=1+1", "-1.5"], ["' @x", "-3"], ['a,"b"\n', ""]]


def test_a_figure_takes_its_format_from_its_name(tmp_path):
    from matplotlib.figure import Figure

    write_figure(tmp_path / "f.SVG", Figure())
    assert "<svg" in (tmp_path / "f.SVG").read_text(encoding="utf-8")
    with pytest.raises(InputError, match=r"Use \.png"):
        write_figure(tmp_path / "f.docx", Figure())
