"""The stream's parser and its ring of samples, against messages that are built here from the wire format."""

import struct
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, strategies as st
from radio_publisher import header

from dmactl.drivers.radio import buffer
from dmactl.drivers.radio.arrivals import Arrivals
from dmactl.drivers.radio.messages import MalformedMessage, StreamMessage, parse_message


def sized(code, size):
    return st.binary(min_size=size, max_size=size).map(lambda data: bytes([code]) + data)


def uniform_vector(kind, count, padding):
    item = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)[kind]
    return struct.pack(">BBIB", 10, kind, count, padding) + b"\xf0" * (padding + count * item)


PMTS = st.recursive(
    st.one_of(
        *(sized(code, size) for code, size in {0: 0, 1: 0, 6: 0, 3: 4, 4: 8, 5: 16, 11: 8, 13: 8}.items()),
        st.binary(max_size=9).map(lambda text: struct.pack(">BH", 2, len(text)) + text),
        st.builds(uniform_vector, st.integers(0, 11), st.integers(0, 3), st.integers(0, 2)),
    ),
    lambda inner: st.one_of(
        st.tuples(st.sampled_from([b"\x07", b"\x09"]), inner, inner).map(b"".join),
        st.builds(
            lambda code, members: struct.pack(">BI", code, len(members)) + b"".join(members),
            st.sampled_from([8, 12]),
            st.lists(inner, max_size=3),
        ),
    ),
    max_leaves=4,
)
TAGS = st.lists(st.tuples(st.binary(min_size=8, max_size=8), PMTS, PMTS, PMTS).map(b"".join), max_size=2)
SAMPLES = st.binary(max_size=64).map(lambda data: data[: len(data) // 8 * 8])


@given(st.integers(0, 2**64 - 1), TAGS, SAMPLES, st.data())
def test_samples_come_back_whole_behind_any_tags_and_a_cut_header_is_refused(offset, tags, samples, data):
    head = header(offset, tags)
    for tagged in (None, True):
        message = parse_message(memoryview(head + samples), tagged)
        assert (message.offset, message.values.tobytes()) == (offset, samples)
    with pytest.raises(MalformedMessage):
        parse_message(head[: data.draw(st.integers(0, len(head) - 1))], True)


@given(TAGS, SAMPLES, st.data())
def test_damage_gives_samples_from_the_message_or_a_refusal(tags, samples, data):
    damaged = bytearray(header(5, tags) + samples)
    for _ in range(3):
        damaged[data.draw(st.integers(0, len(damaged) - 1))] = data.draw(st.integers(0, 255))
    with suppress(MalformedMessage):
        assert damaged.endswith(parse_message(bytes(damaged)).values.tobytes())


def test_bare_samples_that_look_like_a_header_stay_samples():
    data = header(0) + bytes(5)
    assert parse_message(data, tagged=False).values.tobytes() == data


@pytest.mark.parametrize(
    "tag",
    [b"\x07" * 10**6, b"\x08\xff\xff\xff\xff", b"\x0a\x0b\xff\xff\xff\xff\x00", b"\x0a\x63\x00\x00\x00\x00\x00"],
    ids=["deep", "wide", "long", "unknown"],
)
def test_absurd_tags_are_refused_without_building_them(tag):
    with pytest.raises(MalformedMessage):
        parse_message(header(0, [bytes(8) + tag + b"\x06\x06"]) + bytes(800))


@given(st.lists(st.tuples(st.integers(1, 30), st.sampled_from([0, 0, 0, 1, 17])), min_size=1, max_size=30))
def test_the_ring_keeps_its_size_and_gives_the_newest_samples_with_gaps_marked(messages):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(buffer, "BUFFER_BYTES", 64 * 16)
        ring = buffer.SampleBuffer(("a",), 2)
    sent, offset = [], 1000
    for number, (count, lost) in enumerate([(3, 0), (3, 0), *messages]):
        values = (offset + lost + np.arange(count))[:, None] + np.array([0, 1j])
        ring.add(ring.sinks[0], StreamMessage(values.astype("<c8").ravel(), offset + lost))
        sent += [np.full((lost, 2), np.nan), values] if number else []  # the first only shows the channel count
        offset += lost + count
    (oldest, end), sent = ring.span, np.concatenate(sent)
    assert (end, end - oldest) == (len(sent), min(len(sent), 64))
    samples, resume = ring.read(oldest, end - oldest)
    assert np.array_equal(samples.T, sent[oldest:], equal_nan=True)
    assert (resume is not None) == np.isnan(sent[oldest:]).any()


@pytest.mark.parametrize("rate", [1e5, 0.6e5, 3e5])
def test_late_messages_move_neither_the_rate_nor_the_position(rate):
    arrivals, rng = Arrivals(1e5), np.random.default_rng(0)
    positions = np.arange(1, 400) * 500
    lateness = rng.exponential(0.002, len(positions))
    lateness[-20:] += 0.05  # a queue at the end
    for time_s, position in zip(np.maximum.accumulate(50 + positions / rate + lateness), positions, strict=True):
        arrivals.note(time_s, position)
    arrivals.fit_rate()
    arrivals.rebase(0)
    assert arrivals.rate == pytest.approx(rate, rel=0.002)
    assert arrivals.position(50 + positions[-1] / rate) == pytest.approx(positions[-1], abs=0.001 * rate)
