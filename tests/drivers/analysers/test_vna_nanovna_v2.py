"""The NanoVNA V2 driver on a pseudo-terminal: a literal dialogue, and a model of the firmware's registers and FIFO."""

import struct
from collections import deque
from contextlib import contextmanager

import numpy as np
import pytest
from instruments_bench import SHORT_TIMEOUT, usb_port, vna_bench

from dmactl.drivers.analysers.vna import open_vna
from dmactl.equipment import open_sounder
from dmactl.equipment.array import open_array
from dmactl.errors import DmactlWarning, EquipmentError, InputError
from dmactl.settings.bench import change_bench


@contextmanager
def dialogue(*script):
    """Exactly these requests, each with its reply, both in hexadecimal."""
    heard, expected = bytearray(), b""
    replies = {}
    for request, reply in script:
        expected += bytes.fromhex(request)
        replies[expected] = bytes.fromhex(reply)
    with usb_port(lambda data: heard.extend(data) or replies.get(bytes(heard), b"")) as port:
        yield port
    assert heard.hex(" ") == expected.hex(" ")


HELLO = "00 00 00 00 00 00 00 00 00 00  0d  10 f0  10 f1  10 f2  10 f3  10 f4"
# From 3.3 GHz in steps of 100 MHz, 4 points, one value each; empty the FIFO; read 4 records.
SWEEP = "23 00 0001b2c400000000  23 10 00e1f50500000000  21 20 0400  21 22 0100  20 30 00  18 30 04"
# The outgoing wave, the reflected one, port 2's, the index, five spare bytes and a checksum.
FIRST = """00000040 00000000  01000000 02000000  ffffff7f 00000000  0000 0000000000 00
           00000040 00000000  01000000 02000000  00000001 00000000  0100 0000000000 00
           00000040 00000000  01000000 02000000  00000002 00000000  0200 0000000000 00
           00000040 00000000  01000000 02000000  00000003 00000000  0300 0000000000 00"""
SECOND = """00000040 00000000  01000000 02000000  ffffff7f 00000000  0000 0000000000 00
            00000040 00000000  01000000 02000000  00000010 000000e0  0100 0000000000 00
            00000000 00040000  01000000 02000000  00000000 80000000  0200 0000000000 00
            9cffffff 00000000  01000000 02000000  64000000 38ffffff  0300 0000000000 00"""


@pytest.mark.parametrize(
    ("profile", "versions", "goodbye", "identity"),
    [
        ("nanovna-v2", "04 01 03", [], "NanoVNA V2, hardware 4, firmware 1.3"),
        ("litevna", "02 02 02", [("20 26 02", "")], "LiteVNA, hardware 2, firmware 2.2"),
    ],
)
def test_exact_dialogue(profile, versions, goodbye, identity):
    script = [(HELLO, f"32 02 01 {versions}"), (SWEEP, FIRST), (SWEEP, SECOND), *goodbye]
    with dialogue(*script) as port, open_vna(vna_bench(port, profile)) as vna:
        assert vna.sweep().tolist() == [0.25 - 0.5j, 0.125, -1 + 2j]
        assert vna.frequencies_hz.tolist() == [3.4e9, 3.5e9, 3.6e9]
        assert vna.describe().identity == f"{identity} at {port}"


@pytest.mark.parametrize(
    ("script", "frequency", "message"),
    [
        ([(HELLO, b"\r\nch> ".hex())], "3.5 GHz", "Set vna.profile to nanovna.$"),
        ([(HELLO, "32 02 01 04 ff 00")], "3.5 GHz", "waiting for a firmware update"),
        ([(HELLO, "32 02 01 04 01 03")], "5.8 GHz", "V2 .* reaches from 50 kHz to 4.4 GHz"),
        ([(HELLO, "32 02 01 02 02 02")], "6.3 GHz", "LiteVNA .* to 6.3 GHz, but"),
        ([(HELLO, "32 02 01 04 01 03"), (SWEEP, FIRST.replace("0300 0", "0400 0"))], "3.5 GHz", "not those of its"),
        ([(HELLO, "32 02 01 04 01 03"), (SWEEP, FIRST.replace("00000040", "00000000"))], "3.5 GHz", "not those of its"),
    ],
)
def test_a_fault_is_named(script, frequency, message):
    with dialogue(*script) as port, pytest.raises(EquipmentError, match=message):
        open_vna(change_bench(vna_bench(port, "nanovna-v2"), {"array.frequency": frequency}))


