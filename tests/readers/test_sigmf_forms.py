"""SigMF as programs really write it. Each form gives the captures of the plain one, or a message."""

import json
import shutil
import tarfile
from pathlib import Path

import numpy as np
import pytest
from small_bench import small_bench
from sounding_radio import NOISE_W, complex_noise, error_power, save_sigmf, scene

from dmactl.errors import DmactlWarning, InputError
from dmactl.readers.recordings.names import natural_key, recording_order
from dmactl.readers.recordings.segments import read_recordings
from dmactl.sims.twin import twin_hardware
from dmactl.store.stored import read_captures, write_calibration


@pytest.fixture
def segments():
    """Three of [2,length], which single precision holds exactly."""
    rng = np.random.default_rng(0)
    return [rng.integers(-99, 99, (2, length, 2)) @ [1, 1j] / 128 for length in (40, 50, 60)]


def edit(path, general=None, each=lambda capture, index: {}):
    document = json.loads(path.read_text())
    document["global"] |= {f"core:{key}": value for key, value in (general or {}).items()}
    for index, capture in enumerate(document["captures"]):
        capture |= {f"core:{key}": value for key, value in each(capture, index).items()}
    path.write_text(json.dumps(document))
    return path


def holds(paths, wanted):
    found = [segment.samples() for segment in read_recordings(paths, 2)]
    return len(found) == len(wanted) and all(map(np.array_equal, found, wanted))


@pytest.mark.parametrize("datatype", ["cf32_le", "ci16_le"])
def test_a_type_without_a_byte_order_is_little_endian(tmp_path, segments, datatype):
    assert holds([edit(save_sigmf(tmp_path / "rx", segments, datatype), {"datatype": datatype[:-3]})], segments)


def test_headers_before_each_segment_and_a_trailer_are_skipped(tmp_path, segments):
    path = save_sigmf(tmp_path / "rx", segments)
    chunks = [b"\xff" * (5 + index) + part.T.astype("<c8").tobytes() for index, part in enumerate(segments)]
    (tmp_path / "rx.dat").write_bytes(b"".join(chunks) + b"end")
    edit(path, {"dataset": "rx.dat", "trailing_bytes": 3}, lambda _, index: {"header_bytes": 5.0 + index})
    assert holds([path], segments) and holds([tmp_path / "rx.dat"], segments)
    with pytest.raises(InputError, match="core:header_bytes is '-1'"):
        read_recordings([edit(path, each=lambda *_: {"header_bytes": -1})], 2)


@pytest.mark.parametrize("offset", [7, 45, 10**12, 2**63])
def test_sample_numbers_count_from_the_offset(tmp_path, segments, offset):
    path = edit(save_sigmf(tmp_path / "rx", segments), {"offset": offset})
    if offset < 90:  # starts that were not moved: these could be read in two ways
        with pytest.raises(InputError, match="core:offset"):
            read_recordings([path], 2)
    else:
        assert holds([path], segments)
    assert holds(
        [edit(path, each=lambda capture, _: {"sample_start": capture["core:sample_start"] + offset})], segments
    )


def test_channels_that_began_apart_are_aligned_by_their_offsets(tmp_path, segments):
    whole = segments[2]
    paths = [
        edit(
            save_sigmf(tmp_path / f"rx{k}", [whole[k : k + 1, late:]]),
            {"offset": late},
            lambda *_, n=late: {"sample_start": n},
        )
        for k, late in enumerate((3, 11))
    ]
    assert holds(paths, [whole[:, 11:]])


@pytest.mark.parametrize("form", ["tar", "gztar", "xztar", "zip"])
def test_an_archive_is_read_in_place(tmp_path, segments, form):
    (tmp_path / "loose/day").mkdir(parents=True)
    for index, part in zip((8, 9, 10), segments, strict=True):
        save_sigmf(tmp_path / f"loose/day/p{index}", [part])
    (tmp_path / "loose/day/._p8.sigmf-meta").write_bytes(b"\0\5\26\7")  # as macOS adds
    name = {"tar": "rx.sigmf", "gztar": "rx.sigmf.gz", "xztar": "rx.sigmf.xz", "zip": "rx.sigmf.zip"}[form]
    archive = Path(shutil.make_archive(tmp_path / "rx", form, tmp_path / "loose")).rename(tmp_path / name)
    shutil.rmtree(tmp_path / "loose")
    assert holds([archive], segments) and holds([tmp_path], segments)
    assert list(tmp_path.iterdir()) == [archive]

    archive.write_bytes(archive.read_bytes()[: 2900 if form == "tar" else 400])
    with pytest.raises(InputError, match=name):
        read_recordings([archive], 2)


