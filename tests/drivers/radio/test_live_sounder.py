"""The `zmq` sounder against an independent publisher, whose planted channel says which pattern a capture shows."""

import logging
import warnings

import numpy as np
import pytest
from radio_publisher import NOISE_W, RATE, SelfPaced, live_radio
from sounding_radio import error_power

from dmactl.calibration.nominal import nominal_calibration
from dmactl.csi.probes import probe_codes
from dmactl.drivers.radio.arrivals import Arrivals
from dmactl.drivers.radio.batch import BatchChecker
from dmactl.errors import DmactlWarning, ParkedError, SuspectCapturesError

GIVEN = {"sounder.latency": "10 ms"}


def patterns(radio, count, seed=0):
    return probe_codes(nominal_calibration(radio.bench.array), count, np.random.default_rng(seed))


def sound(radio, sounder, count, seed=0):
    """Each capture's mismatch with its own pattern. One of another pattern has 0.1 or more."""
    mismatches = []
    for index, codes in enumerate(patterns(radio, count, seed)):
        radio.array.apply(codes)
        mismatches.append(radio.publisher.mismatch(sounder.capture(index).outputs, codes))
    return np.array(mismatches)


@pytest.mark.parametrize(
    "stream",
    [
        {"latency": 0.0, "tags": False, "sizes": (1, 1000)},
        {"latency": 0.2, "key": b"rx"},
        {"latency": 0.045, "fading": True, "tags": False},
        {"latency": 0.01, "fading": True, "sizes": (3000, 3000)},
        {"latency": 0.02, "addresses": 2},
    ],
    ids=str,
)
def test_no_capture_belongs_to_another_pattern(tmp_path, stream):
    with live_radio(tmp_path, **stream) as radio:
        assert np.ptp(radio.publisher.offsets) == pytest.approx(0.04)
        sounder = radio.open()
        assert len(radio.array.history) == 1, "opening changes no output"
        assert sound(radio, sounder, 10).max() < 0.01
        assert sounder.survey().latency_s == pytest.approx(stream["latency"], abs=0.015)
        other = patterns(radio, 1, seed=1)[0]
        assert max(radio.publisher.mismatch(sounder.capture(0).outputs, other) for _ in range(3)) > 0.05


def test_a_burst_of_messages_counts_as_come_only_once_it_has():
    arrivals = Arrivals(1000)
    for time_s, position in [(0.1, 100), (0.35, 200), (0.3502, 300), (0.4, 400)]:
        arrivals.note(time_s, position)
    moments = np.array([0.15, 0.3, 0.36])
    assert arrivals.reached(moments).tolist() == [100, 100, 300]
    assert arrivals.positions_at(moments, 1.0) == pytest.approx([150, 300, 360])


@pytest.mark.parametrize("pause", [0.003, 0.02])
@pytest.mark.filterwarnings("ignore:samples come at")
@pytest.mark.slow
def test_a_publisher_that_keeps_no_clock_is_followed(tmp_path, pause):
    with live_radio(tmp_path, kind=SelfPaced, pause=pause, sizes=(1056,), latency=0.06, fading=True) as radio:
        assert sound(radio, radio.open({"sounder.sample_rate": 1.3 * 1056 / pause}), 10).max() < 0.01


def test_captures_are_exact_to_within_the_noise_whose_covariance_they_carry(tmp_path):
    colouring = np.array([[1, 0], [0.8j, 0.6]])
    with live_radio(tmp_path, colouring=colouring) as radio:
        sounder, codes = radio.open(GIVEN), radio.array.apply(patterns(radio, 1)[0])
        readings = [sounder.capture(index) for index in range(100)]
        assert len(radio.array.history) == 2, "a latency that is given needs no blinks"
    variance = NOISE_W / (128 * radio.bench.sounder.pilot_power / 2)
    outputs = np.array([reading.outputs for reading in readings])
    assert error_power(outputs, radio.publisher.gains(codes)[None]) == pytest.approx(0.9 * variance, rel=0.2)
    covariance = np.mean([reading.noise_covariance for reading in readings], 0)
    assert covariance / variance == pytest.approx(colouring @ colouring.conj().T, abs=0.06)
    in_band_w = readings[0].noise_variance * sounder.pilot_energy_w
    assert in_band_w == pytest.approx(NOISE_W * radio.bench.link.bandwidth / RATE, rel=0.4)


def test_a_held_pattern_waits_once_and_uses_no_frame_twice(tmp_path):
    with live_radio(tmp_path, latency=0.2, fading=True, sizes=(2000, 2000)) as radio:
        sounder, (held, other) = radio.open({"sounder.latency": "210 ms"}), patterns(radio, 2)
        began, sizes = radio.clock.now(), []
        for index in range(40):
            radio.array.apply(held)
            sizes.append(np.linalg.norm(sounder.capture(index).outputs, axis=(1, 2)))
        assert radio.clock.now() - began < 40 * 0.2, "less than the latencies alone would take"
        assert abs(np.diff(np.log(sizes), axis=0)).max(1).min() > 0.003, "each frame has fades of its own"

        radio.array.apply(other)
        radio.clock.sleep(0.15)
        radio.array.apply(held)
        assert max(radio.publisher.mismatch(sounder.capture(0).outputs, held) for _ in range(60)) < 0.01


