"""Calibrating a board whose elements load each other."""

import sqlite3
import warnings
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from calibration_rigs import Planted, PlantedAnalyser, bench_with, measure_into, nmse_db

import dmactl
from dmactl.calibration.choosing import fit_calibration
from dmactl.calibration.coupled.derivatives import Derivatives
from dmactl.calibration.coupled.layout import Layout
from dmactl.calibration.coupled.physics import Circuit
from dmactl.calibration.measuring.plan import CalibrationPlan
from dmactl.calibration.sweeps import Patterns
from dmactl.equipment import Description
from dmactl.equipment.array import open_array
from dmactl.settings import probe_path
from dmactl.sims.twin import twin_hardware
from dmactl.sims.twin.analyser import TwinAnalyser
from dmactl.sims.twin.array import SimArray

COUPLED = {"twin.model": "coupled", "array.microstrips": 3, "array.elements": 6, "vna.points": 5, "link.users": 2}
HOLLOW = {"twin.guide_share": 0.4, "twin.radiation_share": 0.45, "twin.guide_index": 0.8, "twin.guide_end": 1}
WIDE = {"twin.slots": "along", "twin.guide_index": 2.3, "array.element_spacing": 0.33, "array.microstrip_spacing": 0.45}


def sweeps_of(bench, folder, snr_db=40):
    array = open_array(bench)
    vna = TwinAnalyser(bench, array, snr_db=snr_db)
    vna.array = array
    return measure_into(folder / "sweeps", bench, vna)


def combiner_error_db(bench, model):
    """Of the whole combiner, so for waves from anywhere. One probe antenna leaves each element's own gain open."""
    patterns = dmactl.probe_codes(model, 30, np.random.default_rng(7))
    found, true = model.combiner(patterns), twin_hardware(bench).combiner(patterns)
    gains = (found.conj() * true).sum((0, 1)) / (abs(found) ** 2).sum((0, 1))
    return nmse_db(found * gains, true)


@pytest.mark.parametrize("keys", [{}, {"array.feed": "combined"}, {"array.element": "switched"}])
def test_every_derivative_matches_a_finite_difference(keys):
    bench, rng = bench_with(COUPLED | {"array.elements": 4} | keys), np.random.default_rng(0)
    layout = Layout(bench.array, bench.vna.probe)
    values = {name: 0.1 * rng.standard_normal((size, 2)) @ [1, 1j] for name, size in layout.sizes.items()}
    values["offset"] += 1
    values["gamma"] += 9j
    tuning, dead = rng.uniform(-1, 1, (5, 12)), np.arange(12) == 3

    def solved(values):
        return Circuit(layout, 0.03, values, 8j, np.arange(12.0)).solve(tuning, dead)

    here = solved(values)
    derivatives = Derivatives(here, values)
    for name, value in values.items():
        step = 1e-6 * rng.standard_normal((len(value), 2)) @ [1, 1j]
        columns, change = derivatives.columns(name), solved(values | {name: value + step}).s21 - here.s21
        assert nmse_db(columns @ step, change) < -80, name
        assert nmse_db(derivatives.change({name: step}), change) < -80, name
        assert np.allclose(derivatives.weighted(change, [name])[name], np.tensordot(change, columns), 1e-4, 1e-11), name


@pytest.mark.parametrize("keys", [{}, HOLLOW, WIDE], ids=["slow", "hollow", "wide"])
@pytest.mark.slow
def test_the_network_is_found_from_the_bench_alone(tmp_path, keys):
    bench = bench_with(COUPLED | keys)
    sweeps = sweeps_of(bench, tmp_path)
    assert not sweeps.elements  # the first sweeps showed the coupling
    fitted = fit_calibration(sweeps, bench)
    verdict = fitted.verdict
    assert (verdict.model, verdict.warnings) == ("coupled", ())
    assert verdict.holdout_nmse_db == verdict.coupled_nmse_db < -30 < -20 < verdict.table_nmse_db
    assert combiner_error_db(bench, fitted.table) < -25


@pytest.mark.slow
def test_faults_are_named_and_an_earlier_calibration_is_kept(tmp_path):
    bench = bench_with(COUPLED | {"twin.dead": [[0, 4]], "twin.stuck": [[1, 1], [2, 5]]})
    first = dmactl.calibrate(bench_with({"array.microstrips": 1, "array.elements": 1}), tmp_path / "cal.npz")
    before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.warns(dmactl.DmactlWarning, match="dead|stuck"):
        done = dmactl.calibrate(bench, tmp_path / "cal.npz")
    assert (done.verdict.dead, done.verdict.stuck) == (((0, 4),), ((1, 1), (2, 5)))
    assert combiner_error_db(bench, done.table) < -25
    stored = dmactl.load_calibration(bench.model_copy(update={"calibration": tmp_path / "cal.npz"}))
    assert stored.fingerprint == done.table.fingerprint

    assert (first.previous, done.previous) == (None, tmp_path / "cal.previous-1.npz")
    assert {name: (tmp_path / name.replace("cal", "cal.previous-1", 1)).read_bytes() for name in before} == before
    with closing(sqlite3.connect(done.sweeps)) as database:
        (frame,) = database.execute("SELECT frame FROM sweeps WHERE microstrip = 2 AND position = 2").fetchone()
    assert (
        np.frombuffer(frame, "<u2").tolist() == CalibrationPlan(bench.array, 12, 0).opening(0)[2].codes.ravel().tolist()
    )


