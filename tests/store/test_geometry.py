"""A model keeps its array's geometry wherever it is stored."""

import numpy as np
import pytest
from small_bench import small_bench

import dmactl
from dmactl.readers import open_arrays
from dmactl.store import read_calibration, read_plan, stored_calibration

REFUSAL = r"made with array\.element_spacing 0\.3, but the bench has 0\.2"
WIDE = {"array.element_spacing": 0.3}


@pytest.fixture(scope="module", params=["simple", "coupled"])
def measured(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("geometry") / "cal.npz"
    dmactl.calibrate(small_bench(WIDE | {"twin.model": request.param, "vna.points": 11}), path, points=6)
    return path


def rewritten(path, out, **changes):
    with np.load(path) as file:
        np.savez(out, **{key: value for key, value in (dict(file) | changes).items() if value is not None})
    return out


@pytest.mark.slow
def test_a_measured_or_refitted_calibration_is_refused_for_other_spacings(measured, tmp_path):
    dmactl.import_calibration(small_bench(WIDE), measured.with_suffix(".sweeps.sqlite"), tmp_path / "again.mat")
    for path in (measured, tmp_path / "again.mat"):
        assert read_calibration(path).geometry == small_bench(WIDE).array.geometry
        with pytest.raises(dmactl.InputError, match=REFUSAL):
            dmactl.steer(small_bench({"calibration": path}), tmp_path / "beam.npz", azimuth_deg=30)


@pytest.mark.slow
def test_captures_plans_and_runs_keep_it(measured, tmp_path):
    bench = small_bench(WIDE | {"calibration": measured})
    dmactl.sound(bench, tmp_path / "captures.npz")
    with open_arrays(tmp_path / "captures.npz") as file:
        assert "calibration_element_spacing" in file
        assert stored_calibration(file, "calibration_").geometry == bench.array.geometry
    assert dmactl.run(bench, cycles=1, out=tmp_path / "run").calibration.geometry == bench.array.geometry
    dmactl.plan_sounding(bench, tmp_path / "plan")
    with pytest.raises(dmactl.InputError, match=REFUSAL):
        read_plan(tmp_path / "plan", small_bench())


def test_an_older_file_has_the_spacings_of_its_provenance_or_none(measured, tmp_path):
    older = dict.fromkeys(("element_spacing", "microstrip_spacing", "outputs"))
    with pytest.raises(dmactl.InputError, match=REFUSAL):
        dmactl.load_calibration(small_bench({"calibration": rewritten(measured, tmp_path / "old.npz", **older)}))
    silent = rewritten(measured, tmp_path / "silent.npz", **older, provenance="{}")
    assert dmactl.load_calibration(small_bench({"calibration": silent})).shape == (2, 4)


@pytest.mark.parametrize("change", [{"element_spacing": 0.0}, {"microstrip_spacing": None}, {"outputs": 3}])
def test_an_impossible_geometry_is_refused(measured, tmp_path, change):
    with pytest.raises(dmactl.InputError, match=r"bad\.npz"):
        read_calibration(rewritten(measured, tmp_path / "bad.npz", **change))
