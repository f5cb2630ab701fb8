"""`calibrate --from`: folders of Touchstone files, and CSV."""

import json
import shutil

import numpy as np
import pytest
from calibration_rigs import Planted, bench_with, nmse_db, write_s2p

from dmactl.api.calibrate_import import import_calibration
from dmactl.calibration.importing.files import import_sweeps
from dmactl.calibration.importing.meaning import interpret
from dmactl.calibration.table.fitting import fit_table
from dmactl.errors import DmactlWarning, InputError

HERTZ = np.linspace(3.3e9, 3.7e9, 21)
VOLTS = (0, 1, 2, 3.5, 5, 7, 10, 14, 20)


def from_folder(folder, bench, s21=None):
    return fit_table(interpret(import_sweeps(folder, bench.array), bench.array, s21), bench)


def from_csv(tmp_path, text, bench):
    (tmp_path / "rows.csv").write_text(text, encoding="utf-8")
    return fit_table(import_sweeps(tmp_path / "rows.csv", bench.array), bench)


def shifter(folder, names):
    """Files whose S21 has a phase of 0.1 radians a volt."""
    for name, volts in names.items():
        write_s2p(folder / name, HERTZ, np.full(len(HERTZ), 0.5 * np.exp(0.1j * volts)))


def save_elements(folder, planted, s21_of):
    for (strip, element), volts in ((place, v) for place in np.ndindex(planted.gain.shape) for v in VOLTS):
        frame = np.zeros(planted.gain.shape)
        frame[strip, element] = volts
        write_s2p(folder / f"k{strip}_l{element}_{volts}V.s2p", HERTZ, s21_of(frame, strip, element))


@pytest.mark.slow
def test_whole_volts_of_a_real_phase_shifter_predict_its_half_volts_and_drive_a_run(cli, shared, tmp_path):
    source, folder = shared / "data" / "phase_shifter_5g8", tmp_path / "whole"
    shutil.copytree(source, folder, ignore=shutil.ignore_patterns("*.5.s2p"), copy_function=shutil.copyfile)
    folder.chmod(0o755)
    (folder / "._V3.s2p").write_bytes(b"\0\5\26\7")
    arguments = "--from", folder, "--frequency", "5.79795GHz", "--set", "array.bias.max=22V", "--out", "cal.npz"
    result = json.loads(cli("calibrate", *arguments, "--json").stdout)
    table = np.load(tmp_path / "cal.npz")
    halves = sorted(source.glob("*.5.s2p"))
    rows = np.array([np.loadtxt(path, comments=("!", "#"))[159] for path in halves])
    predicted = np.interp([float(path.stem[1:]) for path in halves], table["volts"], table["response"][0, 0])
    assert (len(halves), set(rows[:, 0])) == (21, {5.79795e9})
    assert nmse_db(predicted, rows[:, 3] + 1j * rows[:, 4]) < -34
    assert result["holdout_nmse_db"] < -30
    assert (tmp_path / result["figure"]).read_bytes().startswith(b"\x89PNG")

    keys = [f"--set={key}={value}" for key, value in result["bench_keys"].items()]
    small = "--set=array.microstrips=2", "--set=link.users=2", "--set=sounder.captures=40"
    assert json.loads(cli("run", *keys, *small, "--cycles", 1, "--json").stdout)["cycles"][0]["state"] == "applied"
    refused = cli("run", "--calibration", "cal.npz", "--set", "array.bias.max=22V", "--cycles", 1, status=2)
    assert "array.frequency" in refused.stderr


def test_files_that_name_no_element_are_kept_as_measured_and_never_extrapolated(tmp_path):
    shifter(tmp_path, {"bias_2V.s2p": 2, "bias_4,5V.S2P": 4.5, "bias_9V.s2p": 9, "bias_25V.s2p": 25})
    table = from_folder(tmp_path, bench_with()).table
    assert (table.response.shape[:2], table.codes[0], table.codes[-1]) == ((1, 1), 26, 255)
    assert np.allclose(table.response[0, 0], 0.5 * np.exp(0.1j * table.volts))


