"""A lab's log of whole patterns and their S21."""

import json

import numpy as np
import pytest
from calibration_rigs import Planted, bench_with
from scipy.io import savemat

from dmactl.calibration import Setup, import_sweeps
from dmactl.errors import InputError

ONE_FEED = bench_with({"array.element": "switched", "array.feed": "combined"}).array
RNG = np.random.default_rng(0)
STATES = RNG.permutation(np.unpackbits(np.arange(256, dtype="u1")).reshape(-1, 8))[:30].astype(int)
PATHS = np.exp(2j * np.pi * RNG.random(8))
S21 = STATES @ PATHS


def logged(path, array=ONE_FEED, **told):
    sweeps = import_sweeps(path, array, Setup(**told))
    parts = sweeps.training, sweeps.held_out
    codes, s21 = np.concatenate([part.codes for part in parts]), np.concatenate([part.s21 for part in parts])
    assert (len(codes), len(sweeps.held_out.codes)) == (30, 3)
    assert np.allclose(s21[:, 0, 0], codes.reshape(-1, 8) @ PATHS)
    return sweeps


def write(path, heading, cell, states=STATES):
    rows = [
        f"{n},{cell(state)},{s.real},{s.imag}" for n, (state, s) in enumerate(zip(states, states @ PATHS, strict=True))
    ]
    path.write_text("\n".join([f"id,{heading},S21 real,S21 imag", *rows]))
    return path


def joined(mark):
    return lambda state: mark.join(map(str, state))


CELLS = {
    "digits": ("pattern", joined("")),
    "states": ("states", joined(" ")),
    "list": ("config", lambda state: f'"{state.tolist()}"'),
    "hex": ("word", lambda state: hex(int(joined("")(state), 2))),
    "bare hex": ("hex", lambda state: f"{int(joined('')(state), 2):02X}"),
    "columns": (",".join(f"e{index}" for index in range(8, 0, -1)), lambda state: joined(",")(state[::-1])),
    "places": (",".join(f"k{k}_l{e}" for k, e in np.ndindex(2, 4)), joined(",")),
    "pandas": (joined(",")(range(8)), joined(",")),
}


@pytest.mark.parametrize("form", CELLS)
def test_patterns_in_a_csv(tmp_path, form):
    logged(write(tmp_path / "log.csv", *CELLS[form]))


def test_patterns_in_npz_and_mat_files(tmp_path):
    np.savez(tmp_path / "log.npz", patterns=STATES.astype(bool), s21=S21)
    grids = STATES.reshape(-1, 2, 4).transpose(1, 2, 0)
    savemat(tmp_path / "log.mat", {"states": grids, "S21": np.outer([1, 1, 1], S21), "f_GHz": [3.4, 3.5, 3.6]})
    logged(tmp_path / "log.npz")
    assert len(logged(tmp_path / "log.mat").frequencies_hz) == 3


def test_repeats_give_the_noise_and_are_never_on_both_sides(tmp_path):
    np.savez(tmp_path / "log.npz", patterns=np.tile(STATES, (2, 1)), s21=np.r_[S21 + 0.01, S21 - 0.01])
    assert logged(tmp_path / "log.npz").noise_variance == pytest.approx(1e-4)


def test_a_varactor_log_must_say_whether_it_holds_codes_or_volts(tmp_path):
    array = bench_with({"array.feed": "combined"}).array
    write(tmp_path / "log.csv", *CELLS["columns"])
    with pytest.raises(InputError, match="--as codes"):
        logged(tmp_path / "log.csv", array)
    logged(tmp_path / "log.csv", array, unit="codes")
    write(tmp_path / "log.csv", ",".join(f"V{n} (mV)" for n in range(8)), lambda state: joined(",")(78 * state))
    logged(tmp_path / "log.csv", array)


@pytest.mark.parametrize(
    ("states", "message"),
    [
        (np.tile(STATES[:9], (4, 1)), "9 different patterns, which are too few.*at least 14"),
        (STATES * (np.arange(8) != 5), "no pattern changes microstrip 1, element 1"),
        (STATES[:, [0, 0, 2, 3, 4, 5, 6, 7]], "only 7 of the patterns are independent"),
        (2 * STATES, "holds 2, but the bench has codes 0 to 1"),
    ],
)
def test_too_few_or_impossible_patterns_are_named(tmp_path, states, message):
    with pytest.raises(InputError, match=message):
        logged(write(tmp_path / "log.csv", *CELLS["digits"], states))


def test_a_log_of_another_array_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"--set array\.feed=combined"):
        logged(write(tmp_path / "log.csv", *CELLS["digits"]), bench_with({"array.bias.bits": 1}).array)
    with pytest.raises(InputError, match=r"line 2: .* is no pattern of 2 × 4"):
        logged(write(tmp_path / "log.csv", "pattern", lambda state: joined("")(state[1:])))


@pytest.mark.slow
def test_a_log_is_fitted_and_one_whose_readings_are_shuffled_is_refused(cli, tmp_path):
    planted, hertz = Planted(bench_with()), np.linspace(3.35e9, 3.65e9, 5)
    volts = np.random.default_rng(1).integers(0, 256, (90, 2, 4)) * 20 / 255
    s21 = np.array([planted.s21(frame, hertz) for frame in volts])
    np.savez(tmp_path / "log.npz", volts=volts, S21=s21, freq=hertz)
    command = "calibrate", "--from", "log.npz", "--set=array.microstrips=2", "--set=array.elements=4", "--json"
    assert json.loads(cli(*command, "--out", "cal.npz").stdout)["coupled_nmse_db"] < -25
    np.savez(tmp_path / "log.npz", volts=volts[:24], S21=s21[24:48, :, 2], freq=hertz[2])
    assert "too few, or the order" in cli(*command, "--out", "bad.npz", status=2).stderr
    assert not (tmp_path / "bad.npz").exists()
