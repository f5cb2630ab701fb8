"""Calibrations, statistics and designs that hold a band. The samples are frozen: never write them again."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import dmactl
from dmactl.optimize import predict
from dmactl.store import (
    read_calibration,
    read_design,
    read_statistics,
    write_calibration,
    write_design,
    write_statistics,
)

SAMPLES = Path(__file__).parent / "version_3"
EXPECTED = json.loads((SAMPLES / "band.json").read_text(encoding="utf-8"))
BENCH = dmactl.load_bench(SAMPLES / "band.yaml")


def written_again(folder, suffix):
    """The samples, as today's writers give them."""
    paths = {name: folder / f"{name}{suffix}" for name in ("network", "table", "statistics", "design")}
    for name in ("network", "table"):
        write_calibration(paths[name], read_calibration(SAMPLES / f"band-{name}.npz"))
    write_statistics(paths["statistics"], read_statistics(SAMPLES / "band-statistics.npz", BENCH.system))
    write_design(paths["design"], read_design(SAMPLES / "band-design.npz"), BENCH.array)
    return paths


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_they_open_with_all_of_their_band(tmp_path, suffix):
    paths = written_again(tmp_path, suffix)
    design, statistics = read_design(paths["design"]), read_statistics(paths["statistics"], BENCH.system)
    for name in ("table", "network"):
        model = read_calibration(paths[name])
        assert model.combiner(design.codes, 3.5321e9)[0].view(float) == pytest.approx(EXPECTED[name], abs=1e-5)
    predicted = predict(statistics, design.codes, design.covariances, BENCH.system, model)
    assert predicted.ee == pytest.approx(EXPECTED["ee"]) and predicted.se == pytest.approx(design.band.se.mean())


def test_check_frequency_takes_the_whole_band():
    model = read_calibration(SAMPLES / "band-table.npz")
    model.check_frequency(3.5321e9)
    with pytest.raises(dmactl.InputError, match="not made at 5 GHz"):
        model.check_frequency(5e9)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda file: file.pop("band_ports"), "band_ports"),
        (lambda file: file.update(band_frequencies_hz=file["band_frequencies_hz"][::-1]), "must rise"),
        (lambda file: file.update(band_admittance=file["band_admittance"][:, 1:]), "'band_admittance' has shape"),
    ],
)
def test_a_damaged_band_is_refused(tmp_path, damage, message):
    damage(arrays := dict(np.load(SAMPLES / "band-network.npz")))
    np.savez(tmp_path / "cal.npz", **arrays)
    with pytest.raises(dmactl.InputError, match=message):
        read_calibration(tmp_path / "cal.npz")


@pytest.mark.slow
def test_the_second_release_refuses_each_and_still_reads_a_carrier(tmp_path, second_release):
    names = [path.name for path in written_again(tmp_path, ".npz").values()]
    write_calibration(tmp_path / "carrier.npz", read_calibration(SAMPLES / "band-network.npz").without_band())
    script = f"""
import sys; sys.path.insert(0, {str(second_release)!r})
import dmactl.formats as formats
print(formats.read_calibration("carrier.npz").coupled)
readers = *[formats.read_calibration] * 2, lambda name: formats.read_statistics(name, None), formats.read_design
for read, name in zip(readers, {names}):
    try:
        read(name)
    except Exception as fault:
        print(fault)
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.stdout.startswith("True\n"), done.stderr
    assert done.stdout.count("but this dmactl reads versions up to") == 4, done.stdout


@pytest.mark.slow
def test_show_draws_each_against_frequency(tmp_path):
    for name in ("network", "statistics", "design"):
        figure = tmp_path / f"{name}.svg"
        facts = dmactl.show(SAMPLES / f"band-{name}.npz", BENCH, figure=figure).facts
        assert facts["lowest_hz"] < 3.46e9 < 3.54e9 < facts["highest_hz"]
        assert "Frequency (GHz)" in figure.read_text(encoding="utf-8")
