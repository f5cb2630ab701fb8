"""What `push` takes real numbers for."""

import h5py
import numpy as np
import pytest
from formats_matlab import save_v5
from hypothesis import given, strategies as st

from dmactl.errors import InputError
from dmactl.readers.patterns.pattern_file import read_pattern
from dmactl.readers.settings_file import load_bench

SIZES = {"array.microstrips": 2, "array.elements": 3}
ARRAY = load_bench(None, SIZES).array
NUMBERS = np.array([[0.4, 3.6, 8.4], [19.6, 12.4, 1.6]])
CODES = [[5, 46, 107], [250, 158, 20]]  # 12.75 a volt


def saved(tmp_path, name, heading="", values=NUMBERS):
    np.savetxt(tmp_path / name, values, "%.9g", ",", header=heading, comments="", encoding="utf-8")
    return tmp_path / name


def check(pattern, unit):
    assert pattern.taken_as == unit
    if unit == "volts":
        assert pattern.codes.tolist() == CODES
    else:
        turns = {"degrees": NUMBERS / 360, "radians": NUMBERS / (2 * np.pi)}.get(unit)
        assert np.allclose(pattern.weights, NUMBERS if turns is None else np.exp(2j * np.pi * turns))


@pytest.mark.parametrize(
    ("name", "heading", "unit"),
    [
        ("steer_30deg.csv", "Vbias [V]", "volts"),
        ("steer_30_degrees.csv", "# for 30°, 0 to 20 V, at 25 °C\n# units: V", "volts"),
        ("codebook_3.csv", "V1,V2,V3", "volts"),
        ("a.csv", "ch0_V,ch1_V,ch2_V", "volts"),
        ("a.csv", "e0,e1,e2\nV,V,V", "volts"),
        ("a.csv", "% DAC outputs in V", "volts"),
        ("biasVoltages.csv", "", "volts"),
        ("bias_V.csv", "", "volts"),
        ("a.csv", "V_tune", "volts"),
        ("a.csv", "V_dc1,V_dc2,V_dc3", "volts"),
        ("a.csv", "Spannung", "volts"),
        ("varactor_V.csv", "", "volts"),
        ("biasvoltages.csv", "", "volts"),
        ("a.csv", "phase (rad) in [0 2*pi)", "radians"),
        ("a.csv", "# the DACs ripple by a few mV\nbias (V)", "volts"),
        ("a.csv", "# azimuth in degrees: see the log\n# volts", "volts"),
        ("VOLTS.CSV", "", "volts"),
        ("phase_deg.csv", "", "degrees"),
        ("phases.csv", "el1_deg,el2_deg,el3_deg", "degrees"),
        ("a.csv", "Phase (°)", "degrees"),
        ("beam_20deg.csv", "phase / rad", "radians"),
        ("best_weights_v2.csv", "", "weights"),
    ],
)
def test_the_unit_is_read_from_whole_words(tmp_path, name, heading, unit):
    check(read_pattern(saved(tmp_path, name, heading), ARRAY), unit)


@pytest.mark.parametrize(
    ("name", "heading", "message"),
    [
        *((name, "", "names no unit") for name in ("phase_20deg.csv", "bias.csv", "theta.csv", "codebook.csv")),
        *((name, "", "not clear enough") for name in ("beam_MV.csv", "low_voltage_run.csv", "V.csv")),
        ("a.csv", "# the DACs ripple by a few mV", "not clear enough"),
        ("a.csv", "# supply voltage was steady", "not clear enough"),
        ("bias_mV.csv", "", "all would do as volts"),
        ("codes.csv", "bias (V)", r"'bias \(V\)' and the file's name 'codes'"),
        ("phase_rad.csv", "degrees", "several things"),
        ("a.csv", "varactor C (pF)", "names no unit"),
        ("weights.csv", "level in dB", "several things"),
        ("a.csv", "normalised voltage", "several things"),
        ("a.csv", "voltage (% of full scale)", "not clear enough"),
        ("a.csv", "phase (x pi rad)", "not clear enough"),
        ("a.csv", "Vb1,Vb2,Vb3", "names no unit"),
        ("az_deg_30.csv", "# angle (deg): 30", "names no unit"),
    ],
)
def test_doubt_is_refused_until_the_unit_is_given(tmp_path, name, heading, message):
    path = saved(tmp_path, name, heading)
    with pytest.raises(InputError, match=message):
        read_pattern(path, ARRAY)
    for unit in ("volts", "weights", "degrees", "radians"):
        check(read_pattern(path, ARRAY, unit=unit), unit)


def test_small_numbers_are_not_guessed_to_be_weights(tmp_path):
    with pytest.raises(InputError, match="--as weights"):
        read_pattern(saved(tmp_path, "a.csv", values=NUMBERS / 20), ARRAY)


