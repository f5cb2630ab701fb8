"""Codebooks, from `steer` to the array and to other tools."""

import json
import subprocess

import numpy as np
import pytest
from scipy.io import loadmat

import dmactl
from dmactl import InputError
from dmactl.cli.angles import parse_angles
from dmactl.model import Codebook
from dmactl.readers import read_codebook
from dmactl.store import write_calibration, write_codebook

LINE = {"array.microstrips": 1, "array.elements": 12, "array.element_spacing": 0.4}
FLAGS = [part for key, value in LINE.items() for part in ("--set", f"{key}={value}")]
ORDER = [[6, 0, 3], [1, 4, 2]]  # place 5 is spare
AIMS = np.array([[-12.5, 0], [0, 0], [0, 10]])


def board(bits, bit_order="msb", **more):
    text = {"write": "{packed:X}", "read_back": False, "order": ORDER, "places": 7, "bit_order": bit_order}
    array = {"backend": "serial", "microstrips": 2, "elements": 3, "bias": {"bits": bits}, "text": text}
    return dmactl.load_bench(None, {"array": array | ({"element": "switched"} if bits <= 3 else {}) | more})


def book_for(bench, folder):
    """Its file, its codes, and its frames as the board wants them."""
    codes = np.random.default_rng(1).integers(1 << bench.array.bias.bits, size=(3, 2, 3))
    write_codebook(folder / "book.npz", Codebook(codes, AIMS), bench.array)
    frames = np.array([[c[0, 1], c[1, 0], c[1, 2], c[0, 2], c[1, 1], 0, c[0, 0]] for c in codes])
    return folder / "book.npz", codes, frames


def test_angles():
    assert parse_angles("--azimuth", "-30:30:30, 45°,1:0.8:-0.1") == [-30, 0, 30, 45, 1, 0.9, 0.8]
    for typed in ("0:10", "0:10:0", "-30:10:30", "0:10:-5", "0:90:1e-9", "1,,2", "nan:1:1"):
        with pytest.raises(InputError, match="--azimuth"):
            parse_angles("--azimuth", typed)


@pytest.mark.slow
def test_from_steer_to_the_array(cli, tmp_path):
    book = tmp_path / "book.npz"
    made = json.loads(cli("steer", "--azimuth", "-30:30:30", "--out", book, "--json", *FLAGS).stdout)
    codes, degrees = np.load(book)["codes"], np.linspace(-90, 90, 3601)
    weights = dmactl.load_calibration(dmactl.load_bench(None, LINE)).weights(codes)[:, 0]
    patterns = abs(weights @ np.exp(0.8j * np.pi * np.outer(range(12), np.sin(np.radians(degrees))))) ** 2
    for row, aim, power in zip(made["beams"], (-30, 0, 30), patterns, strict=True):
        assert degrees[power.argmax()] == pytest.approx(aim, abs=2) == row["peak_azimuth_deg"]
        top = degrees[(power > power.max() / 2) & (abs(degrees - aim) < 15)]
        assert row["beamwidth_deg"] == pytest.approx(np.ptp(top), abs=0.2)
        assert row["gain_dbi"] is None
    for choice in (["--beam", "0"], ["--azimuth", "-30"]):
        assert json.loads(cli("push", book, *choice, "--json", *FLAGS).stdout)["codes"] == codes[0].tolist()
    shown = json.loads(cli("show", book, "--json", *FLAGS).stdout)
    assert [row["gain_db"] for row in shown["table"]] == [row["gain_db"] for row in made["beams"]]
    assert (tmp_path / "book.show.png").is_file()


@pytest.mark.slow
def test_a_beam_that_cannot_be_formed_costs_no_other(tmp_path):
    bench = dmactl.load_bench(None, LINE)
    with pytest.warns(dmactl.DmactlWarning, match="cannot form the beam at azimuth 30°"):
        found = dmactl.steer_codebook(bench, tmp_path / "book.npz", azimuth_deg=[-20, 30, 0], nulls_deg=[30])
    assert [beam.azimuth_deg for beam in found.left_out] == [30]
    assert np.load(tmp_path / "book.npz")["azimuth_deg"].tolist() == [-20, 0]


@pytest.mark.slow
def test_dbi_of_a_known_aperture_and_a_calibration_in_memory(tmp_path):
    """Each of 8 elements has a gain of 2 at any phase, and 2 outputs share the sum: (8·√2)²/2."""
    sizes = {"array.microstrips": 2, "array.elements": 4, "array.element_spacing": 0.5, "array.microstrip_spacing": 0.5}
    bench, codes = dmactl.load_bench(None, sizes), np.arange(256)
    model = dmactl.Calibration(2**0.5 * np.exp(2j * np.pi * codes / 256)[None, None], codes, codes * 20 / 255)
    write_calibration(tmp_path / "cal.npz", model, {"probe": {"gain": 9.0}})
    filed = dmactl.steer(dmactl.load_bench(None, sizes | {"calibration": tmp_path / "cal.npz"}), azimuth_deg=15)
    assert filed.gain_dbi == pytest.approx(10 * np.log10(64), abs=0.2)
    beam = dmactl.steer(bench, azimuth_deg=15, calibration=model)
    assert np.array_equal(beam.design.codes, filed.design.codes)
    outputs = dmactl.array_response(model.for_array(bench.array), beam.design.codes, [15, -15])
    assert abs(outputs.sum(0)) == pytest.approx([8 * 2**0.5, 0], abs=1)
    assert [path.name for path in tmp_path.iterdir()] == ["cal.npz"]


