"""The compiled AVR image under simavr, driven by the unmodified serial back end."""

import json
import subprocess
import time
from contextlib import closing
from dataclasses import dataclass

import numpy as np
import pytest
from firmware_dacs import Ad537x, Ltc2668
from firmware_mega import SimulatedMega, make_image
from serial_benches import make_bench, on_port, random_frame

from dmactl.core import Bench, DmactlWarning, StateUnknownError, open_array
from dmactl.testing import ArrayContract


@dataclass(frozen=True)
class Build:
    settings: dict
    bench: Bench
    make_dacs: object
    gain: float = 2.0
    offset: float = 0.0

    def at_elements(self, dac_volts):
        return self.gain * dac_volts + self.offset

    def assert_holds(self, dac_volts, codes):
        """Within a step and a half of the 16-bit DAC. Spare channels sit at the safe bias."""
        bias = self.bench.array.bias
        padded = np.pad(codes.ravel(), (0, len(dac_volts) - codes.size), constant_values=bias.safe_code)
        wanted = bias.min + (bias.max - bias.min) * padded / bias.top_code
        np.testing.assert_allclose(self.at_elements(dac_volts), wanted, rtol=0, atol=1.5 * abs(self.gain) * 20 / 65536)


BUILDS = {
    "default": Build({}, make_bench(), lambda: [Ltc2668() for _ in range(4)]),
    "ad5372 on a bipolar range": Build({"DAC": "ad5372"}, make_bench(), lambda: [Ad537x(32), Ad537x(32)]),
    "ad5370 with an offset": Build(
        {"DAC": "ad5370", "AD_OFS": 2048, "AD_VREF_MV": 3000, "MICROSTRIPS": 5, "ELEMENTS": 9, "BITS": 12}
        | {"MIN_MV": 1000, "MAX_MV": 28000, "SAFE_MV": 4000, "GAIN_MILLI": 3000},
        make_bench((5, 9), 12, (1, 28), 4),
        lambda: [Ad537x(40, 3.0), Ad537x(40, 3.0)],
        gain=3.0,
    ),
    "ltc2668 bipolar and inverted, 16 chips": Build(
        {"LTC_SPAN": 3, "MICROSTRIPS": 16, "ELEMENTS": 16, "BITS": 16, "MIN_MV": -28000, "MAX_MV": 2000}
        | {"SAFE_MV": -1000, "GAIN_MILLI": -1500, "OFFSET_MV": -13000},
        make_bench((16, 16), 16, (-28, 2), -1),
        lambda: [Ltc2668() for _ in range(16)],
        gain=-1.5,
        offset=-13.0,
    ),
}
both_families = pytest.mark.parametrize("build", list(BUILDS.values())[:2], ids=["ltc2668", "ad5372"])


@pytest.fixture(scope="module")
def simulator(root, system_tool, tmp_path_factory):
    for needed in ("make", "avr-gcc", "/usr/include/simavr/sim_avr.h"):
        system_tool(needed)
    program = tmp_path_factory.mktemp("simavr") / "simulated_mega"
    source = root / "tests/firmware/simulated_mega.c"
    subprocess.run([system_tool("gcc"), "-O2", "-Wall", source, "-lsimavr", "-o", program], check=True)
    return program


@pytest.fixture(scope="module")
def image(root, simulator, tmp_path_factory):
    built = {}

    def make(settings):
        key = repr(settings)
        if key not in built:
            folder = tmp_path_factory.mktemp("image")
            done = make_image(root, folder, **settings)
            assert done.returncode == 0, done.stderr
            built[key] = folder / "dmactl-mega.elf"
        return built[key]

    return make


@pytest.fixture
def build():
    return BUILDS["default"]


@pytest.fixture
def mega(build, simulator, image):
    with closing(SimulatedMega(simulator, image(build.settings), build.make_dacs())) as mega:
        yield mega


@pytest.fixture
def bench(build, mega):
    return on_port(build.bench, mega.port)


class TestContract(ArrayContract):
    pass


