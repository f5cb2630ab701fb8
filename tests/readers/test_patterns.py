"""Anyone's weights and codes, on their way to the array."""

import numpy as np
import pytest
from formats_matlab import save_v5, save_v73
from hypothesis import given, strategies as st
from scipy.linalg import block_diag

from dmactl.errors import InputError
from dmactl.model.values import Design
from dmactl.readers.numerals import parse_complex
from dmactl.readers.patterns.pattern_file import read_coupling, read_pattern
from dmactl.readers.settings_file import load_bench
from dmactl.store.stored import write_design

SIZES = {"array.microstrips": 2, "array.elements": 3}
BENCH = load_bench(None, SIZES)
WEIGHTS = np.array([[0.5 + 0.25j, -1j, 2], [-0.125 - 1e-3j, 1 + 1j, 0]])
CODES = np.array([[0, 17, 255], [3, 200, 90]])


@given(st.complex_numbers(allow_nan=False, allow_infinity=False))
def test_complex_numbers_as_each_program_writes_them(z):
    sign, size = "-+"[z.imag >= 0], abs(z.imag)
    spellings = [str(z), f" ({z.real:.18e}{z.imag:+.18e}j)", f"{z.real}+{z.imag}i", f"{z.real} {sign} {size}i"]
    spellings += [f"{z.real}{sign}j{size}", f"{z.real:.17E}{z.imag:+.17E}i".replace(".", ",")]
    assert [parse_complex(text) for text in spellings] == [z] * len(spellings)


@pytest.mark.parametrize(
    "text", ["", "nan", "1+infi", "1 2", "1_0", "1,000.5", "2i+1i", "1e999", "ii", "(0.5)", "=1+2"]
)
def test_what_is_not_a_number(text):
    assert parse_complex(text) is None


@pytest.mark.parametrize(
    "text",
    [
        "0.5+0.25i,-0-1i,2\n-0.125-0.001i,1+1i,0\n",
        "Weights, run 3\n\n0,5+0,25i;-i;2;\n;;;\n-0,125-0,001i;1+i;0;\n",
        "   0.5000 + 0.2500i   0.0000 - 1.0000i   2\n  -0.1250 - 0.0010i   1 + 1i   0\n",
        ",0,1,2\n0,(0.5+0.25j),-1j,(2+0j)\n1,(-0.125-0.001j),(1+1j),0j\n",
        "strip\te0\te1\te2\nk0\t0.5+0.25j\t-1j\t2\nk1\t-0.125-1E-3j\t1+1j\t0\n",
    ],
    ids=["matlab", "spreadsheet", "display", "pandas", "labels"],
)
def test_csv_as_each_program_writes_it(tmp_path, text):
    (tmp_path / "w.csv").write_text(text, encoding="utf-16")
    pattern = read_pattern(tmp_path / "w.csv", BENCH.array)
    assert pattern.codes is None
    assert np.array_equal(pattern.weights, WEIGHTS)


@pytest.mark.parametrize("matrix", [WEIGHTS, block_diag(*WEIGHTS)], ids=["KL", "KM"])
def test_every_container_gives_the_same_weights(tmp_path, matrix):
    np.save(tmp_path / "a.npy", matrix)
    np.savez(tmp_path / "b.npz", weights=matrix, other=CODES)
    np.savetxt(tmp_path / "c.csv", matrix, delimiter=",", header="made by numpy")
    np.savetxt(tmp_path / "d.txt", matrix)
    save_v5(tmp_path / "e.mat", {"Q": matrix, "ee": 7.0})
    save_v73(tmp_path / "f.mat", {"Q": matrix, "ee": 7.0})
    assert [np.array_equal(read_pattern(path, BENCH.array).weights, WEIGHTS) for path in tmp_path.iterdir()] == [
        True
    ] * 6


