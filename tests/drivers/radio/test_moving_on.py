"""While a capture is demodulated, the array already holds the next pattern."""

import numpy as np
import pytest
from radio_publisher import RATE, live_radio

from dmactl.calibration.nominal import nominal_calibration
from dmactl.csi.probes import probe_codes
from dmactl.drivers.radio import receivers
from dmactl.measuring.sounding import sound_patterns


def sound(radio, sounder, count, on_capture=None):
    """The largest mismatch of a capture with its own pattern."""
    table = nominal_calibration(radio.bench.array)
    patterns = probe_codes(table, count, np.random.default_rng(count))
    captures = sound_patterns(radio.array, sounder, table, patterns, on_capture=on_capture)
    return max(map(radio.publisher.mismatch, captures.captures, patterns))


def test_work_on_a_frame_costs_no_time_while_it_is_shorter_than_the_wait(tmp_path, monkeypatch):
    with live_radio(tmp_path, latency=0.008, sizes=(100, 100)) as radio:
        sounder, check = radio.open({"sounder.latency": "10 ms"}), receivers.flattening
        sound(radio, sounder, 5)

        def seconds_each():
            moments = []
            assert sound(radio, sounder, 20, lambda *_: moments.append(radio.clock.now())) < 0.01
            return np.median(np.diff(moments))

        free_s = seconds_each()
        monkeypatch.setattr(receivers, "flattening", lambda *a, **k: radio.clock.sleep(0.008) or check(*a, **k))
        assert seconds_each() < free_s + 0.5 * radio.publisher.frame / RATE


@pytest.mark.filterwarnings("ignore:a frame was passed over")
def test_a_frame_that_turns_out_spoilt_is_taken_again_through_its_own_pattern(tmp_path):
    with live_radio(tmp_path, sizes=(100, 100)) as radio:
        sounder = radio.open({"sounder.latency": "1 ms"})

        def spoil_the_next(position, *_):
            left = iter([np.nan] * 7 * (position in (2, 9)))
            radio.publisher.edit = lambda samples, _: samples * next(left, 1)

        assert sound(radio, sounder, 16, spoil_the_next) < 0.01
        assert len(radio.array.history) > 1 + 16 + 1, "some patterns were put back"
