"""`--names`, names that are refused, and the advice that settles them."""

import json
import re

import numpy as np
import pytest
from calibration_rigs import bench_with, write_s2p

from dmactl.calibration import Setup, import_sweeps
from dmactl.errors import DmactlWarning, InputError

ARRAY = bench_with().array
HERTZ = np.linspace(3.4e9, 3.6e9, 3)


def shifted(volts):
    return 0.8 * np.exp(0.1j * np.asarray(volts))


def save(folder, names):
    for name, volts in names.items():
        write_s2p(folder / f"{name}.s2p", HERTZ, np.full(3, shifted(volts)))
    return folder


def is_right(sweeps, volts):
    sweep, volts = sweeps.elements[0, 0], np.unique(list(volts))
    return np.allclose(sweep.volts, volts) and np.allclose(sweep.s21, shifted(volts)[:, None], atol=1e-6)


@pytest.mark.parametrize(
    "names",
    [
        {"cell_tune0V": 0, "cell_tune1V": 1, "cell_tune1_5V": 1.5, "cell_tune3V": 3},
        {"meas0V": 0, "meas1_5V": 1.5, "meas3V": 3},
        {"run0V": 0, "run1_5V": 1.5, "run3V": 3},
        {"sweep0_0V": 0, "sweep0_5V": 0.5, "sweep1_0V": 1, "sweep1_5V": 1.5},
        {"tune1_0V": 1, "tune1_25V": 1.25, "tune1_5V": 1.5},
        {"V0": 0, "V0_5": 0.5, "V2": 2},
        {"0": 0, "2.5": 2.5, "7": 7},
        {"v1": 1, "v2": 2, "v3": 3},
        {"2V_25C": 2, "4V_26C": 4, "9V_26C": 9},
        {"cell_1_2.0V": 2, "cell_4_4.0V": 4, "cell_7_9.0V": 9},
    ],
    ids=lambda names: max(names),
)
def test_doubtful_names_are_refused_with_a_pattern_that_reads_them(tmp_path, names):
    with pytest.raises(InputError) as refusal:
        import_sweeps(save(tmp_path, names), ARRAY)
    offered = re.findall(r'--names "([^"]+)"', str(refusal.value))
    assert any([is_right(import_sweeps(tmp_path, ARRAY, Setup(names=each)), names.values()) for each in offered])  # noqa: C419


@pytest.mark.parametrize(
    "names",
    [
        {"cell2_0V": 0, "cell2_5V": 5, "cell2_10V": 10},
        {"run1_0V": 0, "run2_0V": 0, "run1_4V": 4, "run2_4V": 4},
        {"S21_0V": 0, "S21_500mV": 0.5, "S21_3V": 3},
        {"01_bias_0V": 0, "02_bias_4V": 4, "03_bias_8V": 8},
        {"step0_0V": 0, "step1_2.5V": 2.5, "step2_5V": 5},
        {"0V_off": 0, "5V_on": 5},
    ],
    ids=lambda names: max(names),
)
def test_names_whose_changing_parts_are_plain_need_no_flag(tmp_path, names):
    assert is_right(import_sweeps(save(tmp_path, names), ARRAY), names.values())


def test_each_name_is_printed_with_its_meaning(cli, tmp_path):
    save(tmp_path / "in", {f"r{r}-{code}": code * 20 / 255 for code in (0, 51, 255) for r in "ab"})
    done = cli("calibrate", "--from", "in", "--names", "r{repeat}-{code}.s2p", "--out", "cal.npz", "--json")
    assert "rb-51.s2p: 4 V, repeat b" in done.stderr
    assert len(json.loads(done.stdout)["names"]) == 6


@pytest.mark.parametrize(
    ("pattern", "message"),
    [
        ("{bias}V", "some of {volts}"),
        ("{volts}{volts}", "each once"),
        ("*_{volts}V", "two ways"),
        ("x{volts}", "no sweep"),
    ],
)
def test_a_pattern_that_settles_nothing_is_refused(tmp_path, pattern, message):
    with pytest.raises(InputError, match=re.escape(message)):
        import_sweeps(save(tmp_path, {"a_1_5V": 1.5, "a_2_5V": 2.5}), ARRAY, Setup(names=pattern))


@pytest.mark.slow
def test_files_named_for_on_and_off(cli, tmp_path):
    save(tmp_path / "in", {"Diodes OFF": 0, "Diodes ON": 20, "thru": 3})
    refused = cli("calibrate", "--from", "in", "--out", "cal.npz", status=2)
    advised = re.search(r"--set (\S+)\.", refused.stderr)[1]
    for key in (advised, "array.element=switched"):
        done = cli("calibrate", "--from", "in", "--out", "cal.npz", "--set", key)
        assert np.allclose(np.load(tmp_path / "cal.npz")["response"][0, 0], shifted([0, 20]), atol=1e-6)
    assert "Diodes ON.s2p: state 1" in done.stdout


