"""Designs for a band, against exhaustive search through the twin's own physics; and a beam's squint."""

import itertools

import numpy as np
import pytest

import dmactl
from dmactl.api.study import run_study
from dmactl.model import Band, Spectrum, Table, output_noise
from dmactl.optimize import Target, optimize_design, sines, squint
from dmactl.settings import Bench, change_bench
from dmactl.sims.twin import twin_hardware
from dmactl.sims.twin.scene import open_scene

WIDE = {"link.users": 2, "link.antennas": 1, "link.bandwidth": "160MHz", "link.subbands": 8, "link.max_power": "30dBm"}


def wide(changes):
    return change_bench(Bench(), WIDE | {"array.microstrips": 2, "array.elements": 2, "twin.loading": 0} | changes)


@pytest.mark.parametrize(("model", "still"), [("coupled", 1), ("coupled", 0.5), ("simple", 1)])
def test_it_finds_the_best_mean_rate(model, still):
    bench = wide({"twin.model": model, "twin.still_share": still, "array.bias.bits": 3, "array.bias.max": "6V"})
    board, channel = twin_hardware(bench), open_scene(bench, 3).band_ensemble(0).thinned(8, 4)
    result = optimize_design(channel, bench.system, board.table(), objective="se")
    every = np.array(list(itertools.product(range(8), repeat=4))).reshape(-1, 2, 2)
    sent = channel.snapshots[..., 0].swapaxes(2, 3) * np.sqrt(result.design.covariances[:, 0, 0])  # [T,F,M,U]
    bits = 0
    for hertz, fields in zip(channel.frequencies_hz, sent.swapaxes(0, 1), strict=True):
        combiner = board.realise(every, hertz)
        heard, noise = combiner.matrix @ fields[:, None], output_noise(combiner, bench.system)
        bits += np.log2((np.linalg.det(noise + heard @ heard.conj().mT) / np.linalg.det(noise)).real).mean(0) / 8
    assert result.se == pytest.approx(bits[(every == result.design.codes).all((1, 2))][0], rel=2e-3)
    assert result.se > 0.99 * bits.max()
    assert result.design.band.se.mean() == pytest.approx(result.se)


def test_interpolated_combiners_agree_with_solved_ones():
    board, hertz = twin_hardware(wide({"twin.model": "coupled"})), Band.split(3.5e9, 200e6, 100).frequencies_hz
    codes = np.random.default_rng(0).integers(256, size=(6, 2, 2))
    exact = np.stack([board.combiner(codes, one) for one in hertz], 1)
    assert 0 < np.linalg.norm(board.over(codes, hertz).matrix - exact) < 0.01 * np.linalg.norm(exact)


def test_the_twins_echoes_have_their_spread_and_its_board_its_own_resonance():
    bench = wide({"twin.delay_spread": "20ns", "twin.resonance": "3.5GHz"})
    scene = open_scene(bench, 0)
    fields = np.array([scene.over(index, 3.5e9 + np.array([0, 1e6])) for index in range(300)])
    alike = abs((fields[:, 0].conj() * fields[:, 1]).sum((0, 2, 3))) / np.sqrt(
        (abs(fields) ** 2).sum((0, 3, 4)).prod(0)
    )
    assert np.sqrt(-2 * np.log(alike)) / (2 * np.pi * 1e6) == pytest.approx(20e-9, rel=0.2)
    moved, codes = change_bench(bench, {"array.frequency": "3.6GHz"}), np.full((2, 2), 50)
    np.testing.assert_allclose(twin_hardware(moved).combiner(codes), twin_hardware(bench).combiner(codes, 3.6e9))


def test_fixed_phase_shifts_squint_as_the_textbook_says():
    array = wide({"array.microstrips": 1, "array.elements": 16, "array.element_spacing": 0.5}).array
    response = array.geometry.steering(np.radians(40), 0).conj().reshape(1, 16, 1).repeat(2, -1)
    flat = Spectrum(Band.of([3.3e9, 3.7e9]), {"response": np.array([response] * 2)}, np.arange(2))
    model = Table(response, np.arange(2), np.arange(2.0), 3.5e9, array.geometry, flat)
    beam = np.zeros((1, 16), int), array, Target(sines(40, 0), None, np.zeros((0, 2)))
    for edge, hertz in zip(squint(model, *beam, 200e6), (3.4e9, 3.6e9), strict=True):
        assert edge.azimuth_deg == pytest.approx(
            np.degrees(np.arcsin(np.sin(np.radians(40)) * 3.5e9 / hertz)) - 40, abs=0.05
        )
        assert -0.5 < edge.gain_db < 0
    assert squint(model, *beam, 500e6) == squint(model.without_band(), *beam, 200e6) == ()


def test_a_link_beyond_the_calibration_is_refused_before_it_is_sounded(tmp_path):
    dmactl.store.write_calibration(tmp_path / "cal.npz", twin_hardware(wide({})).table())
    with pytest.raises(dmactl.InputError, match=r"holds from 3\.42 to 3\.58 GHz, but the link's subcarriers run"):
        dmactl.sound(wide({"calibration": tmp_path / "cal.npz", "link.bandwidth": "300MHz"}), tmp_path / "captures.npz")


@pytest.mark.slow
def test_the_study_shows_what_a_carrier_design_loses(tmp_path):
    bench = wide({"array.elements": 8, "link.noise": "-106dBm", "link.receiver_noise": "-106dBm"})
    rows = run_study("bandwidth", tmp_path, bench=bench, quick=True, drops=1, jobs=1).rows
    carrier, band = (row for row in rows if (row["room"], row["bandwidth_mhz"]) == ("still", 200))
    assert carrier["ee"] < band["ee"] == pytest.approx(band["claimed_ee"], rel=0.03)
    assert carrier["claimed_ee"] > 1.05 * carrier["ee"]
