"""Properties of the framing, of runs, and of the line that damages them."""

import numpy as np
import pytest
from hypothesis import given, strategies as st

from dmactl import firmware_interface as wire
from dmactl.errors import EquipmentError
from dmactl.firmware_interface.framing import Decoder, Message
from dmactl.firmware_interface.messages import BoardInfo
from dmactl.sims.virtual.line import NoisyLine

messages = st.builds(Message, st.integers(0, 255), st.integers(0, 65535), st.binary(max_size=400))
INFO = BoardInfo(0, 1, 8, 8, 8, -1_000_000, 20_000_000, 12, 144, 0, "lab board")


@given(st.lists(messages, max_size=4), st.integers(1, 50), st.binary(max_size=30))
def test_messages_survive_any_grouping_and_any_noise_before_them(sent, size, noise):
    decoder, stream = Decoder(500), noise + b"\0" + b"".join(map(wire.encode, sent))
    received = [message for at in range(0, len(stream), size) for message in decoder.feed(stream[at : at + size])]
    assert list(filter(None, received)) == sent


def test_no_single_fault_gives_another_message_or_goes_unanswered():
    sent = Message(3, 0x0100, bytes([0, 0, 1, 2, 255, 0, 7]))
    data = wire.encode(sent)
    for at, byte in enumerate(data):
        for damage in (b"", bytes([byte, byte]), *(bytes([other]) for other in range(256))):
            received = Decoder(144).feed(data[:at] + damage + data[at + 1 :])
            assert received
            assert set(received) <= {sent, None}


@given(st.integers(1, 20), st.integers(1, 300), st.integers(1, 16), st.integers(80, 144), st.integers(0, 1000))
def test_runs_carry_exactly_the_chosen_microstrips_and_fit(strips, elements, bits, longest, seed):
    rng = np.random.default_rng(seed)
    codes, chosen = rng.integers(0, 1 << bits, (strips, elements)), rng.random(strips) < 0.6
    staged, width = np.full(codes.size, -1), 1 + (bits > 8)
    for body in wire.bias_bodies(codes, np.flatnonzero(chosen).tolist(), bits, longest):
        assert 3 + 4 + len(body) + 4 <= longest
        while body:
            first, count = body[0] + 256 * body[1], body[2]
            staged[first : first + count] = np.frombuffer(body, f"<u{width}", count, 3)
            body = body[3 + count * width :]
    assert np.array_equal(staged.reshape(codes.shape), np.where(chosen[:, None], codes, -1))


def test_a_description_may_grow_but_not_shrink_or_change_version():
    body = INFO.pack()
    assert BoardInfo.unpack(body + b"a later field") == INFO
    for length in range(len(body)):
        with pytest.raises(EquipmentError, match="malformed"):
            BoardInfo.unpack(body[:length])
    with pytest.raises(EquipmentError, match="version 2"):
        BoardInfo.unpack(b"\2")


def test_an_identity_cannot_steer_the_terminal():
    assert BoardInfo.unpack(INFO.pack().replace(b"lab b", b"\x1b[2J\n")).identity == "?[2J?oard"


def test_the_line_damages_its_share_of_bytes_in_three_ways_whatever_the_grouping():
    whole, pieces = (NoisyLine(0.01, np.random.default_rng(0)) for _ in range(2))
    arrived = [pieces.carry(b"U") for _ in range(60_000)]
    assert whole.carry(b"U" * 60_000) == b"".join(arrived)
    dropped, repeated = arrived.count(b""), arrived.count(b"UU")
    flipped = len(arrived) - arrived.count(b"U") - dropped - repeated
    assert [dropped, repeated, flipped] == pytest.approx([200] * 3, abs=50)
    assert whole.faults == dropped + repeated + flipped
