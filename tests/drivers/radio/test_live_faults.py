"""Each fault of a live radio gets a message that names it, and none gives a wrong capture."""

import logging
import threading
from dataclasses import replace
from itertools import cycle, pairwise
from types import SimpleNamespace

import numpy as np
import pytest
from radio_publisher import NOISE_W, RATE, header, live_radio
from scipy.signal import lfilter, resample
from small_bench import small_bench
from sounding_radio import FULL_SCALE_W

import dmactl
from dmactl.calibration.nominal import nominal_calibration
from dmactl.csi.probes import probe_codes
from dmactl.drivers.radio.frames import FrameReader
from dmactl.drivers.radio.messages import MOST_MESSAGE_BYTES
from dmactl.equipment import open_sounder
from dmactl.equipment.array import open_array
from dmactl.errors import DmactlWarning, EquipmentError, InputError
from dmactl.radio import design_pilots
from dmactl.settings.bench import change_bench

GIVEN = {"sounder.latency": "10 ms"}


def sound(radio, sounder, count):
    """The largest mismatch of a capture with its own pattern."""
    worst = 0
    for index, codes in enumerate(probe_codes(nominal_calibration(radio.bench.array), count, np.random.default_rng(0))):
        radio.array.apply(codes)
        outputs, truth = sounder.capture(index).outputs, radio.publisher.gains(codes)
        sizes = np.linalg.norm(outputs, axis=(1, 2)) / np.linalg.norm(truth, axis=(1, 2))
        worst = max(worst, radio.publisher.mismatch(outputs, codes), abs(sizes - 1).max() ** 2)
    return worst


@pytest.mark.parametrize("tags", [True, False])
@pytest.mark.filterwarnings("ignore:samples come at")
def test_dropped_samples_are_named_and_reach_no_capture(tmp_path, tags, caplog):
    caplog.set_level(logging.DEBUG, "dmactl")
    rng = np.random.default_rng(0)
    with live_radio(tmp_path, tags=tags, sizes=(500, 700)) as radio:
        sounder = radio.open(GIVEN)
        sound(radio, sounder, 1)
        radio.publisher.edit = lambda samples, first: samples if rng.random() > 0.2 else None
        with pytest.warns(DmactlWarning, match="samples were dropped"):
            assert sound(radio, sounder, 30) < 0.01
    assert "dropped" in [record.kind for record in caplog.records if record.name == "dmactl.events"]
    assert all(len(record.message) < 80 for record in caplog.records if record.name == "dmactl.wire")


@pytest.mark.slow
@pytest.mark.parametrize(("users", "sizes"), [(1, (200, 500)), (2, (500, 700)), (4, (900, 1700))], ids=str)
def test_no_frame_holds_a_gap_of_any_length_that_no_tag_shows(tmp_path, users, sizes):
    rng = np.random.default_rng(0)
    with live_radio(tmp_path, {"link.users": users}, paused=True) as radio:
        truth = radio.publisher.gains(radio.array.apply(np.full((2, 4), 60)))
    ends = rng.integers(*sizes, 3000).cumsum()
    kept = [(first, end - first) for first, end in pairwise(ends) if rng.random() > 0.2]
    samples = np.concatenate([radio.publisher.samples(*message, began=np.inf) for message in kept]).T.copy()
    stream = SimpleNamespace(
        rate=RATE, tagged=False, clock=radio.clock, read=lambda at, count: (samples[:, at : at + count].copy(), None)
    )
    stream.end, stream.capacity = 0, samples.shape[1]
    reader = FrameReader(stream, design_pilots(radio.bench.system, radio.bench.sounder.pilot_symbols), lambda *_: None)
    scale, position = np.sqrt(FULL_SCALE_W * 2 / radio.bench.sounder.pilot_power), 0
    while position < samples.shape[1] - 40_000:
        frame = reader.take(position)
        position = frame.end + int(rng.integers(500, 2500))
        heard = np.linalg.norm(frame.reception.gains, axis=(1, 2)) * scale
        assert heard == pytest.approx(np.linalg.norm(truth, axis=(1, 2)), rel=0.03)


def levelled(samples, first):
    return 0.1 * samples / np.sqrt((abs(samples) ** 2).mean(0))


def slow_agc():
    state = np.full((1, 2), 1e-3)

    def edit(samples, first):
        power, state[:] = lfilter([1 / 3000], [1, 1 / 3000 - 1], abs(samples) ** 2, axis=0, zi=state)
        return 0.1 * samples / np.sqrt(power)

    return edit


def with_nan(samples, first):
    samples[::100, 1] = np.nan
    return samples


