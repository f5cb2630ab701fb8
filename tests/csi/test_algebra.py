"""The fast numerical parts, against the same formulas written out with dense matrices."""

import numpy as np
import pytest
from csi_planted import bench_of, covariance, fades, gaussian, plant
from hypothesis import given, settings, strategies as st

from dmactl.csi import scaling
from dmactl.csi.angular import angular_spectrum
from dmactl.csi.descent import descend
from dmactl.csi.likelihood import Covariance, misfit_and_gradient
from dmactl.csi.model import mix, squared_distance
from dmactl.csi.quality import NOISE_FLOOR, in_second_half
from dmactl.csi.scaling import ScaledCaptures
from dmactl.csi.snapshots import average_snapshots
from dmactl.csi.waves import WaveGrid, WaveLikelihood
from dmactl.model import adjoint
from dmactl.model.values import Statistics

SIZE = st.integers(1, 4)


def random_captures(rng, strips, elements, users, antennas, count, layout):
    """With correlated noise, and without output 1. Also their combiners [T,O,M] and noise [U,T,O,O]."""
    blocks, per_block = {"table": (strips, 1), "coupled": (1, strips), "joined": (2 - strips % 2, 1)}[layout]
    working = np.delete(np.arange(blocks * per_block), [1] if blocks * per_block > 2 else [])
    size = len(working)
    probes = gaussian(rng, size, count, strips * elements // blocks)
    combiners = (np.eye(blocks)[working // per_block, :, None] * probes.swapaxes(0, 1)[:, :, None]).reshape(
        count, size, -1
    )
    rows = gaussian(rng, count, size, size + 2)
    rows /= np.linalg.norm(rows, axis=2, keepdims=True)
    correlation, deviation = rows @ adjoint(rows), 0.5 + rng.random((users, count, size))
    noise = correlation * deviation[..., None] * deviation[..., None, :] + NOISE_FLOOR * np.eye(size)
    captures = ScaledCaptures(
        gaussian(rng, size, antennas, users, count).astype("F"),
        probes.astype("F"),
        (deviation**2 + NOISE_FLOOR).transpose(2, 0, 1).astype("f"),
        (correlation - np.eye(size)).transpose(1, 2, 0).astype("F"),
        np.full(users, antennas),
        working,
        (strips, elements),
        per_block,
    )
    return captures, combiners, noise


def gaussian_misfit(captures, combiners, noise, covariances):
    """[U] nats for each sample, and the D [U,M,M] for which a change dR of a covariance adds tr(D dR)."""
    seen, antennas = captures.outputs.transpose(2, 3, 0, 1), captures.outputs.shape[1]
    inverse = np.linalg.inv(combiners @ covariances[:, None] @ adjoint(combiners) + noise)
    cost = (adjoint(seen) @ inverse @ seen).trace(0, 2, 3).real - antennas * np.linalg.slogdet(inverse)[1]
    slope = adjoint(combiners) @ (antennas * inverse - inverse @ seen @ adjoint(seen) @ inverse) @ combiners
    return cost.sum(1) / seen[0].size, slope.sum(1) / seen[0].size


def plane_waves(grid):
    """[across,along,M]."""
    strip, element = np.indices(grid.shape).reshape(2, -1)
    return np.exp(2j * np.pi * (grid.across[:, None, None] * strip + grid.along[:, None] * element))


def close(found, expected):
    return np.allclose(found, expected, atol=1e-3 * max(1, abs(expected).max()))


@settings(max_examples=40)
@given(SIZE, SIZE, SIZE, SIZE, st.integers(1, 20), st.sampled_from(["table", "coupled", "joined"]))
def test_both_likelihoods_and_their_gradients_are_the_gaussian_ones(strips, elements, users, antennas, count, layout):
    rng, grid = np.random.default_rng(count), WaveGrid(bench_of(strips, elements).array)
    case = random_captures(rng, strips, elements, users, antennas, count, layout)
    factor, floor = gaussian(rng, users, strips * elements, 2), rng.random(users)
    powers, waves = rng.random((users, *grid.prior.shape)) ** 20, plane_waves(grid)
    powers /= powers.sum((1, 2), keepdims=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(scaling, "_CHUNK_NUMBERS", 1)  # so that several chunks are added up
        cost, gradient = misfit_and_gradient(case[0], Covariance(factor.astype("F"), floor.astype("f")))
        wave_cost, wave_gradient = WaveLikelihood(case[0], grid)(powers.astype("f"))

    costs, slope = gaussian_misfit(*case, factor @ adjoint(factor) + floor[:, None, None] * np.eye(strips * elements))
    assert close(cost, costs) and close(gradient.factor, 2 * slope @ factor)
    assert close(gradient.floor, slope.trace(0, 1, 2).real)
    costs, slope = gaussian_misfit(*case, np.einsum("uab,abm,abn->umn", powers, waves, waves.conj()))
    assert close(wave_cost, costs) and close(wave_gradient, np.einsum("abm,umn,abn->uab", waves.conj(), slope, waves))


@pytest.mark.parametrize(("shape", "spacing"), [((3, 5), 0.2), ((4, 40), 0.2), ((4, 40), 0.5)])
def test_the_strong_modes_of_plane_waves_hold_their_covariance(shape, spacing):
    keys = dict.fromkeys(("array.element_spacing", "array.microstrip_spacing"), spacing)
    grid = WaveGrid(bench_of(*shape, **keys).array)
    powers = grid.prior * np.random.default_rng(0).random(grid.prior.shape) ** 10
    waves = plane_waves(grid).reshape(powers.size, -1)
    dense = waves.T * powers.ravel() @ waves.conj()
    found = grid.covariance(powers[None].astype("f"))
    factor, identity = found.factor[0], np.eye(len(dense))
    assert np.linalg.norm(factor @ adjoint(factor) + found.floor * identity - dense) < 0.05 * np.linalg.norm(dense)
    assert (factor.shape[1] < 64) == (spacing == 0.2)


def test_descent_solves_each_users_problem_whatever_its_scale():
    curvatures = np.array([[1, 30, 900], [1e-3, 1e-3, 2e-3], [5, 5, 5]])
    goals = np.array([[1, 2, 3], [-4, 0, 4], [1, 1, 1.0]])  # the last user starts at its goal

    def objective(points):
        return (curvatures * (points - goals) ** 2).sum(1), 2 * curvatures * (points - goals)

    steps = descend(objective, np.ones((3, 3)), 0.1)
    path = [next(steps) for _ in range(40)]
    assert (np.diff([objective(points)[0] for points in path], axis=0) <= 0).all()
    assert np.allclose(path[-1], goals, atol=1e-3)


def test_distance_is_that_between_the_full_covariances():
    rng = np.random.default_rng(0)
    first, second = plant(bench_of(), rng), plant(bench_of(), rng)
    dense = (abs(covariance(first) - covariance(second)) ** 2).sum((1, 2))
    assert np.allclose(squared_distance(first, second) / dense, 1)


def test_a_mixture_is_what_averaging_the_snapshots_of_both_gives():
    rng, bench = np.random.default_rng(0), bench_of(2, 2)
    first, second = plant(bench, rng), plant(bench, rng)
    pooled = average_snapshots(np.concatenate([fades(first, 30_000, rng), fades(second, 10_000, rng)]), bench.system)
    mixed = mix(first, second, 0.25, bench.system.antennas)
    assert np.allclose(mixed.coupling, pooled.coupling, rtol=0.1, atol=0)


def test_the_angular_spectrum_of_a_plane_wave_peaks_at_one_in_its_direction():
    array, degrees = bench_of(8, 8).array, np.arange(-90, 91, 5)
    wave = array.geometry.steering(np.radians(35), np.radians(-20))
    statistics = Statistics(np.linalg.svd(wave[:, None])[0][None], np.ones((1, 1, 1)), 3e-12 * np.eye(64, 1)[None])
    (spectrum,) = angular_spectrum(statistics, array, np.radians(degrees), np.radians(degrees)[:, None])
    assert degrees[np.argwhere(spectrum == spectrum.max())].tolist() == [[-20, 35]]
    assert spectrum.max() == pytest.approx(1)


@given(st.integers(2, 5000))
def test_both_halves_get_their_share(count):
    assert 1 / 3 <= in_second_half(count).mean() <= 2 / 3
