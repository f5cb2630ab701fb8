"""Touchstone files, written here from known S-parameters."""

import pickle

import numpy as np
import pytest
from hypothesis import given, strategies as st

from dmactl.errors import InputError
from dmactl.readers.sweeps.touchstone import read_touchstone

HERTZ = np.array([5.7e9, 5.79795e9, 5.9e9])
S = np.random.default_rng(0).standard_normal((3, 4, 2)) @ [0.3, 0.3j]  # S11, S21, S12, S22
SCALES = {"Hz": 1, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9}


def rows(unit="Hz", form="RI", values=S):
    first = {"RI": values.real, "MA": abs(values), "DB": 20 * np.log10(abs(values))}[form]
    pairs = np.stack([first, values.imag if form == "RI" else np.angle(values, deg=True)], -1).reshape(3, -1)
    return [" ".join(f"{number:.12e}" for number in row) for row in np.column_stack([HERTZ / SCALES[unit], pairs])]


@pytest.fixture
def read(tmp_path):
    def run(lines, name="a.s2p", encoding="utf-8"):
        (tmp_path / name).write_bytes("\r\n".join(lines).encode(encoding))
        return read_touchstone(tmp_path / name)

    return run


@given(
    unit=st.sampled_from(list(SCALES)),
    form=st.sampled_from(["RI", "MA", "DB"]),
    order=st.permutations(range(4)),
    case=st.sampled_from([str.lower, str.upper]),
    mark=st.sampled_from(".,"),
    gap=st.sampled_from([" ", "\t", "   "]),
    encoding=st.sampled_from(["utf-8-sig", "utf-16", "cp1252"]),
)
def test_every_form_gives_the_same_sweep(read, unit, form, order, case, mark, gap, encoding):
    options = " ".join([unit, "S", form, "R 50.0"][index] for index in order)
    lines = ["! 20 °C, # Gamma", f"  # {options} ", "", *(f" {row} ! note" for row in rows(unit, form))]
    sweep = read([case(line).replace(".", mark).replace(" ", gap) for line in lines], case("a.s2p"), encoding)
    assert np.array_equal(sweep.frequencies_hz, HERTZ)
    assert np.allclose(sweep.s21, S[:, 1], rtol=1e-9)


def test_version_2_noise_data_more_ports_and_unmeasured_parameters(read):
    header = ["[Version] 2.0", "# Hz S RI R 50", "[Number of Ports] 2", "[Two-Port Data Order] 12_21", "[Reference]"]
    version_2 = [*header, "50 50", "[Number of Frequencies] 3", "[Network Data]", *rows(), "[End]"]
    assert np.allclose(read(version_2, "a.ts").s21, S[:, 2])
    assert np.allclose(read(["# Hz S RI", *rows(), "5.7e9 1 0.5 20 0.3"]).s21, S[:, 1])
    by_row = [row.split() for row in rows(values=np.hstack([S, S, S[:, :1]]))]
    wrapped = [" ".join(part) for words in by_row for part in (words[:7], words[7:13], words[13:])]
    assert np.allclose(read(["# Hz S RI", *wrapped], "a.s3p").s21, S[:, 3])
    assert np.allclose(read(["# MHz DB", "100 -inf 0 -20 90 -inf 0 -inf 0"]).s21, 0.1j)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (rows(), "no option line"),
        (["# Hz S RI"], "no data"),
        (["# Hz S XY", *rows()], "line 1: .* is not an option line"),
        (["# Hz S RI", rows()[0], "# GHz S MA", rows()[1]], "line 3: a second option line"),
        (["# Hz S RI", rows()[0], "6e9 0 0 nan 0 0 0 0 0"], "line 3: 'nan' is not a finite number"),
        (["# Hz S RI", rows()[0], "6e9 0 0 -inf 0 0 0 0 0"], "S21 is not finite"),
        (["# Hz S RI", *rows(), *rows()], "line 5: the frequency does not rise"),
        (["# Hz S RI", rows()[0], "6e9 0 0 1"], "line 3: 4 numbers"),
        (["# Hz S RI", "1e9 0 0 1 0", "2e9 0 0 1 0", "3e9 0 0 1 0"], "line 2: 5 numbers"),
    ],
)
def test_faults_are_named_with_their_line(read, lines, message):
    with pytest.raises(InputError, match=message):
        read(lines)


def test_a_reflection_is_read_from_one_port_or_by_name(read, tmp_path):
    sweep = read(["# GHz S MA", "1 0.5 90"], "a.s1p")
    assert (sweep.parameter, sweep.s21[0]) == ("S11", pytest.approx(0.5j))
    with pytest.raises(InputError, match="1-port file, so it has no S21"):
        read_touchstone(tmp_path / "a.s1p", "S21")
    read(["# Hz S RI", *rows()])
    for column, parameter in enumerate(("S11", "S21", "S12", "S22")):
        assert np.allclose(read_touchstone(tmp_path / "a.s2p", parameter).s21, S[:, column])


@pytest.mark.parametrize("order", [[1, 1, 1], [0, 1, 1, 2], [0, 1, 2, 1, 2]], ids=["zero span", "joined", "overlap"])
def test_a_frequency_may_repeat(read, order):
    sweep = read(["# Hz S RI", *(rows()[index] for index in order)])
    assert np.array_equal(sweep.frequencies_hz, HERTZ[order])
    assert np.allclose(sweep.s21, S[order, 1])


def test_a_pickle_is_never_loaded(tmp_path):
    class Marker:
        def __reduce__(self):
            return (tmp_path / "loaded").touch, ()

    (tmp_path / "a.s2p").write_bytes(pickle.dumps(Marker(), protocol=0))
    with pytest.raises(InputError):
        read_touchstone(tmp_path / "a.s2p")
    assert not (tmp_path / "loaded").exists()


def test_a_nanovnas_own_file(shared):
    path = shared / "data/phase_shifter_5g8/V3.5.s2p"
    columns, sweep = np.loadtxt(path, comments=["!", "#"]).T, read_touchstone(path)
    assert np.array_equal(sweep.frequencies_hz, columns[0])
    assert np.array_equal(sweep.s21, columns[3] + 1j * columns[4])
