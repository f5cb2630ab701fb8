"""The package is really installed, found through its entry point, and run against a model of the board."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from dmactl import Bench, EquipmentError, StateUnknownError, open_array
from dmactl.sims.virtual.pty_port import PtyPort
from dmactl.testing import ArrayContract

BOOT_TEXT = b"\nOpen Source RIS\nFirmware version: 1.1\nSerial no.:  12\nRow count: 16\nColumn count: 16\n\n#READY!\n"


class Board:
    """The dialogue of the board's firmware. `damage` edits the next commands, one each."""

    def __init__(self):
        self.pattern, self.number, self.heard, self.damage, self.boot_text = "0" * 64, 12, [], [], b""
        self._pending = b""

    def respond(self, data):
        *lines, self._pending = (self._pending + data).split(b"\n")
        boot_text, self.boot_text = self.boot_text, b""
        return boot_text + "".join(self._answer(line.decode()) for line in lines).encode()

    def _answer(self, line):
        self.heard.append(line)
        line = (self.damage.pop(0)(line) if self.damage else line).upper()
        if re.fullmatch("!0X[0-9A-F]{64}", line):
            self.pattern = line[3:]
            return "#OK\n"
        return {"?PATTERN": f"#0X{self.pattern}\n", "?SERIALNO": f"#SerNo: {self.number:3}\n"}.get(line, "")


@pytest.fixture(scope="module", autouse=True)
def installed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plugin")
    source = shutil.copytree(Path(__file__).parents[1], folder / "source")  # building leaves files behind
    offline = ["--no-deps", "--no-index", "--no-build-isolation", "--disable-pip-version-check"]
    subprocess.run([sys.executable, "-m", "pip", "install", *offline, "--target", folder / "site", source], check=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder / "site")
        yield folder / "site"


@pytest.fixture
def board():
    return Board()


@pytest.fixture
def bench(board):
    port = PtyPort(board.respond)
    yield Bench.model_validate({"array": {"backend": "opensourceris", "port": port.path}})
    port.close()


class TestContract(ArrayContract):
    pass


def test_the_dialogue_and_the_order_of_the_bits(board, bench):
    left_half, top_left = np.zeros((2, 16, 16), int)
    left_half[:, :8] = top_left[0, 0] = 1
    board.boot_text = BOOT_TEXT
    with open_array(bench) as array:
        assert array.describe().identity == "OpenSourceRIS no. 12"
        assert set(board.heard) == {"?SerialNo"}
        array.apply(left_half)
        assert list(dict.fromkeys(board.heard)) == ["?SerialNo", "!0x" + "FF00" * 16, "?Pattern"]
        array.apply(top_left)
        assert board.pattern == "8" + "0" * 63


@pytest.mark.parametrize("damage", [lambda line: line[:-1], lambda line: line[:-1] + "0"], ids=["silence", "wrong OK"])
def test_a_damaged_command_is_sent_again(board, bench, damage):
    with open_array(bench) as array:
        board.damage = [damage]
        array.apply(np.ones((16, 16)))
    assert board.pattern == "F" * 64


@pytest.mark.slow
def test_after_silence_the_board_must_be_the_same_one(board, bench):
    with open_array(bench) as array:
        board.damage, board.number = [lambda line: ""] * 4, 13
        with pytest.raises(StateUnknownError, match="no answer"):
            array.read()
        with pytest.raises(EquipmentError, match=r"board no\. 13, not no\. 12"):
            array.safe()


def test_a_bench_of_another_size_is_refused():
    with pytest.raises(ValueError, match="microstrips: 16"):
        Bench.model_validate({"array": {"backend": "opensourceris", "microstrips": 8}})


@pytest.mark.slow
def test_the_command_line_finds_it(board, bench, installed, tmp_path):
    def dmactl(*arguments):
        environment = {**os.environ, "PYTHONPATH": str(installed)}
        command = [sys.executable, "-m", "dmactl", *arguments]
        return subprocess.run(command, env=environment, cwd=tmp_path, stdout=subprocess.PIPE, check=True).stdout

    board.pattern = "0" * 63 + "1"
    dmactl("init", "--backend", "opensourceris")
    codes = json.loads(dmactl("read", "--set", f"array.port={bench.array.port}", "--json"))["codes"]
    assert np.argwhere(codes).tolist() == [[15, 15]]
