"""The compiled AVR image under simavr, driven by the unmodified serial back end."""

import json
import time
from contextlib import closing

import numpy as np
import pytest
from firmware_builds import Build, ad5370_on_3_volts, ad5372, ltc2668
from firmware_dacs import Ad537x, Ltc2668
from firmware_mega import MegaOnPort
from serial_benches import make_bench, on_port, random_frame

from dmactl.equipment.array import open_array
from dmactl.errors import DmactlWarning, StateUnknownError
from dmactl.testing import ArrayContract

BUILDS = {
    "ltc2668": ltc2668(4),
    "ad5372": ad5372(),
    "ad5370 on 3 V": ad5370_on_3_volts(),
    "ltc2668 strapped for ±10 V": ltc2668(straps="000"),
    "ltc2668 bipolar and inverted, 16 chips": Build(
        {"LTC_MSP": "111", "LTC_SPAN": 3, "MICROSTRIPS": 16, "ELEMENTS": 16, "BITS": 16, "MIN_MV": -28000}
        | {"MAX_MV": 2000, "SAFE_MV": -1000, "GAIN_MILLI": -1500, "OFFSET_MV": -13000},
        make_bench((16, 16), 16, (-28, 2), -1),
        lambda: [Ltc2668() for _ in range(16)],
        gain=-1.5,
        offset=-13.0,
    ),
}
both_families = pytest.mark.parametrize("build", list(BUILDS.values())[:2], ids=["ltc2668", "ad5372"])


@pytest.fixture
def build():
    return BUILDS["ltc2668"]


@pytest.fixture
def mega(build, simulator, image):
    with closing(MegaOnPort(simulator, image(build.settings), build.make_dacs())) as mega:
        yield mega


@pytest.fixture
def bench(build, mega):
    return on_port(build.bench, mega.port)


class TestContract(ArrayContract):
    pass


def test_57600_baud_is_made_as_the_usb_bridge_makes_it(build, simulator, image):
    with closing(MegaOnPort(simulator, image(build.settings | {"BAUD": 57600}), build.make_dacs())) as mega:
        with open_array(on_port(build.bench, mega.port)) as array:
            array.read()
        assert mega.baud == pytest.approx(58824, abs=1)


@pytest.mark.parametrize("build", BUILDS.values(), ids=BUILDS)
def test_boots_safe_and_each_push_moves_all_outputs_once_to_the_volts_asked_for(build, mega, bench):
    bias = bench.array.bias
    build.assert_holds(mega.volts(), np.full(bench.array.shape, bias.safe_code))
    build.assert_harmless(mega.history)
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
    with closing(MegaOnPort(simulator, image(ad5372(1, AD_OFS=8192).settings), [Recorder(32)])) as mega:
        assert 0xC88000 in words  # channel 0 at mid-scale, which is 0 V: word 0 would be -10 V
        assert {0x022000, 0x032000} <= set(words)
        assert not mega.volts().any()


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
        for dac in mega.dacs:
            dac.power_off()
        with pytest.raises(StateUnknownError, match="supply and SPI wiring"):
            array.apply(random_frame(bench, 2))
        with pytest.raises(StateUnknownError, match="DACs"):
            array.read()
        for dac in mega.dacs:
            dac.power_on()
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
