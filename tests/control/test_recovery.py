"""Faults and stops, with the real serial driver and a virtual board whose outputs can be seen."""

import signal
import sqlite3
import subprocess
import sys
from contextlib import closing

import numpy as np
import pytest
from small_bench import SMALL_FLAGS, small_bench

import dmactl
from dmactl.drivers.boards.serial_board import SerialBoard
from dmactl.errors import ParkedError
from dmactl.sims.twin.sounder import SimSounder
from dmactl.sims.virtual.board import serve_board

pytestmark = pytest.mark.filterwarnings("ignore:the bench has no calibration")
CAPTURES = 60  # in the first cycle: 40 through probe patterns, and 20 through the design


@pytest.fixture
def board(tmp_path):
    with serve_board(small_bench(), link=tmp_path / "port") as served:
        yield served


def fail_captures(monkeypatch, when, fault=None):
    capture = SimSounder.capture

    def faulty(self, index):
        if when(index):
            raise fault or dmactl.EquipmentError("the radio is silent.")
        return capture(self, index)

    monkeypatch.setattr(SimSounder, "capture", faulty)


@pytest.mark.slow
def test_a_failed_cycle_is_recorded_and_the_last_good_design_restored(board, tmp_path, monkeypatch):
    fail_captures(monkeypatch, lambda index: index == CAPTURES + 5)
    held = []
    run = dmactl.run(
        small_bench(board.overrides), cycles=3, out=tmp_path / "r", on_cycle=lambda _: held.append(board.codes())
    )
    assert [cycle.state == "failed" for cycle in run.cycles] == [False, True, False]
    assert (run.cycles[1].error, run.cycles[1].predicted_ee, run.captures(1)) == ("the radio is silent.", None, None)
    assert np.array_equal(held, [run.design(0).codes, run.design(0).codes, run.design(2).codes])


@pytest.mark.slow
def test_too_many_failures_in_a_row_park_the_array(board, tmp_path, monkeypatch):
    fail_captures(monkeypatch, lambda index: index > CAPTURES)
    with pytest.raises(dmactl.DmactlError, match=r"3 cycles failed in a row.*silent.*parked"):
        dmactl.run(small_bench(board.overrides | {"schedule.max_failures": 3}), out=tmp_path / "r")
    assert [cycle.state for cycle in dmactl.load_run(tmp_path / "r").cycles] == ["applied", *["failed"] * 3]
    assert not board.codes().any()


def test_a_run_with_no_good_cycle_is_a_failure(tmp_path, monkeypatch):
    fail_captures(monkeypatch, lambda index: True)
    with pytest.raises(dmactl.DmactlError, match="2 cycles failed"):
        dmactl.run(small_bench(), cycles=2, out=tmp_path)
    assert not (tmp_path / "design.npz").exists()
    with pytest.raises(dmactl.DmactlError, match=r"all 2 cycles .* failed.*silent.*raise --cycles"):
        dmactl.run(small_bench(), cycles=2, out=tmp_path)


@pytest.mark.slow
def test_the_loop_reconnects_after_unplugging(board, tmp_path):
    def meddle(cycle):
        {0: board.unplug, 2: board.plug}.get(cycle.index, lambda: None)()

    run = dmactl.run(small_bench(board.overrides), cycles=4, out=tmp_path / "r", on_cycle=meddle)
    assert [cycle.state == "failed" for cycle in run.cycles] == [False, True, True, False]
    assert "unknown" in run.cycles[1].warnings[0]
    assert np.array_equal(board.codes(), run.design().codes)


@pytest.mark.slow
def test_a_board_that_never_returns_is_reported_as_unknown(board, tmp_path):
    def unplug(cycle):
        if cycle.index == 0:
            board.unplug()

    with pytest.raises(dmactl.DmactlError, match="state is unknown"):
        dmactl.run(small_bench(board.overrides), out=tmp_path / "r", on_cycle=unplug)
    assert dmactl.load_run(tmp_path / "r").starts[-1].left_array == "unknown"
    assert 'id="trouble"' in (tmp_path / "r/report.html").read_text()


@pytest.mark.slow
def test_another_board_on_the_same_port_is_never_driven(board, tmp_path, monkeypatch):
    def swap_boards(cycle):
        if cycle.index == 0:
            board.unplug()
            board.reboot()
            monkeypatch.setattr(SerialBoard, "describe", lambda self: dmactl.Description("a stranger"))
            board.plug()

    with pytest.raises(dmactl.DmactlError, match="is now 'a stranger'"):
        dmactl.run(small_bench(board.overrides), cycles=9, out=tmp_path / "r", on_cycle=swap_boards)
    assert not board.codes().any()


@pytest.mark.filterwarnings("ignore:.*the board restarted")
@pytest.mark.slow
def test_a_capture_during_which_the_board_restarted_is_taken_again(board, tmp_path, monkeypatch):
    undisturbed = dmactl.run(small_bench(), cycles=1, out=tmp_path / "twin").captures(0)
    reboots = [5]
    fail_captures(monkeypatch, lambda index: index in reboots and reboots.pop() and board.reboot())
    run = dmactl.run(small_bench(board.overrides), cycles=1, out=tmp_path / "r")
    assert not reboots
    assert np.array_equal(run.captures(0).captures, undisturbed.captures)
    assert [(event.cycle, event.kind) for event in run.events] == [(0, "reboot")]
    assert "1 × reboot" in (tmp_path / "r/report.html").read_text(encoding="utf-8")


