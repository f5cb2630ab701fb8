import math

import pytest
from hypothesis import given, strategies as st

from dmactl.errors import InputError
from dmactl.settings.units import parse_quantity


@pytest.mark.parametrize("typed", [3.5e9, "3.5e9", "3.5 GHz", "3,5 GHz", "3500MHz", " 3.5\u00a0ghz ", "3500000 kHz"])
def test_every_spelling_of_a_frequency_is_the_same_number(typed):
    assert parse_quantity(typed, "frequency") == 3.5e9


@pytest.mark.parametrize(
    ("typed", "kind", "expected"),
    [
        ("30 dBm", "power", 1.0),
        ("−90dBm", "power", 1e-12),
        ("0 dBW", "power", 1.0),
        ("250 mW", "power", 0.25),
        ("10 µs", "time", 1e-5),
        ("2 min", "time", 120),
        ("1 %", "fraction", 0.01),
        ("-1500 mV", "voltage", -1.5),
        ("0,125 V", "voltage", 0.125),
    ],
)
def test_units_convert_to_si(typed, kind, expected):
    assert parse_quantity(typed, kind) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("typed", "kind", "advice"),
    [
        (15, "power", "'15 dBm' or '15 W'"),
        ("20 V", "frequency", "GHz"),
        ("1 MW", "power", "mW"),
        ("1 mHz", "frequency", "MHz"),
        ("1,500 V", "voltage", "1.500 or 1500"),
        ("nan", "voltage", "a number"),
        (True, "time", "a number"),
        ("1e999 Hz", "frequency", "too large"),
        ("9999 dBm", "power", "too large"),
    ],
)
def test_doubtful_quantities_are_refused_with_the_fix(typed, kind, advice):
    with pytest.raises(InputError, match=advice):
        parse_quantity(typed, kind)


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_a_printed_float_reads_back_exactly(value):
    assert parse_quantity(f"{value!r} W", "power") == value


@given(st.text("0123456789.,e+- dBmWk", max_size=12))
def test_any_text_gives_a_finite_number_or_an_input_error(text):
    try:
        value = parse_quantity(text, "power")
    except InputError:
        return
    assert math.isfinite(value)