@pytest.mark.parametrize("build", BUILDS.values(), ids=BUILDS)
def test_boots_safe_and_each_push_moves_all_outputs_once_to_the_volts_asked_for(build, mega, bench):
    bias = bench.array.bias
    build.assert_holds(mega.volts(), np.full(bench.array.shape, bias.safe_code))
    assert mega.baud == pytest.approx(115200, rel=0.025)
    frames = [random_frame(bench, 0), random_frame(bench, 0), np.full(bench.array.shape, bias.top_code)]
    frames[0][0, :2] = frames[1][0, :2] = 0, bias.top_code
    frames[1][-1] ^= 1
    with open_array(bench) as array:
        assert array.describe().identity == "dmactl Mega"
        for codes in frames:
            before = len(mega.history)
            array.apply(codes)
            (volts,) = mega.history[before:]
            build.assert_holds(volts, codes)
            decoded = bias.nearest_codes(build.at_elements(volts[: codes.size]))
            assert np.array_equal(decoded, codes.ravel())
        assert np.array_equal(array.read(), codes)


def test_the_ad537x_words_are_the_documented_ones(simulator, image):
    class Recorder(Ad537x):
        def take(self, word):
            words.append(word)
            super().take(word)

    words = []
    with closing(SimulatedMega(simulator, image({"DAC": "ad5372"}), [Recorder(32), Ad537x(32)])) as mega:
        assert words[0] == 0xC88000  # channel 0 at mid-scale, which is 0 V: word 0 would be -10 V
        assert {0x022000, 0x032000} <= set(words)
        assert not mega.volts().any()
        # The new offsets reach the outputs only between CLR's release and the LDAC pulse, one instruction later.
        assert len(mega.history) <= 3


@both_families
def test_a_reset_goes_to_the_safe_bias_and_the_next_push_is_whole(build, mega, bench):
    with open_array(bench) as array:
        codes = array.apply(random_frame(bench, 1))
        mega.reset()
        build.assert_holds(mega.volts(), 0 * codes)
        codes[3] ^= 1
        with pytest.warns(DmactlWarning, match="restarted"):
            array.apply(codes)
        build.assert_holds(mega.volts(), codes)


@both_families
def test_dacs_without_power_fail_the_push_and_are_set_up_again_when_it_returns(build, mega, bench):
    with open_array(bench) as array:
        mega.dacs_connected = False
        with pytest.raises(StateUnknownError, match="supply and SPI wiring"):
            array.apply(random_frame(bench, 2))
        with pytest.raises(StateUnknownError, match="DACs"):
            array.read()
        for dac in mega.dacs:
            dac.power_on()
        mega.dacs_connected = True
        codes = array.apply(random_frame(bench, 2))
        build.assert_holds(mega.volts(), codes)


def test_the_watchdog_parks_the_outputs(build, mega):
    bench = on_port(build.bench, mega.port, {"array.watchdog": "300 ms"})
    with open_array(bench) as array:
        codes = array.apply(random_frame(bench, 3))
        while mega.volts().any():  # pytest's own timeout bounds this
            time.sleep(0.02)
        build.assert_holds(mega.history[-2], codes)
        with pytest.warns(DmactlWarning, match="watchdog"):
            assert not array.read().any()


def test_the_push_command_drives_the_image(build, mega, bench, cli, tmp_path):
    codes = random_frame(bench, 4)
    np.savez(tmp_path / "design.npz", codes=codes)
    done = cli("push", "design.npz", "--port", mega.port, "--set", "array.timeout=5s", "--json")
    assert json.loads(done.stdout)["codes"] == codes.tolist()
    build.assert_holds(mega.volts(), codes)


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ({"GAIN_MILLI": 1000}, "cannot reach"),
        ({"MIN_MV": -1000}, "cannot reach"),
        ({"DAC": "ad5372", "MAX_MV": 20001}, "cannot reach"),
        ({"DAC": "ad5372", "BITS": 16}, "fewer steps"),
        ({"SAFE_MV": 21000}, "SAFE_MV between"),
        ({"MICROSTRIPS": 17, "ELEMENTS": 16}, "16 chip selects"),
        ({"GAIN": 3000}, "unknown setting GAIN"),
        ({"OFFSET_MV": "-0100"}, "octal"),
        ({"DAC": "ad5504"}, "DAC must be"),
    ],
)
def test_settings_that_would_give_a_wrong_voltage_do_not_build(root, simulator, tmp_path, settings, complaint):
    done = make_image(root, tmp_path, **settings)
    assert done.returncode != 0
    assert complaint in done.stderr
    assert not list(tmp_path.glob("*.hex"))
