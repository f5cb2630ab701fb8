"""Channel sets as their tools save them: many axes, real and imaginary parts, HDF5 and NetCDF."""

import re
import shlex

import h5py
import numpy as np
import pytest
from formats_matlab import save_v5, save_v73
from hypothesis import given, strategies as st
from scipy.io import netcdf_file

import dmactl
from dmactl.errors import InputError
from dmactl.readers.channels.snapshots import read_bench_channels, read_snapshots
from dmactl.readers.settings_file import load_bench

SIZES = {"array.microstrips": 2, "array.elements": 3, "link.users": 4, "link.antennas": 2}
SYSTEM = load_bench(None, SIZES).system
H = 1e-6 * (np.random.default_rng(0).standard_normal((30, 4, 6, 2, 2)) @ [1, 1j])


def system(users, antennas):
    return load_bench(None, SIZES | {"link.users": users, "link.antennas": antennas}).system


def test_the_layouts_that_the_manual_names(tmp_path):
    def read(values, axes, users=4, antennas=2):
        np.save(tmp_path / "h.npy", values)
        return read_snapshots(tmp_path / "h.npy", system(users, antennas), axes=axes)

    sionna = np.einsum("bsfumn->bmunsf", H.reshape(2, 3, 5, 4, 6, 2))[:, None]
    assert np.array_equal(read(sionna, "TMUNTF"), H)
    assert np.array_equal(read(sionna[..., :1, :], "TMUNTF"), read(sionna[..., :1, :], "TMUNF"))
    assert np.array_equal(read(np.einsum("fumn->unmf", H), "UNMF"), H)  # DeepMIMO
    dichasus = np.einsum("tfm->tmf", H[:, 0, :, 0].reshape(6, 5, 6))
    assert np.array_equal(read(np.stack([dichasus.real, dichasus.imag], -1), "TMFC", 1, 1), H[:, :1, :, :1])
    quadriga = np.einsum("tfumn->nmftu", H.reshape(6, 5, 4, 6, 2))
    for users in (1, 4):
        save_v5(tmp_path / "h.mat", {"H": quadriga[..., :users]})
        assert np.array_equal(read_snapshots(tmp_path / "h.mat", system(users, 2), axes="NMFTU"), H[:, :users])


@given(order=st.permutations(range(6)), spare=st.lists(st.integers(0, 6), max_size=3), matlab=st.booleans())
def test_parts_on_any_axis_among_axes_of_length_one(tmp_path, order, spare, matlab):
    values = np.stack([H.real, H.imag], -1).reshape(10, 3, 4, 6, 2, 2).transpose(order)
    for axis in spare:
        values = np.expand_dims(values, axis)
    save_v5(tmp_path / "h.npy", {"H": values}) if matlab else np.save(tmp_path / "h.npy", values)
    assert np.array_equal(read_snapshots(tmp_path / "h.npy", SYSTEM, axes="".join("TFUMNC"[a] for a in order)), H)


@pytest.mark.parametrize(
    "names", ["csi_real csi_imag", "H_re H_im", "realH imagH", "Hre Him", "Real Imaginary", "h_I h_Q", "h_r h_i"]
)
def test_a_pair_of_variables_is_one_array(tmp_path, names):
    real, imaginary = names.split()
    for save in (save_v5, save_v73):
        save(tmp_path / "h.mat", {imaginary: H.imag, "fc": 3.5e9, real: H.real})
        assert np.array_equal(read_snapshots(tmp_path / "h.mat", SYSTEM), H)
        assert np.array_equal(read_snapshots(tmp_path / "h.mat", SYSTEM, variable=imaginary), H)


def test_records_of_two_parts_and_what_is_no_pair(tmp_path):
    np.save(tmp_path / "h.npy", np.rec.fromarrays([H.imag, H.real], names="im,re"))
    assert np.array_equal(read_snapshots(tmp_path / "h.npy", SYSTEM), H)
    np.savez(tmp_path / "two.npz", Hr=H.real, Hi=H.imag)
    with pytest.raises(InputError, match="--variable Hr"):
        read_snapshots(tmp_path / "two.npz", SYSTEM)
    np.savez(tmp_path / "two.npz", h_r=H, h_i=H)
    with pytest.raises(InputError, match="do not both hold real"):
        read_snapshots(tmp_path / "two.npz", SYSTEM)
    np.save(tmp_path / "h.npy", np.stack([H, H], -1))
    with pytest.raises(InputError, match="complex already"):
        read_snapshots(tmp_path / "h.npy", SYSTEM, axes="TUMNC")


def test_only_matlab_and_octave_reverse_the_axes_whatever_the_files_name(tmp_path):
    square = H[:2, :, :4]  # which fits in reverse too
    bench = load_bench(None, SIZES | {"array.elements": 2}).system
    with h5py.File(tmp_path / "h5py.mat", "w") as file:
        file["H"] = square
    with h5py.File(tmp_path / "octave.h5", "w") as file:
        file["H/value"], file["H/type"] = (
            np.rec.fromarrays([square.T.real, square.T.imag], names="real,imag"),
            b"matrix",
        )
        file["H"].attrs["OCTAVE_NEW_FORMAT"] = 1
    save_v73(tmp_path / "matlab.h5", {"H": square})
    for path in tmp_path.iterdir():
        assert np.array_equal(read_snapshots(path, bench, axes="TUMN"), square), path


