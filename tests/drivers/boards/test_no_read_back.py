"""Boards that take bytes and cannot read them back: answers, sockets, retries, and what the commands claim."""

import json
import time
from contextlib import closing, contextmanager

import numpy as np
import pytest
from public_boards import Leonardo, once
from serial_benches import make_bench, on_port
from serial_wiretap import serving

import dmactl
from dmactl.equipment import NothingSentError, open_array
from dmactl.equipment.addresses import normal_names
from dmactl.errors import EquipmentError, StateUnknownError
from dmactl.sims import serve_board
from dmactl.sims.virtual.socket_port import SocketPort

pytestmark = pytest.mark.filterwarnings("ignore:frames are .* but not read back")
TEXT = {"write": "\xa5{packed}{xor8}", "ack": "\x06", "refusal": "\x15", "newline": "none", "read_back": False}
CODES, FRAME = np.array([[0, 0, 0, 0], [0, 1, 1, 0]]), b"\xa5\x06\xa3"
BRISK = {"array.timeout": 0.1, "array.boot_time": 20}


@contextmanager
def scripted(answers, text=None, changes=BRISK, protocol="tcp"):
    """Yields a bench, and what its board hears. The last of `answers` is repeated, and None ends the connection."""
    heard = []

    def respond(data):
        heard.append(data)
        return answers[min(len(heard), len(answers)) - 1]

    with closing(SocketPort(respond, lambda: None, protocol)) as port:
        yield on_port(make_bench((2, 4), 1), port.path, {"array.text": TEXT | (text or {}), **changes}), heard


@pytest.mark.parametrize("protocol", ["tcp", "udp"])
@pytest.mark.parametrize(
    ("ack", "answer"),
    [
        ("\x06", b"\x06"),
        ("\x06", b"latching 8 bits\r\n\x06done"),
        ("\x06", FRAME + b"\x06"),
        ("a", b"a"),
        ("OK", b"temp 31 C\r\nOK\r\nready\r\n"),
        ("OK\r\n", b"OK\r\n"),
        ("{any}OK {any}", b"> OK 12 us\n"),
    ],
)
def test_an_ack_is_found_among_chatter(ack, answer, protocol):
    with scripted([answer], {"ack": ack}, {}, protocol) as (bench, heard), open_array(bench) as array:
        array.apply(CODES)
    assert heard == [FRAME]


@pytest.mark.parametrize(
    ("ack", "answer", "complaint"),
    [
        ("\x06", b"\x15", "refused <a5 06 a3> with <15>"),
        ("\x06", FRAME, "did not answer"),
        ("\x06", None, "did not answer"),
        ("OK", b"NOT OK\n", "with 'NOT OK', not 'OK'"),
        ("a", b"bad frame", "not 'a'"),
        (None, b"\x15", "refused"),
    ],
)
@pytest.mark.slow
def test_nothing_else_passes_for_one_and_the_last_frame_is_forgotten(ack, answer, complaint):
    hasty = {"array.timeout": 0.25 if answer and answer != FRAME else 0.02, "array.boot_time": 0}
    with scripted([answer], {"ack": ack}, hasty) as (bench, _):
        with open_array(bench) as array, pytest.raises(StateUnknownError, match=complaint):
            array.apply(CODES)
        with pytest.raises(NothingSentError):
            dmactl.read(bench)


@pytest.mark.parametrize(
    ("protocol", "first"), [("tcp", b""), ("tcp", None), ("tcp", b"\x15"), ("udp", b""), ("udp", b"\x15")]
)
def test_a_lost_ack_a_refusal_and_a_dropped_connection_are_retried_with_the_whole_frame(protocol, first):
    with scripted([first, b"\x06"], protocol=protocol) as (bench, heard), open_array(bench) as array:
        array.apply(CODES)
        assert array.interruptions == (first is None)
    assert len(heard) >= 2
    assert set(heard) == {FRAME}


def test_a_board_that_comes_back_is_reached_again_and_one_that_does_not_is_named():
    plain = on_port(make_bench((2, 4), 1), "tcp://127.0.0.1:1", {"array.text": TEXT})
    with serve_board(plain, text=plain.array.text) as board:
        bench = on_port(plain, board.port, {"array.boot_time": 0})
        with open_array(bench) as array:
            board.unplug()
            board.plug()
            array.apply(CODES)
            assert np.array_equal(board.codes(), CODES)
            board.unplug()
            with pytest.raises(StateUnknownError, match="link was lost"):
                array.apply(CODES)
        with pytest.raises(EquipmentError, match=f"{board.port} cannot be reached"):
            open_array(bench)


def test_with_no_ack_a_frame_is_sent_once_and_a_closed_udp_port_is_still_noticed():
    with scripted([b""], {"ack": None, "refusal": None}, {"array.boot_time": 0}, "udp") as (bench, heard):
        with open_array(bench) as array, pytest.warns(dmactl.DmactlWarning, match="sent but not read back"):
            array.apply(CODES)
        while not heard:
            time.sleep(0.01)
    assert heard == [FRAME]
    with pytest.raises(StateUnknownError, match="nothing takes datagrams"):
        dmactl.safe(on_port(bench, bench.array.port, {"array.timeout": 0.02, "array.boot_time": 0}))


