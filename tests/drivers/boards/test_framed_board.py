"""The framed back end: what a push costs, and what it does when the line or the board misbehaves."""

import json
import runpy

import numpy as np
import pytest
from serial_benches import HASTY, make_bench, on_board, on_port, random_frame
from serial_wiretap import Wiretap, serving

from dmactl import firmware_interface as wire
from dmactl.equipment.array import open_array
from dmactl.errors import DmactlWarning, EquipmentError, StateUnknownError
from dmactl.firmware_interface.framing import Message
from dmactl.firmware_interface.messages import Request, Status
from dmactl.settings.backends import find_backend
from dmactl.settings.bench import change_bench
from dmactl.sims.virtual.board import serve_board

PLAIN = make_bench()
LARGE = make_bench((16, 16), 16)
REPEATS_SOON = {"array.timeout": 0.02}


def silence(request):
    return b""


@pytest.fixture
def plain():
    return PLAIN


@pytest.fixture
def tap(plain):
    return Wiretap(plain)


@pytest.fixture
def bench(plain, tap):
    with serving(tap.respond) as port:
        yield on_port(plain, port, REPEATS_SOON)


def test_a_full_push_costs_at_most_96_bytes_and_a_change_only_its_microstrips():
    with serve_board(PLAIN) as board, open_array(on_board(PLAIN, board)) as array:

        def cost(codes):
            before = board.to_board.bytes_sent + board.to_host.bytes_sent
            array.apply(codes)
            assert np.array_equal(board.codes(), codes)
            return board.to_board.bytes_sent + board.to_host.bytes_sent - before

        codes = random_frame(PLAIN, 0)
        assert 64 < cost(codes) <= 96
        unchanged = cost(codes)
        codes[[2, 5], 0] ^= 1
        assert cost(codes) == unchanged + 2 * (3 + 8)


@pytest.mark.parametrize(("plain", "pushes"), [(PLAIN, 1000), (LARGE, 60)], ids=["8x8", "16x16"])
def test_a_faulty_line_never_gives_a_mixed_frame_or_a_wrong_success(root, plain, pushes):
    soak = runpy.run_path(root / "benchmarks/serial_faults.py")["soak"]
    tally = soak(plain, pushes, fault_rate=0.002, reboot_every=25)
    assert tally["faults"] > 50
    assert (tally["mixed frames"], tally["wrong successes"], tally["failed"]) == (0, 0, 0)


def test_connecting_only_asks_and_state_comes_from_the_board(tap, bench):
    with open_array(bench) as array:
        codes = array.apply(random_frame(bench, 1))
    tap.kinds()
    with open_array(bench) as array:
        assert tap.kinds() == [Request.HELLO]
        for _ in range(2):
            assert np.array_equal(array.read(), codes)
            assert tap.kinds() == [Request.READ]
    assert len(tap.latched) == 2  # the boot and the push


def test_a_board_that_resets_on_opening_is_waited_for(tap, bench):
    tap.tricks = [silence] * 5 + [lambda request: b"\xfe\x80boot loader\r\n", lambda request: tap.boot(bench)]
    with open_array(bench) as array:
        assert not array.read().any()


def test_a_late_reply_is_not_taken_for_the_next_one(tap, bench):
    late = []
    with open_array(bench) as array:
        codes = array.apply(random_frame(bench, 2))
        tap.tricks = [lambda request: late.append(tap.board(request)) or b""]
        array.read()
        tap.boot(bench)
        tap.tricks = [lambda request: late[0]]
        with pytest.warns(DmactlWarning, match="restarted"):
            assert codes.any() and not array.read().any()


def test_a_lost_reply_only_costs_a_repeat(tap, bench):
    with open_array(bench) as array:
        tap.tricks = [lambda request: tap.board(request) and b""]
        codes = array.apply(random_frame(bench, 3))
    assert len(tap.latched) >= 3
    assert all(np.array_equal(frame, codes) for frame in tap.latched[1:])


@pytest.mark.parametrize("plain", [LARGE])
@pytest.mark.parametrize("messages_before", range(4))
def test_a_reboot_in_mid_push_latches_no_mixed_frame(tap, bench, messages_before):
    with open_array(bench) as array:
        old = array.apply(random_frame(bench, 4))
        new = np.vstack([random_frame(bench, 5)[:-1], old[-1:]])
        tap.tricks = [tap.board] * messages_before + [lambda request: tap.boot(bench)]
        with pytest.warns(DmactlWarning, match="restarted"):
            array.apply(new)
    assert np.array_equal(tap.latched[-1], new)
    assert {frame.tobytes() for frame in tap.latched} == {frame.tobytes() for frame in (0 * old, old, new)}


def test_a_change_to_a_frame_that_the_board_no_longer_holds_is_sent_again_whole(tap, bench):
    with open_array(bench) as array:
        codes = array.apply(random_frame(bench, 6))
        array.read()
        tap.tricks = [lambda request: tap.board(wire.encode(Message(Request.SAFE, 1)) + request)]
        codes[0] ^= 1
        array.apply(codes)
    assert np.array_equal(tap.latched[-1], codes)
    assert not any(np.array_equal(frame[0], codes[0]) and not frame[1:].any() for frame in tap.latched)


