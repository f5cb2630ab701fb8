"""The C core, under the address and undefined-behaviour sanitisers, against the specification and the virtual board."""

import os
import re
import struct
import subprocess

import numpy as np
import pytest
from serial_benches import make_bench

from dmactl import firmware_interface as wire
from dmactl.equipment.clock import VirtualClock
from dmactl.firmware_interface.framing import Message
from dmactl.firmware_interface.messages import Request, Status
from dmactl.sims.virtual.board_firmware import FramedFirmware
from dmactl.sims.virtual.line import NoisyLine

EXAMPLE = make_bench((2, 2), 12).array


@pytest.fixture(scope="module")
def c_core(root, system_tool, tmp_path_factory):
    core, program = root / "firmware_interface/firmware/core", tmp_path_factory.mktemp("native") / "board"
    sources = [root / "tests/firmware_interface/native_board.c", *core.glob("*.c")]
    strict = ["-std=c11", "-O1", "-Wall", "-Wextra", "-pedantic", "-Werror"]
    sanitised = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all", "-no-pie"]
    subprocess.run([system_tool("gcc"), *strict, *sanitised, f"-I{core}", *sources, "-o", program], check=True)

    def play(array, script):
        """For each (milliseconds passed, bytes) of the script: (bytes sent, codes on the outputs)."""
        bias = array.bias
        numbers = (*array.shape, bias.bits, round(bias.min * 1e6), round(bias.max * 1e6), bias.safe_code)
        done = subprocess.run(
            [program, *map(str, numbers)],
            input=b"".join(struct.pack("<HH", ms, len(data)) + data for ms, data in script),
            capture_output=True,
            env={**os.environ, "ASAN_OPTIONS": "detect_leaks=0"},  # the core has no heap, and containers forbid ptrace
            check=False,
        )
        assert (done.returncode, done.stderr) == (0, b"")
        lines = (line.split(" ") for line in done.stdout.decode().splitlines())
        return [(bytes.fromhex(sent), list(map(int, codes))) for sent, *codes in lines]

    return play


@pytest.fixture
def virtual_board():
    def play(array, script):
        clock, latched, results = VirtualClock(), [], []
        firmware = FramedFirmware(array, latched.append, clock, identity="example", flags=0)
        for ms, data in script:
            clock.sleep(ms / 1000)
            results.append((firmware.receive(data), latched[-1].ravel().tolist()))
        return results

    return play


@pytest.fixture(params=["c_core", "virtual_board"])
def play(request):
    return request.getfixturevalue(request.param)


def ask(request, body=b"", after_ms=0):
    return after_ms, wire.encode(Message(request, 1, body))


def commit(*codes):
    frame = np.reshape(codes, (2, 2))
    return ask(Request.COMMIT, wire.digest(frame) + wire.bias_bodies(frame, [0, 1], 12)[0])


def statuses(results):
    return [message.kind for sent, _ in results for message in wire.Decoder(255).feed(sent)]


def test_the_specifications_vectors(root, play):
    vectors = re.findall(r"^> (.*)\n< (.*)$", (root / "docs/protocol.md").read_text(encoding="utf-8"), re.MULTILINE)
    results = play(EXAMPLE, [(0, bytes.fromhex(request)) for request, _ in vectors])
    assert [sent for sent, _ in results] == [bytes.fromhex(reply) for _, reply in vectors]
    assert [codes for _, codes in results] == 3 * [[0] * 4] + 7 * [[1, 4095, 256, 7]] + [[0] * 4]


@pytest.mark.parametrize("code", [4096, 65535], ids=["one past full scale", "a negative code"])
def test_a_code_out_of_range_is_refused_not_masked(play, code):
    results = play(EXAMPLE, [ask(Request.HELLO), commit(5, 6, 7, 4095), commit(1, 2, 3, code)])
    assert statuses(results) == [Status.OK, Status.OK, Status.OUT_OF_RANGE]
    assert results[-1][1] == [5, 6, 7, 4095]


def test_the_watchdog_is_off_until_set_and_only_sound_requests_feed_it(play):
    script = [ask(Request.HELLO), commit(1, 2, 3, 4), ask(Request.WATCHDOG, struct.pack("<I", 4000), after_ms=60_000)]
    script += [ask(Request.STAGE, after_ms=3875), (3875, b"noise\0"), (125, b""), ask(Request.STAGE)]
    results = play(make_bench((2, 2), 12, (-10, 10), 0).array, script)
    assert [codes for _, codes in results[1:]] == 4 * [[1, 2, 3, 4]] + 2 * [[2048] * 4]
    assert statuses(results)[-1] == Status.NOT_GREETED


def test_an_echoed_reply_is_not_answered(play):
    assert statuses(play(EXAMPLE, [ask(Status.DAMAGED), ask(Status.OK)])) == []


def test_random_bytes_latch_nothing_and_leave_the_parser_working(c_core, virtual_board):
    rng = np.random.default_rng(0)
    noise = [(0, rng.integers(0, top, 50_000, np.uint8).tobytes()) for top in (256, 256, 256, 256, 150, 12)]
    script = [ask(Request.HELLO), *noise, (0, b"\xff" * 50_000 + b"\0"), commit(1, 2, 3, 4)]
    results = c_core(EXAMPLE, script)
    assert set(statuses(results[1:-1])) == {Status.DAMAGED}
    assert [codes for _, codes in results[-2:]] == [[0] * 4, [1, 2, 3, 4]]
    assert results == virtual_board(EXAMPLE, script)


def random_script(array, rng):
    """Mostly sound messages, which random bytes never give: right, nearly right and senseless ones."""
    line, total = NoisyLine(0.002, rng), array.microstrips * array.elements
    for _ in range(1200):
        codes = rng.integers(0, array.bias.top_code + 1, array.shape)
        *first, last = wire.bias_bodies(codes, list(range(array.microstrips)), array.bias.bits)
        messages = [
            [*((Request.STAGE, body) for body in first), (Request.COMMIT, wire.digest(codes) + last)],
            [(Request.READ, wire.SPAN.pack(rng.integers(total + 2), rng.integers(min(total + 2, 256))))],
            [(Request.STAGE, wire.SPAN.pack(rng.choice([total - 1, total, 65535]), 1) + rng.bytes(rng.integers(3)))],
            [(Request.WATCHDOG, wire.WATCHDOG.pack(rng.choice([0, 500, 2**32 - 1])))],
            [(Request.HELLO, b"")],
            [(rng.choice([*range(8), 0x7F, 0x80]), rng.bytes(rng.choice([0, 2, 3, 4, 9, 137, 138, 300])))],
        ][rng.integers(6)]
        for kind, body in messages:
            changed = bytearray(body)
            if body and rng.random() < 0.15:
                changed[rng.integers(len(body))] = rng.integers(256)
            message = Message(kind, rng.integers(65536), bytes(changed))
            yield rng.choice([0, 0, 125, 500]), line.carry(wire.encode(message))


@pytest.mark.parametrize(("shape", "bits"), [((8, 8), 8), ((3, 5), 1), ((2, 40), 12), ((16, 16), 16)])
def test_the_c_core_and_the_virtual_board_answer_alike(c_core, virtual_board, shape, bits):
    array = make_bench(shape, bits, (-3, 12), 2).array
    script = list(random_script(array, np.random.default_rng(bits)))
    results = c_core(array, script)
    assert results == virtual_board(array, script)
    assert set(statuses(results)) == set(Status) - {Status.OUTPUT_FAULT}
    assert len({tuple(codes) for _, codes in results}) > 20
