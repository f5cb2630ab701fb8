"""Calibrating from what varactor labs measure and simulate, in the layouts of their tools."""

import json

import numpy as np
import pytest
from calibration_rigs import bench_with, write_s2p

import dmactl
from dmactl.calibration import Setup, import_sweeps
from dmactl.calibration.sweeps import at_frequency
from dmactl.errors import DmactlWarning, InputError

BENCH = bench_with()
HERTZ = np.linspace(3.4e9, 3.6e9, 21)
VOLTS = np.array([0, 1.5, 3, 5, 8, 12, 16, 20])


def cell(volts, hertz=3.5e9):
    """A lossy resonator in front of a ground plane."""
    detuning = 40 * (hertz / (3.4e9 + 5e7 * np.sqrt(volts)) - 1)
    return 1.8 / (1 + 1j * detuning) - 1


def check(sweeps, parameter=None, tolerance=1e-5):
    sweep = sweeps.elements[0, 0]
    assert np.allclose(sweep.volts, VOLTS)
    assert np.allclose(at_frequency(sweeps.frequencies_hz, sweep.s21, 3.5e9), cell(VOLTS), atol=tolerance, rtol=0)
    assert parameter in (None, sweeps.parameter)


def row(form, volts, hertz):
    s = cell(volts, hertz)
    parts = {"re": s.real, "im": s.imag, "db": 20 * np.log10(abs(s)), "lin": abs(s), "rad": np.angle(s), "s": s}
    scaled = {"v": volts, "mv": 1e3 * volts, "hz": hertz, "mhz": hertz / 1e6, "ghz": hertz / 1e9}
    return form.format(**parts, **scaled, deg=np.angle(s, deg=True))


def sweep_text(head, form, volts, tail=""):
    return "\n".join([head.replace("@", f"{volts:g}"), *(row(form, volts, hertz) for hertz in HERTZ), tail])


ANALYSERS = {
    "keysight": (
        "!CSV A.01.01\n!Maker,N0000,1,A.1\n!Date: Monday, May 4, 2020 10:00:00\n\nBEGIN CH1_DATA\n"
        "Freq(Hz),S11(REAL),S11(IMAG),S21(REAL),S21(IMAG)",
        "{hz},0.1,0,{re},{im}",
        "END\n\nBEGIN CH2_DATA\nFreq(Hz),S22 Log Mag(dB)\n1e9,-3\nEND",
    ),
    "keysight displayed": ("BEGIN CH1_DATA\nFreq(Hz),S21 Lin Mag(U),S21 Phase(°)", "{hz},{lin},{deg}", "END"),
    "fieldfox": ("! FILETYPE CSV\n! DATA Freq,S21(dB),S21(deg)\n! FREQ UNIT Hz\nBEGIN", "{hz},{db},{deg}", "END"),
    "fieldfox units": (
        "! DATA Freq,S21,S21\n! FREQ UNIT MHz\n! DATA UNIT dB,Degrees\nBEGIN",
        "{mhz},{db},{deg}",
        "END",
    ),
    "fieldfox one unit": ("! DATA Freq,S21 Log Mag,S21 Phase(°)\n! DATA UNIT dB\nBEGIN", "{hz},{db},{deg}", "END"),
    "fieldfox parts": ("! DATA Freq,S21,S21\n! DATA UNIT Real,Imag\nBEGIN", "{hz},{re},{im}", "END"),
    "rohde": ("# Version 1.00\n#\nfreq[Hz];re:Trc1_S21;im:Trc1_S21;", "{hz};{re};{im};", ""),
    "rohde polar": ("freq[Hz];db:Trc2_S21;ang:Trc2_S21;", "{hz};{db};{deg};", ""),
    "rohde memory": ("freq;reTrc1_S21;imTrc1_S21;reMem2[Trc1]_S21;imMem2[Trc1]_S21;", "{hz};{re};{im};1;0;", ""),
    "copper mountain": (
        "! MAKER, S0, 1, 20.1\n! Date: 04.05.2020 10:00:00\n! Stimulus(Hz), S21(dB), S21(°)",
        "{hz}, {db}, {deg}",
        "",
    ),
    "librevna": ("Frequency,S21_Magnitude,S21_Phase,S11_Magnitude,S11_Phase,", "{hz},{db},{deg},-9,1,", ""),
    "full-width": ("Freq（GHz）,S21（dB）,S21（º）", "{ghz},{db},{deg}", ""),
    "numpy": ("# f_MHz re im", "{mhz} {re} {im}", ""),
    "pandas": (",freq_hz,s21", "0,{hz},{s}", ""),
}


