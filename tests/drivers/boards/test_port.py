"""Opening the port, losing it and getting it back."""

import errno
import os
import termios
import threading
from contextlib import closing

import numpy as np
import psutil
import pytest
import serial
import serial.tools.list_ports
from serial_benches import make_bench, on_board, on_port, random_frame
from serial_wiretap import Wiretap

from dmactl.drivers.boards import serial_port
from dmactl.drivers.boards.serial_port import open_port
from dmactl.equipment.array import open_array
from dmactl.errors import DmactlWarning, EquipmentError, InputError, StateUnknownError
from dmactl.readers.settings_file import load_bench
from dmactl.sims.virtual.board import serve_board
from dmactl.sims.virtual.pty_port import PtyPort

PLAIN = make_bench()


@pytest.fixture
def board(tmp_path):
    with serve_board(PLAIN, link=tmp_path / "board") as board:
        yield board


def test_a_second_program_is_told_that_the_port_is_in_use(board):
    with open_array(on_board(PLAIN, board)) as array:
        with pytest.raises(EquipmentError, match=r"is in use\. Close the other program"):
            open_array(on_board(PLAIN, board))
        assert not array.read().any()


def test_a_missing_port_and_a_plain_file(tmp_path):
    with pytest.raises(EquipmentError, match=r"does not exist.*by-id"):
        open_port(str(tmp_path / "ttyACM0"), 115200, 1)
    (tmp_path / "notes").write_bytes(b"mine")
    with pytest.raises(EquipmentError, match="cannot be opened as a serial port"):
        open_array(on_port(PLAIN, tmp_path / "notes"))
    assert (tmp_path / "notes").read_bytes() == b"mine"


@pytest.mark.parametrize(
    ("fault", "fix"),
    [
        (serial.SerialException(errno.EACCES, "could not open port"), "dialout"),
        (serial.SerialException("could not open port 'COM3': PermissionError(13, 'Access is denied.')"), "in use"),
        (serial.SerialException("could not open port 'COM3': FileNotFoundError(2, '')"), "does not exist"),
    ],
    ids=["forbidden", "busy on Windows", "missing on Windows"],
)
def test_faults_that_root_on_linux_cannot_meet(monkeypatch, fault, fix):
    def refuse(handle):
        raise fault

    monkeypatch.setattr(serial.Serial, "open", refuse)
    with pytest.raises(EquipmentError, match=fix):
        open_port("COM3", 115200, 1)


@pytest.mark.parametrize("name", ["loop://", "", "COM3\n"])
def test_only_device_names_are_ports(name):
    with pytest.raises(InputError, match="not a serial port"):
        open_port(name, 115200, 1)
    with pytest.raises(ValueError, match="not a serial port"):
        on_port(PLAIN, name)


@pytest.mark.parametrize("name", ["board", "COM12"])
def test_a_device_path_is_relative_to_the_bench_file(tmp_path, name):
    (tmp_path / "bench.yaml").write_text(f"array: {{backend: serial, port: {name}}}", encoding="utf-8")
    assert load_bench(tmp_path / "bench.yaml").array.port == (name if "COM" in name else str(tmp_path / name))


@pytest.mark.parametrize("text", [False, True], ids=["framed", "text"])
def test_an_unplugged_port_is_closed_and_then_reopened_without_listing_ports(tmp_path, monkeypatch, text):
    monkeypatch.setattr(serial.tools.list_ports, "comports", lambda *_: pytest.fail("ports were listed"))
    with serve_board(PLAIN, text=text, link=tmp_path / "board") as board, open_array(on_board(PLAIN, board)) as array:
        codes = array.apply(random_frame(PLAIN, 0))
        board.unplug()
        descriptors = psutil.Process().num_fds()
        with pytest.raises(StateUnknownError, match="link was lost"):
            array.apply(codes ^ 1)
        assert psutil.Process().num_fds() < descriptors
        with pytest.raises(StateUnknownError, match="does not exist"):
            array.read()
        board.plug()
        assert np.array_equal(array.read(), codes)


def test_a_board_that_lost_power_while_unplugged_gets_a_whole_frame(board):
    with open_array(on_board(PLAIN, board)) as array:
        codes = array.apply(random_frame(PLAIN, 1))
        board.unplug()
        board.reboot()
        board.plug()
        with pytest.raises(StateUnknownError):
            array.read()
        with pytest.warns(DmactlWarning, match="restarted"):
            array.apply(codes)
        assert np.array_equal(board.codes(), codes)


def test_a_closed_array_stays_closed(board):
    with open_array(on_board(PLAIN, board)) as array:
        pass
    with pytest.raises(EquipmentError, match="has been closed"):
        array.read()


def test_only_the_first_opening_can_reset_the_board_and_nothing_is_sent_while_it_boots(board, monkeypatch):
    waits = []
    monkeypatch.setattr(serial.Serial, "dsr", True)  # a pseudo-terminal has no modem lines
    monkeypatch.setattr(serial_port, "pause", lambda seconds, _: waits.append((seconds, board.to_board.bytes_sent)))
    terminal = os.open(board.port, os.O_RDWR | os.O_NOCTTY)
    try:
        attributes = termios.tcgetattr(terminal)
        attributes[2] |= termios.HUPCL
        termios.tcsetattr(terminal, termios.TCSANOW, attributes)
        for _ in range(2):
            open_array(on_board(PLAIN, board, {"array.boot_time": 7})).close()
        assert not termios.tcgetattr(terminal)[2] & termios.HUPCL
    finally:
        os.close(terminal)
    assert waits == [(7, 0)]


@pytest.mark.slow
def test_a_board_held_in_its_boot_loader_by_our_repeats_is_left_to_start(monkeypatch):
    def boot_loader(request):
        """Like a Mega's, it starts the firmware only once the line has been quiet."""
        for timer in timers:
            timer.cancel()
        timers.append(threading.Timer(1.0, start_firmware))
        timers[-1].start()
        return b""

    def start_firmware():
        tap.tricks = []
        port.send(tap.boot(PLAIN))

    monkeypatch.setattr(serial.Serial, "dsr", True)
    tap, timers = Wiretap(PLAIN), []
    with closing(PtyPort(tap.respond)) as port:
        with open_array(on_port(PLAIN, port.path, {"array.timeout": 0.02, "array.boot_time": 0.7})) as array:
            tap.tricks = [boot_loader] * 1000
            with pytest.raises(StateUnknownError, match="silent"):
                array.read()
            codes = array.apply(random_frame(PLAIN, 2))
        assert np.array_equal(tap.latched[-1], codes)


def test_the_virtual_boards_link_replaces_nothing_and_is_removed(tmp_path):
    with serve_board(PLAIN, link=tmp_path / "board"):
        with pytest.raises(InputError, match="name that is free"), serve_board(PLAIN, link=tmp_path / "board"):
            pass
        assert (tmp_path / "board").exists()
    assert not list(tmp_path.iterdir())