def test_files_on_different_frequency_grids_are_each_read_at_the_carrier(tmp_path):
    for volts in (0, 10, 20):
        hertz = np.linspace(3.4e9, 3.63e9, 12 + volts)
        write_s2p(tmp_path / f"V{volts}.s2p", hertz, np.exp(0.1j * volts - 2j * np.pi * (hertz - 3.5e9) * 9e-9))
    table = from_folder(tmp_path, bench_with()).table
    assert np.allclose(table.response[0, 0], np.exp(0.1j * table.volts))


def test_a_sharp_resonance_is_followed_between_coarse_bias_points_and_never_conjugated(tmp_path):
    planted = Planted(bench_with(), quality=200)
    for volts in VOLTS:
        write_s2p(tmp_path / f"V{volts}.s2p", HERTZ, planted.response(np.full((2, 4), volts), HERTZ)[0, 0].conj())
    fitted = from_folder(tmp_path, planted.bench)
    assert nmse_db(fitted.table.response[0, 0], planted.table()[0, 0].conj()) < -45
    assert "not conjugated" in fitted.verdict.warnings[0]


@pytest.mark.slow
def test_sums_over_a_microstrip_are_recognised_and_separated(tmp_path):
    planted = Planted(bench_with(), dead=((1, 3),))
    save_elements(tmp_path / "in", planted, lambda frame, strip, element: planted.s21(frame, HERTZ)[strip])
    with pytest.warns(DmactlWarning, match="dead"):
        done = import_calibration(planted.bench, tmp_path / "in", tmp_path / "cal.npz")
    assert (done.s21, done.verdict.dead) == ("microstrip", ((1, 3),))
    assert nmse_db(done.table.response, planted.table()) < -35


@pytest.mark.slow
def test_each_elements_own_response_is_recognised_and_kept(tmp_path):
    planted = Planted(bench_with({"array.elements": 2}))
    save_elements(tmp_path, planted, lambda frame, strip, element: planted.response(frame, HERTZ)[strip, element])
    assert nmse_db(from_folder(tmp_path, planted.bench).table.response, planted.table()) < -45
    forced = from_folder(tmp_path, planted.bench, "microstrip")
    assert any("vna.probe.gain" in warning for warning in forced.verdict.warnings)


def test_a_hyphen_is_a_separator_only_where_it_cannot_be_a_minus(tmp_path):
    shifter(tmp_path, {"bias-0V.s2p": 0, "bias-4V.s2p": 4, "bias-8V.s2p": 8})
    assert import_sweeps(tmp_path, bench_with().array).elements[0, 0].volts.tolist() == [0, 4, 8]
    negative = bench_with({"array.bias.min": -10, "array.bias.max": 0})
    assert import_sweeps(tmp_path, negative.array).elements[0, 0].volts.tolist() == [-8, -4, 0]
    with pytest.raises(InputError, match="minus or a separator"):
        import_sweeps(tmp_path, bench_with({"array.bias.min": -10}).array)


@pytest.mark.parametrize(
    ("names", "keys", "message"),
    [
        (["V1.s2p", "V1.0.s2p", "V2.s2p"], {}, r"V1\.0\.s2p and V1\.s2p are both for 1 V"),
        (["V1.s2p", "V2.s2p"], {"array.frequency": "5GHz"}, r"V1\.s2p covers 3.3 to 3.7 GHz.*outside the sweep"),
        (["V1.s2p"], {}, "only one bias"),
        (["V21.s2p", "V22.s2p"], {}, "span 21 to 22 V"),
        (["k0_l0_1V.s2p", "k0_l0_2V.s2p"], {}, "nothing for microstrip 0, element 1"),
        (["k2_l0_1V.s2p"], {}, "microstrip 2, but the bench's run from 0 to 1"),
        (["k0_l0_1V.s2p", "V2.s2p"], {}, r"V2\.s2p names no microstrip"),
        (["V1.s2p", "V2.s2p", "meas_12.s2p"], {}, r"meas_12\.s2p: the name does not say"),
        (["0V.s2p", "0V_5.s2p", "1V.s2p", "1V_5.s2p"], {}, "underscore may be a decimal point"),
        (["cell0_0V.s2p", "cell1_2V.s2p", "cell2_4V.s2p"], {}, "underscore may be a decimal point"),
        (["cell_1_2.0V.s2p", "cell_2_2.0V.s2p", "9V.s2p"], {}, "differ in more than a bias"),
        (["cell_A_2V.s2p", "cell_B_2V.s2p", "9V.s2p"], {}, "differ in more than a bias"),
        (["2V_a.s2p", "9V_a.s2p", "2V_b.s2p"], {}, "both for 2 V, but differ"),
        (["2V_25C.s2p", "2V_60C.s2p", "9V.s2p"], {}, "differ in more than a bias"),
        (["2V_1.s2p", "9V_1.s2p", "2V_2.s2p"], {}, r"2V_1\.s2p and 2V_2\.s2p are both for 2 V, but differ"),
        (["0V.s2p", "500V.s2p", "1000V.s2p"], {}, "2 of the 3 lie outside"),
        (["thru.s2p"], {}, "no Touchstone file whose name carries a bias"),
    ],
)
def test_a_bad_folder_is_refused_by_name_and_nothing_is_written(tmp_path, names, keys, message):
    shifter(tmp_path / "in", {name: index for index, name in enumerate(names)})
    with pytest.raises(InputError, match=message):
        import_calibration(bench_with(keys), tmp_path / "in", tmp_path / "cal.npz")
    assert [path.name for path in tmp_path.iterdir()] == ["in"]


