"""The NanoVNA driver on a pseudo-terminal, against literal dialogues of the firmware's shell."""

import logging
from contextlib import contextmanager

import numpy as np
import pytest
from instruments_bench import SHORT_TIMEOUT, usb_port, vna_bench

from dmactl.drivers.analysers.vna import open_vna
from dmactl.errors import EquipmentError, InputError
from dmactl.settings.bench import change_bench

SCAN = "scan 2400000000 2600000000 3"
FIRST = ["2400000000 0.9 -0.3 0.1 0.0 ", "2500000000 0.9 -0.3 0.2 0.0 ", "2600000000 0.9 -0.3 0.3 0.0 "]
SECOND = [
    "2400000000 0.9 -0.3 0.250000 -0.500000 ",
    "2500000000 0.9 -0.3 0.125000 0.000000 ",
    "2600000000 0.9 -0.3 -1.000000 2.000000 ",
]
S21 = [0.25 - 0.5j, 0.125, -1 + 2j]


def greeting(version):
    return [("", []), ("version", [version]), ("info", ["Board: NanoVNA-H 4", "2019-2024 Copyright"])]


CURRENT = [*greeting("1.2.27"), ("bandwidth", ["bandwidth 3 (1000Hz)"]), ("bandwidth 39", ["bandwidth 39 (100Hz)"])]


@contextmanager
def shell(*script):
    """Yields a port that expects exactly these commands. A reply is lines, or raw bytes with no echo or prompt."""
    heard, pending = [], bytearray()

    def respond(data):
        *commands, pending[:] = (pending + data).split(b"\r")
        replies = b""
        for command in commands:
            heard.append(command.decode())
            reply = script[len(heard) - 1][1] if len(heard) <= len(script) else []
            if not isinstance(reply, bytes):
                reply = "".join(f"{line}\r\n" for line in [heard[-1], *reply]).encode() + b"ch> "
            replies += reply
        return replies

    with usb_port(respond) as port:
        yield port
    assert heard == [command for command, _ in script]


def bench(port, if_bandwidth=100, frequency="2.5 GHz", **keys):
    return change_bench(vna_bench(port, "nanovna", if_bandwidth=if_bandwidth, **keys), {"array.frequency": frequency})


def without_mask(lines):
    table = [line.split(maxsplit=3) for line in lines]
    return [(SCAN, []), ("frequencies", [row[0] for row in table]), ("data 1", [row[3] for row in table])]


@pytest.mark.parametrize(
    ("if_bandwidth", "script"),
    [
        (100, [*CURRENT, (f"{SCAN} 7", FIRST), (f"{SCAN} 7", SECOND)]),
        (
            30,
            [
                *greeting("0.8.0"),
                *[("bandwidth", ["usage: bandwidth {1000|300|100|30|10}"]), ("bandwidth 30", [])],
                *[(f"{SCAN} 7", FIRST), (f"{SCAN} 7", SECOND)],
            ],
        ),
        (
            1000,
            [*greeting("0.2.3-2-g8ac9166"), ("bandwidth", ["bandwidth?"]), *without_mask(FIRST), *without_mask(SECOND)],
        ),
    ],
)
def test_exact_dialogue(if_bandwidth, script):
    with shell(*script, ("resume", [])) as port, open_vna(bench(port, if_bandwidth)) as vna:
        np.testing.assert_allclose(vna.sweep(), S21)
        assert vna.frequencies_hz.tolist() == [2.4e9, 2.5e9, 2.6e9]
        assert "NanoVNA-H 4" in vna.describe().identity


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ([("", b"2")], "V2 or a LiteVNA. Set vna.profile to nanovna-v2"),
        (greeting("0.1.1"), "Update its firmware"),
        ([*greeting("0.4.5"), ("bandwidth", ["bandwidth?"]), ("bandwidth 100", ["bandwidth?"])], "if_bandwidth"),
        ([*CURRENT, (f"{SCAN} 7", ["frequency range is invalid"]), ("resume", [])], "range is invalid.*frequency"),
        ([*CURRENT, (f"{SCAN} 7", ["sweep points exceeds range 101"]), ("resume", [])], "exceeds range 101.*points"),
        ([*CURRENT, (f"{SCAN} 7", FIRST[:2]), ("resume", [])], "returned 2 points"),
    ],
)
def test_a_fault_is_named(script, message):
    with shell(*script) as port, pytest.raises(EquipmentError, match=message):
        open_vna(bench(port))


