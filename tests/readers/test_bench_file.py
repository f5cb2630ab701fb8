"""Bench files as people type and save them."""

from pathlib import Path

import pytest
import yaml
from hypothesis import given, strategies as st

from dmactl.errors import InputError
from dmactl.readers.settings_file import load_bench, read_yaml
from dmactl.settings.bench import Bench
from dmactl.settings.fields import Settings

TEXT = """# 3 µs, 20 °C
array:
  microstrips: 4
  frequency: 3.5e9
  bias: {bits: 12, max: 22.5 V, settle: 3 µs}
link: {users: 2, max_power: [10 dBm, -3 dBm]}
"""


@pytest.fixture
def load(tmp_path):
    def run(text, overrides=None, encoding="utf-8"):
        (tmp_path / "b.yaml").write_bytes(text.encode(encoding))
        return load_bench(tmp_path / "b.yaml", overrides)

    return run


def test_values_are_in_si_units_and_absent_keys_are_the_default(load):
    bench = load(TEXT)
    assert (bench.array.frequency, bench.array.bias.max, bench.array.bias.settle) == (3.5e9, 22.5, 3e-6)
    assert bench.link.max_power == pytest.approx((0.01, 0.000501187))
    assert load("{}") == load("array:\nlink:\n") == load_bench() == Bench()
    assert load(yaml.safe_dump(bench.model_dump(mode="json"))) == bench


@pytest.mark.parametrize("text", ["", "\ufeff \r\n", "# nothing\n", "---\n"])
def test_an_empty_file_is_not_taken_for_the_twin(load, text):
    with pytest.raises(InputError, match=r"b\.yaml is empty"):
        load(text, {"link.users": 2})


def test_a_value_that_can_only_be_in_another_unit_is_refused_by_its_line(load):
    with pytest.raises(InputError, match=r"line 5: array\.bias\.max: 20000 V .* write 20000 mV"):
        load(TEXT.replace("22.5 V", "20000"))
    with pytest.raises(InputError, match=r"^--set array\.element_spacing: .* 17 mm, write 0\.198"):
        load(TEXT, {"array.element_spacing": "17"})
    assert load(TEXT, {"array.bias.max": "200 V", "array.microstrip_spacing": 4}).array.bias.max == 200


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp1250"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_any_encoding_and_line_end(load, encoding, newline):
    assert load(TEXT.replace("\n", newline), encoding=encoding) == load(TEXT)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("3.5e9", "3,5 GHz"),
        ("3.5e9", "'3.5\u00a0GHz'\t# tab"),
        ("22.5 V", "22,5 V"),
        ("microstrips: 4", "microstrips:\t04\n\t\n  element_spacing: 0,2"),
        ("{bits: 12, ", "{<<: &dac {bits: 12, max: 1 V}, "),
        ("bits: 12, max", "bits: 1.2e1,max"),
    ],
)
def test_other_spellings_mean_the_same(load, old, new):
    assert load(TEXT.replace(old, new)) == load(TEXT)


def test_paths_are_relative_to_where_they_were_typed(load, tmp_path):
    assert load("calibration: cal.npz").calibration == tmp_path / "cal.npz"
    assert load("calibration: cal.npz", {"calibration": "2024"}).calibration == Path.cwd() / "2024"


@pytest.mark.parametrize("name", ["COM3", r"\\.\COM10", r"C:\Users\new\table.npz", r"data\new.npz", "no", "010"])
@pytest.mark.parametrize("quote", ["", "'", '"'])
def test_windows_names_and_yaml_lookalikes_stay_text(load, name, quote):
    assert load(f"sounder:\n  variable: {quote}{name}{quote}\n").sounder.variable == name
    assert load_bench(None, {"sounder.variable": f"{quote}{name}{quote}"}).sounder.variable == name


def test_a_com_port_is_not_taken_for_a_file(load):
    assert load("array: {backend: serial, port: COM3}").array.port == "COM3"


