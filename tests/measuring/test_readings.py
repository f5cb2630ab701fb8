"""What a plug-in sounder may get wrong."""

from dataclasses import replace

import numpy as np
import pytest
from loop_sounders import alter_readings
from small_bench import small_bench

import dmactl
from dmactl.api.measuring import measure
from dmactl.sims.twin.sounder import SimSounder


@pytest.mark.slow
def test_a_reused_buffer_changes_nothing(tmp_path, monkeypatch):
    honest = dmactl.run(small_bench(), cycles=1, out=tmp_path / "honest")
    outputs, variance = np.empty((2, 2, 2), complex), np.empty(2)

    def reuse(reading, index):
        outputs[:], variance[:] = reading.outputs, reading.noise_variance
        return dmactl.Reading(outputs, variance)

    alter_readings(monkeypatch, reuse)
    run = dmactl.run(small_bench(), cycles=1, out=tmp_path / "reusing")
    assert np.array_equal(run.captures(0).captures, honest.captures(0).captures)
    assert run.cycles[0].measured_ee == honest.cycles[0].measured_ee


@pytest.mark.slow
def test_a_stale_reading_is_taken_again(tmp_path, monkeypatch):
    honest, given, stale_at = dmactl.run(small_bench(), cycles=1, out=tmp_path / "honest"), [], {5, 50}

    def repeat_twice(reading, index):
        given.append(given[-1] if index in stale_at else reading)
        stale_at.discard(index)
        return given[-1]

    alter_readings(monkeypatch, repeat_twice)
    run = dmactl.run(small_bench(), cycles=1, out=tmp_path / "stale")
    assert np.array_equal(run.captures(0).captures, honest.captures(0).captures)
    assert (run.cycles[0].measured_ee, stale_at) == (honest.cycles[0].measured_ee, set())


def test_a_frozen_sounder_is_an_error_through_probes_and_through_one_design(tmp_path, monkeypatch):
    first = []
    alter_readings(monkeypatch, lambda reading, index: first.append(reading) or first[0])
    with pytest.raises(dmactl.DmactlError, match="previous reading again"):
        dmactl.run(small_bench(), cycles=1, out=tmp_path)
    with pytest.raises(dmactl.EquipmentError, match="previous reading again"):
        measure(small_bench())


def test_a_simulation_that_adds_no_noise_to_a_still_channel_is_not_frozen(tmp_path, monkeypatch):
    capture = SimSounder.capture
    monkeypatch.setattr(SimSounder, "capture", lambda self, index: capture(self, 0))
    assert dmactl.run(small_bench(), cycles=1, out=tmp_path).cycles[0].state == "applied"


@pytest.mark.parametrize(
    ("shape", "message"),
    [
        (np.eye(3)[:2], "has shape"),
        (2 * np.eye(2), "on its diagonal"),
        ([[1, 0.5], [0, 1]], "not Hermitian"),
        ([[1, 2], [2, 1]], "negative eigenvalue"),
        ([[1, np.nan], [np.nan, 1]], "NaN"),
    ],
)
def test_an_impossible_noise_covariance_is_refused(shape, message, monkeypatch):
    noise = {"noise_variance": np.full(2, 1e-13), "noise_covariance": 1e-13 * np.array(shape)}
    alter_readings(monkeypatch, lambda reading, index: replace(reading, **noise))
    with pytest.raises(dmactl.EquipmentError, match=f"noise_covariance.*{message}"):
        measure(small_bench())


@pytest.mark.slow
def test_run_names_an_output_that_hears_only_noise(tmp_path, monkeypatch):
    rng = np.random.default_rng(0)

    def loose_cable(reading, index):
        outputs = reading.outputs.copy()
        outputs[:, 1] = np.sqrt(reading.noise_variance[1] / 2) * (rng.standard_normal((2, 2, 2)) @ [1, 1j])
        return outputs

    alter_readings(monkeypatch, loose_cable)
    bench = small_bench({"schedule.sounding": "adaptive", "sounder.captures": 100})
    cycle = dmactl.run(bench, cycles=3, out=tmp_path).cycles[0]
    warning = cycle.warnings[cycle.warning_codes.index("dead_output")]
    assert "microstrip 1," in warning
    assert "noise" in (tmp_path / "report.html").read_text(encoding="utf-8").partition('class="warning"')[2][:300]
