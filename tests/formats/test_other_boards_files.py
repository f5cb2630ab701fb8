"""A one-feed calibration and a downlink's design. The samples are frozen: never write them again."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import dmactl
from dmactl.readers import read_covariances
from dmactl.settings import change_bench
from dmactl.store import read_calibration, read_design, write_calibration, write_design

SAMPLES = Path(__file__).parent / "version_3"
ARRAY = {"microstrips": 2, "elements": 3, "element": "switched", "feed": "combined"}
UPLINK = dmactl.Bench(array=ARRAY, link={"users": 2, "antennas": 1})


def test_they_open_as_what_they_are():
    table, design = read_calibration(SAMPLES / "one-feed.npz"), read_design(SAMPLES / "downlink.npz")
    assert table.switched and table.for_array(UPLINK.array).combiner(design.codes).shape == (1, 6)
    assert np.allclose(table.weights(design.codes), design.weights)
    assert design.downlink and design.station_power_w == pytest.approx(0.04)


def test_a_stations_power_is_not_taken_for_the_users():
    path, downlink = SAMPLES / "downlink.npz", change_bench(UPLINK, {"link.direction": "downlink"})
    facts = dmactl.show(path, figure=False).facts
    assert facts["station_power_dbm"] == 16.0 and "users_power_dbm" not in facts
    assert read_covariances(path, downlink.system).sum() == pytest.approx(0.04)
    assert all(
        each.covariances_fitted for each in dmactl.measure(UPLINK, [path, read_design(path)], captures=20).designs
    )


@pytest.mark.slow
def test_the_second_release_refuses_both(tmp_path, second_release):
    write_calibration(tmp_path / "cal.npz", read_calibration(SAMPLES / "one-feed.npz"))
    write_design(tmp_path / "design.npz", read_design(SAMPLES / "downlink.npz"), UPLINK.array)
    script = f"""
import sys; sys.path.insert(0, {str(second_release)!r})
import dmactl.formats as formats
for read, name in (formats.read_calibration, "cal.npz"), (formats.read_design, "design.npz"):
    try:
        read(name)
    except Exception as fault:
        print(fault)
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.stdout.count("but this dmactl reads versions up to") == 2, done.stderr