@pytest.mark.parametrize(
    ("status", "body", "complaint"),
    [(Status.OK, bytes(68), "5 times running"), (Status.OK, b"", "firmware"), (0x99, b"", "status 0x99")],
)
@pytest.mark.parametrize("job", ["read", "safe"])
def test_a_reply_that_proves_nothing_is_not_a_success(tap, bench, job, status, body, complaint):
    def lie(request):
        (message,) = wire.Decoder(255).feed(request)
        honest = message.kind == Request.HELLO
        return tap.board(request) if honest else wire.encode(Message(status, message.sequence, body))

    with open_array(bench) as array:
        tap.tricks = [lie] * 1000
        with pytest.raises(StateUnknownError, match=complaint):
            getattr(array, job)()


@pytest.mark.slow
def test_after_silence_the_state_is_unknown_until_the_board_is_greeted(tap, bench):
    with open_array(change_bench(bench, {"array.boot_time": 1})) as array:
        tap.tricks = [lambda request: tap.board(request) and b""] * 1000
        with pytest.raises(StateUnknownError, match=r"silent.*state is unknown"):
            array.apply(random_frame(bench, 7))
        tap.tricks = []
        assert np.array_equal(array.read(), random_frame(bench, 7))
        assert tap.kinds()[-2:] == [Request.HELLO, Request.READ]


@pytest.mark.parametrize(
    ("other", "identity", "complaint"),
    [(PLAIN, {"identity": "spare"}, "is now 'spare'"), (make_bench(volts=(0, 30)), {}, "board has 30V")],
)
def test_another_board_on_the_same_line_is_not_driven(tap, bench, other, identity, complaint):
    with open_array(bench) as array:
        tap.boot(other, **identity)
        for _ in range(2):
            with pytest.raises(StateUnknownError, match=complaint):
                array.apply(random_frame(bench, 8))
    assert not np.any(tap.latched)


@pytest.mark.parametrize(
    ("plain", "fix"),
    [
        (make_bench((4, 8)), "--set array.microstrips=4"),
        (make_bench((8, 16)), "--set array.elements=16"),
        (make_bench(bits=12), "--set array.bias.bits=12"),
        (make_bench(volts=(-0.5, 19.99)), "--set array.bias.min=-0.5V --set array.bias.max=19.99V"),
    ],
)
def test_a_board_that_differs_from_the_bench_is_refused_with_the_fix(tap, bench, fix):
    with pytest.raises(EquipmentError, match=fix):
        open_array(on_port(PLAIN, bench.array.port))
    assert tap.kinds() == [Request.HELLO]
    open_array(bench).close()  # the refusal released the port


def test_the_bench_can_insist_on_an_identity(bench):
    open_array(change_bench(bench, {"array.identity": "virtual"})).close()
    with pytest.raises(EquipmentError, match="asks for 'rig 2'"):
        open_array(change_bench(bench, {"array.identity": "rig 2"}))


def test_the_benchs_safe_bias_wins_and_a_difference_is_pointed_out(tap, bench):
    with pytest.warns(DmactlWarning, match="falls back to 0 V"):
        array = open_array(change_bench(bench, {"array.bias.safe": 4}))
    with array:
        array.safe()
    assert (tap.latched[-1] == 51).all()


def test_the_watchdog_is_set_by_a_push_and_not_by_connecting(tap, bench):
    guarded = change_bench(bench, {"array.watchdog": "1 h"})
    for using, job, expected in [(guarded, "read", []), (guarded, "safe", [3_600_000]), (bench, "safe", [0])]:
        tap.requests.clear()
        with open_array(using) as array:
            getattr(array, job)()
        sent = {request.body for request in tap.requests if request.kind == Request.WATCHDOG}
        assert [int.from_bytes(body, "little") for body in sent] == expected


@pytest.mark.parametrize(
    ("respond", "complaint"),
    [(silence, "silent"), (lambda data: data, "no valid reply"), (lambda data: b"ERR\r\n\0", "only 'ERR")],
    ids=["silence", "an echo", "other firmware"],
)
@pytest.mark.slow
def test_a_port_with_no_board_says_what_to_check(respond, complaint):
    with serving(respond) as port, pytest.raises(EquipmentError, match=complaint + r".*array\.baud.*array\.text"):
        open_array(on_port(PLAIN, port, {"array.timeout": 0.1, "array.boot_time": 0.5}))


def test_a_line_that_damages_everything_fails_and_latches_nothing():
    with serve_board(PLAIN, fault_rate=0.9) as board:
        with pytest.raises(EquipmentError):
            open_array(on_board(PLAIN, board, HASTY))
        assert not board.codes().any()


def test_the_preview_shows_each_microstrips_run():
    bench = on_port(make_bench((2, 2), 12), "COM3")
    shown = find_backend("array", "serial").preview(bench, np.array([[1, 4095], [256, 7]]))
    assert shown == [bytes.fromhex("0000 02 0100 FF0F"), bytes.fromhex("0200 02 0001 0700")]


def test_init_writes_a_bench_that_reaches_a_board(cli):
    with serve_board(PLAIN) as board:
        cli("init", "--backend", "serial")
        assert "--port" in cli("read", status=2).stderr
        assert json.loads(cli("read", "--port", board.port, "--json").stdout)["codes"] == [[0] * 8] * 8