def test_array_files_speak_through_names_and_attributes(tmp_path):
    save_v5(tmp_path / "a.mat", {"out": {"phaseDeg": NUMBERS.ravel()}, "fc": 3.5e9})
    check(read_pattern(tmp_path / "a.mat", ARRAY), "degrees")
    np.savez(tmp_path / "a.npz", x=NUMBERS.ravel(), unit="rad", fc=3.5e9)
    check(read_pattern(tmp_path / "a.npz", ARRAY), "radians")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("bias", data=1000 * NUMBERS).attrs["units"] = "mV"
    check(read_pattern(tmp_path / "a.h5", ARRAY), "volts")
    check(read_pattern(tmp_path / "a.h5", ARRAY, unit="volts"), "volts")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("x", data=NUMBERS).attrs["Units"] = "V"
        file.create_dataset("run/y", data=NUMBERS)
        file.attrs["unit"] = "deg"
    check(read_pattern(tmp_path / "a.h5", ARRAY, variable="x"), "volts")
    check(read_pattern(tmp_path / "a.h5", ARRAY, variable="run.y"), "degrees")
    np.savez(tmp_path / "a.npz", bias_volts=NUMBERS, phase_deg=NUMBERS)
    with pytest.raises(InputError, match="--variable"):
        read_pattern(tmp_path / "a.npz", ARRAY)
    check(read_pattern(tmp_path / "a.npz", ARRAY, unit="volts"), "volts")


@pytest.mark.parametrize(
    "text",
    [
        "0.4V,3.6 V,8.4V\n19.6V,12.4V,1.6V",
        "bias (mV)\n400\n3600\n8400\n19600\n12400\n1600",
        "volts\n0,4;3,6;8,4;19,6;12,4;1,6",
        "element,voltage\n6,1.6\n1,0.4\n2,3.6\n3,8.4\n4,19.6\n5,12.4",
        "volts,element,strip\n0.4,0,0\n19.6,0,1\n3.6,1,0\n12.4,1,1\n8.4,2,0\n1.6,2,1",
        "V3（V）,V2（V）,V1（V）\n8.4,3.6,0.4\n1.6,12.4,19.6",
        "volts\nstrip 2,19.6,12.4,1.6\nstrip 1,0.4,3.6,8.4",
        "strip,V0,V1,V2\n1,19.6,12.4,1.6\n0,0.4,3.6,8.4",
        "element,strip 0 (V),strip 1 (V)\n0,0.4,19.6\n1,3.6,12.4\n2,8.4,1.6",
        "microstrip 1 (V),microstrip 0 (V)\n19.6,0.4\n12.4,3.6\n1.6,8.4",
        "# volts\nelement 0,0.4,19.6\nelement 1,3.6,12.4\nelement 2,8.4,1.6",
        "volts,strip0,strip1\nel0,0.4,19.6\nel1,3.6,12.4\nel2,8.4,1.6",
        ",voltage\n0,0.4\n1,3.6\n2,8.4\n3,19.6\n4,12.4\n5,1.6",
    ],
)
def test_volts_in_each_layout(tmp_path, text):
    (tmp_path / "a.csv").write_text(text, encoding="utf-8")
    check(read_pattern(tmp_path / "a.csv", ARRAY), "volts")


def test_codes_in_another_base_or_for_another_dac_are_refused(tmp_path):
    codes = np.array([[0, 1, 10], [11, 100, 101]])
    for heading in ("code (hex)", "code (binary)"):
        with pytest.raises(InputError, match="not decimal"):
            read_pattern(saved(tmp_path, "a.csv", heading, codes), ARRAY, unit="codes")
    with pytest.raises(InputError, match="not for this bench's 8 bits"):
        read_pattern(saved(tmp_path, "a.csv", "12-bit DAC code", codes), ARRAY)
    assert np.array_equal(read_pattern(tmp_path / "a.csv", ARRAY, unit="codes").codes, codes)
    assert np.array_equal(read_pattern(saved(tmp_path, "hex.csv", "8-bit codes", codes), ARRAY).codes, codes)
    assert read_pattern(saved(tmp_path, "a.csv", "binary code", 255 * (codes % 2)), ARRAY).codes.max() == 255


def test_real_and_imaginary_columns_are_one_weight(tmp_path):
    path = saved(tmp_path, "a.csv", "imag,real", np.stack([NUMBERS.ravel(), np.ones(6)], -1))
    assert np.array_equal(read_pattern(path, ARRAY).weights, 1 + 1j * NUMBERS)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("volts\n0,1,2\n3,20.01,5", "microstrip 1, element 1: 20.01 V is outside"),
        ("volts\n0,1,-0.02\n3,4,5", "element 2: -0.02 V is outside"),
        ("1V,2V,500mV\n1V,2V,3V", "one unit"),
        ("element,volts\n0,1\n1,1\n2,1\n3,1\n4,1\n4,1", "each place must stand once"),
    ],
)
def test_volts_that_cannot_be_meant_are_refused(tmp_path, text, message):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_pattern(tmp_path / "a.csv", ARRAY)


@given(bits=st.integers(1, 16), shares=st.lists(st.floats(0, 1), min_size=6, max_size=6))
def test_volts_go_to_the_nearest_code(tmp_path, bits, shares):
    array = load_bench(None, SIZES | {"array.bias.bits": bits, "array.bias.min": -3.3, "array.bias.max": 9.9}).array
    volts = (13.2 * np.array(shares) - 3.3).astype("f4")
    np.save(tmp_path / "volts.npy", volts)
    given_volts = 13.2 * read_pattern(tmp_path / "volts.npy", array).codes.ravel() / (2**bits - 1) - 3.3
    assert abs(given_volts - volts).max() <= 6.6 / (2**bits - 1) + 1e-6
