"""Calibrating through one feed, and with elements that are switched."""

import re

import numpy as np
import pytest
import yaml
from calibration_rigs import nmse_db

import dmactl
from dmactl.calibration import Sweeps, fit_calibration
from dmactl.calibration.measuring.plan import CalibrationPlan
from dmactl.calibration.patterns import array_patterns
from dmactl.calibration.sweeps import Patterns
from dmactl.model import loaded_ports
from dmactl.settings import change_bench, probe_path
from dmactl.sims.twin import twin_hardware

BOARD = {
    "array": {"element": "switched", "feed": "combined", "microstrips": 3, "elements": 6, "microstrip_spacing": 0.4},
    "link": {"users": 1, "antennas": 1},
    "twin": {"model": "coupled", "quality": 15},
    "vna": {"points": 5},
}


def bench_with(keys=None):
    return dmactl.load_bench(None, BOARD | (keys or {}))


def logged(bench, s21_of, count=200, noise=1e-2):
    """Sweeps at the carrier alone, as a lab's log has them. `s21_of` maps codes [P,K,L] to [P,O]."""
    rng = np.random.default_rng(1)
    codes = array_patterns(bench.array, count + 30, rng)
    s21 = s21_of(codes)
    s21 = (s21 + noise * s21.std() * rng.standard_normal((*s21.shape, 2)) @ [1, 1j] / 2**0.5)[..., None]
    training, held_out = Patterns(codes[:count], s21[:count]), Patterns(codes[count:], s21[count:])
    return Sweeps(np.array([bench.array.frequency]), {}, True, training=training, held_out=held_out)


def beams_error_db(bench, model, true_combiner):
    """Over plane waves from ±50°, with one free gain."""
    codes = dmactl.probe_codes(model, 30, np.random.default_rng(7))
    waves = bench.array.geometry.steering(np.radians(np.arange(-50, 51, 10)), 0).T
    found, true = model.combiner(codes) @ waves, true_combiner(codes) @ waves
    return nmse_db(found * np.vdot(found, true) / np.vdot(found, found), true)


@pytest.mark.parametrize(
    "keys",
    [{"twin.lit_by": "horn"}, {"array.bias.bits": 2}, {"array.element": "varactor"}, {"array.feed": "separate"}],
    ids=["horn", "four states", "varactors", "a feed each"],
)
@pytest.mark.slow
def test_the_network_is_found_from_the_bench_alone(tmp_path, keys):
    bench = bench_with({"array.microstrips": 2} | keys)
    done = dmactl.calibrate(bench, tmp_path / "cal.npz")
    assert done.verdict.holdout_nmse_db == done.verdict.coupled_nmse_db < -27
    assert beams_error_db(bench, done.table, twin_hardware(bench).combiner) < -17


@pytest.mark.slow
def test_a_misplaced_probe_is_found_and_turns_no_beam():
    bench = bench_with({"array.microstrips": 2, "array.elements": 12, "array.element_spacing": 0.3})
    board, true_place = twin_hardware(bench), bench.vna.probe.model_copy(update={"along": np.tan(np.radians(3))})
    field = probe_path(bench.array, true_place, [3.5e9]).ravel()
    fitted = fit_calibration(logged(bench, lambda codes: board.combiner(codes) @ field), bench)
    assert fitted.verdict.holdout_nmse_db < -27
    assert fitted.verdict.probe_offset_deg == pytest.approx((3, 0), abs=0.7)
    assert "from where vna.probe says" in fitted.verdict.warnings[0]
    assert beams_error_db(bench, fitted.table, board.combiner) < -15  # with the bench's word for it, about −9


@pytest.mark.slow
def test_dead_and_stuck_elements_are_named(tmp_path):
    bench = bench_with({"twin.dead": [[0, 4]], "twin.stuck": [[2, 1]]})
    with pytest.warns(dmactl.DmactlWarning, match="dead|stuck"):
        verdict = dmactl.calibrate(bench, tmp_path / "cal.npz").verdict
    assert (verdict.dead, verdict.stuck, verdict.unresponsive) == (((0, 4),), ((2, 1),), ())


