"""`sound`, `estimate`, `measure` and the loop over a band, on the twin."""

from dataclasses import replace

import numpy as np
import pytest

import dmactl
from dmactl.equipment import Reading, SystemClock, open_array, open_sounder
from dmactl.measuring import Capturer, Timeline
from dmactl.measuring.coverage import Coverage
from dmactl.model import BandChannel
from dmactl.sims.twin import twin_hardware
from dmactl.sims.twin.scene import heard_band, open_scene
from dmactl.sims.twin.sounder import SimSounder
from dmactl.store import read_captures, write_calibration

ROOM = {
    "array.microstrips": 2,
    "array.elements": 6,
    "link.users": 2,
    "link.antennas": 1,
    "link.bandwidth": "120 MHz",
    "link.subbands": 24,
    "link.noise": "0 W",
    "link.receiver_noise": "-90 dBm",
    "sounder.captures": 60,
    "sounder.pilot_symbols": 1024,
    "schedule.every": "0 s",
    "twin.model": "coupled",
    "twin.still_share": 1,
    "twin.drift": 0,
}


@pytest.fixture
def room(tmp_path):
    write_calibration(tmp_path / "cal.npz", twin_hardware(dmactl.load_bench(None, ROOM)).table())
    return lambda keys=(): dmactl.load_bench(None, ROOM | {"calibration": str(tmp_path / "cal.npz")} | dict(keys))


def some_design():
    codes = np.random.default_rng(0).integers(40, 120, (2, 6))
    return dmactl.Design(np.ones((2, 6)), np.full((2, 1, 1), 0.03 + 0j), codes)


@pytest.mark.parametrize("subbands", [24, 600])
def test_measure_is_the_mean_over_the_band(room, subbands):
    bench, design = room({"link.subbands": subbands}), some_design()
    hertz, hardware = heard_band(bench, 96).frequencies_hz, twin_hardware(bench)
    channel = BandChannel(hertz, hardware.incident(open_scene(bench, 0).over(0, hertz))[None])
    true = channel.performance(hardware.over(design.codes, hertz), design.covariances, bench.system)
    found = dmactl.measure(bench, design, captures=8)
    assert found.designs[0].measured_ee == pytest.approx(true.ee, rel=0.03)
    assert found.warnings == ()


@pytest.mark.parametrize(
    ("keys", "reason"),
    [({"twin.still_share": 0}, "calibration shows"), ({"calibration": None}, "holds still")],
)
def test_a_narrow_sounder_says_what_it_cannot_speak_for(room, keys, reason):
    model = dmactl.load_calibration(room())
    tuned = replace(some_design(), codes=model.codes[abs(model.response).argmax(-1)])
    with pytest.warns(dmactl.DmactlWarning, match=f"only one frequency of the link's 120 MHz.*{reason}"):
        found = dmactl.measure(room({"link.subbands": 1} | keys), tuned, captures=20)
    assert found.warning_codes == ("narrow_sounder",)
    narrow = room({"link.subbands": 1, "link.bandwidth": "5 MHz"} | keys)
    assert dmactl.measure(narrow, tuned, captures=20).warnings == ()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda hertz, index: hertz - 3.5e9, "hertz at the antenna"),
        (lambda hertz, index: hertz[::-1], "must rise"),
        (lambda hertz, index: hertz[1:], r"\[F,U,K,N\] and \[F\]"),
        (lambda hertz, index: hertz + index, "changed between"),
    ],
)
def test_wrong_frequencies_are_refused(room, monkeypatch, spoil, message):
    honest = SimSounder.capture

    def capture(self, index):
        reading = honest(self, index)
        return Reading(reading.outputs, reading.noise_variance, frequencies_hz=spoil(reading.frequencies_hz, index))

    monkeypatch.setattr(SimSounder, "capture", capture)
    with pytest.raises(dmactl.EquipmentError, match=message):
        dmactl.measure(room(), some_design(), captures=4)


def test_a_design_is_measured_on_other_subcarriers_than_it_was_made_for(room):
    bench, codes = room({"link.subbands": 200}), some_design().codes
    with open_array(bench) as array, open_sounder(bench, array) as sounder:
        capturer = Capturer(array, sounder, Timeline(SystemClock(), 0))
        probed = capturer.sound(dmactl.load_calibration(bench), codes[None]).frequencies_hz
        measured = capturer.capture(codes).frequencies_hz
    assert len(probed) == len(measured) == 40
    assert not set(probed) & set(measured)


def test_a_still_channel_that_ripples_is_named_however_little_is_unheard():
    coverage = Coverage(dmactl.load_bench(None, {"link.users": 1}), None)
    hertz, codes = 3.5e9 + 1e5 * np.arange(8), np.zeros((8, 8), int)
    flat, fades = np.ones((20, 8, 1, 1, 1)), np.random.default_rng(0).rayleigh(size=(20, 8, 1, 1, 1))
    assert "0.8 MHz of the link's 10 MHz" in coverage.warning(codes, flat * fades[0], 1e-3, hertz)
    assert coverage.warning(codes, flat, 1e-3, hertz) is None
    assert coverage.warning(codes, fades, 1e-3, hertz) is None


@pytest.mark.slow
def test_a_continued_campaign_equals_an_unbroken_one_and_is_estimated_over_its_band(room, tmp_path):
    bench, whole = room(), dmactl.sound(room(), tmp_path / "whole.npz").captures
    dmactl.sound(room({"sounder.captures": 20}), tmp_path / "parts.npz")
    assert dmactl.sound(bench, tmp_path / "parts.npz").kept == 20
    parts = read_captures(tmp_path / "parts.npz", bench.system)
    assert np.array_equal(parts.captures, whole.captures)
    assert np.array_equal(parts.frequencies_hz, heard_band(bench).frequencies_hz)
    assert np.allclose(parts.band_combiner.blocks, whole.band_combiner.blocks)
    found = dmactl.estimate(bench, tmp_path / "parts.npz", tmp_path / "csi.npz", figure=False)
    assert found.still_share.min() > 0.95
    assert found.statistics.band.snapshots.shape == (1, 24, 2, 12, 1)


@pytest.mark.slow
def test_the_loop_designs_predicts_and_measures_over_the_band(room, tmp_path):
    bench = room({"schedule.sounding": "adaptive"})
    dmactl.run(bench, cycles=1, out=tmp_path / "run")
    run = dmactl.run(bench, cycles=2, out=tmp_path / "run")
    last = run.cycles[-1]
    assert last.true_ee > 0.97 * last.genie_ee
    assert (last.predicted_ee, last.measured_ee) == pytest.approx([last.true_ee] * 2, rel=0.04)
    assert not any(cycle.warnings for cycle in run.cycles)
    assert not last.full_sounding
    assert np.array_equal(run.captures(0).frequencies_hz, run.statistics().band.frequencies_hz)
