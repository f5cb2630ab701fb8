"""Faults that leave the pilots heard and the EE wrong. Each is named, and none gives a figure."""

import numpy as np
import pytest
from radio_publisher import NOISE_W, RATE, Emulated, live_radio
from scipy.signal import lfilter
from small_bench import small_bench
from sounding_radio import FULL_SCALE_W, complex_noise

import dmactl
from dmactl.calibration.nominal import nominal_calibration
from dmactl.csi.probes import probe_codes
from dmactl.errors import DmactlError, DmactlWarning, EquipmentError, InputError, SuspectCapturesError
from dmactl.measuring.sounding import sound_patterns

GIVEN = {"sounder.latency": "10 ms"}
ONE_ANTENNA = {"link.users": 1, "link.antennas": 1}
NOISE = np.sqrt(NOISE_W / FULL_SCALE_W)
EMULATED = {
    "compression": "compressed or clipped",
    "clipping": "clipped",
    "duplicate": "outputs 0 and 1 carry the same signal",
    "slow": "samples come at 0.04 MS/s, but sounder.sample_rate is 0.2 MS/s",
    "skew": "samples later than output 0",
}


def sound(radio, sounder, count):
    table = nominal_calibration(radio.bench.array)
    return sound_patterns(radio.array, sounder, table, probe_codes(table, count, np.random.default_rng(0)))


def filtered(taps, before=lambda x: x):
    """Each output through its own row of taps, without a break between messages."""
    taps = np.array(taps, complex)
    states = np.zeros((len(taps), taps.shape[1] - 1), complex)

    def edit(samples, first):
        samples = before(samples)
        for output, row in enumerate(taps):
            samples[:, output], states[output] = lfilter(row, 1, samples[:, output], zi=states[output])
        return samples

    return edit


def late(samples):
    """Taps that delay output 1 by that much more than output 0."""
    places = np.arange(int(samples) + 17) - 8 - np.c_[[0, samples]]
    return np.sinc(places) * np.cos(np.pi * places.clip(-8, 8) / 16) ** 2


def railed(x):
    return x.view(float).clip(-x.std(), x.std()).view(complex)


def soft(x, first=0):
    return x / (1 + (abs(x) ** 2 / (2 * x.var(0))) ** 3) ** (1 / 6)


def split():
    rng = np.random.default_rng(1)
    return lambda x, _: x[:, :1] * [1, 0.8j] + 3 * NOISE * complex_noise(rng, *x.shape)


@pytest.mark.slow
@pytest.mark.parametrize("fault", EMULATED)
@pytest.mark.filterwarnings("ignore:the bench has no calibration", "ignore:a frame was passed over")
def test_doctor_measure_and_run_name_each_fault_of_the_emulator(tmp_path, fault):
    changes = {"schedule.max_failures": 1}
    with live_radio(tmp_path, changes, Emulated, jobs=True, latency=0.01, seed=2, fault=fault) as radio:
        check = next(check for check in dmactl.check_bench(radio.bench) if check.name == "sounder")
        assert check.status == "failed" and EMULATED[fault] in check.detail, check
        with pytest.raises(EquipmentError, match=EMULATED[fault]):
            dmactl.measure(radio.bench)
        with pytest.raises(DmactlError, match=EMULATED[fault]):
            dmactl.run(radio.bench, cycles=1, out=tmp_path / "run")
    assert not (tmp_path / "run/design.npz").exists()


FAULTS = {
    "soft compression": (lambda: soft, "compressed"),
    "clipping, then a filter": (lambda: filtered([[0.15, 0.7, 0.15]] * 2, railed), "clipped"),
    "clipping, then a rotation": (lambda: lambda x, _: railed(x) * np.exp(0.6j), "clipped"),
    "half a sample late": (lambda: filtered(late(0.5)), r"output 1 is 0\.[456] samples later"),
    "a symbol late": (lambda: filtered(late(2)), r"output 1 is 2\.0 samples later"),
    "most of a slot early": (lambda: filtered(late(150)[::-1]), "out of step"),
}


@pytest.mark.parametrize("link", [{}, ONE_ANTENNA], ids=["2x2", "1x1"])
@pytest.mark.parametrize("name", [*FAULTS, "copy"])
@pytest.mark.filterwarnings("ignore:a frame was passed over")
def test_a_few_captures_show_each_fault(tmp_path, name, link):
    edit, message = FAULTS.get(name, (lambda: lambda x, _: x[:, :1] * [1, 0.5j], "carry the same signal"))
    with live_radio(tmp_path, link, edit=edit()) as radio, pytest.raises(EquipmentError, match=message):
        sound(radio, radio.open(GIVEN), 4)


@pytest.mark.parametrize(("link", "keys"), [({}, GIVEN), (ONE_ANTENNA, {})], ids=["2x2", "1x1"])
def test_a_splitter_is_found_though_each_receiver_has_its_own_noise(tmp_path, link, keys):
    with live_radio(tmp_path, link, edit=split()) as radio:
        with pytest.raises(EquipmentError, match="outputs 0 and 1 carry the same signal"):
            radio.open(keys).capture(0)
        assert not radio.array.read().any()