@pytest.mark.parametrize(("board", "limit"), [("NanoVNA-H 4", "2.7 GHz"), ("NanoVNA-F_V2", "3 GHz")])
def test_a_sweep_beyond_its_range_is_refused_though_the_firmware_would_take_it(board, limit):
    script = [*greeting("1.2.27")[:2], ("info", [f"Board: {board}"])]
    with shell(*script) as port, pytest.raises(EquipmentError, match=f"to {limit}, but .* from 3.4 to 3.6 GHz"):
        open_vna(bench(port, frequency="3.5 GHz"))


def test_fewer_points_than_an_sv4401a_takes_are_refused_before_any_scan():
    script = [*greeting("1.2.27")[:2], ("info", ["Model: SV4401A"])]
    with shell(*script) as port, pytest.raises(EquipmentError, match=r"101 to 1001 points, and not 3\. Set vna.points"):
        open_vna(bench(port))


def test_an_sv6301a_is_scanned_without_a_mask():
    lines = [f"{2_400_000_000 + 2_000_000 * at} 0 0 {at + 1} 0.5" for at in range(101)]
    sweep = [(f"{SCAN[:-1]}101", []), *without_mask(lines)[1:]]
    script = [*CURRENT[:2], ("info", ["Model: SV6301A"]), *CURRENT[3:], *sweep, ("resume", [])]
    with shell(*script) as port, open_vna(change_bench(bench(port), {"vna.points": 101})) as vna:
        assert len(vna.frequencies_hz) == 101


def test_a_silent_port_is_named():
    with shell(("", b"")) as port, pytest.raises(EquipmentError, match=r"did not answer.*vna\.address"):
        open_vna(bench(port, timeout="0.1 s"))


@pytest.mark.slow
def test_a_late_trace_is_not_taken_for_the_next_and_the_log_shows_it(caplog):
    caplog.set_level(logging.DEBUG, "dmactl")
    late = "".join(f"{line}\r\n" for line in [f"{SCAN} 7", *FIRST]).encode() + b"ch> \r\nch> "
    script = [*CURRENT, (f"{SCAN} 7", FIRST), (f"{SCAN} 7", b""), ("", late), *CURRENT[1:], (f"{SCAN} 7", SECOND)]
    with shell(*script, ("resume", [])) as port, open_vna(bench(port, timeout=SHORT_TIMEOUT)) as vna:
        with pytest.raises(EquipmentError, match="did not answer `scan"):
            vna.sweep()
        np.testing.assert_allclose(vna.sweep(), S21)
    assert [record.kind for record in caplog.records if record.name == "dmactl.events"] == ["reconnection"]
    assert f"{port} > '{SCAN} 7" in caplog.text and SECOND[0] in caplog.text


def test_the_port_is_held_for_this_program_alone():
    with (
        shell(*CURRENT, (f"{SCAN} 7", FIRST), ("resume", [])) as port,
        open_vna(bench(port)),
        pytest.raises(EquipmentError, match="in use"),
    ):
        open_vna(bench(port))


def test_a_bandwidth_that_it_lacks_is_refused_before_the_port_is_opened(tmp_path):
    with pytest.raises(InputError, match="1000, 300, 100, 30, 10 Hz"):
        open_vna(bench(str(tmp_path / "absent"), if_bandwidth=500))
