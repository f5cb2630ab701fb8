"""Calibration tables as spreadsheets save them."""

import numpy as np
import pytest
from hypothesis import given, strategies as st

from dmactl.errors import InputError
from dmactl.readers.sweeps.calibration_csv import read_calibration_csv

CELLS = [["0", "1", "0.5", "0.1", "-0.2"], ["0", "2", "1.125", "-1e-1", "0"], ["1", "0", "20", "0", "0.75"]]


@pytest.fixture
def read(tmp_path):
    def run(text, encoding="utf-8"):
        (tmp_path / "t.csv").write_bytes(text.encode(encoding))
        return read_calibration_csv(tmp_path / "t.csv")

    return run


@given(
    style=st.sampled_from([(",", ".", ""), (";", ",", ""), (";", ".", ""), ("\t", ",", ""), (",", ",", '"')]),
    titles=st.sampled_from([[], ["Board 3, 20 °C; second try", ""], ["Volts"]]),
    headings=st.sampled_from(["microstrip/element/volts/real/imag", "Strip/ELEMENT/Bias (V)/Re(S21)/ Imaginary "]),
    order=st.permutations(range(5)),
    spare=st.integers(0, 2),
    encoding=st.sampled_from(["utf-8-sig", "utf-16", "cp1252"]),
)
def test_every_form_gives_the_same_rows(read, style, titles, headings, order, spare, encoding):
    separator, mark, quote = style
    table = [headings.split("/"), CELLS[0], [""] * 5, *CELLS[1:], [""] * 5]
    lines = [
        separator.join([f"{quote}{row[i].replace('.', mark)}{quote}" for i in order] + [""] * spare) for row in table
    ]
    rows = read("\r\n".join(titles + lines), encoding)
    assert rows.volts.tolist() == [0.5, 1.125, 20]
    assert rows.response.tolist() == [0.1 - 0.2j, -0.1, 0.75j]
    assert (rows.microstrips.tolist(), rows.elements.tolist(), rows.codes) == ([0, 0, 1], [1, 2, 0], None)
    assert rows.lines.tolist() == [len(titles) + line for line in (2, 4, 5)]


def test_codes_decibels_degrees_units_and_notes(read):
    rows = read("sep=;\ncode;Mag (dB);Phase (°);note\n-;[dB];deg\n# warm-up\n0;−20 dB;90°;first, cold\n4095;0;-180\n")
    assert np.allclose(rows.response, [0.1j, -1])
    assert (rows.codes.tolist(), rows.volts, rows.elements) == ([0, 4095], None, None)


def test_a_label_is_no_setting_and_a_setting_may_be_cells(read):
    rows = read("Frequency,5.8,GHz\nnote,volts,re,im\nT=25,1,0,1\nT=26,2,1,0\nT=27,3,1,1")
    assert (rows.volts.tolist(), rows.frequencies_hz.tolist()) == ([1, 2, 3], [5.8e9] * 3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("volts,real,imag\n", "no rows"),
        ("volts,real,imag\n1,0,0\n2,NaN,0", "line 3: `real` is 'NaN'"),
        ("volts,real,imag\n1,0,0\n2,0", "line 3: `imag` is empty"),
        ("volts,real,imag\n1,5,0,25,0", "line 2: 5 cells under 3 headings"),
        ("volts,db,phase error (deg)\n1,0,0", r"line 1: found .*'phase error \(deg\)'.*`degrees`"),
        ("volts,loss (dB),degrees\n1,3,0", "needs both its parts"),
        ("volts,db,phase\n1,0,3", "could be degrees or radians"),
        ("volts,db,phase\n1,0,-31.5\n9,0,-26", "could be degrees or radians"),
        ("volts,magnitude,degrees\n1,1,3\n2,0.5,4\n3,-0.1,5", "has negative values"),
        ("volts,real,imag\n500 kV,0,0", "line 2: `volts` is '500 kV'"),
        ("bias (mV);real;imag\n500;0;0\n1.000;0;0", "line 3: .*thousands"),
        ("volts,S21\n1,-3", "the phase is needed"),
        ('"# Trace 1"\nFrequency, Formatted Data, Formatted Data\n1e9,1,0', "line 2: .* do not say what"),
        ("volts,re(S11),im(S11),re(S22),im(S22)\n1,0,0,0,0", "holds S11, S22, but no S21.*--parameter S11"),
        ("volts,S21 dB,S11 dB,S11 deg\n1,0,0,0", "S21 needs both"),
        ("V,w [mm],db,deg\n0,1,0,0\n1,1,0,9\n0,2,0,1\n1,2,0,8", r"2 values of 'w \[mm\]'"),
        ("x,re,im\n3.4e9,1,0\n3.5e9,1,0.1", "no bias or frequency that tells its 2 rows apart"),
        ("V,db\n0,1\n1,1\nV,deg\n1,5\n0,6", "not given at the same biases"),
        ("volts,real,imag\n1,0,0\nNaN,NaN,NaN\n2,0,0", "line 3"),
        ("volts,real,imag,Re\n1,0,0,0", "two columns give `real`"),
        ("volts,real,imag\nkV,-,-\n500,0,0", "line 2"),
        ("volts,real,imag\n#N/A,0,0\n1,0,0", "line 2: `volts` is '#N/A'"),
        ("code,real,imag\n1.5,0,0", "whole number"),
        ("code;real;imag\n500;0;0\n1.000;0;0", "line 3: .*thousands"),
        ("PK\x03\x04", "workbook"),
    ],
)
def test_faults_are_named_with_their_line(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)