def save_netcdf3(path, names, parts, **attributes):
    with netcdf_file(path, "w") as file:
        for name, size in zip(names, parts[0].shape, strict=True):
            file.createDimension(name, None if name == names[0] else size)
            file.createVariable(name, "d", (name,))[:] = np.arange(size)
        for name, part in zip(("csi_real", "csi_imag"), parts, strict=True):
            variable = file.createVariable(name, part.dtype, names)
            variable[:] = part
            for key, value in attributes.items():
                setattr(variable, key, value)


def save_netcdf4(path, names, parts, **attributes):
    with h5py.File(path, "w") as file:
        file["csi_real"], file["csi_imag"] = parts
        for axis, name in enumerate(names):
            file.create_dataset(name, data=np.arange(parts[0].shape[axis])).make_scale(name)
            for part in ("csi_real", "csi_imag"):
                file[part].dims[axis].attach_scale(file[name])
                file[part].attrs.update(attributes)


@pytest.mark.parametrize("save", [save_netcdf3, save_netcdf4])
def test_netcdf_is_unpacked_and_its_gaps_and_names_are_heeded(tmp_path, save):
    path, names = tmp_path / "csi.nc", ("time", "user", "element", "antenna")
    packed = [np.rint((part - 1e-6) / 1e-9).astype("i2") for part in (H.real, H.imag)]
    packing = {"scale_factor": np.float64(1e-9), "add_offset": np.float64(1e-6), "_FillValue": np.int16(-32767)}
    save(path, names, packed, **packing)
    assert np.allclose(read_snapshots(path, SYSTEM), H, atol=1e-9, rtol=0)
    packed[1][7, 1, 2, 0] = -32767
    save(path, names, packed, **packing)
    with pytest.warns(dmactl.DmactlWarning, match="NaN in 1 of its 30 snapshots, first in number 7"):
        assert np.allclose(read_snapshots(path, SYSTEM), np.delete(H, 7, 0), atol=1e-9, rtol=0)
    swapped = H[:4].swapaxes(0, 1)
    save(path, ("user", "time", *names[2:]), [swapped.real, swapped.imag])
    with pytest.raises(InputError, match=r"'user, time, element, antenna'.*--axes UTMN"):
        read_snapshots(path, SYSTEM)
    assert np.array_equal(read_snapshots(path, SYSTEM, axes="UTMN"), H[:4])
    path.write_bytes(path.read_bytes()[:-900])
    with pytest.raises(InputError, match="cannot be read"):
        read_snapshots(path, SYSTEM)


@given(
    shape=st.lists(st.sampled_from([1, 2, 2, 3, 4, 6, 6, 5]), min_size=1, max_size=7),
    axes=st.sampled_from([None, "TMN", "TUMN", "TMFC", "TMUNTF", "TKLN", "M"]),
    real=st.booleans(),
)
def test_every_piece_of_advice_works_when_followed(tmp_path, shape, axes, real):
    np.save(tmp_path / "h.npy", np.full(shape, 1e-6 if real or "C" in (axes or "") else 1e-6j))
    keys = SIZES | {"sounder.channels": tmp_path / "h.npy", "sounder.axes": axes}
    try:
        read_bench_channels(load_bench(None, keys))
    except InputError as fault:
        message = str(fault).partition(" If the command lacks")[0].replace("--axes ", "--set sounder.axes=")
        offers = re.findall(r"(?:add|or) ((?:--set [\w.]+=\w+ ?)+)", message)
        assert offers or "a letter for each" in message
        assert ("add --axes" in str(fault)) == ("lacks --axes: --set sounder.axes=" in str(fault))
        for offer in offers:
            bench = load_bench(None, keys | dict(word.split("=") for word in shlex.split(offer)[1::2]))
            try:
                snapshots = read_bench_channels(bench)
            except InputError as second:  # the shape fits now, so what is left to doubt is the missing phase
                told = re.search(r"truly real, add --axes (\w+)", str(second))[1]
                snapshots = read_snapshots(tmp_path / "h.npy", bench.system, axes=told)
            assert snapshots.shape[1:] == bench.system.snapshot_shape


def test_one_part_of_a_channel_is_not_taken_for_the_whole(tmp_path):
    np.savez(tmp_path / "h.npz", Hr=H.real, Hi=H.imag)
    for variable in (None, "Hr"):
        with pytest.raises(InputError, match="name them such as H_real and H_imag"):
            read_snapshots(tmp_path / "h.npz", SYSTEM, variable=variable)


def test_a_carrier_that_a_file_states_is_held_against_the_benchs(tmp_path):
    bench = load_bench(None, SIZES)
    np.savez(tmp_path / "h.npz", H=H, fc=3.5, fs=2e7, bandwidth_hz=1e7)
    dmactl.estimate(bench, [tmp_path / "h.npz"], tmp_path / "csi.npz", figure=False)
    np.savez(tmp_path / "h.npz", H=H, carrier_frequency=28e9)
    with pytest.warns(dmactl.DmactlWarning, match="carrier_frequency = 2.8e.10, but array.frequency is 3.5 GHz"):
        dmactl.estimate(bench, [tmp_path / "h.npz"], tmp_path / "csi.npz", figure=False)
