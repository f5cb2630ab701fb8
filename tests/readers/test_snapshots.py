"""Channel snapshots from NumPy and MATLAB."""

import struct

import numpy as np
import pytest
from formats_matlab import save_v5, save_v73
from hypothesis import given, strategies as st
from scipy.io import savemat

from dmactl.errors import DmactlWarning, InputError
from dmactl.readers.channels.snapshots import read_bench_channels, read_snapshots
from dmactl.readers.settings_file import load_bench

SIZES = {"array.microstrips": 2, "array.elements": 3, "link.users": 4, "link.antennas": 2}
SYSTEM = load_bench(None, SIZES).system
H = 1e-6 * (np.random.default_rng(0).standard_normal((5, 4, 6, 2, 2)) @ [1, 1j])
pytestmark = pytest.mark.filterwarnings("error")


def save_npz(path, variables):
    with path.open("wb") as file:
        np.savez_compressed(file, **variables)


SAVERS = [save_npz, save_v5, save_v73]


@given(order=st.permutations(range(4)), save=st.sampled_from(SAVERS))
@pytest.mark.slow
def test_any_order_of_axes_in_any_container(tmp_path, order, save):
    save(tmp_path / "h", {"H": H.transpose(order), "fc": 3.5e9, "angles": np.arange(9.0)})
    axes = "".join("TUMN"[axis] for axis in order)
    assert np.array_equal(read_snapshots(tmp_path / "h", SYSTEM, axes=axes.lower()), H)
    if axes != "TUMN":
        with pytest.raises(InputError, match=f"--axes {axes}"):
            read_snapshots(tmp_path / "h", SYSTEM)


def test_single_precision_big_endian_and_fortran_order(tmp_path):
    np.save(tmp_path / "h.npy", np.asfortranarray(H.astype(">c8")))
    assert np.array_equal(read_snapshots(tmp_path / "h.npy", SYSTEM), H.astype(np.complex64))


@pytest.mark.parametrize("save", [save_v5, save_v73])
def test_matlabs_dropped_axis_and_struct_fields(tmp_path, save):
    save(tmp_path / "h.mat", {"run": {"H": H[..., :1], "snr": 3.0}})
    single = load_bench(None, SIZES | {"link.antennas": 1}).system
    assert np.array_equal(read_snapshots(tmp_path / "h.mat", single), H[..., :1])
    with pytest.raises(InputError, match=r"'run.H' .*--set link.antennas=1"):
        read_snapshots(tmp_path / "h.mat", SYSTEM)


def test_a_matlab_string_in_the_workspace_does_not_hide_the_channel(tmp_path):
    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    opaque = element(6, struct.pack("<II", 17, 0)) + b"".join(
        element(1, text) for text in (b"note", b"MCOS", b"string")
    )
    save_v5(tmp_path / "h.mat", {"H": H})
    whole = (tmp_path / "h.mat").read_bytes()
    (tmp_path / "h.mat").write_bytes(whole[:128] + element(14, opaque) + whole[128:])
    assert np.array_equal(read_snapshots(tmp_path / "h.mat", SYSTEM), H)


def test_a_matlab_file_that_fits_two_ways_gets_a_warning(tmp_path):
    save_v5(tmp_path / "h.mat", {"H": H[:4]})
    with pytest.warns(DmactlWarning, match="UTMN would fit too"):
        assert np.array_equal(read_snapshots(tmp_path / "h.mat", SYSTEM), H[:4])


def test_subcarriers_split_elements_and_left_out_axes(tmp_path):
    path = tmp_path / "h.npy"
    np.save(path, np.stack([H, 2 * H], axis=-1))
    assert np.array_equal(read_snapshots(path, SYSTEM, axes="TUMNF")[3], 2 * H[1])
    np.save(path, H.reshape(5, 4, 2, 3, 2).swapaxes(2, 3))
    assert np.array_equal(read_snapshots(path, SYSTEM, axes="TULKN"), H)
    np.save(path, H[0])
    assert np.array_equal(read_snapshots(path, SYSTEM, axes="UMN"), H[:1])
    for axes, message in ((None, "--axes UMN"), ("TMN", "has no U"), ("UUN", "may repeat"), ("UMX", "may repeat")):
        with pytest.raises(InputError, match=message):
            read_snapshots(path, SYSTEM, axes=axes)


@pytest.mark.parametrize("save", SAVERS)
def test_several_candidates_are_never_guessed_between(tmp_path, save):
    save(tmp_path / "h", {"up": H, "down": 2 * H})
    with pytest.raises(InputError, match="--variable"):
        read_snapshots(tmp_path / "h", SYSTEM)
    with pytest.raises(InputError, match=r"no variable 'G'.*'up' \[5, 4, 6, 2\]"):
        read_snapshots(tmp_path / "h", SYSTEM, variable="G")
    assert np.array_equal(read_snapshots(tmp_path / "h", SYSTEM, variable="down"), 2 * H)


def test_normalised_channels_get_a_warning_or_their_path_loss(tmp_path):
    np.save(tmp_path / "h.npy", H * 1e6)
    with pytest.warns(DmactlWarning, match="--path-loss"):
        read_snapshots(tmp_path / "h.npy", SYSTEM)
    bench = load_bench(None, SIZES | {"sounder.channels": tmp_path / "h.npy", "sounder.path_loss": "120 dB"})
    assert np.allclose(read_bench_channels(bench), H, atol=0)
    np.save(tmp_path / "h.npy", H)
    with pytest.warns(DmactlWarning, match="already"):
        read_bench_channels(bench)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (np.where(np.arange(H.size).reshape(H.shape) == 51, np.nan, H), "NaN in 1 of its 5 .*Over 5%"),
        (np.where(np.arange(H.size).reshape(H.shape) == 51, np.inf, H), r"inf.* at index \[1, 0, 1, 1\]"),
        (20 * np.log10(abs(H)), "levels in dB have no phase"),
        (abs(H) + 0j, "--axes TUMNR"),
        (H[:0], "empty"),
        (0 * H, "only zeros"),
        (H[:, :3], "--set link.users=3"),
        (H[:, :, :5], "K·L = 5"),
        (H.astype(str), "no numbers"),
        (H.astype(object), "pickled"),
    ],
)
def test_bad_values_are_named(tmp_path, values, message):
    np.save(tmp_path / "h.npy", values)
    with pytest.raises(InputError, match=message):
        read_snapshots(tmp_path / "h.npy", SYSTEM)


def test_files_of_other_kinds_are_named(tmp_path):
    savemat(tmp_path / "cell.mat", {"H": np.array([H[0], H[:2]], dtype=object)})
    (tmp_path / "text.mat").write_text("# Created by Octave\n")
    for name, message in {"cell.mat": "cat", "text.mat": "save -v7", "gone.npy": "not exist", "": "folder"}.items():
        with pytest.raises(InputError, match=message):
            read_snapshots(tmp_path / name, SYSTEM)


@given(save=st.sampled_from(SAVERS), share=st.floats(0, 0.95))
def test_a_file_cut_short_is_refused(tmp_path, save, share):
    save(tmp_path / "h.mat", {"H": H})
    whole = (tmp_path / "h.mat").read_bytes()
    (tmp_path / "h.mat").write_bytes(whole[: int(share * len(whole))])
    with pytest.raises(InputError, match=r"h\.mat"):
        read_snapshots(tmp_path / "h.mat", SYSTEM)
