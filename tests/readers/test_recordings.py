"""SigMF recordings with planted channels, delays, carrier offsets, noise and faults."""

import json

import numpy as np
import pytest
from small_bench import SMALL_FLAGS, small_bench
from sounding_radio import FULL_SCALE, complex_noise, error_power, save_sigmf, scene

from dmactl.api.sound_import import import_recordings
from dmactl.errors import DmactlWarning, InputError
from dmactl.readers.arrays.array_file import read_provenance
from dmactl.readers.settings_file import load_bench
from dmactl.store.stored import read_captures

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def small(tmp_path):
    return scene(tmp_path, small_bench({"sounder.captures": 20}))


@pytest.mark.parametrize(("datatype", "loop"), [("cf32_le", False), ("ci16_le", True)])
def test_the_channel_comes_back_to_within_the_noise(tmp_path, datatype, loop):
    bench = load_bench(None, {"sounder.captures": 8, "link.antennas": "[4, 4, 4, 4, 3, 4]"})
    made = scene(tmp_path, bench, loop=loop)
    made.load(save_sigmf(tmp_path / "rx", [samples + 0.02 - 0.01j for samples in made.segments], datatype))
    found = read_captures(tmp_path / "c.npz", bench.system)
    assert error_power(found.captures, made.channels) == pytest.approx(made.variance, rel=0.15)
    assert found.noise_variance.mean() == pytest.approx(made.variance, rel=0.06)
    assert not found.captures[:, 4, :, 3].any()
    assert np.array_equal(found.codes, np.load(tmp_path / "plan/plan.npz")["codes"])
    # About four times the Cramér-Rao bound for these eight captures.
    assert read_provenance(tmp_path / "c.npz")["carrier_offsets_hz"] == pytest.approx(made.offsets * 1e6, abs=250)


def test_a_user_40_db_louder_does_not_disturb_the_other(tmp_path):
    made = scene(tmp_path, small_bench(), user_gains=[50, 0.5])
    found = made.load(save_sigmf(tmp_path / "rx", made.segments)).captures.captures
    assert error_power(found[:, 1:], made.channels[:, 1:]) < 1.2 * made.variance


@pytest.mark.slow
def test_every_layout_and_data_type_gives_the_same_captures(tmp_path, small):
    clean = small.load(save_sigmf(tmp_path / "rx", small.segments)).captures.captures
    (tmp_path / "each").mkdir()
    for index, samples in enumerate(small.segments):
        for output, row in enumerate(samples):
            save_sigmf(tmp_path / "each" / f"p{index}_rx{output}", [row[None]])
    by_output = [save_sigmf(tmp_path / f"rx{k}", [samples[k : k + 1] for samples in small.segments]) for k in (0, 1)]
    save_sigmf(tmp_path / "wide", small.segments, "cf64_be")
    for paths in ([tmp_path / "each"], by_output, [tmp_path / "wide.sigmf-data"], [tmp_path / "wide"]):
        assert np.allclose(small.load(*paths, overwrite=True).captures.captures, clean, rtol=1e-5, atol=0)


def test_unsigned_bytes_cost_only_their_rounding(tmp_path, small):
    found = small.load(save_sigmf(tmp_path / "rx", small.segments, "cu8")).captures
    assert error_power(found.captures, small.channels) < 1.2 * found.noise_variance.mean() < 1.5 * small.variance


def spoil(samples, how):
    if how == "NaN":
        samples[1, 77] = np.nan
    elif how == "clipped":
        samples[1] = (samples[1] * 300).view(float).clip(-2047 / 32768, 2047 / 32768).view(complex)
    elif how == "constant":
        samples[1] = 0
    else:
        samples[:] = 0.01 * complex_noise(np.random.default_rng(0), *samples.shape)


@pytest.mark.parametrize("how", ["NaN", "clipped", "constant", "no pilots"])
def test_one_spoilt_pattern_is_named_and_left_out_but_many_are_refused(tmp_path, small, how):
    spoil(small.segments[3], how)
    with pytest.warns(DmactlWarning, match=f"pattern 3 .*rx.sigmf-meta.*{how}"):
        found = small.load(save_sigmf(tmp_path / "rx", small.segments)).captures
    assert error_power(found.captures, np.delete(small.channels, 3, 0)) < 1.2 * small.variance
    assert np.array_equal(found.codes, np.delete(np.load(tmp_path / "plan/plan.npz")["codes"], 3, 0))

    (tmp_path / "c.npz").unlink()
    for samples in small.segments[5:8]:
        spoil(samples, how)
    with pytest.raises(InputError, match=f"(?s)nothing is imported.*{how}"):
        small.load(save_sigmf(tmp_path / "rx", small.segments))
    assert not (tmp_path / "c.npz").exists()


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda x: x / np.sqrt(1 + abs(x) ** 2 / (2 * x.var())), "compressed"),
        (lambda x: x[[0, 0]], "carry the same signal"),
        (lambda x: np.array([x[0], np.roll(x[1], 3)]), "out of step"),
    ],
)
def test_faulty_receivers_are_named_as_on_a_live_radio(tmp_path, small, edit, message):
    with pytest.raises(InputError, match=f"(?s)nothing is imported.*{message}"):
        small.load(save_sigmf(tmp_path / "rx", [edit(samples) for samples in small.segments]))


