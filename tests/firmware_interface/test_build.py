"""Settings that would give a wrong voltage build no image, and get one plain message."""

import re

import pytest
from firmware_mega import make_image

AD5372 = {"DAC": "ad5372"}


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ({"LTC_MSP": ""}, "how the LTC2668s' pins MSP2, MSP1 and MSP0 are strapped"),
        ({"LTC_MSP": "0"}, "LTC_MSP=000 if all are grounded"),
        ({"LTC_MSP": "110"}, "power up at mid-scale"),
        ({"LTC_MSP": "000", "LTC_SPAN": 1}, "fixes a span other than.*LTC_SPAN=1 LTC_MSP=000"),
        ({"LTC_SPAN": 3, "DAC_CHECK": 0}, "needs DAC_CHECK=1"),
        (AD5372 | {"AD_OFS": 8192, "DAC_CHECK": 0}, "needs DAC_CHECK=1"),
        ({"GAIN_MILLI": 1000}, "cannot reach.*MAX_MV=20000 GAIN_MILLI=1000"),
        ({"GAIN_MILLI": 0}, "must not be 0"),
        ({"MIN_MV": -1000}, "cannot reach"),
        (AD5372 | {"AD_OFS": 8192, "MAX_MV": 20001}, "cannot reach"),
        (AD5372 | {"MAX_MV": 40001}, "cannot reach"),
        (AD5372 | {"BITS": 16}, "fewer steps"),
        (AD5372 | {"AD_VREF_MV": 3}, "reference in millivolts"),
        (AD5372 | {"OFFSET_MV": -5000}, "cleared or has just been powered puts OFFSET_MV on its elements"),
        ({"SAFE_MV": 21000}, "SAFE_MV between"),
        ({"MAX_MV": 0}, "MIN_MV must be below MAX_MV"),
        ({"BITS": 99}, "BITS must be from 1 to 16"),
        ({"MICROSTRIPS": 17, "ELEMENTS": 16}, "16 chip selects"),
        ({"BAUD": 230400}, "cannot make BAUD"),
        ({"DAC_CHECK": 2}, "DAC_CHECK must be"),
        ({"GAIN": 3000}, "unknown setting GAIN"),
        ({"OFFSET_MV": "-0100"}, "octal"),
        ({"MAX_MV": "15V"}, "MAX_MV is '15V'. Give a whole number"),
        ({"MAX_MV": "15,000"}, "whole number"),
        ({"MAX_MV": "15 000"}, "whole number"),
        ({"MAX_MV": "9" * 20}, "at most 9 digits"),
        ({"GAIN_MILLI": 1.5}, "a gain of 1.5 is 1500"),
        ({"BITS": ""}, "BITS is ''"),
        ({"IDENTITY": "x" * 49}, "may have 48"),
        ({"IDENTITY": "Prüfstand"}, "plain ASCII"),
        ({"DAC": "ad5504"}, "DAC must be"),
    ],
)
def test_a_bad_setting_gets_one_message_and_leaves_no_image(root, simulator, tmp_path, settings, complaint):
    (tmp_path / "dmactl-mega.hex").write_text("of an earlier build", encoding="ascii")
    done = make_image(root, tmp_path, **{"LTC_MSP": "111"} | settings)
    (message,) = (line for line in done.stderr.splitlines() if not line.startswith("make"))
    assert done.returncode != 0
    assert re.search(complaint, message)
    assert not list(tmp_path.glob("*.hex"))


def test_an_ltc2668_is_not_built_for_until_its_straps_are_stated(root, simulator, tmp_path):
    assert "LTC_MSP=111" in make_image(root, tmp_path).stderr


def test_an_identity_is_only_text(image):
    identity = """Jo's "A" board \\ ??/"""
    assert identity.encode() in image({"LTC_MSP": "111", "IDENTITY": identity}).read_bytes()
