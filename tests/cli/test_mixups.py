"""A file given to the wrong job, or with the wrong bench, is named."""

import os
import pty
import shutil
import subprocess
import sys

import numpy as np
import pytest
from small_bench import SMALL_FLAGS, small_bench

import dmactl
from dmactl.sims.twin.hardware import TwinHardware
from dmactl.store.stored import write_calibration

pytestmark = pytest.mark.filterwarnings("error::dmactl.DmactlWarning")


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """A calibration, and captures and statistics that were sounded through it."""
    folder = tmp_path_factory.mktemp("sounded")
    write_calibration(folder / "cal.npz", TwinHardware(small_bench()).table())
    bench = small_bench({"calibration": folder / "cal.npz"})
    dmactl.sound(bench, folder / "captures.npz")
    dmactl.estimate(bench, folder / "captures.npz", folder / "csi.npz", figure=False)
    return folder


@pytest.mark.parametrize("source", ["captures.npz", "csi.npz"])
def test_a_forgotten_calibration_or_another_carrier_is_named(files, tmp_path, source):
    calibrated, out = small_bench({"calibration": files / "cal.npz"}), tmp_path / "design.npz"
    dmactl.optimize_file(calibrated, files / source, out)
    dmactl.push(calibrated, out, dry_run=True)
    with pytest.warns(dmactl.DmactlWarning, match="sounded through another table"):
        dmactl.optimize_file(small_bench(), files / source, out)
    with pytest.warns(dmactl.DmactlWarning, match="made for the nominal element model"):
        dmactl.push(calibrated, out, dry_run=True)
    with pytest.raises(dmactl.InputError, match=r"sounded at 3\.5 GHz"):
        dmactl.optimize_file(small_bench({"array.frequency": "5.8 GHz"}), files / source, out)


def test_an_output_never_replaces_a_file_of_another_kind(files, tmp_path):
    bench, kept = small_bench(), shutil.copy(files / "captures.npz", tmp_path / "kept.npz")
    for job in (
        lambda: dmactl.optimize_file(bench, files / "csi.npz", kept),
        lambda: dmactl.estimate(bench, files / "captures.npz", kept),
        lambda: dmactl.calibrate(bench, kept),
    ):
        with pytest.raises(dmactl.InputError, match="is a captures file"):
            job()
    assert kept.read_bytes() == (files / "captures.npz").read_bytes()


def test_statistics_are_no_design(files):
    with pytest.raises(dmactl.InputError, match="is a statistics file, not a design"):
        dmactl.push(small_bench(), files / "csi.npz")


def test_a_poor_calibration_stays_poor(tmp_path):
    write_calibration(tmp_path / "cal.npz", TwinHardware(small_bench()).table(), {"holdout_nmse_db": -1.3})
    with pytest.warns(dmactl.DmactlWarning, match=r"poor held-out error, -1\.3 dB"):
        dmactl.load_calibration(small_bench({"calibration": tmp_path / "cal.npz"}))


def test_parking_the_twin_is_not_taken_for_parking_a_board():
    with pytest.warns(dmactl.DmactlWarning, match="no equipment was touched"):
        assert not np.any(dmactl.safe(small_bench()).codes)


def test_a_forgotten_unit_or_sign_is_named():
    with pytest.raises(dmactl.InputError, match="add its unit"):
        small_bench({"array.frequency": "3.5"})
    check = next(dmactl.check_bench(small_bench({"link.bandwidth": "10", "link.noise": "96 dBm"})))
    assert "link.bandwidth" in check.detail
    assert "minus sign" in check.detail


@pytest.mark.slow
def test_enter_pressed_twice_does_not_answer_the_next_cable_prompt(tmp_path):
    keyboard, terminal = pty.openpty()
    with dmactl.emulate(small_bench(), vna=True, write_bench=tmp_path / "virtual.yaml"):
        flags = [*SMALL_FLAGS, "--bench=virtual.yaml", "--set=vna.microstrip_switch=null", "--out=cal.npz"]
        command = [sys.executable, "-m", "dmactl", "calibrate", *flags]
        with subprocess.Popen(command, cwd=tmp_path, stdin=terminal, stderr=subprocess.PIPE, text=True) as process:
            for strip, typed in enumerate((b"\n\n", b"\x04")):  # then the end of input, which a skipped prompt misses
                assert any(f"microstrip {strip}, then" in line for line in iter(process.stderr.readline, ""))
                os.write(keyboard, typed)
            assert "nobody confirmed that the cable is on microstrip 1" in process.stderr.read()
    os.close(keyboard)
    os.close(terminal)
