"""Wrong channel maps, limits and profiles are refused by name, before anything is connected."""

import re

import pytest
import yaml
from hypothesis import given, strategies as st
from instruments_bench import dialogue, visa_bench

from dmactl.drivers.sources.wiring import wirings
from dmactl.equipment.array import open_array
from dmactl.errors import EquipmentError, InputError
from dmactl.readers.settings_file import load_bench
from dmactl.settings.backends import find_backend
from dmactl.settings.bench import Bench

PROFILE = """\
model: Home-made source
identity: ACME
outputs: [{channels: 0-1, min: 0 V, max: 30 V}]
resolution: 1 mV
write_ending: "\\r\\n"
read: "V{channel}?"
set: "V{channel} {volts}"
"""


def source(channels, name="first", **keys):
    """An entry that is only ever validated."""
    return {"address": name, "profile": "qdac2", "channels": channels} | keys


@pytest.mark.parametrize(
    ("sources", "message"),
    [
        ([source("1-3")], r"element 3 \(microstrip 1, element 1\) is on no channels"),
        ([source("1-5")], "reach element 4, but the array's 4 elements"),
        ([source("1-2"), source("1-2", "second", drives="1-2")], r"element 1 \(microstrip 0, element 1\) is on 2"),
        ([source("1-3, 2")], "channels: 2 is listed twice"),
        ([source("1-4", drives="0-2")], "4 channels cannot drive 3 elements"),
        ([source("1-2"), source("3-4", "FIRST")], "listed 2 times"),
        ([source("1-4;*RST")], "neither a whole number nor a run"),
        ([source("1-999999")], "at most 4096"),
        ([source("1-4", gain=0)], "gain is a plain ratio"),
    ],
)
def test_a_wrong_map_is_refused(sources, message):
    with pytest.raises(InputError, match=message):
        visa_bench(sources, (2, 2))


@pytest.mark.parametrize(
    ("keys", "bias", "message"),
    [
        ({"channels": "24-25"}, {}, "has no channel 25"),
        ({}, {"max": 20}, "channel 1 .* gives -10 to 10 V, but array.bias needs 0 to 20 V"),
        ({"profile": "e36312a", "channels": "2, 1"}, {}, r"channel 1 .*element 1\) gives 0 to 6 V"),
        ({"profile": "e36312a", "channels": "2-3", "offset": "0.1 V"}, {}, "gives 0 to 25 V, but .* needs -0.1 to"),
        ({"profile": "e36312a", "channels": "2-3"}, {"bits": 14}, "Lower array.bias.bits"),
    ],
)
def test_a_bench_that_the_source_cannot_serve_is_refused(keys, bias, message):
    with dialogue() as address, pytest.raises(InputError, match=message):
        open_array(visa_bench([source("1-2", address) | keys], bias=bias))


@given(st.floats(-40, 40), st.sampled_from([-3, -1, 1, 2.5]), st.floats(-2, 2))
def test_no_command_is_beyond_the_channels_limits(volts, gain, offset):
    (wiring,) = wirings(visa_bench([source("1-2", gain=gain, offset=offset)]).array)
    needed = (volts - offset) / gain
    if abs(needed) > 10.000001:
        with pytest.raises(EquipmentError, match="beyond its profile's limits"):
            wiring.commands(0, volts)
    elif abs(needed) <= 10:
        sent = re.fullmatch(r"sour1:volt (-?[0-9]+(\.[0-9]+)?)", wiring.commands(0, volts)[-1])
        assert float(sent[1]) == pytest.approx(needed, abs=1e-6)


def bench_with_profile(folder, address, profile):
    (folder / "acme.yaml").write_text(profile, encoding="utf-8")
    (folder / "bench.yaml").write_text(
        "array:\n  backend: visa\n  microstrips: 1\n  elements: 1\n  bias: {bits: 1}\n"
        f"  sources:\n    - address: {address}\n      profile: acme.yaml\n      channels: 0\n",
        encoding="utf-8",
    )
    return load_bench(folder / "bench.yaml")


def test_a_users_profile_is_found_beside_the_bench_and_survives_storage(tmp_path):
    with dialogue(("*IDN?", "acme 1"), ("V0?", "0"), "V0 20", ("V0?", "20.000")) as address:
        bench = bench_with_profile(tmp_path, address, PROFILE)
        with open_array(Bench.model_validate(bench.model_dump(mode="json"))) as array:
            array.apply([[1]])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('set: "V{channel} {volts.real}"', "line 7.*not allowed here"),
        ('set: "V{channel} {volts:.0f}"', "not allowed here"),
        ('set: "V{channel} {volts!r}"', "not allowed here"),
        ('set: "V{} {volts}"', "not allowed here"),
        ('set: "V{channel} {volts"', "line 7"),
        ('set: "V{channel} 5"', "must contain {volts}"),
        ('set: "V{channel} {{volts}}"', "must contain {volts}"),
        ('set: "V1 {volts}"', "must contain {channel}"),
        ('set: "*RST\\nV{channel} {volts}"', "one line of plain ASCII"),
        ('sets: "V{channel} {volts}"', "Did you mean 'set'"),
        ('set: "V{channel} {volts}"\nformat: 2', "line 8.*format"),
    ],
)
def test_a_wrong_profile_is_refused(tmp_path, line, message):
    profile = PROFILE.replace('set: "V{channel} {volts}"', line)
    with dialogue() as address, pytest.raises(InputError, match=rf"acme\.yaml.*{message}"):
        open_array(bench_with_profile(tmp_path, address, profile))


def test_the_templates_load_and_name_no_address():
    visa, vna = find_backend("array", "visa").template, find_backend("sounder", "vna").template
    sections = {
        "array": {"backend": "visa", **yaml.safe_load(visa)},
        "sounder": {"backend": "vna", **yaml.safe_load(vna)},
    }
    bench = Bench.model_validate(sections)
    assert bench.array.sources == ()
    assert bench.vna.address is None

    uncommented = yaml.safe_load(re.sub(r"(?m)^# (?=[a-z ])", "", visa))
    array = Bench.model_validate({"array": {"backend": "visa", "microstrips": 3, **uncommented}}).array
    assert array.sources[0].channels == tuple(range(1, 25))
    assert array.slew.step == 1
