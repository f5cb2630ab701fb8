"""When more --points would not help."""

import numpy as np
import pytest
from small_bench import small_bench

import dmactl
from dmactl.sims import TwinAnalyser


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dmactl.DmactlWarning")
def test_a_poor_fit_blames_the_cable_and_not_the_number_of_points(tmp_path, monkeypatch):
    sweep = TwinAnalyser.sweep

    def unplugged(vna):
        s21 = sweep(vna)
        noise = vna._rng.standard_normal(2 * len(s21)).view(complex) * vna._noise / np.sqrt(2)
        return noise if vna._microstrip == 1 else s21

    monkeypatch.setattr(TwinAnalyser, "sweep", unplugged)
    monkeypatch.setattr("dmactl.calibration.coupled.fitting.POOR_DB", -60)  # so small an array is fitted all the same
    warnings = dmactl.calibrate(small_bench({"twin.model": "coupled"}), tmp_path / "cal.npz").verdict.warnings
    assert "Nothing came from microstrip 1" in warnings[0]
    assert "--points" not in " ".join(warnings)


@pytest.mark.filterwarnings("error::dmactl.DmactlWarning")
def test_more_points_than_a_bias_has_codes_are_not_silently_ignored(tmp_path):
    with pytest.raises(dmactl.DmactlWarning, match="only 2 codes"):
        dmactl.calibrate(small_bench({"array.bias.bits": 1}), tmp_path / "cal.npz", points=24)
