"""`safe` always parks, and the array stays parked. benchmarks/safe_latency.py has the times."""

import json
import os
import re
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from safety_jobs import SMALL, job, served, wait_until
from serial_benches import make_bench, on_board

import dmactl
from dmactl.equipment import Description, addresses, takeover
from dmactl.equipment.array import DMAArray, open_array
from dmactl.equipment.reservation import reserve_array
from dmactl.errors import DmactlWarning, EquipmentError, ParkedError
from dmactl.settings import backends
from dmactl.settings.array import ArraySettings
from dmactl.settings.backends import Backend
from dmactl.settings.bench import change_bench
from dmactl.sims.virtual.board import serve_board

CODES = np.full((2, 2), 200)
KINDS = ["framed", "text", "visa"]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("link", ["open", "closed"])
def test_a_stopped_job_cannot_reach_the_array_again_but_a_new_one_can(patient, kind, link):
    with served(kind) as (bench, outputs), reserve_array(bench) as reservation:
        array = open_array(bench, reservation)
        array.apply(CODES)
        if link == "closed":
            array.close()
        assert not reservation.stopped
        assert f"process {os.getpid()}" in dmactl.safe(bench).stopped
        assert reservation.stopped and not outputs.codes().any()
        for attempt in (
            lambda: array.apply(CODES),
            lambda: array.write_frame(CODES),
            lambda: open_array(bench, reservation),
            lambda: reservation.sleep(1000),
            array.read,
            array.safe,
        ):
            with pytest.raises(ParkedError):
                attempt()
        assert not outputs.codes().any()
        with open_array(bench) as later:
            later.apply(CODES)
            array.close()
            reservation.close()
            assert np.array_equal(later.read(), CODES)
        assert dmactl.safe(bench).stopped is None


@pytest.mark.parametrize(
    ("kind", "changes"),
    [
        ("framed", {}),
        ("visa", {}),
        ("visa", {"array.slew": {"step": "0.04 V", "every": "0.4 s"}}),
        ("framed", {"array.bias.settle": "600 s"}),
    ],
    ids=["serial", "visa", "in mid-ramp", "settling"],
)
def test_a_job_is_stopped_in_the_midst_of_its_pushes(patient, kind, changes):
    def push_for_ever():
        with open_array(change_bench(bench, changes)) as array:
            try:
                while True:
                    array.apply(CODES)
                    array.apply(CODES + 1)
            finally:
                array.apply(CODES)

    with served(kind) as (bench, outputs), ThreadPoolExecutor() as pool:
        pushing = pool.submit(push_for_ever)
        wait_until(lambda: outputs.codes().any())
        assert dmactl.safe(bench).stopped
        assert isinstance(pushing.exception(), ParkedError)
        assert not outputs.codes().any()


@pytest.mark.parametrize(
    ("kind", "activity"),
    [("visa", "while not reservation.stopped: sum(range(100_000))"), ("framed", "wait_for_enter()")],
    ids=["computing", "at a prompt"],
)
@pytest.mark.slow
def test_the_command_stops_a_job_in_another_process_and_folder(cli_process, tmp_path, kind, activity):
    code = f"""
        from dmactl.cli.common import wait_for_enter
        try:
            with reserve_array(bench) as reservation, open_array(bench, reservation) as array:
                array.apply(CODES)
                say("ready")
                {activity}
                array.apply(CODES)
        except ParkedError as error:
            say(error)
    """
    (tmp_path / "elsewhere").mkdir()
    with served(kind) as (bench, outputs), job(bench, code, tmp_path / "elsewhere") as process:
        (tmp_path / "bench.yaml").write_text(bench.model_dump_json(), encoding="utf-8")
        done = cli_process("safe", "--json")
        assert f"process {process.pid}" in json.loads(done.stdout)["stopped"]
        assert "`dmactl safe` stopped this job" in process.stdout.read()
        assert process.wait() == 0
        assert not outputs.codes().any()


@pytest.mark.parametrize("kind", ["framed", "visa"])
@pytest.mark.slow
def test_a_suspended_job_is_no_obstacle_and_stops_when_it_is_resumed(tmp_path, kind):
    code = """
        try:
            with open_array(bench) as array:
                array.apply(CODES)
                say("ready")
                while True:
                    array.apply(CODES ^ np.random.randint(2))
        except ParkedError:
            say("stopped")
    """
    with served(kind) as (bench, outputs), job(bench, code, tmp_path) as process:
        process.send_signal(signal.SIGSTOP)
        with pytest.warns(DmactlWarning, match=f"process {process.pid}.* did not answer"):
            dmactl.safe(bench)
        assert not outputs.codes().any()
        process.send_signal(signal.SIGCONT)
        assert process.stdout.read() == "stopped\n"
        assert not outputs.codes().any()


