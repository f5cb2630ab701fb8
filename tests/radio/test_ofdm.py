"""OFDM pilots against channels that are convolved in time, with no code of the demodulator's."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from small_bench import small_bench
from sounding_radio import complex_noise, echoed, response, wide_error_power

from dmactl.errors import InputError
from dmactl.radio import acquire, design_pilots, distortion_db, flattening, receive, wiring_fault

DELAYS = np.array([0, 0.4, 1.7, 3.2, 6.5])  # samples


def heard(subbands, noise, seed, antennas=(2, 1), edit=lambda x: x, delays=DELAYS):
    """The pilots, their samples, the reception, and the planted channel [F,U,K,N]."""
    rng, system = (
        np.random.default_rng(seed),
        small_bench({"link.users": len(antennas), "link.antennas": antennas}).system,
    )
    pilots, users = design_pilots(system, 64, subbands), len(antennas)
    paths = complex_noise(rng, len(delays), users, 2, max(antennas)) * system.antenna_mask[:, None]
    paths *= np.exp(-delays / 4)[:, None, None, None]
    length, lags = 4 * pilots.frame_samples, rng.uniform(-10, 10, users) + rng.uniform(0, pilots.frame_samples)
    clean = echoed(pilots.waveforms(), paths, delays, length, lags, rng.uniform(-0.02, 0.02, users))
    samples = edit(clean + noise * complex_noise(rng, *clean.shape) + [[0.3], [2j]])
    reception = receive(samples, pilots, acquire([samples], pilots))
    return pilots, samples, reception, response(paths, delays, pilots.subcarriers)


@given(st.lists(st.integers(1, 4), min_size=1, max_size=3), st.integers(2, 100))
@settings(max_examples=10)
def test_waveforms_are_within_full_scale_and_leave_the_band_edges_empty(antennas, subbands):
    system = small_bench({"link.users": len(antennas), "link.antennas": antennas}).system
    pilots = design_pilots(system, 64, subbands)
    waveforms = pilots.waveforms()[system.antenna_mask]
    assert len(pilots.subcarriers) == max(subbands, 16) and 0.73 < np.ptp(pilots.subcarriers) < 0.8
    assert (abs(waveforms) ** 2).sum(1) / pilots.burst_samples == pytest.approx(1, abs=0.15)
    assert abs(waveforms).max() < 2
    power = abs(np.fft.fft(waveforms)) ** 2
    assert power[:, abs(np.fft.fftfreq(power.shape[1])) > 0.47].sum() < 3e-3 * power.sum()


@pytest.mark.parametrize(("subbands", "noise"), [(16, 0.03), (33, 0.03), (16, 1.0), (64, 0.3)])
def test_each_subcarrier_is_exact_to_within_the_noise_that_is_stated(subbands, noise):
    pilots, samples, reception, truth = heard(subbands, noise, subbands)
    gains, hertz = pilots.on_link(reception.gains, 3e9, 20e6, 20e6)
    variance = noise**2 / (8 * np.ceil(1.25 * subbands) / subbands)
    assert hertz == pytest.approx(3e9 + 20e6 * pilots.subcarriers)
    assert reception.variance == pytest.approx([variance] * 2, rel=0.25)
    assert wide_error_power(gains, truth) == pytest.approx(0.75 * variance, rel=0.3)  # one antenna of four is absent
    assert abs(distortion_db(samples, pilots, reception)).max() < 2


def test_subcarriers_beyond_the_link_are_left_out():
    pilots, _, reception, _ = heard(16, 0.1, 0)
    gains, hertz = pilots.on_link(reception.gains, 3e9, 20e6, 8e6)
    assert (hertz - 3e9) / 1e6 == pytest.approx(np.arange(-3.5, 4))
    assert np.array_equal(gains, pilots.on_link(reception.gains, 3e9, 20e6, 20e6)[0][4:12])


@pytest.mark.parametrize("antennas", [(1,), (2, 1)])
def test_echoes_are_no_fault_of_the_receivers(antennas):
    for seed in range(8):
        pilots, samples, reception, _ = heard(16, 10 ** -(seed % 4 / 2), seed, antennas)
        assert not (wiring_fault(samples, pilots, reception) or flattening(samples, pilots, reception).fault())


def late(count):
    return lambda x: np.stack([x[0], np.roll(x[1], count)])


@pytest.mark.parametrize(
    ("edit", "delays", "message"),
    [
        (late(2), np.zeros(1), "2.0 samples later"),
        (late(40), DELAYS, "out of step"),
        (lambda x: x[:1] * [[1], [0.5j]], DELAYS, "the same signal"),
        (lambda x: x / (1 + (abs(x) ** 2 / (2 * x.var())) ** 3) ** (1 / 6), DELAYS, "compressed"),
    ],
)
def test_faults_of_the_receivers_show_through_ofdm(edit, delays, message):
    pilots, samples, reception, _ = heard(16, 0.02, 1, edit=edit, delays=delays)
    assert message in (wiring_fault(samples, pilots, reception) or flattening(samples, pilots, reception).fault())


def test_too_many_subcarriers_are_refused_before_they_are_made():
    with pytest.raises(InputError, match=r"link\.subbands"):
        design_pilots(small_bench().system, 1024, 4096)