FAULTS = {
    "clipped": ({"edit": lambda x, _: (50 * x).view(float).clip(-1, 1).view(complex)}, "output 0 is clipped"),
    "limited": ({"edit": lambda x, _: x / np.maximum(abs(x), 0.01)}, "output 0 is clipped"),
    "NaN": ({"edit": with_nan}, "output 1 is NaN"),
    "dead receiver": ({"edit": lambda x, _: x * [1, 0]}, "output 1 is constant"),
    "one channel, tags": ({"edit": lambda x, _: x[:, :1]}, "sends 1 channels.*the choices are"),
    "four channels, tags": ({"edit": lambda x, _: np.hstack([x, x])}, "sends 4 channels"),
    "one channel": ({"edit": lambda x, _: x[:, :1], "tags": False, "sizes": (800, 800)}, "has 1 channels.*choices"),
    "four channels": ({"edit": lambda x, _: np.hstack([x, x]), "tags": False}, "has 4 channels"),
    "three channels": ({"edit": lambda x, _: x[:, [0, 1, 1]], "tags": False, "sizes": (801, 801)}, "channel count"),
    "several without tags": ({"addresses": 2, "tags": False}, "Pass Tags"),
    "resampled": (
        {"edit": lambda x, _: resample(x, 2 * len(x)), "sizes": (704, 704)},
        "sample rate is 2 times",
    ),
    "nearly the rate": (
        {"edit": lambda x, _: resample(x, 720), "sizes": (704, 704), "tags": False},
        r"is 1\.023 times",
    ),
    "no users": ({"channel": np.zeros((2, 2, 4, 2))}, "every user is silent"),
    "AGC": ({"edit": levelled, "sizes": (704, 704)}, "the same through every pattern. AGC"),
}


@pytest.mark.parametrize("name", FAULTS)
@pytest.mark.filterwarnings("ignore:the received noise")
def test_a_stream_that_cannot_be_used_is_refused_by_its_cause(tmp_path, name):
    options, message = FAULTS[name]
    with live_radio(tmp_path, **options) as radio, pytest.raises(EquipmentError, match=message):
        sound(radio, radio.open(GIVEN), 20)


@pytest.mark.filterwarnings("ignore:the received noise")
@pytest.mark.parametrize("edit", [levelled, slow_agc()], ids=["fast", "slow"])
def test_the_blinks_show_agc_before_any_capture(tmp_path, edit):
    with live_radio(tmp_path, edit=edit, sizes=(704, 704)) as radio:
        with pytest.raises(EquipmentError, match="AGC"):
            radio.open({"sounder.timeout": "0.5 s"}).capture(0)
        assert not radio.array.read().any()


def test_a_wrong_full_scale_shows_in_the_noise(tmp_path):
    with live_radio(tmp_path) as radio, pytest.warns(DmactlWarning, match="dB above .*sounder.full_scale"):
        radio.open(GIVEN | {"sounder.full_scale": "-30 dBm"}).capture(0)


def test_a_silent_user_is_named_and_heard_again_when_it_starts(tmp_path):
    with live_radio(tmp_path) as radio:
        channel, sounder = radio.publisher.channel, radio.open(GIVEN)
        radio.publisher.channel = channel * np.reshape([1, 0], (2, 1, 1, 1))
        with pytest.warns(DmactlWarning, match="user 1 is silent"):
            readings = [sounder.capture(index) for index in range(30)]
            survey = sounder.survey()
        assert survey.snr_db[1] is None and "user 1 is silent" in survey.checks()[-1][2]
        assert survey.checks()[-1][:2] == ("users", False)
        power = np.mean([abs(reading.outputs[1]) ** 2 for reading in readings])
        assert power == pytest.approx(readings[0].noise_variance.mean(), rel=0.4), "not a peak of the noise"

        radio.publisher.channel = channel
        assert any(abs(sounder.capture(0).outputs[1]).max() ** 2 > 100 * power for _ in range(5000))
        assert sound(radio, sounder, 3) < 0.01


def test_a_single_capture_names_a_silent_user(tmp_path):
    with live_radio(tmp_path) as radio:
        radio.publisher.channel = radio.publisher.channel * np.reshape([1, 0], (2, 1, 1, 1))
        with pytest.warns(DmactlWarning, match="user 1 is silent"):
            radio.open(GIVEN).capture(0)


def test_a_user_who_starts_in_a_fade_is_not_called_silent(tmp_path, monkeypatch, recwarn):
    take, audible = FrameReader.take, cycle([False] * 5 + [True])

    def fading(self, *arguments):
        frame = take(self, *arguments)
        heard = frame.reception.heard & [True, next(audible)]
        return replace(frame, reception=replace(frame.reception, heard=heard))

    monkeypatch.setattr(FrameReader, "take", fading)
    with live_radio(tmp_path) as radio:
        sounder = radio.open(GIVEN)
        for index in range(20):
            sounder.capture(index)
    assert not [each.message for each in recwarn if "silent" in str(each.message)]