class PortSettings(ArraySettings):
    port: int = 1


class Mixin:
    def write_frame(self, codes):
        self.bus.writing.set()
        self.bus.may_finish.wait()
        self.bus.frames.append(codes)


class PlugIn(Mixin, DMAArray):
    """It knows nothing of reservations, skips the base's `__init__`, and has an `apply` of its own."""

    def __init__(self, bench, bus):
        self.settings, self.clock, self.bus = bench.array, dmactl.equipment.SystemClock(), bus

    def describe(self):
        return Description("plug-in")

    def apply(self, codes):
        self.write_frame(np.array(codes))
        return codes

    def read_frame(self):
        return self.bus.frames[-1]

    def close(self):
        pass


def test_safe_waits_for_a_plug_ins_frame_that_is_on_its_way(patient, monkeypatch, request):
    class Bus:
        def __init__(self):
            self.frames, self.writing, self.may_finish = [], threading.Event(), threading.Event()

    bus = Bus()
    monkeypatch.setattr(
        backends, "load_entry_point", lambda *_: Backend(PortSettings, lambda bench: PlugIn(bench, bus))
    )
    request.addfinalizer(backends.find_backend.cache_clear)
    bench = SMALL.model_copy(update={"array": PortSettings(backend="lab", microstrips=2, elements=2)})
    with open_array(bench) as array, ThreadPoolExecutor() as pool:
        assert type(array) is PlugIn
        pushing = pool.submit(array.apply, CODES)
        bus.writing.wait()
        before = takeover.last_signals(addresses.array_addresses(bench), "busy")
        parking = pool.submit(dmactl.safe, bench)
        wait_until(lambda: takeover.last_signals(addresses.array_addresses(bench), "busy") != before)
        assert not parking.done()
        bus.may_finish.set()
        assert parking.result().stopped
        assert isinstance(pushing.exception(), ParkedError)
        with pytest.raises(ParkedError):
            array.apply(CODES)
    assert bus.frames[0].any() and not np.any(bus.frames[1:])


def test_two_safes_at_once_both_succeed(patient):
    with served("visa", {"array.slew": {"step": 1, "every": 0.02}}) as (bench, outputs), ThreadPoolExecutor() as pool:
        with open_array(bench) as array:
            array.apply(CODES)
        assert not any(frame.codes.any() for frame in pool.map(dmactl.safe, [bench, bench]))
        assert not outputs.codes().any()


@pytest.mark.parametrize(
    ("own", "caution"),
    [(make_bench((3, 5), 12, (0, 10), safe=2), False), (make_bench((2, 2), 8, (1, 30), safe=30), True)],
    ids=["size", "range"],
)
def test_a_board_that_differs_from_the_bench_is_parked_at_its_own_safe_bias(own, caution):
    with serve_board(own) as board:
        with open_array(on_board(own, board)) as array:
            array.apply(np.full(own.array.shape, 77))
        with pytest.raises(EquipmentError, match="does not match") as refusal:
            open_array(on_board(SMALL, board))
        with pytest.warns(DmactlWarning, match="parked at its own safe bias.*does not match") as warned:
            frame = dmactl.safe(on_board(SMALL, board))
        assert np.array_equal(board.codes(), own.array.safe_codes)
    assert frame.volts == pytest.approx(np.full(own.array.shape, own.array.bias.safe))
    assert ["varactors' rating" in str(message) for message in (refusal.value, warned[0].message)] == 2 * [caution]


def test_a_mistake_elsewhere_in_the_bench_file_does_not_keep_safe_from_parking(cli, tmp_path):
    def safe(text, status=0):
        (tmp_path / "bench.yaml").write_text(text, encoding="utf-8")
        return cli("safe", status=status).stderr

    array = "{backend: serial, port: board, timeout: 5 s, microstrips: 2, elements: 2, bias: {max: 10 V}}"
    with serve_board(SMALL, link=tmp_path / "board") as board:
        with open_array(on_board(SMALL, board)) as opened:
            opened.apply(CODES)
        assert "unknown key 'aray'" in safe(f"aray: {array}", status=2)
        assert re.search("Warning: .*line 2.*unknown key 'evry'", safe(f"array: {array}\nschedule: {{evry: 1 s}}"))
        assert not board.codes().any()
