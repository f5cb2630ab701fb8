"""OFDM pilots through the `zmq` sounder, in a room whose echoes differ from element to element."""

import numpy as np
import pytest
from radio_publisher import NOISE_W, RATE, Emulated, Publisher, live_radio
from sounding_radio import FULL_SCALE_W, complex_noise, echoed, response, wide_error_power

import dmactl
from dmactl.calibration.nominal import nominal_calibration
from dmactl.csi.probes import probe_codes
from dmactl.errors import EquipmentError
from dmactl.measuring.sounding import sound_patterns
from dmactl.sims.twin import twin_hardware
from dmactl.sims.twin.scene import open_scene

WIDE = {"link.subbands": 16}
DELAYS = np.array([0, 1.3, 2.5, 6])  # samples


class Echoing(Publisher):
    def __init__(self, bench, array, waveforms, *arguments, **options):
        super().__init__(bench, array, waveforms, *arguments, **options)
        self._paths = 1e-6 * complex_noise(self.rng, len(DELAYS), *self.channel.shape)
        self._waveforms, self._frames = waveforms, {}

    def paths(self, codes):
        return np.einsum("kl,pukln->pukn", self._table.weights(codes), self._paths)

    def samples(self, first, count, began):
        index = first + np.arange(count)
        outputs, end = np.sqrt(NOISE_W) * complex_noise(self.rng, count, 2), count
        for when, codes in reversed(self.array.history):
            start = int(np.ceil(np.clip((when + self.latency - began) * self.rate - first, 0, end)))
            if codes.tobytes() not in self._frames:
                frame = echoed(self._waveforms, self.paths(codes), DELAYS, self.frame, np.array([-7, 5.5]), [0, 0])
                self._frames[codes.tobytes()] = frame.T
            outputs[start:end] += self._frames[codes.tobytes()][index[start:end] % self.frame]
            if not (end := start):
                break
        return outputs * np.exp(2j * np.pi * 0.013 * index)[:, None] / np.sqrt(FULL_SCALE_W)


def sound(radio, sounder, count):
    table = nominal_calibration(radio.bench.array)
    return sound_patterns(radio.array, sounder, table, probe_codes(table, count, np.random.default_rng(0)))


@pytest.mark.slow
def test_each_capture_is_its_own_patterns_channel_at_every_subcarrier(tmp_path):
    with live_radio(tmp_path, WIDE, Echoing, latency=0.03, tags=False) as radio:
        captures = sound(radio, sounder := radio.open(), 40)
        snr_db, held = sounder.survey().snr_db, radio.array.read()
    frequencies = (captures.frequencies_hz - 3.5e9) / RATE
    assert frequencies == pytest.approx(np.arange(-7.5, 8) / 20)
    *truths, surveyed = (response(radio.publisher.paths(c), DELAYS, frequencies) for c in (*captures.codes, held))
    errors, variance = list(map(wide_error_power, captures.captures, truths)), captures.noise_variance.mean()
    assert np.mean(errors) == pytest.approx(variance, rel=0.1) and max(errors) < 1.5 * variance
    assert variance * sounder.pilot_energy_w == pytest.approx(NOISE_W * 10e6 / RATE, rel=0.05)
    assert snr_db == pytest.approx(10 * np.log10((abs(surveyed) ** 2).mean((0, 2, 3)) / variance), abs=0.5)


@pytest.mark.slow
def test_the_virtual_radio_gives_the_twins_channel_over_the_band(tmp_path):
    room = {"twin.still_share": 1, "twin.drift": 0, "twin.delay_spread": "5 us", "sounder.pilot_power": "40 dBm"}
    with live_radio(tmp_path, WIDE | room, Emulated, latency=0.01, seed=2) as radio:
        captures = sound(radio, radio.open(), 8)
    hardware, hertz = twin_hardware(radio.bench), captures.frequencies_hz
    truths = hardware.over(captures.codes, hertz).matrix[:, :, None] @ hardware.incident(
        open_scene(radio.bench, 2).over(0, hertz)
    )
    variance = captures.noise_variance.mean()
    assert np.mean(list(map(wide_error_power, captures.captures, truths))) == pytest.approx(variance, rel=0.2)
    assert wide_error_power(captures.captures[0], truths[0, ::-1]) > 10 * variance, "the channel is far from flat"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "message"),
    [("compression", "compressed"), ("clipping", "clipped"), ("duplicate", "same signal"), ("skew", "out of step")],
)
@pytest.mark.filterwarnings("ignore:the bench has no calibration", "ignore:a frame was passed over")
def test_each_fault_of_the_emulator_is_named(tmp_path, fault, message):
    with (
        live_radio(
            tmp_path, WIDE | {"sounder.pilot_power": "33 dBm"}, Emulated, jobs=True, latency=0.01, seed=2, fault=fault
        ) as radio,
        pytest.raises(EquipmentError, match=message),
    ):
        dmactl.measure(radio.bench)
