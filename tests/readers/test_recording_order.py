"""What SigMF's metadata say of order, phase and calibration; `--names`; and samples in arrays."""

import json
import re
import shutil

import numpy as np
import pytest
from scipy.io import savemat
from sigmf import SigMFCollection
from small_bench import small_bench
from sounding_radio import save_sigmf, scene

from dmactl.errors import DmactlWarning, InputError
from dmactl.readers import read_recordings, unread_field
from dmactl.store.stored import read_captures

SAMPLES = np.random.default_rng(0).integers(-99, 99, (3, 2, 40, 2)) @ [1, 1j] / 128  # [pattern, output, sample]


def save(stem, segments, general=None, captures=()):
    path = save_sigmf(stem, list(segments))
    document = json.loads(path.read_text())
    document["global"] |= general or {}
    for capture, more in zip(document["captures"], captures, strict=False):
        capture |= more
    path.write_text(json.dumps(document))
    return path


def holds(*paths, wanted=SAMPLES, **told):
    found = np.array([segment.samples() for segment in read_recordings(paths, 2, patterns=3, **told)])
    return found.shape == wanted.shape and np.allclose(found, wanted, atol=1e-6)


def test_a_channel_index_outranks_names_and_the_order_typed(tmp_path):
    for t, k in np.ndindex(3, 2):
        save(tmp_path / f"ch{1 - k}_p{t + 9}", SAMPLES[t : t + 1, k : k + 1], {"spatial:channel_index": k})
    assert holds(tmp_path) and holds(*sorted(tmp_path.glob("*-meta")))
    assert holds(tmp_path, wanted=SAMPLES[:, ::-1], names="ch{output}_p{pattern}")
    (tmp_path / "ch0_p11.sigmf-meta").unlink()
    with pytest.raises(InputError, match="3 of channel 0, 2 of channel 1"):
        holds(tmp_path)


@pytest.mark.parametrize("old", [False, True])
def test_a_collections_order_holds_in_a_folder_and_in_an_archive(tmp_path, old):
    (folder := tmp_path / "rx").mkdir()
    paths = [save(folder / name, SAMPLES[:, k : k + 1]) for k, name in enumerate(("rx1", "rx0"))]
    collection = folder / "both.sigmf-collection"
    if old:
        collection.write_text(json.dumps({"collection": {"core:streams": [["rx1", "0"], ["rx0", "0"]]}}))
    else:
        SigMFCollection([path.name for path in paths], base_path=folder).tofile(collection)
    archive = shutil.move(shutil.make_archive(tmp_path / "a", "tar", folder), tmp_path / "a.sigmf")
    assert holds(collection) and holds(folder) and holds(archive)
    paths[1].unlink()
    with pytest.raises(InputError, match=r"rx0\.sigmf-meta', which is missing"):
        holds(folder)


def test_each_segments_phase_offset_is_removed_and_calibration_segments_are_left_out(tmp_path):
    degrees = np.array([[0, 0, 0, 0], [5, 40, -100, 270.5]])
    for k in range(2):
        turned = np.insert(SAMPLES[:, k : k + 1], 1, 1, 0) * np.exp(1j * np.radians(degrees[k]))[:, None, None]
        captures = [{"spatial:phase_offset": angle} for angle in degrees[k]]
        captures[1]["spatial:calibration"] = {"caltype": "tone"}
        save(tmp_path / f"ch{k}", turned, captures=captures)
    assert holds(tmp_path)
    with pytest.raises(InputError, match="number of degrees"):
        holds(save(tmp_path / "bad", SAMPLES, captures=[{"spatial:phase_offset": "40 deg"}]))


@pytest.mark.parametrize(
    ("general", "gains", "message"),
    [
        ({}, (10, 10, 20), "capture_details:gain' is not the same"),
        ({"core:extensions": [{"name": "swapped_iq", "optional": False}]}, (), "swapped_iq"),
        ({"core:extensions": [{"name": "notes", "optional": True}]}, (10, 10, 10), "^$"),
    ],
)
def test_metadata_that_could_move_a_value_is_named(tmp_path, general, gains, message):
    path = save(tmp_path / "rx", SAMPLES, general, [{"capture_details:gain": gain} for gain in gains])
    assert re.search(message, unread_field(read_recordings([path], 2)))


def test_ambiguous_names_are_settled_by_the_flag_that_is_advised(tmp_path):
    for t, k in np.ndindex(2, 2):
        save(tmp_path / f"day7_{t}_{k}", SAMPLES[t : t + 1, k : k + 1])
    with pytest.raises(InputError) as refusal:
        holds(tmp_path)
    swapped, right = re.findall(r'--names "([^"]+)"', str(refusal.value))
    save(tmp_path / "noise", SAMPLES)
    with pytest.warns(DmactlWarning, match="passed over.*noise"):
        assert holds(tmp_path, wanted=SAMPLES[:2], names=right)
        assert holds(tmp_path, wanted=SAMPLES[:2].swapaxes(0, 1), names=swapped)


def test_samples_in_arrays(tmp_path):
    np.save(tmp_path / "a.npy", SAMPLES)
    savemat(tmp_path / "a.mat", {"iq": SAMPLES.T, "fs": 2e6})
    (tmp_path / "each").mkdir()
    for index, pattern in enumerate(SAMPLES):
        np.save(tmp_path / f"each/{9 + index}.npy", pattern.T.astype("c8"))
    assert holds(tmp_path / "a.npy") and holds(tmp_path / "a.mat") and holds(tmp_path / "each")
    assert read_recordings([tmp_path / "a.mat"], 2, patterns=3)[0].sample_rate_hz == 2e6
    for values, message in ((SAMPLES.real, "as complex"), (SAMPLES[:2], r"\[3 patterns, samples, 2 outputs\]")):
        np.save(tmp_path / "a.npy", values)
        with pytest.raises(InputError, match=message):
            holds(tmp_path / "a.npy")


def test_a_changing_gain_stops_an_import_until_the_user_insists(tmp_path):
    bench = small_bench({"sounder.captures": 12})
    made = scene(tmp_path, bench)
    path = save(tmp_path / "rx", made.segments, captures=[{"usrp:gain": 3}])
    with pytest.raises(InputError, match="--insist"):
        made.load(path)
    assert "rx.sigmf-meta" in made.load(path, insist=True).notes[0]
    assert len(read_captures(tmp_path / "c.npz", bench.system).captures) == 12
