"""The three published boards' profiles: literal dialogues from their sources, line faults, and the emulator."""

import numpy as np
import pytest
from public_boards import MODELS, once, public_board
from serial_benches import random_frame

import dmactl
from dmactl.equipment import open_array
from dmactl.sims.virtual.line import NoisyLine
from dmactl.testing import ArrayContract

pytestmark = pytest.mark.filterwarnings("ignore:frames are acknowledged but not read back")
BRISK = {"array.timeout": 0.1}


def test_opensourceris_dialogue(tmp_path):
    left_half = np.repeat([[1, 0]], 8, axis=1).repeat(16, axis=0)
    with public_board("opensourceris", tmp_path, {"array.timeout": 5}) as (bench, board), open_array(bench) as array:
        assert array.describe().identity == "#SerNo: 12"
        assert b"".join(board.heard) == b"?SerialNo\n?SerialNo\n?Pattern\n"
        board.heard.clear()
        array.apply(left_half)
    assert board.heard == [b"!0x" + b"FF00" * 16 + b"\n", b"?Pattern\n"]


def test_metasurface_control_dialogue(tmp_path):
    codes = np.zeros((8, 12), int)
    codes[0, 0] = codes[1, 0] = codes[7, 11] = 1  # pins 1, 16 and 94
    with public_board("metasurface-control", tmp_path, {"array.timeout": 0.6}) as (bench, board):
        with open_array(bench) as array:
            assert not board.heard
            array.apply(codes)
        assert board.heard == [b"\xff", bytes.fromhex("01 40 00 80 00 00 00 00 00 00 00 00 02"), b"\xff"]


def test_openris_dialogue(tmp_path):
    codes = np.zeros((16, 16), int)
    codes[0, 0] = codes[15, 1] = 1
    rows = ["0 " * 31 + "1", "0 1" + " 0" * 30] + ["0 " * 31 + "0"] * 14
    with public_board("openris", tmp_path, {"array.timeout": 5}) as (bench, board), open_array(bench) as array:
        array.apply(codes)
    assert board.heard == [b"01" + ";".join(rows).encode()]


@pytest.mark.slow
@pytest.mark.parametrize("faulty", [False, True], ids=["clean", "line faults"])
@pytest.mark.parametrize("name", MODELS)
class TestPublicBoard(ArrayContract):
    """The contract's `read` is only the last frame sent on two of them, so each `apply` is checked on the model too."""

    @pytest.fixture
    def bench(self, name, faulty, tmp_path, monkeypatch, request):
        with public_board(name, tmp_path, BRISK) as (bench, board):
            rng = np.random.default_rng(list(request.node.name.encode()))
            if faulty and bench.array.text.read:
                board.spoil_in, board.spoil_out = NoisyLine(0.002, rng).carry, NoisyLine(0.002, rng).carry
            elif faulty:  # nothing could show that a byte was changed, so these lose bytes, answers and connections
                lost = None if board.over_tcp else b""
                board.spoil_in = lambda data: data[:-1] if rng.random() < 0.1 else data
                board.spoil_out = lambda data: [lost, b""][rng.integers(2)] if rng.random() < 0.1 else data
            apply = dmactl.DMAArray.apply

            def checked(array, codes):
                sent = apply(array, codes)
                assert np.array_equal(board.patterns[-1], sent)
                return sent

            monkeypatch.setattr(dmactl.DMAArray, "apply", checked)
            yield bench


@pytest.mark.parametrize("name", MODELS)
def test_doctor_sets_no_pattern_and_speaks_of_no_volts(name, tmp_path, cli):
    with public_board(name, tmp_path) as (_, board):
        done = cli("doctor")
    assert (board.patterns, board.pending) == ([], b"")
    assert " V" not in done.stdout + (tmp_path / "bench.yaml").read_text("utf-8").replace(" VNA", "")


FAULTS = {
    "the count is lost": lambda frame: frame[1:],
    "a byte is lost": lambda frame: frame[:5] + frame[6:],
    "a byte is doubled": lambda frame: frame[:6] + frame[5:],
    "the count is the largest": lambda frame: b"\x80" + frame[1:],
    "the count is refused": lambda frame: b"\x81" + frame[1:],
}


@pytest.mark.parametrize("fault", FAULTS.values(), ids=FAULTS)
@pytest.mark.parametrize("ones", [0, 0.2])
@pytest.mark.slow
def test_a_board_that_counts_bytes_is_brought_back_in_step(fault, ones, tmp_path):
    codes = (np.random.default_rng(1).random((8, 12)) < ones).astype(int)
    with public_board("metasurface-control", tmp_path, BRISK) as (bench, board), open_array(bench) as array:
        board.spoil_in = once(fault, lambda data: len(data) == 13)
        array.apply(codes)
        assert np.array_equal(board.patterns[-1], codes)
        assert board.pending == b""


def test_a_frame_that_another_program_left_unfinished_is_finished_first(tmp_path):
    with public_board("metasurface-control", tmp_path, BRISK) as (bench, board), open_array(bench) as array:
        board.pending = b"\x01\x55"
        codes = array.apply(random_frame(bench, 0))
        assert np.array_equal(board.patterns[-1], codes)


@pytest.mark.parametrize("name", MODELS)
def test_the_emulator_serves_what_init_wrote(name, tmp_path, cli):
    cli("init", "--board", name)
    with dmactl.emulate(dmactl.load_bench(tmp_path / "bench.yaml"), write_bench=tmp_path / "virtual.yaml") as served:
        assert served.port.startswith("tcp://127.0.0.1:") == (name == "openris")
        np.savez(tmp_path / "pattern.npz", codes=(codes := random_frame(served.bench, 0)))
        done = cli("push", "pattern.npz", "--bench", "virtual.yaml")
        assert np.array_equal(served.codes(), codes)
    assert ("verified" in done.stdout) == (name == "opensourceris")


def test_an_unknown_board_and_an_address_that_was_not_filled_in(cli):
    assert "Did you mean 'openris'" in cli("init", "--board", "open-ris", status=2).stderr
    cli("init", "--board", "OpenRIS")
    assert "in place of HOST" in cli("safe", status=2).stderr
