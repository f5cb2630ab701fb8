"""Captures over a band are version 3, in a file and in a journal. The samples are frozen: never write them again."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import dmactl

SAMPLES = Path(__file__).parent / "version_3"
EXPECTED = json.loads((SAMPLES / "wide.json").read_text(encoding="utf-8"))
CAPTURES = np.array(EXPECTED["captures"]) @ [1, 1j]


@pytest.fixture
def bench():
    return dmactl.load_bench(SAMPLES / "wide.yaml")


def test_the_file_opens_with_its_frequencies_and_what_the_array_did_at_each(bench, cli):
    captures = dmactl.read_captures(SAMPLES / "wide-captures.npz", bench.system)
    assert captures.frequencies_hz.tolist() == EXPECTED["frequencies_hz"]
    assert np.array_equal(captures.captures, CAPTURES)
    assert captures.band_combiner.matrix[-1] == pytest.approx(np.array(EXPECTED["last_combiner"]) @ [1, 1j], abs=1e-5)
    assert json.loads(cli("show", SAMPLES / "wide-captures.npz", "--no-figure", "--json").stdout)["subcarriers"] == 3


def test_a_killed_campaign_is_continued(bench, tmp_path):
    shutil.copy(SAMPLES / "wide-killed.npz.journal", tmp_path / "wide.npz.journal")
    done = dmactl.sound(bench, tmp_path / "wide.npz")
    assert (done.kept, done.captures.captures.shape) == (2, CAPTURES.shape)
    assert np.array_equal(done.captures.captures[:2], CAPTURES[:2])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda file: file.pop("frequencies_hz"), "'captures'"),
        (lambda file: file.update(frequencies_hz=file["frequencies_hz"][:2]), "'frequencies_hz' has shape"),
        (lambda file: file.update(frequencies_hz=file["frequencies_hz"] - 3.5e9), "not offsets"),
    ],
)
def test_damaged_frequencies_are_refused(bench, tmp_path, change, message):
    with np.load(SAMPLES / "wide-captures.npz") as sample:
        arrays = dict(sample)
    change(arrays)
    np.savez(tmp_path / "wide.npz", **arrays)
    with pytest.raises(dmactl.InputError, match=message):
        dmactl.read_captures(tmp_path / "wide.npz", bench.system)


def test_narrow_captures_keep_their_version(tmp_path):
    dmactl.sound(dmactl.load_bench(SAMPLES / "wide.yaml", {"link.subbands": 1}), tmp_path / "narrow.npz")
    with np.load(tmp_path / "narrow.npz") as file:
        assert file["format_version"] == 1


@pytest.mark.slow
@pytest.mark.parametrize("name", ["wide-captures.npz", "wide-killed.npz.journal"])
def test_the_second_release_refuses_them(name, tmp_path, second_release):
    shutil.copy(SAMPLES / name, tmp_path)
    script = f"import sys; sys.path.insert(0, {str(second_release)!r}); import dmactl; dmactl.show({name!r})"
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=False)
    assert "InputError" in done.stderr
    assert "version 3" in done.stderr