@pytest.mark.parametrize("stream", [{"held_up": 0.15, "fading": True}, {"latency": 0.15}], ids=str)
@pytest.mark.filterwarnings("always")
@pytest.mark.slow
def test_a_latency_that_grows_is_noticed_and_spoils_no_capture(tmp_path, stream, caplog):
    caplog.set_level(logging.INFO, "dmactl.events")
    with live_radio(tmp_path, latency=0.01, fading=stream.get("fading", False)) as radio:
        sounder = radio.open()
        before = sound(radio, sounder, 16)
        vars(radio.publisher).update(stream)
        with pytest.warns(DmactlWarning, match="latency grew from"):
            after = sound(radio, sounder, 6, seed=1)
    assert max(*before, *after) < 0.01
    assert "latency" in [record.kind for record in caplog.records if record.name == "dmactl.events"]


def test_growth_that_nothing_shows_at_once_is_found_before_the_sounding_ends(tmp_path):
    with live_radio(tmp_path, {"sounder.captures": 12}, fading=True) as radio:
        sounder = radio.open()
        sound(radio, sounder, 3)
        radio.publisher.latency = 0.1
        returned = []
        with pytest.raises(SuspectCapturesError, match="latency grew") as caught:
            for codes in patterns(radio, 9, seed=1):
                radio.array.apply(codes)
                returned.append(sounder.capture(0))
        assert caught.value.count >= len(returned)
        assert sound(radio, sounder, 3).max() < 0.01


@pytest.mark.slow
def test_one_fade_that_repeats_by_chance_does_not_pass_for_a_still_channel(tmp_path, monkeypatch):
    with live_radio(tmp_path, {"sounder.captures": 12}, fading=True) as radio:
        sounder = radio.open()
        sound(radio, sounder, 3)
        radio.publisher.latency = 0.1
        alike = iter([True])
        monkeypatch.setattr(BatchChecker, "_repeats", lambda *_: False)
        monkeypatch.setattr("dmactl.drivers.radio.batch.same_channel", lambda *_: np.full(2, next(alike, False)))
        with pytest.raises(SuspectCapturesError, match="latency grew"):
            sound(radio, sounder, 9, seed=1)


def test_under_fading_a_frame_that_shows_as_stale_does_not_clear_those_before_it(tmp_path, monkeypatch):
    with live_radio(tmp_path, fading=True) as radio:
        sounder = radio.open()
        sound(radio, sounder, 3)
        radio.publisher.latency = 0.1
        shows = iter([False, False, True])
        monkeypatch.setattr(BatchChecker, "_repeats", lambda *_: next(shows))
        with pytest.raises(SuspectCapturesError, match="latency grew"):
            sound(radio, sounder, 3, seed=1)


def test_a_given_latency_that_is_too_short_is_named(tmp_path):
    with live_radio(tmp_path, latency=5.0) as radio, pytest.warns(DmactlWarning, match="longer than sounder.latency"):
        sound(radio, radio.open(GIVEN), 6)


def test_the_blinks_bias_nothing_forward_and_leave_the_codes_as_they_were(tmp_path):
    with live_radio(tmp_path, {"array.bias.min": "-5 V"}) as radio:
        codes = radio.array.apply(patterns(radio, 1)[0])
        survey = radio.open().survey()
    volts = radio.bench.array.bias.volts([frame for _, frame in radio.array.history[1:]])
    assert len(volts) > 10 and volts.min() >= 0
    assert np.array_equal(radio.array.read(), codes)

    gains = radio.publisher.gains(codes)
    variance = NOISE_W / (128 * radio.bench.sounder.pilot_power / 2)
    assert survey.snr_db == pytest.approx(10 * np.log10((abs(gains) ** 2).mean((1, 2)) / variance), abs=0.5)
    assert survey.carrier_offsets_hz == pytest.approx(radio.publisher.offsets * RATE, abs=5)
    level_w = (abs(gains) ** 2).sum((0, 2)) * radio.bench.sounder.pilot_power / 2 * 128 / 352 + NOISE_W
    assert survey.levels_dbfs == pytest.approx(10 * np.log10(level_w / 1e-9), abs=0.5)


@pytest.mark.parametrize("stop", [KeyboardInterrupt, ParkedError])
def test_interrupted_blinks_restore_the_codes_unless_the_array_was_parked(tmp_path, stop):
    with live_radio(tmp_path) as radio:
        codes, write = radio.array.apply(patterns(radio, 1)[0]), radio.array.write_frame

        def stop_at_the_third(frame):
            write(frame)
            if len(radio.array.history) == 5:
                raise stop

        radio.array.write_frame = stop_at_the_third
        with pytest.raises(stop):
            radio.open().capture(0)
    assert np.array_equal(radio.array.read(), codes) == (stop is KeyboardInterrupt)


def test_a_reader_that_pauses_gets_fresh_samples(tmp_path):
    with live_radio(tmp_path) as radio, warnings.catch_warnings(action="error", category=DmactlWarning):
        sounder = radio.open(GIVEN)
        sound(radio, sounder, 1)
        radio.publisher.channel = radio.publisher.channel[::-1]
        radio.clock.sleep(0.5)
        assert radio.publisher.mismatch(sounder.capture(1).outputs, radio.array.read()) < 0.01


def test_simulated_time_gives_the_same_captures_every_time(tmp_path):
    def once():
        with live_radio(tmp_path, latency=0.03, fading=True) as radio:
            sounder = radio.open()
            return [sounder.capture(index).outputs.tobytes() for index in range(5)], radio.clock.now()

    assert once() == once()
