"""Flags and values as people type them."""

import json

import pytest
from small_bench import SMALL_FLAGS

import dmactl
from dmactl.settings import parse_quantity


@pytest.mark.parametrize(
    "line",
    [
        "set --volts 3 --microstrip 0 --microstrip 1",
        "set --volts 3 --microstrip 0 --element=1 --element 2",
        "set --volts 3 --volts 4",
        "steer --azimuth 10 --azimuth -20",
    ],
)
def test_a_repeated_flag_is_refused(cli, tmp_path, line):
    assert "is given 2 times" in cli(*line.split(), *SMALL_FLAGS, status=2).stderr
    assert not list(tmp_path.iterdir())


def test_a_script_may_override_its_own_output(cli, tmp_path):
    assert "The last is used" in cli("sound", "--out=a.npz", "--out=b.npz", *SMALL_FLAGS).stderr
    assert [path.name for path in tmp_path.glob("*.npz")] == ["b.npz"]


@pytest.mark.parametrize("line", ["steer --azimuth 20 --out beam.csv", "sound --out beam.H5"])
def test_an_output_is_what_its_name_says(cli, tmp_path, line):
    assert "Name it beam.npz" in cli(*line.split(), *SMALL_FLAGS, status=2).stderr
    assert not list(tmp_path.iterdir())


def test_letter_case_counts_only_where_it_could_be_another_prefix(cli):
    assert json.loads(cli("set", "--volts", "4000mv", "--json", *SMALL_FLAGS).stdout)["codes"][0][0] == 51
    assert (parse_quantity("5 MS", "time"), parse_quantity("2 CM", "length")) == (0.005, 0.02)
    for typed, kind in (("3500 MV", "voltage"), ("3 MA", "current"), ("3 mHz", "frequency")):
        with pytest.raises(dmactl.InputError):
            parse_quantity(typed, kind)
    typed = {"schedule.sounding": "ADAPTIVE", "twin.model": "Coupled"}
    assert dmactl.load_bench(None, typed) == dmactl.load_bench(None, {key: typed[key].lower() for key in typed})
    assert "a.npz does not exist" in cli("optimize", "a.npz", "--out=d.npz", "--csi=Statistical", status=2).stderr
