"""A turntable's limits, its arrival and its stopping, by the lines that it is sent."""

import os
import select
import signal
import threading
from contextlib import contextmanager

import pytest
from safety_jobs import job, served, wait_until

import dmactl
from dmactl.equipment import VirtualClock, open_turntable
from dmactl.settings import change_bench
from dmactl.sims.virtual.scpi import serve_lines

KEYS = {"move": "GO {degrees}", "position": "POS?", "stop": "HALT"}


class Script:
    """Answers each query from its list, whose last reply repeats."""

    def __init__(self, replies):
        self.replies, self.heard = {query: list(each) for query, each in replies.items()}, []

    def __call__(self, line):
        self.heard.append(line)
        left = self.replies.get(line)
        return left and str(left.pop(0) if len(left) > 1 else left[0])


@contextmanager
def scripted(replies, **keys):
    script = Script(replies)
    with serve_lines(script) as address:
        bench = dmactl.load_bench(None, {"turntable": KEYS | {"address": address} | keys})
        with open_turntable(bench) as turntable:
            turntable.clock = VirtualClock()
            yield turntable, script.heard


def test_it_waits_past_an_overshoot_until_it_stands_still():
    with scripted({"POS?": [0, 5, 12.5, 13.5, 12.5, 12.5]}) as (turntable, heard):
        turntable.turn_to(12.5)
    assert heard == ["POS?", "GO 12.5", *["POS?"] * 5]


@pytest.mark.parametrize(
    ("keys", "replies", "line"),
    [
        ({"zero": 180, "reverse": True}, {"POS?": [180, 200]}, "GO 200"),
        ({"move": "GO {degrees:+07.2f}"}, {"POS?": ["0 deg", "+3.4E+02"]}, "GO -020.00"),
        ({"match": "MPos:([-.0-9]+)"}, {"POS?": ["<Run|MPos:1.0,0>", "<Idle|MPos:-20.000,0>"]}, "GO -20"),
        ({"position": None, "done": "*OPC?"}, {"*OPC?": [0, 0, "+1"]}, "GO -20"),
        ({"position": None, "ack": "OK"}, {"GO -20": ["OK"]}, "GO -20"),
        ({}, {"POS?": [round(-0.04 * step, 2) for step in range(501)]}, "GO -20"),  # slow, but not stalled
    ],
)
def test_dialects(keys, replies, line):
    with scripted(replies, **keys) as (turntable, heard):
        turntable.turn_to(-20)
    assert line in heard
    assert "HALT" not in heard
    assert heard.count("*OPC?") == len(replies.get("*OPC?", ()))


@pytest.mark.parametrize(
    ("keys", "azimuth"), [({}, 91), ({"min": -10}, -11), ({"max": 45.6, "move": "GO {degrees:.0f}"}, 45.6)]
)
def test_no_move_passes_a_limit(keys, azimuth):
    with scripted({"POS?": [0]}, **keys) as (turntable, heard), pytest.raises(dmactl.InputError, match="limits"):
        turntable.turn_to(azimuth)
    assert not any(line.startswith("GO") for line in heard)


@pytest.mark.parametrize(
    ("positions", "said"), [([0, 10], "does not reach"), ([0, -50, -95], "past its limits"), ([0, "ERR"], "'ERR'")]
)
def test_a_move_that_goes_wrong_is_stopped(positions, said):
    with scripted({"POS?": positions}) as (turntable, heard):
        with pytest.raises(dmactl.EquipmentError, match=said):
            turntable.turn_to(30)
        wait_until(lambda: "HALT" in heard)


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"move": "GO"}, "needs the angle"),
        ({"move": "GO {degrees.real}"}, "needs the angle"),
        ({"position": None}, "has arrived"),
        ({"min": 10, "max": 5}, "below max"),
        ({"postion": "P?"}, "position"),
    ],
)
def test_bad_keys(keys, said):
    with pytest.raises(dmactl.InputError, match=said):
        dmactl.load_bench(None, {"turntable": KEYS | {"address": "COM3"} | keys})


def test_over_a_serial_port():
    script, done = Script({"POS?": [0, 30]}), threading.Event()
    board, port = os.openpty()

    def answer():
        line = b""
        while not done.is_set():
            if select.select([board], [], [], 0.02)[0] and (line := line + os.read(board, 1)).endswith(b"\r"):
                reply, line = script(line.decode().strip()), b""
                os.write(board, f"{reply}\r".encode() if reply else b"")

    thread = threading.Thread(target=answer)
    thread.start()
    try:
        bench = dmactl.load_bench(None, {"turntable": KEYS | {"address": os.ttyname(port), "newline": "cr"}})
        with open_turntable(bench) as turntable:
            turntable.turn_to(30)
    finally:
        done.set()
        thread.join()
        os.close(board)
        os.close(port)
    assert script.heard == ["POS?", "GO 30", "POS?", "POS?"]


def test_doctor_only_asks_and_safe_stops_it():
    script = Script({"POS?": [120]})
    with served("framed") as (bench, _), serve_lines(script) as address:
        bench = change_bench(bench, {"turntable": KEYS | {"address": address}})
        *_, check = dmactl.check_bench(bench)
        assert (check.name, check.status, script.heard) == ("turntable", "warning", ["POS?"])
        assert "outside its limits" in check.detail
        dmactl.safe(bench)
        wait_until(lambda: "HALT" in script.heard)


def test_safe_parks_though_the_turntable_is_gone():
    with serve_lines(Script({})) as address:
        pass
    with served("framed") as (bench, _), pytest.warns(dmactl.DmactlWarning, match="could not be told to stop"):
        assert not dmactl.safe(change_bench(bench, {"turntable": KEYS | {"address": address}})).codes.any()


@pytest.mark.slow
@pytest.mark.parametrize("how", ["safe", "Ctrl-C"])
def test_a_job_stops_the_turntable_in_mid_move(how, tmp_path):
    code = """
        import signal
        from dmactl.equipment import open_turntable
        signal.signal(signal.SIGINT, signal.default_int_handler)  # tests that run in the background inherit none
        try:
            with reserve_array(bench) as held, open_array(bench, held), open_turntable(bench) as turntable:
                say("ready")
                turntable.turn_to(30)
        except (ParkedError, KeyboardInterrupt):
            say("stopped")
    """
    script = Script({"DONE?": [0]})
    with served("framed") as (bench, _), serve_lines(script) as address:
        bench = change_bench(bench, {"turntable": KEYS | {"address": address, "position": None, "done": "DONE?"}})
        with job(bench, code, tmp_path) as process:
            wait_until(lambda: "DONE?" in script.heard)
            if how == "safe":
                dmactl.safe(bench.model_copy(update={"turntable": None}))  # so that only the job can send HALT
            else:
                process.send_signal(signal.SIGINT)
            assert process.stdout.readline() == "stopped\n"
            wait_until(lambda: "HALT" in script.heard)
