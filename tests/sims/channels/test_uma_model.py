"""The built-in channel model, against the report's tables, its own snapshots and an independent simulator's drops."""

import numpy as np
import pytest

from dmactl.csi.snapshots import average_snapshots
from dmactl.model.link import evaluate
from dmactl.optimize.design import optimize_design
from dmactl.settings.bench import Bench, change_bench
from dmactl.sims.channels.drop import draw_drop
from dmactl.sims.channels.uma import draw_rays

SMALL = change_bench(Bench(), {"array.microstrips": 3, "array.elements": 4, "link.users": 2, "link.antennas": [3, 2]})


def drop_of(bench, seed=0):
    return draw_drop(bench, np.random.default_rng(seed))


def spread_degrees(angles, power):
    """The report's circular angle spread (annex A)."""
    return np.degrees(np.sqrt(-2 * np.log(abs(power @ np.exp(1j * angles)))))


@pytest.fixture(scope="module")
def users():
    rng = np.random.default_rng(1)
    return {ghz: [draw_rays(ghz * 1e9, rng) for _ in range(400)] for ghz in (3.5, 60)}


@pytest.mark.parametrize(
    ("ghz", "angle", "median"),
    [(3.5, "azimuth", 12.3), (3.5, "user_azimuth", 70.1), (60, "user_azimuth", 39.4), (3.5, "user_elevation", 16.7)],
)
def test_the_rays_have_the_spreads_of_the_table(users, ghz, angle, median):
    spreads = [spread_degrees(getattr(rays, angle), rays.power) for rays in users[ghz]]
    # The report's own recipe widens a spread a little, since it adds that within each cluster.
    assert 0.85 < np.median(spreads) / median < 1.3


def test_users_fill_the_sector_below_the_mast(users):
    bearings = np.degrees([np.angle(rays.power @ np.exp(1j * rays.azimuth)) for rays in users[3.5]])
    assert np.percentile(bearings, 5) < -40 < 40 < np.percentile(bearings, 95) < 65
    assert -15 < np.degrees(np.median([rays.power @ rays.elevation for rays in users[3.5]])) < -3


def test_snapshots_are_independent_at_the_papers_path_loss_and_padded_with_zeros():
    snapshots = drop_of(SMALL).snapshots(4000, np.random.default_rng(0))
    assert snapshots.shape == (4000, 2, 12, 3)
    np.testing.assert_allclose((abs(snapshots) ** 2).mean((0, 2)) * 1e12, [[1, 1, 1], [1, 1, 0]], rtol=0.06)
    assert abs(np.vdot(snapshots[1:], snapshots[:-1])) < 0.05 * np.vdot(snapshots, snapshots).real


def test_exact_statistics_are_what_snapshots_average_to():
    drop = drop_of(SMALL)
    exact, snapshots = drop.statistics(), drop.snapshots(8000, np.random.default_rng(0))
    beams = exact.receive_basis.conj().swapaxes(1, 2) @ snapshots @ exact.transmit_basis
    np.testing.assert_allclose((abs(beams) ** 2).mean(0), exact.coupling, rtol=0.08, atol=1e-20)
    # Other bases would pass the line above too, but would not gather the power as the eigenvectors do.
    averaged = average_snapshots(snapshots, SMALL.system).coupling
    for axis in (1, 2):
        ours, theirs = np.sort(exact.coupling.sum(axis)), np.sort(averaged.sum(axis))
        np.testing.assert_allclose(ours, theirs, atol=0.03 * ours.max())


def test_turning_moves_each_users_bearing_alone():
    line = change_bench(Bench(), {"array.microstrips": 1, "array.elements": 2, "link.users": 2})
    drop = drop_of(line, 3)

    def phase_steps(drop):
        snapshots = drop.snapshots(2000, np.random.default_rng(0))
        return np.angle((snapshots[:, :, 1] * snapshots[:, :, 0].conj()).sum((0, 2)))

    moved = phase_steps(drop.turned([0.2, 0])) - phase_steps(drop)
    bearing = np.angle(drop.rays.power[0] @ np.exp(1j * drop.rays.azimuth[0]))
    assert moved == pytest.approx([2 * np.pi * 0.2 * (np.sin(bearing + 0.2) - np.sin(bearing)), 0], abs=0.05)


def test_a_seed_gives_the_same_rays_to_any_array():
    other = change_bench(SMALL, {"array.elements": 7, "link.users": 3, "link.antennas": 1})
    np.testing.assert_array_equal(drop_of(SMALL).rays.azimuth, drop_of(other).rays.azimuth[:2])


@pytest.mark.slow
def test_energy_efficiency_is_that_of_the_reference_drops(shared):
    system = change_bench(Bench(), {"link.receiver_noise": "0 W"}).system

    def both_kinds(fitting, scoring):
        design = optimize_design(average_snapshots(fitting, system), system, bound=False).design
        statistical = evaluate(scoring, design.weights, design.covariances, system).ee
        return optimize_design(scoring[:2], system, bound=False).ee, statistical

    rng = np.random.default_rng(0)
    model = [both_kinds(*np.split(draw_drop(Bench(), rng).snapshots(100, rng), 2)) for _ in range(20)]
    reference = [both_kinds(*np.split(np.load(shared / f"data/uma_{name}.npy")[:100], 2)) for name in "ab"]
    assert np.mean(model, 0) == pytest.approx(np.mean(reference, 0), rel=0.15)
