"""`dmactl emulate --radio` and `--detach`, and the commands that sound through them."""

import json
import os
import signal
from contextlib import suppress

import numpy as np
import psutil
import pytest
from radio_publisher import Emulated, live_radio
from small_bench import SMALL_FLAGS, small_bench
from sounding_radio import error_power

import dmactl
from dmactl.errors import InputError
from dmactl.model.link import output_noise
from dmactl.sims.twin import twin_hardware
from dmactl.sims.twin.scene import open_scene


@pytest.mark.parametrize("model", ["simple", "coupled"])
@pytest.mark.slow
def test_the_stream_carries_the_twins_channel_and_noise(tmp_path, model):
    changes = {"twin.model": model, "twin.coherence": 10**9, "link.receiver_noise": "-110 dBm"}
    with live_radio(tmp_path, changes, Emulated, latency=0.05, seed=4) as radio:
        codes, sounder = radio.array.apply([[20, 50, 70, 40], [60, 30, 45, 55]]), radio.open()
        readings = [sounder.capture(index) for index in range(60)]
        assert sounder.describe().simulated
        assert sounder.survey().latency_s == pytest.approx(0.05, abs=0.005)
    bench, hardware = radio.bench, twin_hardware(radio.bench)
    truth = hardware.combiner(codes) @ hardware.incident(open_scene(bench, 4).snapshot(0))
    covariance = np.mean([reading.noise_covariance for reading in readings], 0)
    noise = output_noise(hardware.realise(codes), bench.system)
    assert abs(covariance * sounder.pilot_energy_w - noise).max() < 0.1 * noise.real.max()
    assert error_power(np.array([each.outputs for each in readings]), truth[None]) < 1.2 * covariance.trace().real / 2


def test_a_latency_needs_a_radio():
    with pytest.raises(InputError, match="--radio only"), dmactl.emulate(small_bench(), latency="5 ms"):
        pass


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the stream's latency grew")  # on the wall clock, as it does on a loaded machine
def test_a_detached_emulator_is_ready_at_once_and_ends_with_its_bench_file(cli_process, tmp_path):
    done = cli_process("emulate", "--radio", "--detach", "--write-bench", "virtual.yaml", "--json", *SMALL_FLAGS)
    started = json.loads(done.stdout)
    try:
        bench = dmactl.load_bench(tmp_path / "virtual.yaml", {"sounder.captures": 5, "sounder.timeout": 10})
        with pytest.warns(dmactl.DmactlWarning, match="no calibration"):
            sounding = dmactl.sound(bench, tmp_path / "captures.npz")
        assert sounding.captures.noise_covariance.shape == (5, 2, 2) and "sounder" in sounding.simulated
        assert "rm virtual.yaml" in done.stderr
        emulator = psutil.Process(started["pid"])
        (tmp_path / "virtual.yaml").unlink()
        with suppress(psutil.NoSuchProcess):
            while emulator.status() != psutil.STATUS_ZOMBIE:  # nobody need collect an orphan
                with suppress(psutil.TimeoutExpired):
                    emulator.wait(0.1)
    except BaseException:
        os.kill(started["pid"], signal.SIGTERM)
        raise


@pytest.mark.slow
def test_a_detached_emulator_that_cannot_start_says_why(cli_process, tmp_path):
    (tmp_path / "mine.yaml").write_text("link: {users: 2}\n")
    assert "did not write it" in cli_process("emulate", "--detach", "--write-bench", "mine.yaml", status=2).stderr