@pytest.mark.slow
def test_measure_names_the_beam_that_faces_the_user(cli, tmp_path):
    bench = dmactl.load_bench(None, LINE)
    dmactl.steer_codebook(bench, tmp_path / "book.npz", azimuth_deg=[-30, 0, 30])
    channel = 1e-5 * bench.array.geometry.steering(np.radians(30), 0)
    np.save(tmp_path / "user.npy", np.tile(channel[:, None], (4, 1, 1, 1)))
    flags = [*FLAGS, "--set", "link.users=1", "--set", "link.antennas=1", "--channels", tmp_path / "user.npy"]
    found = json.loads(cli("measure", tmp_path / "book.npz", "--captures", "20", "--json", *flags).stdout)
    assert len(found["designs"]) == 3
    assert found["designs"][found["best"]]["name"].endswith("beam 2 (azimuth 30°)")


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        ({}, "holds 3 beams"),
        ({"beam": -1}, "from 0 to 2"),
        ({"azimuth_deg": -10}, "nearest is beam 0"),
        ({"azimuth_deg": 0}, "both fit"),
        ({"azimuth_deg": 0, "beam": 1}, "not both"),
    ],
)
def test_push_never_guesses_a_beam(tmp_path, choice, message):
    with pytest.raises(InputError, match=message):
        dmactl.push(board(1), book_for(board(1), tmp_path)[0], dry_run=True, **choice)


@pytest.mark.parametrize("suffix", ["csv", "mat", "h", "mem", "coe"])
@pytest.mark.parametrize(("bits", "bit_order"), [(1, "msb"), (1, "lsb"), (3, "msb"), (12, "lsb")])
def test_exports_read_back(tmp_path, suffix, bits, bit_order):
    bench, out = board(bits, bit_order), tmp_path / f"table.{suffix}"
    book, codes, frames = book_for(bench, tmp_path)
    for packed in (False, True):
        dmactl.export(bench, book, out, packed=packed)
        back = read_codebook(out, board(bits, text=None).array)  # whatever the order of the bench that reads it
        assert np.array_equal(back.codes, codes)
        assert np.array_equal(back.aims_deg, AIMS)
    assert np.array_equal(dmactl.push(bench, out, azimuth_deg=0, elevation_deg=10, dry_run=True).codes, codes[2])
    if suffix in ("csv", "mat"):
        theirs = loadmat(out)["frames"] if suffix == "mat" else np.loadtxt(out, delimiter=",", skiprows=1)[:, 3:10]
        assert np.array_equal(theirs, frames)


@pytest.mark.parametrize("suffix", ["csv", "h", "mem", "coe"])
def test_an_export_is_refused_when_cut_short_or_for_another_bias_and_replaces_no_other_file(tmp_path, suffix):
    bench, out = board(12), tmp_path / f"table.{suffix}"
    book = book_for(bench, tmp_path)[0]
    dmactl.export(bench, book, out)
    with pytest.raises(InputError, match="another bias range"):
        dmactl.push(board(12, bias={"bits": 12, "max": 30}), out, beam=0, dry_run=True)
    out.write_text(out.read_text()[:-30])
    with pytest.raises(InputError, match="Export it again"):
        dmactl.push(bench, out, beam=0, dry_run=True)
    out.write_text("int mine;\n")
    with pytest.raises(InputError, match="is kept"):
        dmactl.export(bench, book, out)


def printed(folder, *commands):
    done = [subprocess.run(each, cwd=folder, check=True, capture_output=True, text=True) for each in commands]
    assert not any(each.stderr for each in done)
    return [int(word) for word in done[-1].stdout.split()]


@pytest.mark.parametrize(("bits", "bit_order"), [(1, "lsb"), (3, "msb"), (12, "msb")])
def test_gcc_and_icarus_verilog_find_the_same_codes(tmp_path, system_tool, bits, bit_order):
    bench = board(bits, bit_order)
    book, _, frames = book_for(bench, tmp_path)
    for name in ("beams.h", "beams.mem"):
        dmactl.export(bench, book, tmp_path / name)
    (tmp_path / "main.c").write_text(
        '#include <stdio.h>\n#include "beams.h"\n#include "beams.h"\nint main(void) {'
        "for (int b = 0; b < BEAMS_BEAMS; b++) for (int n = 0; n < BEAMS_LENGTH; n++)"
        'printf("%d ", beams_frames[b][n]);}'
    )
    build = [system_tool("gcc"), "-std=c99", "-Wall", "-Wextra", "-pedantic", "main.c", "-o", "main"]
    in_c = printed(tmp_path, build, [tmp_path / "main"])
    if bits == 12:
        assert in_c == frames.ravel().tolist()
    else:  # the very bytes that the board is sent
        sent = [dmactl.push(bench, book, beam=beam, dry_run=True).wire_bytes[0].decode() for beam in range(3)]
        assert bytes(in_c) == bytes.fromhex("".join(sent))
    width, depth = (bits, 21) if bits == 12 else (7 * bits, 3)
    code = "rom[7*b+p]" if bits == 12 else f"rom[b][{'p' if bit_order == 'lsb' else '(6-p)'}*{bits} +: {bits}]"
    (tmp_path / "rom.v").write_text(
        f'module top; reg [{width - 1}:0] rom [0:{depth - 1}]; integer b, p; initial begin $readmemh("beams.mem", rom);'
        f'for (b = 0; b < 3; b = b + 1) for (p = 0; p < 7; p = p + 1) $display("%d", {code}); end endmodule'
    )
    in_verilog = printed(tmp_path, [system_tool("iverilog"), "-o", "rom", "rom.v"], [system_tool("vvp"), "rom"])
    assert in_verilog == frames.ravel().tolist()