def test_overrides_change_only_what_they_name(load):
    bench = load(
        TEXT + "calibration: c.npz", {"array.bias": "{max: 9,5 V}", "link.antennas": "[1, 2]", "calibration": ""}
    )
    assert (bench.array.bias.max, bench.array.bias.bits, bench.link.antennas) == (9.5, 12, (1, 2))
    assert bench.calibration is None


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("microstrips", "microstrip", r"b.yaml, line 3: array: unknown key 'microstrip'. Did you mean 'microstrips'"),
        ("link:", "array:", r"line 6: the key 'array' is repeated \(first on line 2\)"),
        ("bits: 12", "bits: 12, bits: 8", "line 5: the key 'bits' is repeated"),
        ("3.5e9", "3.5 V", "line 4: array.frequency: '3.5 V' is not a frequency"),
        ("3.5e9", "", "line 4: array.frequency: the value is missing"),
        ("-3 dBm", "15", r"line 6: link.max_power\[1\]: '15' needs a unit"),
        ("users: 2", "users: 3", "line 6: link.max_power: 2 values for 3 users"),
        ("bits: 12", "bits: 17", "line 5: array.bias.bits: should be less than or equal to 16, but is '17'"),
        ("microstrips: 4", "microstrips: 1,000", "line 3: .* expected a whole number, but found '1,000'"),
        ("microstrips: 4", "microstrips: 4.5", "expected a whole number"),
        ("microstrips: 4", "element_spacing: .nan", "line 3"),
        ("microstrips: 4", "backend: serail", "line 3: .*Did you mean 'serial'"),
        ("microstrips: 4", "port: COM3", "line 3: .*unknown key 'port'.*back end 'sim'"),
        ("  frequency", "\tfrequency", "line 4: .*spaces, not tabs"),
        ("frequency: ", "frequency:", "line 4: .*a space follows each colon"),
        ("3 µs}", "3 µs", "line 5: .*brackets"),
        ("3.5e9", "!!python/name:os.getcwd", "line 4: the tag"),
        ("link:", "---\nlink:", "line 6: .*second document"),
        ("3.5e9", "&a [*a]", "limit of 32 levels"),
        ("3.5e9", "[" * 5000, "limit of 32 levels"),
        ("3.5e9", "x" * 300_000, "limit of 0.25 MiB"),
    ],
    ids=lambda text: text[:20],
)
def test_mistakes_are_named_with_their_line(load, old, new, message):
    with pytest.raises(InputError, match=message):
        load(TEXT.replace(old, new))


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("link.max_power", "15", "^--set link.max_power: '15' needs a unit"),
        ("link.user", "2", "^--set link.user: .*Did you mean 'users'"),
        ("array.bias.min", "30 V", r"^--set array.bias.min: .*min \(30 V\) must be below max"),
        ("link.antennas", "[1, 2", "^--set link.antennas: .*not valid YAML"),
        ("link..users", "2", "is not a key"),
    ],
)
def test_mistakes_in_overrides_are_named_by_key(load, key, value, message):
    with pytest.raises(InputError, match=message):
        load(TEXT, {key: value})


def test_other_settings_files_follow_the_same_rules(tmp_path):
    class Profile(Settings):
        terminator: str
        channels: int

    (tmp_path / "p.yaml").write_text('terminator: "\\r\\n"\nchannels: 3\n')
    assert read_yaml(tmp_path / "p.yaml", Profile) == Profile(terminator="\r\n", channels=3)
    (tmp_path / "p.yaml").write_text("channels: 3\n")
    with pytest.raises(InputError, match=r"p\.yaml: terminator: this key is needed"):
        read_yaml(tmp_path / "p.yaml", Profile)


@given(
    place=st.integers(0, len(TEXT)),
    cut=st.integers(0, 12),
    typed=st.text("{}[],:-&*!?|>'\"\\ \n\t0e.a\x07", max_size=5),
)
def test_any_slip_gives_a_bench_or_a_message(tmp_path, place, cut, typed):
    (tmp_path / "b.yaml").write_text(TEXT[:place] + typed + TEXT[place + cut :], encoding="utf-8")
    try:
        assert isinstance(load_bench(tmp_path / "b.yaml"), Bench)
    except InputError as fault:
        assert "b.yaml" in str(fault)