def test_a_csv_of_every_code_comes_back_unchanged_with_its_faults_named(tmp_path):
    bench = bench_with({"array.bias.bits": 5})
    true = Planted(bench, dead=((0, 2),), rewired={(1, 1): lambda volts: 3.0}).table()
    rows = [f"{c},{k},{e},{true[k, e, c].real},{true[k, e, c].imag}" for k, e, c in np.ndindex(true.shape)]
    fitted = from_csv(tmp_path, "\n".join(["code,microstrip,element,real,imag", *rows[::-1]]), bench)
    assert np.allclose(fitted.table.response, true)
    assert (fitted.verdict.dead, fitted.verdict.stuck) == (((0, 2),), ((1, 1),))


def test_a_response_that_turns_back_is_named(tmp_path):
    rows = [f"{volts},-3,{12 * (13 - abs(13 - volts))}" for volts in range(21)]
    assert from_csv(tmp_path, "\n".join(["volts,db,degrees", *rows]), bench_with()).verdict.non_monotonic == ((0, 0),)


def test_the_held_out_error_is_poor_for_scatter_and_null_for_two_points(tmp_path):
    rows = [f"{volts},-3,{degrees}" for volts, degrees in enumerate(np.random.default_rng(0).uniform(0, 120, 15))]
    scatter = from_csv(tmp_path, "\n".join(["volts,db,degrees", *rows]), bench_with()).verdict
    assert scatter.holdout_nmse_db > -10
    assert "poor" in scatter.warnings[0]
    two = from_csv(tmp_path, "volts,db,degrees\n0,0,0\n20,0,90", bench_with()).verdict
    assert (two.holdout_nmse_db, two.phase_coverage_deg) == (None, pytest.approx(90))
    assert "only two bias points" in two.holdout_method


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("volts,real,imag\n1,1,0\n2,0,1\n1,1,1", "line 2 and line 4 are both for 1 V"),
        ("code,real,imag\n0,1,0\n1023,0,1", "line 3: code 1023 is for another bias range"),
        ("code,volts,real,imag\n0,0,1,0\n255,30,0,1", "line 3: code 255 at 30 V is for another bias range"),
        ("re,im\n1,0\n0,1", "gives no bias"),
        ("f (MHz),volts,re,im\n3600,0,1,0\n3600,9,0,1", "covers 3.6 to 3.6 GHz"),
        ("freq,volts,re,im\n3.6,0,1,0\n3.6,9,0,1", "covers 3.6 to 3.6 GHz"),
        ("Cell B at 5.8 GHz\nvolts,re,im\n0,1,0\n9,0,1", "--frequency 5.8GHz"),
        ("# freq = 3.6e9\nvolts,re,im\n0,1,0\n9,0,1", "covers 3.6 to 3.6 GHz"),
        ("GHz,V,re,im\n3.4,0,1,0\n3.4,9,1,0.2\n3.6,0,0,1\n3.6,9,1,0", "changes too much from 3.4 to 3.6 GHz"),
        ("element,volts,real,imag\n0,0,1,0", "line 2 names no microstrip"),
        ("volts,real,imag\n0,1,0\n5,1,0\n9,1,0", "does not change with the bias"),
    ],
)
def test_a_bad_csv_is_refused_by_line(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        from_csv(tmp_path, text, bench_with())
