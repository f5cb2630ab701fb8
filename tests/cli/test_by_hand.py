"""set and steer, judged by the board itself."""

import json

import numpy as np
import pytest
from small_bench import SMALL, SMALL_FLAGS, small_bench

import dmactl
from dmactl import set_bias, steer
from dmactl.errors import SolverError
from dmactl.optimize.beam_pattern import Target, judge_beam
from dmactl.settings import probe_path
from dmactl.settings.vna import ProbeSettings
from dmactl.sims.twin import twin_hardware
from dmactl.sims.twin.array import SimArray
from dmactl.sims.virtual.board import serve_board
from dmactl.store.stored import write_calibration

DEGREES = np.arange(-90, 90.1, 0.5)


def test_set_changes_what_is_named_and_leaves_the_rest(cli):
    with serve_board(small_bench()) as board:
        bench = small_bench(board.overrides)
        set_bias(bench, code=10)
        set_bias(bench, volts="20000 mV", microstrip=0)
        flags = [f"--set={key}={json.dumps(value)}" for key, value in (SMALL | board.overrides).items()]
        result = json.loads(cli("set", "--volts=3,5", "--microstrip=1", "--element=2", "--json", *flags).stdout)
        assert board.codes().tolist() == result["codes"] == [[255] * 4, [10, 10, 45, 10]]
        assert result["volts"][1][2] == pytest.approx(45 / 255 * 20)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"volts": 20.01}, "outside array.bias.*rating"),
        ({"volts": -0.01}, "outside"),
        ({"volts": float("nan")}, "not a voltage"),
        ({"volts": "3 A"}, "not a voltage"),
        ({"code": 256, "microstrip": 1}, "0 to 255"),
        ({"code": 3.5}, "whole number"),
        ({"code": [1, 2, 3, 4]}, "whole number"),
        ({}, "either"),
        ({"code": 1, "volts": 1}, "either"),
        ({"code": 1, "element": 1}, "--microstrip"),
        ({"code": 1, "microstrip": -1}, "no microstrip -1"),
        ({"code": 1, "microstrip": 0, "element": 4}, "no element 4"),
    ],
)
def test_set_refuses_before_anything_is_sent(arguments, message, monkeypatch):
    monkeypatch.setattr(SimArray, "write_frame", lambda *_: pytest.fail("a frame was sent"))
    with pytest.raises(dmactl.InputError, match=message):
        set_bias(small_bench(), **arguments)


def test_set_never_guesses_the_rest_of_a_board_that_cannot_be_read(monkeypatch):
    def unknown(array):
        raise dmactl.StateUnknownError("no read line.")

    monkeypatch.setattr(SimArray, "read_frame", unknown)
    monkeypatch.setattr(SimArray, "write_frame", lambda *_: pytest.fail("a frame was sent"))
    with pytest.raises(dmactl.StateUnknownError, match="nothing was sent"):
        set_bias(small_bench(), code=1, microstrip=0)


def calibrated(folder, changes):
    """A twin, and a bench that has its true calibration."""
    hardware = twin_hardware(small_bench(changes))
    write_calibration(folder / "cal.npz", hardware.table())
    return hardware, small_bench(changes | {"calibration": folder / "cal.npz"})


def pattern(combiner, bench, azimuths, elevations):
    return abs(bench.array.geometry.steering(np.radians(azimuths), np.radians(elevations)) @ combiner.T) ** 2


@pytest.mark.parametrize(
    ("model", "azimuth", "elevation"), [("coupled", -45, 0), ("coupled", 45, 15), ("simple", 20, 0)]
)
@pytest.mark.slow
def test_the_true_peak_is_within_three_degrees(tmp_path, model, azimuth, elevation):
    hardware, bench = calibrated(tmp_path, {"twin.model": model, "array.microstrips": 6, "array.elements": 8})
    beam = steer(bench, tmp_path / "beam.npz", azimuth_deg=azimuth, elevation_deg=elevation)
    combiner = hardware.combiner(dmactl.push(bench, tmp_path / "beam.npz", dry_run=True).codes)
    sky = pattern(combiner.sum(0), bench, DEGREES[:, None], DEGREES)
    peak = DEGREES[list(np.unravel_index(sky.argmax(), sky.shape))]
    assert peak == pytest.approx([azimuth, elevation], abs=3)
    assert DEGREES[pattern(combiner, bench, DEGREES, elevation).sum(-1).argmax()] == pytest.approx(azimuth, abs=3)
    if model == "coupled":
        assert [beam.quality.peak_azimuth_deg, beam.quality.peak_elevation_deg] == pytest.approx(peak, abs=0.5)
        assert 10 ** (beam.quality.gain_db / 10) == pytest.approx(
            sky.max() / (abs(combiner.sum(0)) ** 2).sum(), rel=0.02
        )


