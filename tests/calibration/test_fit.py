"""Plant an array that is not the twin, measure it through the sum, and recover each element."""

import numpy as np
import pytest
from calibration_rigs import Planted, bench_with, hyperabrupt, measure_and_fit, nmse_db
from hypothesis import given, strategies as st

from dmactl.calibration.choosing import fit_calibration
from dmactl.calibration.patterns import bias_points
from dmactl.calibration.sweeps import at_frequency
from dmactl.calibration.table.interpolation import interpolate
from dmactl.errors import InputError
from dmactl.settings.array import BiasSettings

ARRAYS = {
    "plain": ({}, {}, {}),
    "hyperabrupt": ({"array.bias.max": 12}, {"capacitance": hyperabrupt}, {}),
    "sharp": ({}, {"quality": 150, "tuning": 0.02}, {"span": 0.06, "points": 61}),
    "broad": ({}, {"quality": 8, "tuning": 0.12}, {"span": 0.4}),
    "negative bias": ({"array.bias.min": -8, "array.bias.max": 0, "array.bias.safe": -3}, {}, {}),
    "28 GHz, 12 bits": (
        {"array.frequency": 28e9, "array.bias.bits": 12, "array.bias.min": 2, "array.bias.safe": 2},
        {},
        {},
    ),
    "long cable, carrier between points": ({}, {"delay_s": 23e-9}, {"points": 40}),
    "probe aside": ({"vna.probe.distance": 0.3, "vna.probe.along": 0.2, "vna.probe.gain": 9}, {}, {}),
}


@pytest.mark.parametrize(("keys", "parts", "analyser"), ARRAYS.values(), ids=ARRAYS)
def test_each_element_is_recovered_at_its_true_scale(tmp_path, keys, parts, analyser):
    planted = Planted(bench_with(keys), **parts)
    fitted = measure_and_fit(planted, tmp_path, **analyser)
    assert nmse_db(fitted.table.response, planted.table()) < -30
    assert fitted.verdict.holdout_nmse_db < -27
    assert (fitted.verdict.resonant, fitted.verdict.warnings) == (8, ())


def test_leakage_stays_out_of_the_table_but_not_out_of_the_verdict(tmp_path):
    planted = Planted(bench_with(), leakage=0.5j, delay_s=5e-9)
    fitted = measure_and_fit(planted, tmp_path)
    assert nmse_db(fitted.table.response, planted.table()) < -30
    assert fitted.verdict.holdout_nmse_db > -12
    assert "leakage" in fitted.verdict.warnings[0]


def test_noise_is_named_as_the_cause_of_a_poor_result(tmp_path):
    verdict = measure_and_fit(Planted(bench_with()), tmp_path, snr_db=17).verdict
    assert "IF bandwidth" in verdict.warnings[0]
    assert not (verdict.dead or verdict.stuck or verdict.unresponsive or verdict.non_monotonic)


def test_a_span_too_narrow_for_the_resonance_is_named(tmp_path):
    verdict = measure_and_fit(Planted(bench_with()), tmp_path, span=0.02).verdict
    assert any("vna.span" in warning and "MHz wide" in warning for warning in verdict.warnings)


def test_without_a_resonance_the_change_with_bias_is_interpolated(tmp_path):
    class PhaseShifter(Planted):
        def response(self, volts, hertz):
            return (self.gain * np.exp(-5j * np.tanh(np.asarray(volts) / 12)))[..., None] * np.ones(len(hertz))

    planted = PhaseShifter(bench_with())
    fitted = measure_and_fit(planted, tmp_path)
    assert nmse_db(fitted.table.response, planted.table()) < -28
    assert fitted.verdict.interpolated == 8
    assert fitted.verdict.phase_coverage_deg == pytest.approx(np.degrees(5 * np.tanh(20 / 12)), abs=5)
    assert "no resonance" in fitted.verdict.warnings[0]


def test_faults_are_named_and_the_table_holds_what_they_really_give(tmp_path):
    rewired = {(1, 2): lambda volts: 6.0, (2, 0): lambda volts: 12 - abs(12 - volts)}
    planted = Planted(bench_with({"array.microstrips": 3, "array.elements": 5}), dead=((0, 1),), rewired=rewired)
    fitted = measure_and_fit(planted, tmp_path)
    verdict = fitted.verdict
    assert (verdict.dead, verdict.stuck, verdict.non_monotonic) == (((0, 1),), ((1, 2),), ((2, 0),))
    assert "dead (no response): microstrip 0, element 1" in verdict.warnings[0]
    assert nmse_db(fitted.table.response, planted.table()) < -27


def test_a_silent_microstrip_is_reported_at_once_and_not_guessed_at(tmp_path):
    planted = Planted(bench_with(), dead=tuple((1, element) for element in range(4)))
    with pytest.warns(UserWarning, match="microstrip 1 does not answer"):
        fitted = measure_and_fit(planted, tmp_path)
    assert fitted.verdict.unresponsive == planted.dead
    assert not fitted.table.response[1].any()


@pytest.mark.filterwarnings("ignore:microstrip")
def test_noise_alone_gives_no_table(tmp_path):
    with pytest.raises(InputError, match="nothing to calibrate"):
        measure_and_fit(Planted(bench_with(), dead=tuple(np.ndindex(2, 4))), tmp_path, fit_calibration)


@given(st.integers(1, 12), st.integers(4, 256), st.integers(-30, 5), st.integers(1, 60))
def test_bias_points_are_distinct_and_reach_both_ends(bits, count, low, width):
    bias = BiasSettings(bits=bits, min=low, max=low + width, safe=low)
    codes = bias_points(bias, count)
    assert (len(codes), codes[0], codes[-1]) == (min(count, 2**bits), 0, bias.top_code)
    assert (np.diff(codes) > 0).all()


def test_a_step_is_interpolated_without_overshoot():
    values = np.where(np.arange(10) < 5, 0.2, np.exp(1j))
    dense = interpolate(np.arange(10.0), values)(np.linspace(0, 9, 500))
    assert np.allclose(
        [abs(dense).min(), abs(dense).max(), np.angle(dense).min(), np.angle(dense).max()], [0.2, 1, 0, 1]
    )


@given(st.floats(1e9, 1.1e9), st.floats(-45e-9, 45e-9))
def test_a_cable_loses_no_magnitude_between_frequency_points(frequency, delay):
    grid = np.linspace(1e9, 1.1e9, 11)
    found = at_frequency(grid, np.exp(-2j * np.pi * grid * delay), frequency)
    assert found == pytest.approx(np.exp(-2j * np.pi * frequency * delay))