def test_whole_numbers_are_codes_or_weights_only_when_someone_says_so(tmp_path):
    for name in ("a.csv", "best_codes.csv", "bias.csv"):
        np.savetxt(tmp_path / name, CODES, delimiter=",")
    for name in ("a.csv", "bias.csv"):
        with pytest.raises(InputError, match="--as codes"):
            read_pattern(tmp_path / name, BENCH.array)
    assert np.array_equal(read_pattern(tmp_path / "a.csv", BENCH.array, variable="codes").codes, CODES)
    assert read_pattern(tmp_path / "a.csv", BENCH.array, variable="weights").codes is None
    assert np.array_equal(read_pattern(tmp_path / "best_codes.csv", BENCH.array).codes, CODES)


@pytest.mark.parametrize("change", [{"array.bias.max": 30}, {"array.bias.bits": 12}, {"array.bias.min": -5}])
def test_codes_made_for_another_bias_range_are_refused(tmp_path, change):
    write_design(tmp_path / "d.npz", Design(WEIGHTS, np.ones((1, 1, 1)), CODES), BENCH.array)
    assert np.array_equal(read_pattern(tmp_path / "d.npz", BENCH.array).codes, CODES)
    other = load_bench(None, SIZES | change).array
    with pytest.raises(InputError, match="another bias range"):
        read_pattern(tmp_path / "d.npz", other)
    assert read_pattern(tmp_path / "d.npz", other, variable="weights").codes is None


def test_an_instantaneous_design_needs_a_snapshot(tmp_path):
    design = Design(np.stack([WEIGHTS, -WEIGHTS]), np.ones((2, 1, 1, 1)), np.stack([CODES, CODES[::-1]]))
    write_design(tmp_path / "d.npz", design, BENCH.array)
    assert np.array_equal(read_pattern(tmp_path / "d.npz", BENCH.array, snapshot=1).codes, CODES[::-1])
    for snapshot in (None, 2, -1):
        with pytest.raises(InputError, match="--snapshot, from 0 to 1"):
            read_pattern(tmp_path / "d.npz", BENCH.array, snapshot=snapshot)


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"codes": CODES + 1}, "microstrip 0, element 2: code 256 "),
        ({"codes": CODES / 2}, "code 8.5 "),
        ({"codes": CODES * 1j}, "a real number"),
        ({"weights": WEIGHTS * np.nan}, "NaN"),
        ({"weights": WEIGHTS.T}, "Transpose"),
        ({"weights": WEIGHTS[:, :2]}, "--set array.elements=2"),
        ({"weights": np.hstack([WEIGHTS, WEIGHTS])}, "not block-diagonal: row 0, column 5"),
        ({"response": np.ones((2, 3, 3)), "codes": np.arange(3), "volts": np.arange(3)}, "is a calibration"),
    ],
)
def test_faults_are_named(tmp_path, arrays, message):
    np.savez(tmp_path / "d.npz", **arrays)
    with pytest.raises(InputError, match=message):
        read_pattern(tmp_path / "d.npz", BENCH.array)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("NaN,1i,2\n1,1,1", "line 1, column 1: 'NaN'"),
        ("1i,,2\n1,1,1", "column 2"),
        ("1\n" * 300, "limit of 6 rows"),
        ("1i,1,2\n1,1", "line 2: 2 cells"),
    ],
)
def test_faults_in_csv_are_named_with_their_place(tmp_path, text, message):
    (tmp_path / "w.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_pattern(tmp_path / "w.csv", BENCH.array)


def test_a_coupling_matrix_keeps_its_orientation(tmp_path):
    coupling = np.eye(6) + 0.1j * np.eye(6, k=1)
    save_v73(tmp_path / "c.mat", {"C": coupling})
    assert np.array_equal(read_coupling(tmp_path / "c.mat", BENCH.system), coupling)
    with pytest.raises(InputError, match=r"\[M=64, M=64\] is needed"):
        read_coupling(tmp_path / "c.mat", load_bench().system)