def test_a_converter_at_its_rail_is_named(tmp_path, small):
    with pytest.raises(InputError, match="clipped"):
        small.load(save_sigmf(tmp_path / "rx", [40 * samples for samples in small.segments], "ci16_le"))


@pytest.mark.parametrize("kind", ["noise", "shared interference", "tone", "swapped"])
def test_a_recording_with_no_pilots_is_refused(tmp_path, small, kind):
    rng, (outputs, length) = np.random.default_rng(1), small.segments[0].shape
    make = {
        "noise": lambda _: 0,
        "shared interference": lambda _: 0.1 * complex_noise(rng, length),
        "tone": lambda _: 0.1 * np.exp(0.3j * np.arange(length)),
        "swapped": np.conj,
    }[kind]
    segments = [make(samples) + 0.001 * complex_noise(rng, outputs, length) for samples in small.segments]
    with pytest.raises(InputError, match="no pilots"):
        small.load(save_sigmf(tmp_path / "rx", segments))


def test_a_silent_user_is_named_and_not_given_a_peak_of_the_noise(tmp_path):
    made = scene(tmp_path, small_bench(), user_gains=[1, 0])
    with pytest.warns(DmactlWarning, match="user 1 is silent"):
        found = made.load(save_sigmf(tmp_path / "rx", made.segments)).captures.captures
    assert (abs(found[:, 1]) ** 2).mean() == pytest.approx(made.variance, rel=0.25)


def test_a_wrong_full_scale_shows_in_the_noise(tmp_path, small):
    with pytest.warns(DmactlWarning, match="dB below what link.noise"):
        small.load(save_sigmf(tmp_path / "rx", [samples / 100 for samples in small.segments]))


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"sample_rate": 2e6}, "--sample-rate"),
        ({"sample_rate": "fast"}, "core:sample_rate"),
        ({"num_channels": 4}, "core:sample_start"),
        ({"num_channels": 1}, "1 channels in all"),
        ({"num_channels": 0}, "core:num_channels"),
        ({"num_channels": 13}, "cut short"),
        ({"dataset": "../other.bin"}, "same folder, with no path"),
    ],
)
def test_wrong_metadata_are_refused_by_name(tmp_path, small, fields, message):
    with pytest.raises(InputError, match=message):
        small.load(save_sigmf(tmp_path / "rx", small.segments, **fields))


def test_other_wrong_inputs_are_refused_by_name(tmp_path, small):
    with pytest.raises(InputError, match=r"20 patterns.*19 capture segments"):
        small.load(save_sigmf(tmp_path / "rx", small.segments[1:]))
    with pytest.raises(InputError, match="shorter than a pilot frame"):
        small.load(save_sigmf(tmp_path / "rx", [samples[:, :100] for samples in small.segments]))
    path = save_sigmf(tmp_path / "rx", small.segments)
    with pytest.raises(InputError, match=r"--set link\.users=2"):
        import_recordings(small_bench({"link.users": 3}), tmp_path / "plan", [path], "c.npz", full_scale=FULL_SCALE)
    with pytest.raises(InputError, match="is an input"):
        data = tmp_path / "rx.sigmf-data"
        import_recordings(small_bench(), tmp_path / "plan", [path], data, full_scale=FULL_SCALE, overwrite=True)
    for text, message in ((path.read_text().replace("cf32", "rf32"), "Complex"), ("{", "JSON"), ("[]", "not SigMF")):
        path.write_text(text)
        with pytest.raises(InputError, match=message):
            small.load(path)


def test_the_command_imports_and_keeps_the_recordings_times(tmp_path, small, cli):
    path = save_sigmf(tmp_path / "rx", small.segments)
    metadata = json.loads(path.read_text())
    for index, capture in enumerate(metadata["captures"]):
        capture["core:datetime"] = f"2001-09-09T01:46:{40 + index}.5Z"
    path.write_text(json.dumps(metadata), encoding="utf-16")
    command = ["sound", "--plan", "plan", "--from", path, "--out", "c.npz", *SMALL_FLAGS]
    assert "--full-scale POWER" in cli(*command, status=2).stderr
    assert json.loads(cli(*command, "--full-scale", FULL_SCALE, "--json").stdout)["captures"] == 20
    assert np.load(tmp_path / "c.npz")["times"].tolist() == [1e9 + 0.5 + index for index in range(20)]
    with pytest.raises(InputError, match="--overwrite"):
        small.load(path)
