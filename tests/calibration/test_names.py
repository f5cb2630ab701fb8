"""File names to bias and element."""

from pathlib import Path

import pytest
from hypothesis import given, strategies as st

from dmactl.calibration.importing.names import plain_names
from dmactl.errors import InputError
from dmactl.settings import BiasSettings


def parse_name(path):
    bias = BiasSettings(min=-60, max=0)
    return plain_names([path], bias)[path]


@pytest.mark.parametrize(
    "stem",
    [
        *("V3.5", "v3,5", "bias_3.5V", "3.5V", "3.5 V", "3V5", "3p5V", "V3p5", "V03.50", "3500mV", "bias=3.5", "V3.5V"),
        *("Vbias_+3.5", "dut2_3.5V", "5.8GHz_3.5V", "V3.5_5.8GHz", "2024-05-01_3.5V", "3.5volts", "３.５V"),
        *(
            "SMV1405_3.5V",
            "S21_V3.5",
            "V3.5_-10dBm",
            "bias 3500 mV",
            "V3.5 (1)",
            "cell2_3.5V",
            "3.500000V",
            "bias_3500_mV",
            "3.5_V",
        ),
    ],
)
def test_a_bias_is_read_however_it_is_spelt(stem):
    name = parse_name(Path(f"{stem}.s2p"))
    assert (name.volts, name.microstrip, name.element) == (3.5, None, None)


@pytest.mark.parametrize("stem", ["k2_l5_3,5V", "K2L5V3.5", "V3.5_k02_l05", "strip2 element5 3.5V", "ms_2_el_5_3V5"])
def test_an_element_is_read(stem):
    name = parse_name(Path(f"{stem}.S2P"))
    assert (name.volts, name.microstrip, name.element) == (3.5, 2, 5)


@pytest.mark.parametrize("stem", ["-3.5V", "bias_−3.5V", "V_-3.5", "minus3.5V", "neg_3.5V", "V-3.5", "-3V5"])
def test_a_minus_is_kept(stem):
    assert parse_name(Path(f"{stem}.s2p")).volts == -3.5


@pytest.mark.parametrize(
    "stem",
    [
        "bias_3_5V",
        "V3_5",
        "3-5V",
        "v2_3.5V",
        "m3V",
        "k1_k2_l0_3V",
        "1e-1V",
        "bias3_5V",
        "bias_3_5",
        "Vb3_25",
        "3_5_volts",
        "20240501_3_5V",
        "S21_3_5V",
        "1,500mV",
        "k1_l2_3_5V",
    ],
)
def test_a_name_with_two_readings_is_refused(stem):
    with pytest.raises(InputError, match="--names"):
        parse_name(Path(f"{stem}.s2p"))


@pytest.mark.parametrize("stem", ["Vm3", "V3.5.1", "meas_12", "3kV", "V1e1", "3.5"])
def test_a_name_may_give_no_bias(stem):
    assert parse_name(Path(f"{stem}.s2p")).volts is None


@given(
    st.integers(0, 63),
    st.integers(0, 63),
    st.integers(-6000, 6000),
    st.sampled_from(["k{k}_l{l}_{v}V", "K{k}L{l}_V{v}", "bias_{v}V_k{k}_l{l}", "k{k} l{l} {v} V"]),
    st.sampled_from(".,p"),
)
def test_names_round_trip(strip, element, centivolts, form, mark):
    stem = form.format(k=strip, l=element, v=f"{centivolts / 100:g}".replace(".", mark))
    name = parse_name(Path(f"{stem}.s2p"))
    assert (name.microstrip, name.element, name.volts) == (strip, element, centivolts / 100)