@pytest.mark.parametrize("name", ANALYSERS)
def test_an_analysers_csv_for_each_bias(tmp_path, name):
    head, form, tail = ANALYSERS[name]
    for volts in VOLTS:
        (tmp_path / f"dut_{volts:g}V.CSV").write_text(sweep_text(head, form, volts, tail), encoding="utf-16")
    (tmp_path / "notes 2.txt").write_text("not a sweep")
    check(import_sweeps(tmp_path, BENCH.array))


def long_table(head, form):
    return "\n".join([head, *(row(form, volts, hertz) for hertz in HERTZ for volts in VOLTS[::-1])])


def hfss_wide():
    names = [f'''"{part}(S(1,1)) [] - $Vd='{1e3 * v:g}mV' w='2mm'"''' for part in ("re", "im") for v in VOLTS]
    rows = [[hertz / 1e9, *cell(VOLTS, hertz).real, *cell(VOLTS, hertz).imag] for hertz in HERTZ]
    return "\n".join(",".join(map(str, cells)) for cells in [['"Freq [GHz]"', *names], *rows])


def cst(*parts):
    head = '#Parameters = {{h=1.5; Vbias=@; w=2}}\n#"Frequency / GHz"\t{}\n#-----------'
    return "".join(sweep_text(head.format(names), "{ghz}\t" + form, v) for names, form in parts for v in VOLTS)


TABLES = {
    "hfss": long_table(
        '"Vd [V]","Phi [deg]","Freq [MHz]","mag(S(FloquetPort1:1,FloquetPort1:1)) []",'
        '"ang_rad(S(FloquetPort1:1,FloquetPort1:1)) [rad]"',
        "{v},0,{mhz},{lin},{rad}",
    ),
    "hfss wide": hfss_wide(),
    "cst": cst(('"SZmax(1),Zmax(1) (3) [Re]"\t"SZmax(1),Zmax(1) (3) [Im]"', "{re}\t{im}")),
    "cst by quantity": cst(('"S1,1 (7) [Magnitude]"', "{db}"), ('"S1,1 (7) [Phase]"', "{deg}")),
    "ads": long_table("Vtune\tfreq\tdB(S(2,1))\tphase(S(2,1))", "{v}\t{ghz} GHz\t{db}\t{deg}"),
    "ads unquoted": long_table("Vdc,freq,real(S(2,1)),imag(S(2,1))", "{v},{hz},{re},{im}"),
    "units row": long_table("bias;frequency;|S11|;phase\nmV;GHz;-;rad", "{mv};{ghz};{lin};{rad}").replace(".", ","),
    "spaced": long_table("Bias (V)  Freq [GHz]  Gain (dB)  Phase (deg)", "{v}  {ghz}  {db}  {deg}"),
    "titled blocks": "MHz,re,im\n" + "".join(sweep_text("bias = @ V", "{mhz},{re},{im}", v) for v in VOLTS),
    "one tone": "3.5 GHz cell, span 0 MHz\nV,amplitude,rad\n"
    + "\n".join(row("{v},{lin},{rad}", v, 3.5e9) for v in VOLTS),
    "repeats": long_table("run,V,freq,re,im", "1,{v},{ghz},{re},{im}\n2,{v},{ghz},{re},{im}"),
}


@pytest.mark.parametrize("name", TABLES)
def test_one_table_of_biases_and_frequencies(tmp_path, name):
    (tmp_path / "table.txt").write_text(TABLES[name], encoding="utf-8")
    check(import_sweeps(tmp_path / "table.txt", BENCH.array))


def test_a_second_swept_variable_and_a_frequency_in_the_name_are_not_ignored(tmp_path):
    (tmp_path / "two.txt").write_text(TABLES["cst"] + TABLES["cst"].replace("w=2", "w=2.1"))
    with pytest.raises(InputError, match="2 values of 'w'"):
        import_sweeps(tmp_path / "two.txt", BENCH.array)
    for name in ("cell_3_5GHz.csv", "cell_3p6GHz.csv"):
        (tmp_path / name).write_text(TABLES["one tone"].partition("\n")[2])
    check(import_sweeps(tmp_path / "cell_3_5GHz.csv", BENCH.array))
    with pytest.raises(InputError, match=r"--frequency 3\.6GHz"):
        import_sweeps(tmp_path / "cell_3p6GHz.csv", BENCH.array)


