"""Keeping the latency, alone: a real stream, and a stand-in for the blinks."""

from contextlib import closing, contextmanager
from types import SimpleNamespace

import pytest
from radio_publisher import RATE, live_radio

from dmactl.drivers.radio.blinking import Latency
from dmactl.drivers.radio.latency import LatencyKeeper
from dmactl.drivers.radio.stream import Stream
from dmactl.errors import SuspectCapturesError


@contextmanager
def keeper(folder, *found_s):
    found, told = (Latency(each, each) for each in found_s), []
    blinker = SimpleNamespace(measure=lambda: next(found))
    with (
        live_radio(folder) as radio,
        closing(Stream(tuple(radio.publisher.addresses), 2, radio.bench.sounder, radio.clock)) as stream,
    ):
        latency = LatencyKeeper(stream, blinker, 0.0, lambda kind, text: told.append(text))
        latency.find()
        yield latency, stream, told


def test_the_first_sample_of_a_pattern_is_one_latency_away(tmp_path):
    with keeper(tmp_path, 0.1) as (latency, stream, _):
        stream.wait_for(stream.end + 1)
        now = stream.end
        assert latency.wait() - now == pytest.approx(0.1 * RATE, abs=0.001 * RATE)


def test_growth_is_an_error_only_if_it_leaves_captures_unverified(tmp_path):
    with keeper(tmp_path, 0.01, 0.011, 0.05, 0.1, 0.2) as (latency, _, told):
        assert not latency.check() and not told
        assert latency.check() and "grew from 11 to 50 ms" in told[0]
        latency.unchecked = 5
        assert latency.check(lambda: True)
        latency.unchecked = 5
        with pytest.raises(SuspectCapturesError, match="the last 5 captures"):
            latency.check()
