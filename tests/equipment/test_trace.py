"""`--trace`, `--version` and the hints."""

import re
import shlex
import sys
from datetime import datetime, timedelta
from importlib.metadata import version
from pathlib import Path

import pytest
from command_line import commands
from instruments_bench import Tap, visa_bench
from safety_jobs import served

from dmactl.cli.common import Call, shell_line
from dmactl.equipment.array import open_array
from dmactl.sims.virtual.bias_sources import VirtualQdac
from dmactl.sims.virtual.scpi import serve_lines


@pytest.fixture
def invoke(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(bench, *arguments, status=0):
        Path("bench.yaml").write_text(bench.model_dump_json(), encoding="utf-8")
        return cli(*arguments, status=status)

    return run


def traced(direction):
    lines = [line.split(" ", 3) for line in Path("trace.log").read_text(encoding="utf-8").splitlines()]
    for stamp, *_ in (line for line in lines if line[0] != "#"):
        assert abs(datetime.fromisoformat(stamp) - datetime.now()) < timedelta(hours=1)
    return [line[3] for line in lines if line[2] == direction]


def test_every_command_has_the_flag():
    assert len(commands()) >= 14
    assert all(any("--trace" in parameter.opts for parameter in command.params) for command in commands().values())


def test_a_serial_trace_has_every_byte_and_names_each_message_and_a_second_is_added(invoke):
    with served("framed") as (bench, board):
        for command in ("safe", "read"):
            invoke(bench, command, "--trace", "trace.log")
        for direction, line in ((">", board.to_board), ("<", board.to_host)):
            assert sum(len(bytes.fromhex(text.split("(")[0])) for text in traced(direction)) == line.bytes_sent
        invoke(bench, "read")
    assert [re.search(r"\((\w+)", text)[1] for text in traced(">")] == ["HELLO", "SAFE", "READ", "HELLO", "READ"]
    assert all("(OK " in text for text in traced("<"))


def test_an_instruments_trace_has_each_line(invoke):
    tap = Tap(VirtualQdac())
    with serve_lines(tap) as address:
        invoke(visa_bench([{"address": address, "profile": "qdac2", "channels": "1-2"}]), "safe", "--trace=trace.log")
    assert traced(">") == [repr(f"{message}\n") for message in tap.heard]
    assert traced("<")[0] == repr(f"{tap.instrument.identity}\n")
    assert len(traced("<")) == sum("?" in message for message in tap.heard)


@pytest.mark.parametrize("name", ["bench.yaml", ".", "missing/trace.log"])
def test_a_trace_destroys_nothing_and_never_keeps_safe_from_parking(invoke, name):
    with served("framed") as (bench, board):
        with open_array(bench) as array:
            array.apply([[1, 2], [3, 4]])
        assert "Error: --trace" in invoke(bench, "read", "--trace", name, status=2).stderr
        assert "without a trace" in invoke(bench, "safe", "--trace", name).stderr
        assert not board.codes().any()
    assert Path("bench.yaml").read_text(encoding="utf-8") == bench.model_dump_json()


def test_the_version(cli):
    assert cli("--version").stdout == f"dmactl {version('dmactl')}\n"


def test_a_hint_carries_the_flags_in_a_form_that_the_next_command_takes():
    flags = {"bench_file": Path("my bench.yaml"), "overrides": ["link.max_power=20 dBm"], "port": "COM3"}
    common = ["--bench", "my bench.yaml"]
    assert shlex.split(Call(calibration=Path("$cal.npz"), **flags).next("push", Path("-it's.npz"))) == [
        *["dmactl", "push", "./-it's.npz", *common, "--port", "COM3", "--calibration", "$cal.npz"],
        *["--set", "link.max_power=20 dBm"],
    ]
    assert shlex.split(Call(calibration=Path("c.npz"), **flags).next("status", "r")) == [
        *["dmactl", "status", "r", *common, "--set", "link.max_power=20 dBm", "--set", "array.backend=serial"],
        *["--set", "array.port=COM3", "--set", "calibration=c.npz"],
    ]


def test_quoting_for_windows(monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    words = [r"C:\lab\cal.npz", "C:\\R&D lab\\", "a=1,2", 'say "x"', ""]
    assert shell_line(*words) == r'C:\lab\cal.npz "C:\R&D lab\\" "a=1,2" "say ""x""" ""'