@pytest.mark.slow
def test_nulls_are_where_they_were_asked(tmp_path, cli):
    changes = {"twin.model": "coupled", "array.microstrips": 4, "array.elements": 8}
    hardware, bench = calibrated(tmp_path, changes)
    flags = [*SMALL_FLAGS, *(f"--set={key}={value}" for key, value in changes.items()), "--calibration", "cal.npz"]
    done = cli("steer", "--azimuth", "-10°", "--null", "35", "--null", "-60,20", "--json", *flags)
    result = json.loads(done.stdout)
    assert (result["formed"], result["nulls_deg"]) == (True, [[35, 0], [-60, 20]])
    assert "dmactl push beam.npz --calibration cal.npz" in done.stderr
    summed = hardware.combiner(np.load(tmp_path / "beam.npz")["codes"]).sum(0)
    wanted, *leaks = pattern(summed, bench, [-10, 35, -60], [0, 0, 20])
    assert max(leaks) < wanted / 100


@pytest.mark.slow
def test_a_near_point_gets_more_than_a_far_beam_towards_it_gives(tmp_path):
    hardware, bench = calibrated(tmp_path, {"twin.model": "coupled", "array.microstrips": 1, "array.elements": 24})
    near = steer(bench, tmp_path / "near.npz", point=("5 cm", 0, 0.2))
    far = steer(bench, tmp_path / "far.npz", azimuth_deg=near.azimuth_deg)
    alongs = np.linspace(-0.2, 0.2, 81)
    fields = [probe_path(bench.array, ProbeSettings(along=x, distance=0.2), [3.5e9]).ravel() for x in alongs]
    focused, unfocused = (abs(hardware.combiner(beam.design.codes)[0] @ np.transpose(fields)) for beam in (near, far))
    assert alongs[focused.argmax()] == pytest.approx(0.05, abs=0.011)
    assert focused[50] > 1.3 * unfocused[50]


@pytest.mark.parametrize(
    ("changes", "asked", "reason"),
    [
        ({"array.element_spacing": 1.0}, {"azimuth_deg": 30}, "another lobe|peak is"),
        ({}, {"azimuth_deg": 10, "nulls_deg": [11]}, "the null at azimuth 11°"),
        ({"twin.dead": [[0, place] for place in range(1, 6)]}, {"azimuth_deg": 20}, "same in all directions"),
    ],
)
@pytest.mark.slow
def test_a_beam_that_cannot_be_formed_is_said_so_and_replaces_nothing(tmp_path, changes, asked, reason):
    _, bench = calibrated(tmp_path, {"twin.model": "coupled", "array.microstrips": 1, "array.elements": 6} | changes)
    with pytest.raises(SolverError, match=f"cannot form this beam.*({reason})"):
        steer(bench, tmp_path / "beam.npz", **asked)
    assert not (tmp_path / "beam.npz").exists()


def test_force_writes_the_nearest_design_with_a_warning(tmp_path):
    bench = small_bench({"array.microstrips": 1, "array.elements": 2})
    with pytest.warns(dmactl.DmactlWarning, match="cannot form"):
        assert steer(bench, tmp_path / "beam.npz", azimuth_deg=0, nulls_deg=[0], force=True).quality.shortfalls
    assert (tmp_path / "beam.npz").exists()


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({}, "either"),
        ({"azimuth_deg": 0, "point": (0, 0, 1)}, "either"),
        ({"azimuth_deg": 120}, "-90 to 90"),
        ({"elevation_deg": float("nan")}, "-90 to 90"),
        ({"azimuth_deg": 0, "nulls_deg": [(1, 2, 3)]}, "3 angles"),
        ({"point": (0, 1)}, "ALONG,ACROSS,OUT"),
        ({"point": (0, 0, -1)}, "in front"),
        ({"point": (0, 0, "3 V")}, "not a length"),
    ],
)
def test_steer_names_a_bad_request(tmp_path, asked, message):
    with pytest.raises(dmactl.InputError, match=message):
        steer(small_bench(), tmp_path / "beam.npz", **asked)


@pytest.mark.parametrize(("second", "formed"), [(1.0, True), (0.05, False)])
def test_a_ridge_is_no_beam_even_if_its_top_is_on_the_target(second, formed):
    array = small_bench({"array.microstrips": 2, "array.elements": 8}).array
    combiner = np.kron(np.diag([1, second]), np.ones(8))
    quality = judge_beam(combiner, array, Target(np.zeros(2), None, np.empty((0, 2))))
    assert quality.pointing_error_deg < 0.5
    assert ["so flat" in text for text in quality.shortfalls] == ([] if formed else [True])