def test_too_many_points_are_refused_before_the_port_is_opened(tmp_path):
    with pytest.raises(InputError, match="at most 1023"):
        open_vna(vna_bench(str(tmp_path / "absent"), "litevna", points=1024))


class Firmware:
    """S21 is `bias` × the frequency in GHz. It never stops sweeping: its queue is full of old points when it is next
    spoken to, and one more that began before then arrives just after the queue is emptied."""

    def __init__(self, hardware=4):
        self.bias, self.withheld, self.dropped = 1, None, set()
        self._registers = bytearray(0xF0) + bytes([2, 1, hardware, 1, 1]) + bytes(11)
        struct.pack_into("<Q8xQ8xH", self._registers, 0, 10**8, 10**6, 101)  # the screen's sweep
        self._unread, self._queue, self._index, self._rng = b"", deque(), 57, np.random.default_rng(0)
        self._late = self._point()

    def __call__(self, data):
        self._unread += data
        reply = b""
        while self._unread:
            opcode = self._unread[0]
            length = {0x00: 1, 0x0D: 1, 0x10: 2, 0x18: 3, 0x20: 3, 0x21: 4, 0x23: 10}[opcode]
            if len(self._unread) < length:
                break
            command, self._unread = self._unread[:length], self._unread[length:]
            reply += self._obey(*command)
        if self.withheld == b"":
            self.withheld, reply = reply, b""
        elif self.withheld:
            self.withheld, reply = None, self.withheld + reply
        return reply

    def _obey(self, opcode, address=0, *values):
        if opcode == 0x0D:
            return b"2"
        if opcode == 0x10:
            return bytes([self._registers[address]])
        if opcode == 0x18:
            records = b"".join(self._queue.popleft() if self._queue else self._point() for _ in range(values[0]))
            self._late = self._point(advance=False)
            return records
        if address == 0x30:
            self._queue = deque([self._late])
        elif values:
            if address == 0x00:
                self._queue += [self._late] * 63
            self._registers[address : address + len(values)] = values
            self._index = 0
        return b""

    def _point(self, advance=True):
        start, step, points = struct.unpack_from("<Q8xQ8xH", self._registers)
        if advance and self._index in self.dropped:
            self.dropped.remove(self._index)
            self._index = (self._index + 1) % points
        index, self._index = self._index, (self._index + advance) % points
        s21 = self.bias * (start + index * step) / 1e9 if index else 99  # early firmware spoils the first
        noise = int(self._rng.integers(-1000, 1000))
        return struct.pack("<6iH6x", 0, 10**7, 0, 0, noise, round(s21 * 10**7), index)


@pytest.mark.parametrize("points", [2, 41, 600])
def test_each_sweep_is_all_of_the_present_bias(points):
    firmware = Firmware()
    with usb_port(firmware) as port, open_vna(vna_bench(port, "nanovna-v2", points=points)) as vna:
        assert vna.frequencies_hz[[0, -1]] == pytest.approx([3.4e9, 3.6e9], abs=points)
        for firmware.bias in (2, 3, 4):
            firmware.dropped = {firmware.bias - 1} if firmware.bias < 4 else set()
            np.testing.assert_allclose(vna.sweep(), firmware.bias * vna.frequencies_hz / 1e9, atol=2e-4)


@pytest.mark.slow
def test_late_points_are_not_taken_for_the_next_sweep():
    firmware = Firmware()
    with usb_port(firmware) as port, open_vna(vna_bench(port, "nanovna-v2", timeout=SHORT_TIMEOUT)) as vna:
        firmware.withheld = b""
        with pytest.raises(EquipmentError, match="did not answer a request for a sweep"):
            vna.sweep()
        firmware.bias = 2
        np.testing.assert_allclose(vna.sweep(), [6.8, 7, 7.2], atol=2e-4)


def test_an_early_v2_sounds_above_its_rating_with_a_warning():
    lone = {"array.microstrips": 1, "link.users": 1, "link.antennas": 1, "sounder.backend": "vna"}
    with usb_port(Firmware(hardware=2)) as port:
        bench = change_bench(vna_bench(port, "nanovna-v2"), lone)
        with open_array(bench) as array:
            with pytest.warns(DmactlWarning, match="rated to 3 GHz"):
                sounder = open_sounder(bench, array)
            with sounder:
                assert sounder.capture(0).outputs.item() == pytest.approx(3.5, abs=1e-4)
