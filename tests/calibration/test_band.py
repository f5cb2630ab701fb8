"""A calibration holds over its sweep, and says how well. The truth is the twin's, at frequencies that no sweep had."""

from dataclasses import replace

import numpy as np
import pytest
from calibration_rigs import bench_with, measure_into, nmse_db

import dmactl
from dmactl.calibration import nominal_calibration
from dmactl.calibration.choosing import fit_calibration
from dmactl.calibration.sweeps import BiasSweep, Sweeps
from dmactl.calibration.table.from_patterns import fit_sums
from dmactl.equipment.array import open_array
from dmactl.settings import change_bench
from dmactl.sims.twin import twin_hardware
from dmactl.sims.twin.analyser import TwinAnalyser
from dmactl.store import read_calibration, write_calibration

SMALL = {"array.microstrips": 2, "array.elements": 5, "link.users": 2, "twin.resonance": "3.5GHz", "vna.points": 15}
UNCOUPLED = {"twin.loading": 0, "twin.coupling": 0}


def swept(bench, folder):
    vna = TwinAnalyser(bench, array := open_array(bench), snr_db=50)
    vna.array = array
    return measure_into(folder / "sweeps", bench, vna)


def error_db(bench, model, hertz):
    """Of the combiner, apart from each output's phase and each element's gain at the carrier."""
    patterns = dmactl.probe_codes(model, 30, np.random.default_rng(7))
    found, true = (each.over(patterns, [3.5e9, hertz]).matrix for each in (model, twin_hardware(bench)))
    gains = (found[:, 0].conj() * true[:, 0]).sum((0, 1)) / (abs(found[:, 0]) ** 2).sum((0, 1))
    found, true = found[:, 1] * gains, true[:, 1]
    return nmse_db(found * np.exp(1j * np.angle((found.conj() * true).sum((0, 2))))[:, None], true)


@pytest.mark.slow
@pytest.mark.parametrize(("keys", "kind"), [({"twin.model": "coupled"}, "coupled"), (UNCOUPLED, "table")])
def test_it_holds_across_the_sweep_and_nowhere_else(tmp_path, keys, kind):
    bench = bench_with(SMALL | keys)
    sweeps = swept(bench, tmp_path)
    write_calibration(
        tmp_path / "cal.npz",
        fit_calibration(replace(sweeps, training=None) if kind == "table" else sweeps, bench).table,
    )
    model = read_calibration(tmp_path / "cal.npz")
    assert (model.kind, str(model.band)) == (kind, "3.325 to 3.675 GHz")
    assert model.spectrum.holdout_nmse_db.max() < -25
    for hertz in (3.34e9, 3.443e9, 3.61e9):
        assert error_db(bench, model, hertz) < -24 < -10 < error_db(bench, model.without_band(), hertz)

    moved, codes = change_bench(bench, {"array.frequency": 3.61e9}), np.full((2, 5), 90)
    np.testing.assert_allclose(model.for_array(moved.array).combiner(codes), model.combiner(codes, 3.61e9))
    assert model.for_array(moved.array).geometry.element_spacing == pytest.approx(0.2 * 3.61 / 3.5)
    with pytest.raises(dmactl.InputError, match=r"3\.325 to 3\.675 GHz, but array\.frequency is 3\.7 GHz"):
        model.for_array(change_bench(bench, {"array.frequency": 3.7e9}).array)
    with pytest.raises(dmactl.InputError, match=r"not made at 3\.7 GHz"):
        model.over(codes, [3.5e9, 3.7e9])


@pytest.mark.slow
def test_switches_keep_their_band_as_a_table_of_sums(tmp_path):
    bench = bench_with(SMALL | UNCOUPLED | {"array.element": "switched", "array.feed": "combined"})
    model = fit_sums(swept(bench, tmp_path), bench).table
    assert error_db(bench, model, 3.61e9) < -18 < -12 < error_db(bench, model.without_band(), 3.61e9)


def lone_element(volts, hertz):
    return 1 / (30 * ((0.96 + 0.02 * np.sqrt(volts)[:, None]) ** 2 - (hertz / 3.5e9) ** 2) + 1j * hertz / 3.5e9)


def test_an_imported_element_keeps_its_band_up_to_where_its_data_go_bad():
    bench, volts, hertz = bench_with(SMALL), np.linspace(0, 20**0.5, 21) ** 2, np.linspace(3.3e9, 3.7e9, 41)
    s21 = lone_element(volts, hertz)
    s21[:, -3:] += 0.2 * np.random.default_rng(0).standard_normal((21, 3))
    model = fit_calibration(Sweeps(hertz, {(0, 0): BiasSweep(volts, s21)}, False), bench).table.for_array(bench.array)
    assert str(model.band) == "3.3 to 3.67 GHz"
    assert nmse_db(model.at(3.5837e9).response[1, 3], lone_element(model.volts, 3.5837e9)[:, 0]) < -35


def test_a_sweep_too_coarse_to_interpolate_keeps_only_the_carrier():
    bench, volts, hertz = bench_with(SMALL), np.array([0, 5.0, 20]), np.array([3.3e9, 3.5e9, 3.7e9])
    sweeps = Sweeps(hertz, {(0, 0): BiasSweep(volts, lone_element(volts, hertz))}, False)
    assert fit_calibration(sweeps, bench).table.spectrum is None


def test_a_file_that_was_edited_at_its_carrier_loses_its_band(tmp_path):
    write_calibration(path := tmp_path / "cal.npz", nominal_calibration(bench_with(SMALL).array, 100e6))
    assert read_calibration(path).band.covers(3.55e9)
    arrays = dict(np.load(path))
    np.savez(path, **arrays | {"response": arrays["response"] / 2})
    with pytest.warns(UserWarning, match="used at the carrier alone"):
        assert not read_calibration(path).band.covers(3.55e9)