def interfered():
    rng = np.random.default_rng(1)
    return lambda x, _: x + 30 * NOISE * complex_noise(rng, len(x), 1) * [1, 1j]


@pytest.mark.parametrize(
    "options",
    [
        lambda: {"channel": np.full((2, 2, 4, 2), 2e-6)},
        lambda: {"edit": interfered()},
        lambda: {"edit": filtered([[0.1, 1, 0.1], [0.1j, 1, 0.15]])},
        lambda: {"edit": filtered(late(0.1))},
    ],
    ids=["broadside line of sight", "one strong interferer", "unlike filters", "longer cable"],
)
@pytest.mark.filterwarnings("ignore:the received noise", "ignore:output . distorts the pilots")
def test_what_only_looks_like_a_fault_is_accepted(tmp_path, options):
    with live_radio(tmp_path, **options()) as radio:
        assert len(sound(radio, radio.open(GIVEN), 20).captures) == 20


def test_distortion_of_any_other_kind_is_named_with_its_size(tmp_path):
    with (
        live_radio(tmp_path, edit=lambda x, _: x + x.conj() * [0, 0.2]) as radio,
        pytest.warns(DmactlWarning, match=r"output 1 distorts the pilots: they leave \d+ dB more noise"),
    ):
        sound(radio, radio.open(GIVEN), 4)


def test_a_rare_compressed_frame_is_passed_over(tmp_path):
    with live_radio(tmp_path) as radio:
        sounder = radio.open(GIVEN)
        clean = sounder.capture(0).noise_variance
        edits = iter([soft])
        radio.publisher.edit = lambda x, _: next(edits, lambda x: x)(x)
        with pytest.warns(DmactlWarning, match="passed over, since output . is compressed"):
            assert all((sounder.capture(0).noise_variance < 2 * clean).all() for _ in range(12))


def test_a_receiver_that_slips_late_in_a_sounding_spoils_the_captures_since_the_last_inspection(tmp_path):
    with live_radio(tmp_path) as radio:
        sounder = radio.open(GIVEN)
        sound(radio, sounder, 8)
        radio.publisher.edit = filtered([[1, 0, 0, 0], [0, 0, 0, 1]])
        with pytest.raises(SuspectCapturesError, match="out of step") as caught:
            sound(radio, sounder, 3)
    assert caught.value.count >= 3


@pytest.mark.parametrize(("stated", "tags"), [(5, False), (0.5, False), (1.25, True)])
def test_a_wrong_sample_rate_is_refused_before_the_array_blinks(tmp_path, stated, tags):
    with live_radio(tmp_path, tags=tags, sizes=(2000, 3000)) as radio:
        with pytest.raises(EquipmentError, match=r"samples come at 0\.(1|09).* but sounder.sample_rate"):
            radio.open({"sounder.sample_rate": stated * RATE}).capture(0)
        assert len(radio.array.history) == 1


def test_a_short_sounding_ends_with_the_latency_check(tmp_path):
    with live_radio(tmp_path, {"sounder.captures": 100}, fading=True) as radio:
        sounder = radio.open()
        sound(radio, sounder, 3)
        radio.publisher.latency = 0.1
        with pytest.raises(SuspectCapturesError, match="latency grew") as caught:
            sound(radio, sounder, 5)
    assert caught.value.count >= 5


@pytest.mark.parametrize(
    ("options", "message"),
    [({"radio_fault": "skew"}, "--radio only"), ({"radio": True, "radio_fault": "skwe"}, "Did you mean 'skew'")],
)
def test_a_fault_that_cannot_be_emulated_is_refused(options, message):
    with pytest.raises(InputError, match=message), dmactl.emulate(small_bench(), **options):
        pass


@pytest.mark.filterwarnings("ignore:the bench has no calibration")
@pytest.mark.slow
def test_measure_ends_with_the_latency_check(tmp_path):
    with live_radio(tmp_path, {"sounder.captures": 6}, jobs=True, fading=True) as radio:
        designs = [tmp_path / f"{code}.npz" for code in (30, 60)]
        for path in designs:
            np.savez(path, codes=np.full((2, 4), int(path.stem)))

        def delay_the_second_half(done, total):
            radio.publisher.latency = 0.1 * (2 * done > total)

        with pytest.raises(SuspectCapturesError, match="latency grew"):
            dmactl.measure(radio.bench, designs, progress=delay_the_second_half)


@pytest.mark.filterwarnings("ignore:a frame was passed over")
def test_a_weak_users_transmitter_that_becomes_overdriven_is_found(tmp_path):
    with live_radio(tmp_path, {"link.antennas": 1}) as radio:
        radio.publisher.channel[0] *= 10
        sounder, weak = radio.open(GIVEN), radio.publisher._looped[1]
        sound(radio, sounder, 8)
        weak /= (1 + (abs(weak) / abs(weak).max() * 2) ** 6) ** (1 / 6)
        with pytest.raises(EquipmentError, match="transmitter is overdriven"):
            sound(radio, sounder, 16)