@pytest.mark.parametrize("shape", [(3, 6), (20, 15)], ids=["either model", "a table"])
@pytest.mark.parametrize("mirror", [0, 300])
@pytest.mark.slow
def test_a_surface_that_flips_its_phase_on_paths_of_any_length(shape, mirror):
    bench = bench_with({"array.microstrips": shape[0], "array.elements": shape[1], "twin.model": "simple"})
    paths = np.exp(2j * np.pi * np.random.default_rng(3).random(shape))
    paths[1, 2] = 0
    field = probe_path(bench.array, bench.vna.probe, [3.5e9]).ravel()

    def combiner(codes):
        return (paths * (2 * codes - 1)).reshape(len(codes), 1, -1)

    sweeps = logged(bench, lambda codes: combiner(codes) @ field + mirror * abs(field[0]), 5 * paths.size)
    fitted = fit_calibration(sweeps, bench)
    assert fitted.verdict.dead + fitted.verdict.unresponsive == ((1, 2),)
    assert fitted.verdict.probe_offset_deg is None  # nothing couples, so nothing shows it
    assert beams_error_db(bench, fitted.table, combiner) < -25


@pytest.mark.slow
def test_a_constant_does_not_hide_a_useless_fit():
    bench = bench_with({"array.microstrips": 20, "array.elements": 15, "twin.model": "simple"})
    junk = logged(bench, lambda codes: 100 + np.random.default_rng(0).standard_normal((len(codes), 1)), 600)
    assert "against the part of S21 that changes" in " ".join(fit_calibration(junk, bench).verdict.warnings)


def test_patterns_that_differ_in_few_loads_are_solved_exactly():
    rng = np.random.default_rng(0)
    mutual, ports = (rng.standard_normal((rows, 40, 2)) @ [0.05, 0.05j] for rows in (40, 2))
    loads = np.array([1, 1 - 4j])[rng.integers(2, size=(50, 40))]
    loads[:, 7] = 1e9
    direct = [ports @ np.linalg.inv(mutual + mutual.T + np.diag(each)) for each in loads]
    assert np.allclose(loaded_ports(mutual + mutual.T, loads, ports), direct, 0, 1e-10)


def test_points_count_at_one_bit_and_256_elements_take_under_1200_sweeps():
    array = bench_with({"array.microstrips": 16, "array.elements": 16}).array
    usual, doubled = (CalibrationPlan(array, points, 0) for points in (12, 24))
    assert len(usual.opening(0) + usual.remainder(0, coupled=False)) == usual.count(0) < 1200
    assert doubled.count(0) > 1.9 * usual.count(0)


@pytest.mark.parametrize(
    ("bias", "message"), [({"max": "5 V"}, "Remove min and max"), ({"bits": 4}, "2, 4 or 8"), ({"safe": 2}, "a state")]
)
def test_a_switch_has_states_and_no_range(bias, message):
    with pytest.raises(dmactl.InputError, match=message):
        bench_with({"array.bias": bias})
    bench = bench_with({"array.bias": {"bits": 2, "safe": 3}})
    assert change_bench(bench, {}) == bench
    assert (bench.array.safe_codes == 3).all()


@pytest.mark.slow
def test_no_command_speaks_of_volts(cli, tmp_path):
    (tmp_path / "b.yaml").write_text(
        yaml.safe_dump(BOARD | {"array": BOARD["array"] | {"microstrips": 2, "elements": 4}})
    )
    said = []
    for command in (
        "calibrate --out cal.npz",
        "calibrate --from cal.sweeps.sqlite --out cal.npz",
        "steer --azimuth 10 --force --calibration cal.npz",
        "show beam.npz --calibration cal.npz --no-figure",
        *(f"show {name} --no-figure" for name in ("cal.npz", "cal.sweeps.sqlite", "b.yaml")),
        *("set --state 1", "push beam.npz", "read --json", "safe", "doctor"),
    ):
        done = cli(*command.split(), "--bench", "b.yaml")
        said += [done.stdout, done.stderr]
    assert not re.findall(r".*(?:volt|\d V\b|\(V\)).*", "\n".join(said).replace(str(tmp_path), ""), re.IGNORECASE)
    assert "--state" in cli("set", "--volts", "1", "--bench", "b.yaml", status=2).stderr
    for key, value in (("feed", "separate"), ("element", "varactor")):
        other = "--bench", "b.yaml", "--set", f"array.{key}={value}"
        assert f"array.{key}" in cli("steer", "--azimuth", "0", "--calibration", "cal.npz", *other, status=2).stderr
        assert (
            f"array.{key}" in cli("calibrate", "--from", "cal.sweeps.sqlite", "--out", "x.npz", *other, status=2).stderr
        )