@pytest.mark.parametrize("tags", [True, False])
@pytest.mark.slow
def test_a_flowgraph_that_stops_and_restarts_is_named_and_taken_up_again(tmp_path, tags):
    with live_radio(tmp_path, tags=tags) as radio:
        sounder = radio.open({"sounder.timeout": "1 s"})
        sound(radio, sounder, 2)
        radio.publisher.stop()
        with pytest.raises(EquipmentError, match="has stopped"):
            sound(radio, sounder, 9)
        radio.publisher.start()
        assert sound(radio, sounder, 2) < 0.01

        radio.publisher.stop()
        radio.publisher.latency = 0.08
        radio.publisher.start()
        with pytest.warns(DmactlWarning, match="flowgraph restarted"):
            assert sound(radio, sounder, 6) < 0.01


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the bench has no calibration", "ignore:.*flowgraph restarted")
def test_a_run_recovers_when_the_stream_returns_and_its_design_measures_as_it_should(tmp_path):
    with live_radio(tmp_path, {"sounder.captures": 20, "schedule.max_failures": 5}, jobs=True) as radio:
        bench = change_bench(radio.bench, {"sounder.timeout": 1})

        def interrupt(cycle):
            {0: radio.publisher.stop, 1: radio.publisher.start}.get(cycle.index, lambda: None)()

        run = dmactl.run(bench, cycles=3, out=tmp_path / "run", on_cycle=interrupt)
        assert [cycle.state == "failed" for cycle in run.cycles] == [False, True, False]
        assert "has stopped" in run.cycles[1].error
    design, channel = run.design(), radio.publisher.gains(run.design().codes)
    signal = (channel @ design.covariances @ channel.conj().swapaxes(1, 2)).sum(0)
    rate = np.linalg.slogdet(np.eye(2) + signal / (NOISE_W * bench.link.bandwidth / RATE))[1] / np.log(2)
    assert run.cycles[2].measured_ee == pytest.approx(10 * rate / run.cycles[2].power_w, rel=0.07)


def test_silence_never_hangs_or_leaves_a_thread(tmp_path):
    with live_radio(tmp_path, paused=True) as radio:
        threads = threading.active_count()
        with pytest.raises(EquipmentError, match="no samples came from tcp://"):
            radio.open({"sounder.timeout": "0.2 s"})
        assert threading.active_count() == threads
        radio.publisher.paused = False
        sounder = radio.open(GIVEN | {"sounder.timeout": "1 s"})
        radio.publisher.paused = True
        with pytest.raises(EquipmentError, match="has stopped: nothing came"):
            sound(radio, sounder, 9)


def test_bad_messages_are_refused_and_the_stream_is_then_taken_up_again(tmp_path):
    bad = [
        ([header(0)[:-1] + b"\xff" + bytes(64)], "tags are malformed"),
        ([header(0) + bytes(13)], "not whole complex64"),
        ([b"a", b"b", b"c"], "more parts"),
        ([header(0) + bytes(MOST_MESSAGE_BYTES)], "the limit is 32 MiB"),
    ]
    with live_radio(tmp_path) as radio:
        sounder = radio.open(GIVEN)
        for parts, message in bad:
            radio.publisher.inject(*parts)
            with pytest.raises(EquipmentError, match=f"is refused: .*{message}"):
                for _ in range(5000):
                    sounder.capture(0)
        assert sound(radio, sounder, 2) < 0.01


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"address": "null"}, "needs sounder.address"),
        ({"full_scale": "null"}, "needs sounder.full_scale"),
        ({"address": "tcp://*:5555"}, "name the computer"),
        ({"address": "[tcp://127.0.0.1:1, tcp://127.0.0.1:1]"}, "given twice"),
        ({"address": "[tcp://127.0.0.1:1, tcp://127.0.0.1:2]"}, "2 receivers.*4 outputs.*choices are.*vna"),
        ({"sample_rate": "1"}, "with its unit"),
    ],
)
def test_settings_that_cannot_work_are_refused_before_anything_is_opened(keys, message):
    keys = {"backend": "zmq", "address": "tcp://127.0.0.1:1", "full_scale": "-60 dBm"} | keys
    with pytest.raises(InputError, match=message):
        bench = small_bench({"array.microstrips": 4} | {f"sounder.{key}": value for key, value in keys.items()})
        with open_array(bench) as array:
            open_sounder(bench, array)
