"""A suggested command, run as it is printed, carries on the same work."""

import shlex

import numpy as np
import pytest
from small_bench import SMALL_FLAGS, small_bench

from dmactl.sims.twin import twin_hardware
from dmactl.store import write_calibration


def suggested(done):
    return shlex.split(done.stdout.split("Next: dmactl ")[1].splitlines()[0])


@pytest.fixture
def sounded(cli, tmp_path):
    (tmp_path / "boards").mkdir()
    write_calibration(tmp_path / "boards/cal.npz", twin_hardware(small_bench()).table())
    return cli("sound", "--out=captures.npz", "--calibration=boards/cal.npz", *SMALL_FLAGS)


@pytest.mark.parametrize("typed", [False, True])
def test_the_calibration_reaches_the_design(cli, sounded, tmp_path, typed):
    estimate = ["estimate", "captures.npz", "--out=csi.npz", *SMALL_FLAGS] if typed else suggested(sounded)
    push = suggested(cli(*suggested(cli(*estimate, "--no-figure"))))
    assert "boards/cal.npz" in push
    cli(*push)
    cli("optimize", "csi.npz", "--out=meant.npz", "--calibration=boards/cal.npz", *SMALL_FLAGS)
    with np.load(tmp_path / "design.npz") as followed, np.load(tmp_path / "meant.npz") as meant:
        assert np.array_equal(followed["weights"], meant["weights"])


def test_a_calibration_that_has_moved_is_found_or_asked_for(cli, sounded, tmp_path):
    estimate = ["estimate", "captures.npz", "--out=csi.npz", "--no-figure", *SMALL_FLAGS]
    moved = (tmp_path / "boards/cal.npz").rename(tmp_path / "moved.npz")
    assert "moved.npz" in suggested(cli(*estimate))
    moved.unlink()
    assert "CALIBRATION" in suggested(cli(*estimate))


def test_the_nominal_model_needs_no_flag(cli):
    estimate = suggested(cli("sound", "--out=captures.npz", *SMALL_FLAGS))
    assert "--calibration" not in suggested(cli(*estimate, "--no-figure"))


def test_a_plan_hands_its_calibration_on(cli, sounded):
    step = suggested(cli("sound", "--plan=plan", "--captures=4", "--calibration=boards/cal.npz", *SMALL_FLAGS))
    assert "boards/cal.npz" in suggested(cli(*step, "--dwell=5ms"))