def test_s11_is_taken_when_it_is_all_there_is_or_is_asked_for(tmp_path):
    forms = {"one.s1p": "", "unmeasured.s2p": " 0 0 0 0 0 0", "both.s2p": " 0.001 0 0 0 0 0"}
    for name, rest in forms.items():
        (tmp_path / name).mkdir()
        for volts in VOLTS:
            text = sweep_text("# Hz S RI R 50", "{hz} {re} {im}" + rest, volts)
            (tmp_path / name / f"{volts}V{name[-4:]}").write_text(text)
        check(import_sweeps(tmp_path / name, BENCH.array, setup=Setup("S11" if "both" in name else None)), "S11")
    assert import_sweeps(tmp_path / "both.s2p", BENCH.array).parameter == "S21"


def test_a_simulators_touchstone_files_give_their_bias_in_a_comment(tmp_path):
    for run, volts in enumerate(VOLTS[::-1]):
        head = "! Parameters = {Vbias=@; w=2}\n# GHz S RI"
        (tmp_path / f"cell_{run}.s1p").write_text(sweep_text(head, "{ghz} {re} {im}", volts))
    check(import_sweeps(tmp_path, BENCH.array))
    (tmp_path / "cell_0.s1p").rename(tmp_path / "cell_2V.s1p")
    with pytest.raises(InputError, match="the name gives `volts` as 2, but the file as 20"):
        import_sweeps(tmp_path, BENCH.array)


@pytest.mark.parametrize(
    "names", ["{v}V_{n}", "V{v:.1f} ({n})", "run{n}_{v:.1f}V", "{v}V_rep_{n}", "20200504_1{n}0000_{v}V"]
)
def test_repeats_are_averaged_and_their_scatter_is_reported(tmp_path, names):
    for volts in VOLTS:
        for repeat in (1, 2, 3):
            write_s2p(
                tmp_path / f"{names.format(v=volts, n=repeat)}.s2p", HERTZ, cell(volts, HERTZ) + 0.01 * (repeat - 2)
            )
    sweeps = import_sweeps(tmp_path, BENCH.array)
    check(sweeps)
    power = (abs(cell(VOLTS[:, None], HERTZ[4:-4])) ** 2).mean()
    assert (sweeps.repeats, sweeps.scatter_db) == (3, pytest.approx(10 * np.log10(1e-4 / power), abs=0.1))


@pytest.mark.parametrize(
    "hertz", [np.full(4, 3.5e9 + 1e4), np.r_[HERTZ[:11], HERTZ[10:]]], ids=["zero span", "segments"]
)
def test_readings_of_one_frequency_are_averaged(tmp_path, hertz):
    noise = np.where(abs(hertz - 3.5e9) < 1e6, 0.02 * (-1) ** np.arange(len(hertz)), 0)
    for volts in VOLTS:
        write_s2p(tmp_path / f"{volts}V.s2p", hertz, cell(volts, hertz) + noise)
    check(import_sweeps(tmp_path, BENCH.array), tolerance=1e-3)


def through_the_air(reflection, hertz=HERTZ):
    return 0.01j * np.exp(-2j * np.pi * hertz * 3e-9) + 0.02 * np.exp(-2j * np.pi * hertz * 7.1e-9) * reflection


@pytest.fixture
def free_space(tmp_path):
    for volts in VOLTS:
        write_s2p(tmp_path / "in" / f"{volts}V.s2p", HERTZ, through_the_air(cell(volts, HERTZ)))
    write_s2p(tmp_path / "in" / "empty_1.s2p", HERTZ, through_the_air(0))
    write_s2p(tmp_path / "in" / "plate_0V.s2p", HERTZ, through_the_air(-1))
    return tmp_path / "in", tmp_path / "in" / "empty_1.s2p", tmp_path / "in" / "plate_0V.s2p"


def test_references_give_the_cells_own_reflection(cli, tmp_path, free_space):
    folder, empty, plate = free_space
    done = cli("calibrate", "--from", folder, "--background", empty, "--plate", plate, "--out", "cal.npz", "--json")
    table, result = np.load(tmp_path / "cal.npz"), json.loads(done.stdout)
    assert np.allclose(table["response"][0, 0, 20:], cell(table["volts"][20:]), atol=0.03)
    assert (result["warnings"], result["parameter"], result["plate"]) == ([], "S21", str(plate))
    assert "less the background, with the plate as −1" in done.stderr


