"""No output destroys a file: only an empty one, or one of the kind being written, is replaced."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image
from scipy.io import savemat
from small_bench import small_bench

import dmactl
from dmactl.sims.twin.array import SimArray
from dmactl.store.output import write_csv, write_figure
from dmactl.store.stored import write_calibration

FROZEN = Path(__file__).parents[1] / "formats/version_1"
BENCH = small_bench()
DESIGN = dmactl.Design(np.ones((2, 4)), np.ones((2, 2, 2)))
WRITERS = {
    "design.npz": lambda path: dmactl.write_design(path, DESIGN, BENCH.array),
    "calibration.mat": lambda path: write_calibration(path, dmactl.load_calibration(BENCH)),
    "cycles.csv": lambda path: write_csv(path, ("index", "state"), [(0, "kept")]),
    "schedule.csv": lambda path: write_csv(path, ("pattern", "code"), [(0, 1)]),
    "bench.yaml": lambda path: dmactl.init_bench(path, force=True),
}


@pytest.fixture(scope="module")
def precious(tmp_path_factory):
    """Files that no writer above could have made."""
    folder = tmp_path_factory.mktemp("precious")
    for name in ("captures.npz", "statistics.npz", "plan.npz", "run.sqlite"):
        shutil.copy(FROZEN / name, folder)
    savemat(folder / "lab.mat", {"H": np.ones((3, 3))})
    savemat(folder / "workspace.mat", {"weights": np.ones((2, 4)), "covariances": np.ones((2, 2)), "notes": "May"})
    np.save(folder / "channels.npy", np.ones(5))
    np.savez(folder / "newer.npz", format="design", format_version=99, provenance="{}")
    (folder / "cut.npz").write_bytes((FROZEN / "captures.npz").read_bytes()[:900])
    (folder / "lab.csv").write_text("volts,real,imag\n0,1,0\n")
    (folder / "annotated.csv").write_text("index,state,my notes\n0,kept,cable moved\n")
    (folder / "profile.yaml").write_text("format: 1\nidentity: Acme\n")
    (folder / "compose.yaml").write_text("services:\n  db: {image: postgres}\n")
    (folder / "notes.txt").write_text("Monday\n")
    (folder / "paper.pdf").write_bytes(b"%PDF-1.5\n/Producer (Matplotlib pdf backend)")
    Image.new("RGB", (4, 4)).save(folder / "photo.png")
    return folder


@pytest.mark.parametrize("name", WRITERS)
def test_a_writer_replaces_only_an_empty_file_or_its_own_kind(precious, tmp_path, name):
    folder = shutil.copytree(precious, tmp_path / "files")
    for other, write in WRITERS.items():
        (folder / other).touch()
        write(folder / other)
    WRITERS[name](folder / name)
    before = {path: path.read_bytes() for path in folder.iterdir()}
    for path in before.keys() - {folder / name}:
        with pytest.raises(dmactl.InputError, match=path.name):
            WRITERS[name](path)
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_a_design_with_only_the_documented_keys_and_a_table_with_fewer_columns_are_their_kinds(tmp_path):
    np.savez(tmp_path / "design.npz", weights=np.zeros((2, 4)), covariances=np.ones((2, 2, 2)))
    (tmp_path / "cycles.csv").write_text("\ufeffindex\r\n0\r\n", encoding="utf-8")
    for name in ("design.npz", "cycles.csv"):
        WRITERS[name](tmp_path / name)
    assert np.load(tmp_path / "design.npz")["weights"].all()
    assert "state" in (tmp_path / "cycles.csv").read_text(encoding="utf-8")


def test_a_figure_replaces_a_figure_but_no_photograph_or_paper(precious, tmp_path):
    for name in ("a.png", "a.pdf", "a.svg") * 2:
        write_figure(tmp_path / name, Figure((1, 1)))
    for name in ("photo.png", "paper.pdf"):
        with pytest.raises(dmactl.InputError, match="is kept"):
            write_figure(precious / name, Figure((1, 1)))


@pytest.mark.parametrize("suffix", [".png", ".pdf", ".svg"])
def test_a_labs_own_plot_is_kept_beside_ours(tmp_path, suffix):
    path = tmp_path / f"site{suffix}"
    Figure((2, 1)).savefig(path)
    theirs = path.read_bytes()
    with pytest.warns(dmactl.DmactlWarning, match=f"kept as site.previous-1{suffix}"):
        write_figure(path, Figure((1, 1)))
    write_figure(path, Figure((1, 1)))
    assert [each.read_bytes() for each in tmp_path.iterdir() if each != path] == [theirs]


def test_a_report_replaces_only_a_report(tmp_path):
    shutil.copy(FROZEN / "run.sqlite", tmp_path)
    dmactl.write_report(tmp_path)
    dmactl.write_report(tmp_path).write_text("<!doctype html><title>Our lab</title>")
    with pytest.raises(dmactl.InputError, match="is kept"):
        dmactl.write_report(tmp_path)


def test_a_new_plan_spares_a_recording_that_has_a_pilot_files_name(tmp_path):
    for _ in range(2):
        dmactl.plan_sounding(BENCH, tmp_path, overwrite=True)
    (tmp_path / "user1.sigmf-meta").write_text('{"global": {"core:recorder": "GNU Radio"}}')
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(dmactl.InputError, match=r"user1\.sigmf-meta"):
        dmactl.plan_sounding(BENCH, tmp_path, seed=1, overwrite=True)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_jobs_refuse_before_they_touch_the_array(precious, tmp_path, monkeypatch):
    monkeypatch.setattr(SimArray, "write_frame", lambda *_: pytest.fail("a frame was sent"))
    shutil.copy(precious / "photo.png", tmp_path / "cal.verdict.png")
    for job in (
        lambda: dmactl.sound(BENCH, precious / "lab.mat", overwrite=True),
        lambda: dmactl.calibrate(BENCH, precious / "lab.mat"),
        lambda: dmactl.calibrate(BENCH, tmp_path / "cal.npz"),
    ):
        with pytest.raises(dmactl.InputError, match="is kept"):
            job()
