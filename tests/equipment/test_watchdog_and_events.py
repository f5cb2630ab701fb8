"""A job keeps the board's watchdog fed, and whatever may have moved the bias is reported."""

import logging
import time

import numpy as np
import pytest
from safety_jobs import SMALL, served, wait_until
from serial_benches import on_board, on_port
from serial_wiretap import Wiretap, serving

from dmactl.equipment.array import open_array
from dmactl.equipment.clock import VirtualClock
from dmactl.equipment.reservation import reserve_array
from dmactl.errors import DmactlWarning, StateUnknownError
from dmactl.firmware_interface.messages import Request
from dmactl.sims.virtual.board import serve_board

CODES = np.full((2, 2), 200)


@pytest.fixture
def events(caplog):
    caplog.set_level(logging.INFO, "dmactl.events")
    return lambda: [record.kind for record in caplog.records if record.name == "dmactl.events"]


@pytest.fixture
def slow_board(monkeypatch):
    """A board whose time moves only when the test says, so that a loaded machine cannot starve its watchdog."""
    clock = VirtualClock()
    monkeypatch.setattr("serial_wiretap.SystemClock", lambda: clock)
    tap = Wiretap(SMALL)
    with serving(tap.respond) as port:
        yield on_port(SMALL, port, {"array.watchdog": "0.2 s"}), tap, clock


def test_an_idle_job_feeds_the_watchdog_until_it_ends(slow_board, events):
    bench, tap, clock = slow_board
    with reserve_array(bench) as reservation, open_array(bench, reservation) as array:
        array.apply(CODES)
        for _ in range(5):
            clock.sleep(0.15)
            tap.kinds()
            wait_until(lambda: len(tap.requests) >= 2)
            assert set(tap.kinds()) == {Request.READ}
        assert np.array_equal(array.read(), CODES)
    assert events() == []
    clock.sleep(0.3)
    tap.board(b"")
    assert not tap.latched[-1].any()


@pytest.mark.parametrize("call", ["read", "safe"])
def test_a_bare_connection_does_not_feed_it_and_its_expiry_is_reported(slow_board, events, recwarn, call):
    bench, tap, clock = slow_board
    with open_array(bench) as array:
        array.apply(CODES)
        tap.kinds()
        time.sleep(0.2)
        assert tap.kinds() == []
        clock.sleep(0.3)
        assert not getattr(array, call)().any()
        assert (array.interruptions, events()) == (1, ["watchdog"])


def test_a_reboot_is_counted_even_if_the_codes_come_back_the_same(events):
    with served("framed") as (bench, board), open_array(bench) as array:
        codes = array.safe()
        board.reboot()
        assert array.interruptions == 0
        with pytest.warns(DmactlWarning, match="restarted"):
            assert np.array_equal(array.read(), codes)
        array.read()
        assert (array.interruptions, events()) == (1, ["reboot"])


def test_a_text_board_that_falls_to_one_code_has_rebooted(events):
    with served("text") as (bench, board), open_array(bench) as array:
        array.apply(CODES)
        board.reboot()
        assert not array.read().any()
        assert (array.interruptions, events()) == (1, ["reboot"])


def test_reconnections_are_reported_and_so_is_a_reboot_between_two_connections(tmp_path, events):
    with serve_board(SMALL, link=tmp_path / "board") as board, reserve_array(on_board(SMALL, board)) as reservation:
        with open_array(on_board(SMALL, board), reservation) as array:
            array.apply(CODES)
            board.unplug()
            board.plug()
            with pytest.raises(StateUnknownError):
                array.read()
            assert np.array_equal(array.read(), CODES)
            assert events() == ["reconnection"]
        board.reboot()
        open_array(on_board(SMALL, board), reservation).close()
    assert events() == ["reconnection", "reboot", "reconnection"]


def test_an_instruments_reconnection_is_reported(events):
    with served("visa") as (bench, _), open_array(bench) as array:
        array.read()
        array.close()
        array.read()
        assert (array.interruptions, events()) == (1, ["reconnection"])