def test_a_reference_may_be_a_csv_on_another_grid_and_must_cover_the_carrier(tmp_path, free_space):
    folder, empty, plate = free_space
    plate.unlink()
    for path, hertz in (("plate.csv", np.linspace(3.3e9, 3.71e9, 200)), ("low.csv", HERTZ[:5])):
        rows = np.column_stack([hertz, through_the_air(-1, hertz).real, through_the_air(-1, hertz).imag])
        np.savetxt(tmp_path / path, rows, delimiter=",", header="Freq(Hz),S21(REAL),S21(IMAG)")
    check(import_sweeps(folder, BENCH.array, setup=Setup(None, empty, tmp_path / "plate.csv")), tolerance=1e-3)
    for wrong, message in ((tmp_path / "low.csv", r"low\.csv.*outside the sweep"), (empty, "no different")):
        with pytest.raises(InputError, match=message):
            import_sweeps(folder, BENCH.array, setup=Setup(None, empty, wrong))


@pytest.mark.slow
def test_an_implausible_scale_is_refused_unless_the_user_insists(tmp_path, free_space):
    folder, empty, plate = free_space
    with pytest.raises(InputError, match="not swapped"):
        dmactl.import_calibration(BENCH, folder, tmp_path / "cal.npz", background=plate, plate=empty)
    empty.unlink(), plate.unlink()
    with pytest.raises(InputError, match=r"largest response is 0.0.*--background and --plate.*--insist"):
        dmactl.import_calibration(BENCH, folder, tmp_path / "cal.npz")
    assert not (tmp_path / "cal.npz").exists()
    with pytest.warns(DmactlWarning, match="largest response is 0.0"):
        assert dmactl.import_calibration(BENCH, folder, tmp_path / "cal.npz", insist=True).verdict.warnings
    (tmp_path / "horn.csv").write_text("V,re,im\n0,0.3,0\n5,0.3,0.002\n10,0.3,0.004\n20,0.3,0.008")
    with pytest.warns(DmactlWarning, match="moves the response by only"):
        dmactl.import_calibration(BENCH, tmp_path / "horn.csv", tmp_path / "cal.npz")


def test_names_that_may_only_count_steps_are_doubted(tmp_path):
    def folder(name, form):
        (tmp_path / name).mkdir()
        for step, volts in enumerate(VOLTS, 1):
            write_s2p(tmp_path / name / form.format(step, round(12.75 * volts)), HERTZ, cell(volts, HERTZ))
        return tmp_path / name

    with pytest.raises(InputError, match=r"run from 1 to 8 in steps of 1.*meas_v\{volts\}"):
        import_sweeps(folder("a", "meas_v{}.s2p"), BENCH.array)
    import_sweeps(tmp_path / "a", bench_with({"array.bias.max": 8}).array)
    with pytest.raises(InputError, match="differ in more than a bias"):
        import_sweeps(folder("b", "sweep_v{}_DAC{}.s2p"), BENCH.array)


@pytest.mark.parametrize(("heading", "message"), [("Fréquence", "28"), ("wavelength (mm)", "Add a column")])
def test_a_frequency_in_other_words_is_not_ignored(tmp_path, heading, message):
    rows = [row("{v},28e9,{re},{im}", volts, 3.5e9) for volts in VOLTS]
    (tmp_path / "a.csv").write_text("\n".join([f"volts,{heading},real,imag", *rows]), encoding="utf-8")
    with pytest.raises(InputError, match=message):
        import_sweeps(tmp_path / "a.csv", BENCH.array)


def test_a_reference_too_coarse_to_interpolate_is_named(tmp_path):
    (tmp_path / "sweeps").mkdir()
    for volts in VOLTS:
        write_s2p(tmp_path / "sweeps" / f"{volts:g}V.s2p", HERTZ, cell(volts, HERTZ))
    coarse = np.arange(3.38e9, 3.65e9, 3.5e7)
    write_s2p(tmp_path / "empty.s2p", coarse, 0.1 * np.exp(-2j * np.pi * 12e-9 * coarse))
    with pytest.warns(DmactlWarning, match="turns by 151°"):
        import_sweeps(tmp_path / "sweeps", BENCH.array, setup=Setup(background=tmp_path / "empty.s2p"))
