"""Sweeps in one MAT, NPZ, HDF5, NetCDF, CITI or MDIF file."""

import re

import h5py
import numpy as np
import pytest
from calibration_rigs import bench_with
from scipy.io import netcdf_file, savemat

from dmactl.calibration import Setup, import_sweeps
from dmactl.errors import InputError

ARRAY = bench_with().array
HERTZ, VOLTS = np.linspace(3.4e9, 3.6e9, 5), np.array([0, 2.5, 9])
S = 0.7 * np.exp(0.2j * VOLTS[:, None] + 1e-9j * HERTZ)
DB, DEG = 20 * np.log10(abs(S)), np.angle(S, deg=True)


def check(path, wanted=S, **told):
    sweeps = import_sweeps(path, ARRAY, Setup(**told))
    assert np.allclose(sweeps.elements[0, 0].volts, VOLTS) and np.allclose(sweeps.elements[0, 0].s21, wanted)
    return sweeps


FORMS = {
    "transposed": {"S21": S.T, "freq_GHz": HERTZ / 1e9, "bias_mV": 1e3 * VOLTS, "fc": 3.5e9},
    "polar": {"S11_db": DB, "S11_deg": DEG, "frequencies": HERTZ, "voltages": VOLTS, "temperature": [20, 21, 22]},
    "parts": {"s21_re": S.real, "s21_im": S.imag, "S11": 2 * S, "f": HERTZ / 1e6, "V": VOLTS},
    "unnamed": {"data": S, "freqs": HERTZ, "biases": VOLTS},
    "grids": {"S21": S, "freq": HERTZ + 0 * DB, "volts": VOLTS[:, None] + 0 * DB},
    "long": {"S21": S.ravel(), "freq": np.tile(HERTZ, 3), "volts": VOLTS.repeat(5)},
}


@pytest.mark.parametrize("form", FORMS)
def test_variables_are_known_by_name_and_axes_by_length(tmp_path, form):
    np.savez(tmp_path / "a.npz", **FORMS[form])
    savemat(tmp_path / "a.mat", {"run": FORMS[form]})
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update(FORMS[form])
    for name in ("a.npz", "a.mat", "a.h5"):
        check(tmp_path / name)


def test_named_axes_and_their_units_settle_equal_lengths(tmp_path):
    with netcdf_file(tmp_path / "a.nc", "w") as file:
        for name, values, unit in (("freq", HERTZ[1:4] / 1e6, "MHz"), ("bias", 1e3 * VOLTS, "mV")):
            file.createDimension(name, 3)
            axis = file.createVariable(name, "d", (name,))
            axis[:], axis.units = values, unit
        for name, part in (("S21_real", S.real), ("S21_imag", S.imag)):
            file.createVariable(name, "d", ("freq", "bias"))[:] = part[:, 1:4].T
    check(tmp_path / "a.nc", S[:, 1:4])


@pytest.mark.parametrize(
    ("variables", "flag", "value", "wanted"),
    [
        ({"S21": S[:, 1:4].T, "freq": HERTZ[1:4]}, "axes", "FB", S[:, 1:4]),
        ({"S21": np.array([S + 0.01, S - 0.01] * 3), "freq": HERTZ}, "axes", "RBF", S),
        ({"cell": S, "thru": 2 * S, "freq": HERTZ}, "variable", "cell", S),
        ({"S11": S, "S22": 2 * S, "freq": HERTZ}, "parameter", "S11", S),
    ],
)
def test_what_is_ambiguous_is_refused_with_the_flag_that_settles_it(tmp_path, variables, flag, value, wanted):
    np.savez(tmp_path / "a.npz", volts=VOLTS, **variables)
    with pytest.raises(InputError, match=f"--{flag} {value}"):
        check(tmp_path / "a.npz")
    check(tmp_path / "a.npz", wanted, **{flag: value})


def test_each_element_may_have_its_sweeps(tmp_path):
    gains = np.arange(1, 9).reshape(2, 4) / 8
    np.savez(tmp_path / "a.npz", S21=np.multiply.outer(S, gains.T), volts=VOLTS, freq=HERTZ)
    assert np.allclose(check(tmp_path / "a.npz", S / 8).elements[1, 2].s21, S * gains[1, 2])


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"S21": DB, "volts": VOLTS, "freq": HERTZ}, "the phase is needed"),
        ({"S21": S, "volts": VOLTS[:2], "freq": HERTZ}, "one bias and one frequency for each"),
        ({"S21": S, "volts": VOLTS, "x": HERTZ}, "named such as"),
        ({"S21": S, "capacitance": VOLTS, "freq": HERTZ}, "named such as"),
        ({"S21": S[:, 0], "volts": VOLTS, "freq": 5.8e9}, "covers 5.8"),
    ],
)
def test_what_cannot_be_read_is_named(tmp_path, variables, message):
    np.savez(tmp_path / "a.npz", **variables)
    with pytest.raises(InputError, match=message):
        check(tmp_path / "a.npz")


def citi(second="run", segments=False):
    lines = ["CITIFILE A.01.01", "NAME cell", "VAR Vtune  MAG 3", f"VAR {second} MAG 2", "VAR FREQ MAG 5"]
    lines += ["DATA S[2,1] DBANGLE", *(f"VAR_LIST_BEGIN\n{v}\nVAR_LIST_END" for v in ("0\n2.5\n9", "1\n2"))]
    listed = "\n".join(["VAR_LIST_BEGIN", *map(str, HERTZ), "VAR_LIST_END"])
    lines += ["SEG_LIST_BEGIN\nSEG 3.4e9 3.6e9 5\nSEG_LIST_END" if segments else listed, "BEGIN", ""]
    return "\n".join([*lines, *(f" {DB[b, f]}, {DEG[b, f]}" for b, _, f in np.ndindex(3, 2, 5)), "END"])


def mdif(options="# GHz S MA R 50"):
    lines = ["! swept"]
    for volts, sweep in zip(VOLTS, S, strict=True):
        lines += [f"VAR Vb = {1e3 * volts:g} mV", "VAR w(real) = 2", "BEGIN ACDATA", options]
        lines += ["% F n11x n11y n21x n21y n12x n12y n22x n22y"]
        lines += [f"{f / 1e9} 0.1 0 0.7 {np.angle(s, True)} 0 0 0.2 0" for f, s in zip(HERTZ, sweep, strict=True)]
        lines += ["END", ""]
    return "\n".join(lines)


@pytest.mark.parametrize(
    ("name", "text"),
    [("a.cti", citi()), ("a.CITI", citi(segments=True)), ("a.mdf", mdif()), ("a.mdif", mdif("# AC ( GHZ S MA R 50 )"))],
    ids=range(4),
)
def test_citi_and_mdif(tmp_path, name, text):
    (tmp_path / name).write_text(text, encoding="utf-16", newline="\r\n")
    assert check(tmp_path / name).parameter == "S21"
    (tmp_path / name).write_text(text[:-90])
    with pytest.raises(InputError, match=re.escape(name) + " is cut short"):
        check(tmp_path / name)


def test_a_second_swept_variable_is_no_repeat(tmp_path):
    (tmp_path / "a.cti").write_text(citi("gap"))
    with pytest.raises(InputError, match="2 values of 'gap'"):
        check(tmp_path / "a.cti")