@pytest.mark.slow
def test_a_board_that_is_no_resonant_network_keeps_its_table(tmp_path):
    codes = np.arange(256)
    turning = np.random.default_rng(0).uniform(-5, 5, (2, 4, 1))  # each element its own way, and at its own pace
    delay_lines = np.exp(1j * turning * codes / 255) - np.exp(-0.5j * np.sign(turning))
    np.savez(tmp_path / "true.npz", response=delay_lines, codes=codes, volts=codes * 20 / 255)
    bench = bench_with({"array.response": tmp_path / "true.npz", "vna.points": 5})
    sweeps = sweeps_of(bench, tmp_path, snr_db=60)
    assert len(sweeps.elements) == 8
    verdict = fit_calibration(sweeps, bench).verdict
    assert verdict.model == "table"
    assert "no resonance showed" in " ".join(verdict.warnings)
    assert verdict.holdout_nmse_db == verdict.table_nmse_db < verdict.coupled_nmse_db


@pytest.mark.slow
def test_a_poor_fit_names_its_likely_cause(tmp_path):
    bench = bench_with(COUPLED | {"array.microstrips": 2, "array.elements": 4})
    sweeps, rng = sweeps_of(bench, tmp_path), np.random.default_rng(0)
    unit = abs(probe_path(bench.array, bench.vna.probe, [3.5e9])).mean()

    def spoilt(change):
        return {name: Patterns(*change(getattr(sweeps, name))) for name in ("training", "held_out")}

    def noisy(patterns):
        return patterns.codes, patterns.s21 + 0.15 * unit * rng.standard_normal((*patterns.s21.shape, 2)) @ [1, 1j]

    cases = {
        "noise alone": spoilt(noisy) | {"noise_variance": 2 * (0.15 * unit) ** 2},
        "drifted": {"held_out": Patterns(sweeps.held_out.codes, sweeps.held_out.s21 * np.exp(0.3j))},
        "bias.settle": spoilt(lambda each: (each.codes, 0.7 * each.s21 + 0.3 * np.roll(each.s21, 1, axis=0))),
    }
    for cause, changes in cases.items():
        warning = fit_calibration(replace(sweeps, **changes), bench).verdict.warnings[0]
        assert "held-out error is poor" in warning
        assert cause in warning


def test_beyond_the_size_limit_it_is_a_table_and_says_so(tmp_path, monkeypatch):
    for module in ("choosing", "measuring.plan"):
        monkeypatch.setattr(f"dmactl.calibration.{module}.MOST_COUPLED_ELEMENTS", 7)
    bench = bench_with()
    vna = PlantedAnalyser(Planted(bench), open_array(bench))
    verdict = fit_calibration(measure_into(tmp_path / "sweeps", bench, vna), bench).verdict
    assert (verdict.model, verdict.coupled_nmse_db) == ("table", None)
    assert "at most 7 elements, and this array has 8" in verdict.warnings[-1]


@pytest.mark.parametrize("keys", [{}, {"array.feed": "combined", "array.element": "switched", "link.users": 1}])
def test_the_size_limit_is_told_before_the_first_sweep(tmp_path, keys):
    bench = bench_with({"array.microstrips": 19, "array.elements": 27} | keys)
    with warnings.catch_warnings(), pytest.raises(dmactl.DmactlWarning, match=r"at most 512 elements.* has 513"):
        warnings.simplefilter("error")
        dmactl.calibrate(bench, tmp_path / "cal.npz")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("keys", [COUPLED, {}], ids=["coupled", "simple"])
def test_a_large_board_is_tested_for_coupling_and_its_sweeps_keep_their_places(tmp_path, monkeypatch, keys):
    monkeypatch.setattr("dmactl.calibration.measuring.plan._MOST_WITH_HALVES", 4)
    bench = bench_with(keys)
    assert bool(sweeps_of(bench, tmp_path).elements) == (not keys)
    with closing(sqlite3.connect(tmp_path / "sweeps")) as database:
        counts = database.execute("SELECT count(*) FROM sweeps GROUP BY microstrip").fetchall()
    assert set(counts) == {(2 + 12 + 12 * bench.array.elements + 12,)}


def test_a_calibration_is_not_continued_on_another_board_and_survives_being_parked(tmp_path, monkeypatch):
    def park(done, total):
        if done == 5:
            raise dmactl.ParkedError("`dmactl safe` parked the array.")

    with pytest.raises(dmactl.ParkedError, match="the same command continues"):
        dmactl.calibrate(bench_with(), tmp_path / "cal.npz", progress=park)
    with closing(sqlite3.connect(tmp_path / "cal.sweeps.partial")) as database:
        assert "parked" in database.execute("SELECT stopped FROM header").fetchone()[0]
    monkeypatch.setattr(SimArray, "describe", lambda self: Description("another board", simulated=True))
    with pytest.raises(dmactl.InputError, match="now it is 'another board'"):
        dmactl.calibrate(bench_with(), tmp_path / "cal.npz")


def test_eight_by_eight_elements_take_at_most_a_thousand_sweeps():
    plan = CalibrationPlan(dmactl.Bench().array, 12, 0)
    for coupled in (False, True):
        counts = [len(plan.opening(strip) + plan.remainder(strip, coupled=coupled)) for strip in range(8)]
        assert counts == [plan.count(strip) for strip in range(8)]
        assert sum(counts) <= 1000