def test_a_bug_in_a_plug_in_still_leaves_the_last_good_design(board, tmp_path, monkeypatch):
    fail_captures(monkeypatch, lambda index: index > CAPTURES + 5, ZeroDivisionError())
    with pytest.raises(ZeroDivisionError):
        dmactl.run(small_bench(board.overrides), out=tmp_path / "r")
    assert np.array_equal(board.codes(), dmactl.load_run(tmp_path / "r").design().codes)


def test_ctrl_c_in_the_first_sounding_gives_the_array_its_codes_back(board, tmp_path, monkeypatch):
    bench, found = small_bench(board.overrides), np.arange(8).reshape(2, 4)
    with dmactl.open_array(bench) as array:
        array.apply(found)
    fail_captures(monkeypatch, lambda index: index == 5, KeyboardInterrupt())
    assert dmactl.run(bench, out=tmp_path / "r").cycles == []
    assert np.array_equal(board.codes(), found)


@pytest.mark.parametrize("recorded", [0, 1])
@pytest.mark.slow
def test_the_probe_that_a_kill_left_is_replaced_even_if_no_cycle_follows(board, tmp_path, recorded):
    bench, folder = small_bench(board.overrides), tmp_path / "r"
    run = dmactl.run(bench, cycles=1, out=folder, should_stop=lambda: not recorded)
    with closing(sqlite3.connect(folder / "run.sqlite")) as database, database:
        database.execute("UPDATE starts SET left_array = NULL")
    with dmactl.open_array(bench) as array:
        array.apply(np.full((2, 4), 99))
    dmactl.run(bench, cycles=1, out=folder, should_stop=lambda: not recorded)
    assert np.array_equal(board.codes(), run.design().codes if recorded else np.zeros((2, 4)))
    assert (len(run.cycles), run.starts[-1].left_array) == (recorded, "design" if recorded else "parked")


def test_a_run_on_a_virtual_board_does_not_continue_on_a_real_one(board, tmp_path, monkeypatch):
    bench = small_bench(board.overrides)
    dmactl.run(bench, cycles=1, out=tmp_path / "r")
    monkeypatch.setattr(SerialBoard, "describe", lambda self: dmactl.Description("a real board"))
    with pytest.raises(dmactl.InputError, match="array and sounder simulated, and now it is sounder"):
        dmactl.run(bench, cycles=2, out=tmp_path / "r")


@pytest.mark.parametrize(
    ("stop", "on_stop"), [(signal.SIGINT, "hold"), (signal.SIGTERM, "park"), (signal.SIGHUP, "park")]
)
@pytest.mark.slow
def test_a_signal_ends_cleanly_and_meanwhile_only_readers_get_in(board, cli, tmp_path, stop, on_stop):
    flags = [*SMALL_FLAGS, "--set=array.backend=serial", f"--set=array.port={board.port}", "--out=r"]
    command = [sys.executable, "-m", "dmactl", "run", *flags, f"--set=schedule.on_stop={on_stop}", "--every=0.3s"]

    def hear_hangups():  # under nohup, the child would inherit "ignore"
        signal.signal(signal.SIGHUP, signal.SIG_DFL)

    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True, preexec_fn=hear_hangups) as process:
        try:
            assert any("applied" in line for line in iter(process.stdout.readline, ""))
            if on_stop == "hold":
                assert "another dmactl is writing" in cli("run", *flags, status=1).stderr
                assert "going on" in cli("status", "r").stdout
                cli("report", "r")
                assert 'http-equiv="refresh"' in (tmp_path / "r/report.html").read_text()
        finally:
            process.send_signal(stop)
        last_line = process.stdout.read().splitlines()[-1]
    assert (process.returncode, last_line.split()[-1]) == (0, "r/report.html")
    assert 'http-equiv="refresh"' not in (tmp_path / "r/report.html").read_text()
    expected = np.load(tmp_path / "r/design.npz")["codes"] if on_stop == "hold" else np.zeros((2, 4))
    assert np.array_equal(board.codes(), expected)


@pytest.mark.parametrize(("script", "size"), [("kills.py", "--kills=4"), ("soak.py", "--cycles=25")])
@pytest.mark.slow
def test_the_short_form_of_an_endurance_benchmark(root, script, size):
    done = subprocess.run([sys.executable, root / "benchmarks" / script, size], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize("moment", ["probing", "waiting"])
@pytest.mark.slow
def test_a_run_that_safe_stops_says_so_stays_parked_and_continues(board, tmp_path, monkeypatch, moment):
    bench, folder, parking = small_bench(board.overrides), tmp_path / "r", []

    def park(now):
        if now and not parking:
            parking.append(dmactl.safe(bench))

    fail_captures(monkeypatch, lambda index: park(moment == "probing" and index == CAPTURES + 5))
    with pytest.raises(ParkedError, match="The same command continues"):
        dmactl.run(bench, cycles=2, out=folder, on_cycle=lambda _: park(moment == "waiting"))
    run = dmactl.load_run(folder)
    assert not board.codes().any()
    assert (len(run.cycles), run.starts[-1].left_array, run.starts[-1].stopped_by) == (1, "parked", "dmactl safe")
    assert "stopped the run and parked" in (folder / "report.html").read_text(encoding="utf-8")
    assert len(dmactl.run(bench, cycles=2, out=folder).cycles) == 2
    assert np.array_equal(board.codes(), run.design().codes)


def test_a_run_does_not_continue_on_another_board(board, tmp_path, monkeypatch):
    bench = small_bench(board.overrides)
    dmactl.run(bench, cycles=1, out=tmp_path / "r")
    monkeypatch.setattr(SerialBoard, "describe", lambda self: dmactl.Description("a stranger", simulated=True))
    with pytest.raises(dmactl.InputError, match="now it is 'a stranger'"):
        dmactl.run(bench, cycles=2, out=tmp_path / "r")
