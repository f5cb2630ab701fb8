"""Small files that would unpack to gigabytes, and files that point at other files."""

import io
import json
import struct
import subprocess
import sys
import zipfile
import zlib

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from dmactl.errors import InputError
from dmactl.readers.channels.snapshots import read_snapshots
from dmactl.readers.settings_file import load_bench

HUGE = (1_000_000, 6, 64, 4)
CAPPED = """
import json, resource, sys
resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))
from dmactl import InputError, readers, store
system, messages = readers.load_bench().system, {}
for name in sys.argv[1:]:
    read = {"yaml": readers.load_bench, "csv": readers.read_calibration_csv, "s2p": readers.read_touchstone}
    try:
        read.get(name.split(".")[1], lambda path: store.read_csi(path, system))(name)
    except InputError as fault:
        messages[name] = str(fault)
print(json.dumps(messages))
"""


def npy_header(shape, descr="<c16"):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": descr, "fortran_order": False, "shape": shape})
    return header.getvalue()


def compressed_mat(path, variables, change=lambda element: element, padding_mib=0):
    """A v7 file whose one variable is altered, or followed by zeros, before it is compressed."""
    plain, deflater = io.BytesIO(), zlib.compressobj()
    savemat(plain, variables)
    body = deflater.compress(change(plain.getvalue()[128:])) + deflater.flush(zlib.Z_FULL_FLUSH)
    if padding_mib:
        body += (deflater.compress(bytes(1 << 20)) + deflater.flush(zlib.Z_FULL_FLUSH)) * padding_mib
    body += deflater.flush()
    path.write_bytes(plain.getvalue()[:128] + struct.pack("<II", 15, len(body)) + body)


@pytest.mark.slow
def test_oversized_files_are_refused_under_a_2_gb_cap(tmp_path):
    (tmp_path / "header.npy").write_bytes(npy_header(HUGE))
    with zipfile.ZipFile(tmp_path / "deflated.npz", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("H.npy", npy_header(HUGE) + bytes(1 << 20))
    with zipfile.ZipFile(tmp_path / "wide.npz", "w") as archive:
        archive.writestr("format_version.npy", npy_header((3,), "<U500000000"))
    small, large = struct.pack("<4i", 2, 2, 2, 2), struct.pack("<4i", *HUGE)
    compressed_mat(tmp_path / "dimensions.mat", {"H": np.ones((2, 2, 2, 2))}, lambda data: data.replace(small, large))
    compressed_mat(tmp_path / "struct.mat", {"run": {"H": np.ones((2, 2, 2, 2))}}, padding_mib=3000)
    with h5py.File(tmp_path / "sparse.mat", "w") as file:
        file.create_dataset("H", HUGE[::-1], "c16", chunks=True, compression="gzip")
    levels = [f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 9)}]" for n in range(1, 12)]
    (tmp_path / "aliases.yaml").write_text("\n".join(["a0: &a0 x", *levels]))
    (tmp_path / "long_aliases.yaml").write_text(f"a: &a {'x' * 100_000}\nb: [{'*a,' * 3000}]")
    (tmp_path / "rows.csv").write_text("1\n" * 3_000_000)
    with (tmp_path / "bytes.s2p").open("wb") as file:
        file.truncate(3 << 30)

    names = sorted(path.name for path in tmp_path.iterdir())
    done = subprocess.run([sys.executable, "-c", CAPPED, *names], cwd=tmp_path, capture_output=True, check=False)
    assert done.returncode == 0, done.stderr
    assert [name for name, message in json.loads(done.stdout).items() if "limit" in message] == names


def test_a_large_variable_that_is_not_wanted_does_no_harm(tmp_path):
    with h5py.File(tmp_path / "workspace.h5", "w") as file:
        file.create_dataset("raw", HUGE, "c16", chunks=True)
        file["H"] = np.full((2, 6, 64, 4), 1e-6j)
    assert (read_snapshots(tmp_path / "workspace.h5", load_bench().system, variable="H") == 1e-6j).all()


@pytest.mark.parametrize("kind", ["link", "storage", "virtual"])
def test_hdf5_never_reads_another_file(tmp_path, kind):
    other = str(tmp_path / "other.h5")
    with h5py.File(other, "w") as file:
        file["x"] = np.ones(4)
    with h5py.File(tmp_path / "h.mat", "w") as file:
        if kind == "link":
            file["H"] = h5py.ExternalLink(other, "x")
        elif kind == "storage":
            file.create_dataset("H", (4,), "u1", external=[(other, 0, 4)])
        else:
            layout = h5py.VirtualLayout((4,), float)
            layout[:] = h5py.VirtualSource(other, "x", (4,))
            file.create_virtual_dataset("H", layout)
    with pytest.raises(InputError, match="Save the data itself"):
        read_snapshots(tmp_path / "h.mat", load_bench().system)