def test_a_link_in_an_archive_is_not_followed(tmp_path, segments):
    path = save_sigmf(tmp_path / "rx", segments)
    with tarfile.open(tmp_path / "a.sigmf", "w") as archive:
        archive.add(path, "rx.sigmf-meta")
        link = tarfile.TarInfo("rx.sigmf-data")
        link.type, link.linkname = tarfile.SYMTYPE, str(tmp_path / "rx.sigmf-data")
        archive.addfile(link)
    with pytest.raises(InputError, match="is missing or empty"):
        read_recordings([tmp_path / "a.sigmf"], 2)


@pytest.mark.parametrize("name", ["rx.cfile", "rx.bin", "rx.sigmf-data", "rx"])
def test_the_advice_for_bare_samples_works_when_followed(tmp_path, segments, name):
    segments[0].T.astype("<c8").tofile(tmp_path / name)
    with pytest.raises(InputError, match=r"no metadata.*save this as .*rx\.sigmf-meta") as caught:
        read_recordings([tmp_path / name], 2)
    (tmp_path / "rx.sigmf-meta").write_text(str(caught.value).splitlines()[1])
    assert holds([tmp_path / name], segments[:1])


@pytest.mark.parametrize(
    ("form", "channels", "patterns"),
    [
        ("ch{k}_p{t}", 2, 12),
        ("p{t}_ch{k}", 2, 12),
        ("RX{k}-pattern{t:03}", 4, 4),
        ("step_{t}_channel_{k}", 3, 3),
        ("{k}_{t}", 2, 11),
        ("{t}_{k}", 2, 11),
        ("rx_{t}_{k}", 2, 11),
        ("usrp{k}_probe{t}", 3, 3),
        ("out{k}/{t}", 2, 2),
        ("side_{letter}_{t}", 2, 11),
        ("2030-01-01T12{clock:04}_ant{k}_p{t}", 2, 11),
        ("{clock}_ch{k}", 4, 1),
        ("3.5GHz_{clock}_p{t}", 1, 11),
        ("rx{running}", 2, 11),
    ],
)
def test_names_give_the_channel_and_the_pattern_in_either_order(form, channels, patterns):
    places = [(t, k) for t in range(patterns) for k in range(channels)]
    clocks = np.random.default_rng(0).permutation(len(places))
    wanted = [
        Path("day1", form.format(t=t, k=k, letter="abcd"[k], running=at, clock=clocks[at]) + ".sigmf-meta")
        for at, (t, k) in enumerate(places)
    ]
    listed = sorted(wanted, key=natural_key)
    assert [listed[index] for index in recording_order(listed, channels)] == wanted


@pytest.mark.parametrize(
    ("names", "channels", "message"),
    [
        ("0_0 0_1 1_0 1_1", 2, "either number"),
        ("rx_0_0 rx_0_1 rx_1_0 rx_1_1", 2, "either number"),
        ("ch0_p0 ch0_p1 ch0_p2 ch1_p0", 2, "3 of ch0, 1 of ch1"),
        ("ch0_p0 ch0_p1 ch1_p0 ch1_p2", 2, "p1 is missing"),
        ("ch0_p0 ch0_p1 ch1_p0 ch1_p1 ch2_p0 ch2_p1", 2, "2 of ch2"),
        ("p0 p1 p3 p4", 1, "p2 is missing"),
    ],
)
def test_names_that_are_ambiguous_or_incomplete_are_refused(names, channels, message):
    with pytest.raises(InputError, match=message):
        recording_order([Path(f"{name}.sigmf-meta") for name in names.split()], channels)


def test_an_import_by_channel_keeps_a_coupled_model_and_the_noise_between_the_outputs(tmp_path):
    model = twin_hardware(small_bench({"twin.model": "coupled"})).table()
    write_calibration(tmp_path / "cal.npz", model)
    bench = small_bench({"sounder.captures": 12, "calibration": str(tmp_path / "cal.npz")})
    made, rng, colouring = scene(tmp_path, bench, noise_w=0), np.random.default_rng(1), np.array([[1, 0], [0.6j, 0.8]])
    (tmp_path / "rx").mkdir()
    for index, samples in enumerate(made.segments):
        noisy = samples + colouring @ complex_noise(rng, *samples.shape) * np.sqrt(NOISE_W / 1e-9)
        for output, row in enumerate(noisy):
            edit(save_sigmf(tmp_path / f"rx/ch{output}_p{index}", [row[None]]), each=lambda *_: {"frequency": 2.4e9})
    with pytest.warns(DmactlWarning, match=r"recorded at 2\.4 GHz"):
        made.load(tmp_path / "rx")
    found, variance = read_captures(tmp_path / "c.npz", bench.system), NOISE_W / (64 * bench.sounder.pilot_power)
    assert error_power(found.captures, made.channels) < 1.3 * variance
    assert found.noise_covariance.mean(0) / variance == pytest.approx(colouring @ colouring.conj().T, abs=0.1)
    assert found.model.coupled and np.allclose(found.combiners, model.combiner(found.codes))