@pytest.mark.parametrize("way", ["spoil_in", "spoil_out"])
@pytest.mark.slow
def test_with_no_ping_a_serial_board_is_filled_up_before_the_frame_is_repeated(way):
    board, text = Leonardo(), TEXT | {"write": "\x01{packed}", "order": Leonardo.PINS.tolist()}
    setattr(board, way, once(lambda data: data[:-3]))
    codes = np.random.default_rng(0).integers(0, 2, (8, 12))
    with serving(board) as port:
        bench = on_port(make_bench((8, 12), 1), port, {"array.text": text, **BRISK, "array.timeout": 0.2})
        with open_array(bench) as array:
            array.apply(codes)
        assert np.array_equal(board.patterns[-1], codes)
        assert board.pending == b""


def test_a_job_that_never_closed_or_another_wiring_leaves_no_claim():
    with scripted([b"\x06"]) as (bench, _):
        dmactl.safe(bench)
        assert not dmactl.read(bench).codes.any()
        with pytest.raises(NothingSentError):
            dmactl.read(on_port(bench, bench.array.port, {"array.text.bit_order": "lsb"}))
        with open_array(bench) as array:
            array.apply(CODES)
            with pytest.raises(NothingSentError):
                dmactl.read(bench)
        assert np.array_equal(dmactl.read(bench).codes, CODES)


@pytest.mark.slow
def test_every_command_works_and_says_once_that_nothing_is_read_back(cli, tmp_path):
    array = {"backend": "serial", "port": "tcp://HOST:1", "microstrips": 2, "elements": 4, "element": "switched"}
    document = {"array": array | {"text": TEXT}, "link": {"users": 1, "antennas": 1}, "sounder": {"captures": 40}}
    (tmp_path / "own.yaml").write_text(json.dumps(document), encoding="utf-8")
    np.savez(tmp_path / "pattern.npz", codes=CODES)
    with dmactl.emulate(dmactl.load_bench(tmp_path / "own.yaml"), write_bench=tmp_path / "bench.yaml") as served:
        assert "a5 06 a3" in cli("push", "pattern.npz", "--dry-run").stdout
        assert "dmactl safe" in cli("read", status=1).stderr
        assert "nothing was sent" in cli("set", "--code", "1", "--microstrip", "0", status=1).stderr
        changed = np.array([[1, 1, 1, 1], CODES[1]])
        for command, left in [
            ("sound --out first.npz", 0 * CODES),
            ("push pattern.npz", CODES),
            ("set --code 1 --microstrip 0", changed),
            ("measure pattern.npz", changed),
            ("run --cycles 1 --out run", None),
            ("safe", 0 * CODES),
        ]:
            done = cli(*command.split())
            assert done.stderr.count("acknowledged but not read back") == 1, command
            assert "verified" not in done.stdout
            assert left is None or np.array_equal(served.codes(), left)
        assert "Last sent, and not read back" in cli("read").stdout
        assert json.loads(cli("read", "--json").stdout)["verified"] is False


@pytest.mark.parametrize("port", ["tcp://board", "udp://board:0", "tcp://:80", "tcp:board:80", "tcp://a..b:80"])
def test_an_address_needs_a_host_and_a_port(port):
    with pytest.raises(ValueError, match="tcp://HOST:PORT"):
        on_port(make_bench(), port)


def test_init_writes_a_dialogue_that_is_given_key_by_key(cli, tmp_path):
    keys = {"write": r"\xA5{packed}{xor8}", "ack": r"\x06", "newline": "none", "read_back": "false"}
    keys = {f"text.{key}": value for key, value in keys.items()} | {"element": "switched", "microstrips": 2}
    cli("init", "--backend", "serial", "--set", "array.elements=4", *(f"--set=array.{k}={v}" for k, v in keys.items()))
    bench = dmactl.load_bench(tmp_path / "bench.yaml")
    assert b"".join(bench.array_backend.preview(bench, CODES)) == FRAME


def test_doctor_does_not_blink_a_board_whose_codes_it_could_not_put_back():
    with scripted([b"\x06"]) as (bench, heard):
        radio = {"backend": "zmq", "address": bench.array.port, "sample_rate": "1 MHz", "full_scale": "-60 dBm"}
        checks = {
            check.name: check for check in dmactl.check_bench(on_port(bench, bench.array.port, {"sounder": radio}))
        }
    assert checks["sounder"].status == "skipped"
    assert not heard


def test_one_board_has_one_owner_however_its_address_is_spelt():
    assert normal_names("TCP://localhost:0080/") == normal_names("tcp://127.0.0.1:80") != normal_names("udp://[::1]:80")