@pytest.mark.parametrize("seed", range(15))
def test_no_comment_file_or_column_changes_a_flagged_import(tmp_path, seed):
    rng, volts = np.random.default_rng(seed), (0, 1.5, 4, 12)
    remarks = [
        "DACs ripple by a few mV",
        "Vbias = {n} V",
        "bias: {n} mV",
        "f = {n} MHz",
        "cell {n}, at 5.8 GHz",
        "dB",
    ]
    columns = ["note", "supply (V)", "temperature", "DAC ref [mV]", "phase error (deg)", "S11 (dB)", "run"]
    label = rng.choice(["cell_tune", "k1_l2_", "amp_on_5V_", "2.4GHz-", "mV", "state1_"])
    table, extra = seed % 2, list(rng.permutation(columns)[: rng.integers(4)])
    for value in volts:
        notes = [remark.format(n=rng.integers(99)) for remark in rng.permutation(remarks)[: rng.integers(5)]]
        s = shifted(value)
        if table:
            lines = [*(f"# {note}" for note in notes), ",".join(["Freq (Hz)", "S21 real", "S21 imag", *extra])]
            lines += [",".join(map(str, [f, s.real, s.imag, *rng.integers(9, size=len(extra))])) for f in HERTZ]
        else:
            lines = [*(f"! {note}" for note in notes), "# Hz S RI R 50"]
            lines += [f"{f} 0.1 0 {s.real} {s.imag} 0 0 0 0" for f in HERTZ]
        name = f"{label}{value:g}V".replace("1.5", "1_5") + (".csv" if table else ".s2p")
        (tmp_path / name).write_text("\n".join(lines))
    save(tmp_path, dict.fromkeys(rng.permutation(["7V", "thru", "old_3V", "k0_l0_on"])[:2], 19))
    with pytest.warns(DmactlWarning, match="passed over"):
        assert is_right(import_sweeps(tmp_path, ARRAY, Setup("S21", names=f"{label}{{volts}}V")), volts)


@pytest.mark.parametrize("port", ["FloquetPort1:{}", "Zmax({})", "{}0"])
def test_a_parameter_is_named_as_the_solver_or_our_advice_does(tmp_path, port):
    co, cross = (f"S({port.format(mode)},{port.format(1)})" for mode in (1, 2))
    head = ",".join(f'"{name}"' for name in ("Vb [V]", f"re({co})", f"im({co})", f"re({cross})", f"im({cross})"))
    rows = [f"{v},{shifted(v).real},{shifted(v).imag},0.001,{v / 1e4}" for v in (0, 5, 9)]
    (tmp_path / "a.csv").write_text("\n".join([head, *rows]))
    with pytest.raises(InputError, match="Choose one") as refusal:
        import_sweeps(tmp_path / "a.csv", ARRAY)
    for name in (co, re.search(r'--parameter "?([^"]+)"?\.', str(refusal.value))[1]):
        assert is_right(import_sweeps(tmp_path / "a.csv", ARRAY, Setup(name)), (0, 5, 9))


@pytest.mark.slow
def test_a_touchstone_files_port_names_decide_and_a_cross_polar_residue_is_refused(cli, tmp_path):
    (tmp_path / "in").mkdir()
    ports = [f"! Port[{2 * side + mode + 1}] = FloquetPort{side + 1}:{mode + 1}" for side, mode in np.ndindex(2, 2)]
    for volts in (0, 5, 20):
        s = np.outer([-1, 0.003, 1, 0.003], [1, 0, 0, 0]) * shifted(volts)
        rows = [" ".join(map(str, [hertz, *s.ravel().view(float)])) for hertz in HERTZ]
        (tmp_path / f"in/{volts}V.s4p").write_text("\n".join([*ports, "# Hz S RI R 50", *rows]))
    through = import_sweeps(tmp_path / "in", ARRAY, Setup("S(FloquetPort2:1,FloquetPort1:1)"))
    assert is_right(through, (0, 5, 20)) and through.parameter == "S31"
    assert "--parameter S11" in cli("calibrate", "--from", "in", "--out", "cal.npz", status=2).stderr
    cli("calibrate", "--from", "in", "--out", "cal.npz", "--parameter", "S11")
    assert np.load(tmp_path / "cal.npz")["response"][0, 0, 0] == pytest.approx(-0.8)


@pytest.mark.parametrize("remark", ["unlike the 5.8 GHz board", "f = 10 MHz"])
@pytest.mark.slow
def test_a_frequency_flag_outranks_a_comment(cli, tmp_path, remark):
    (tmp_path / "a.csv").write_text(f"# {remark}\nvolts,db,degrees\n0,-1,0\n20,-1,90")
    assert "--frequency" in cli("calibrate", "--from", "a.csv", "--out", "cal.npz", status=2).stderr
    cli("calibrate", "--from", "a.csv", "--out", "cal.npz", "--frequency", "3.5GHz")
