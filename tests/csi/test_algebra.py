"""The fast numerical parts, against the same formulas written out with dense matrices."""

import numpy as np
import pytest
from csi_planted import bench_of, covariance, fades, gaussian, plant
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag

from dmactl.core import Statistics, steering
from dmactl.csi import angular_spectrum, average_snapshots, likelihood
from dmactl.csi.angular import WaveGrid
from dmactl.csi.descent import descend
from dmactl.csi.model import mix, squared_distance
from dmactl.csi.quality import in_second_half

SIZE = st.integers(1, 4)


@given(SIZE, SIZE, SIZE, SIZE, st.integers(1, 20))
def test_the_likelihood_and_its_gradient_are_the_gaussian_ones(strips, elements, users, antennas, count):
    rng = np.random.default_rng(count)
    outputs, probes = gaussian(rng, strips, antennas, users, count), gaussian(rng, strips, elements, count)
    noise, roots = 0.1 + rng.random((strips, users, count)), gaussian(rng, users, strips * elements, 2)
    covariances = roots @ roots.conj().swapaxes(1, 2)
    costs, gradients = np.zeros(users), np.zeros_like(covariances)
    for user, index in np.ndindex(users, count):
        weights, seen = block_diag(*probes[..., index]), outputs[:, :, user, index]
        inverse = np.linalg.inv(weights @ covariances[user] @ weights.conj().T + np.diag(noise[:, user, index]))
        costs[user] += np.trace(seen.conj().T @ inverse @ seen).real - antennas * np.linalg.slogdet(inverse)[1]
        gradients[user] += weights.conj().T @ (antennas * inverse - inverse @ seen @ seen.conj().T @ inverse) @ weights

    looks = likelihood.Looks(outputs.astype("F"), probes.astype("F"), noise.astype("f"), np.full(users, antennas))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(likelihood, "_CHUNK_NUMBERS", 1)  # so that several chunks are added up
        cost, gradient = likelihood.misfit_and_gradient(looks, covariances.astype("F"))
    samples = count * strips * antennas
    assert np.allclose(cost, costs / samples, atol=1e-3)
    assert np.allclose(gradient, gradients / samples, atol=1e-3 * abs(gradient).max())


@given(SIZE, SIZE)
def test_the_responses_of_the_waves_are_the_adjoint_of_their_covariances(strips, elements):
    rng, grid = np.random.default_rng(0), WaveGrid(bench_of(strips, elements).array)
    powers, roots = rng.random((1, *grid.prior.shape)), gaussian(rng, 1, strips * elements, 2)
    matrix = roots @ roots.conj().swapaxes(1, 2)
    assert np.trace(matrix[0] @ grid.covariances(powers)[0]) == pytest.approx((grid.responses(matrix) * powers).sum())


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
    wave = steering(array, np.radians(35), np.radians(-20))
    statistics = Statistics(np.linalg.svd(wave[:, None])[0][None], np.ones((1, 1, 1)), 3e-12 * np.eye(64, 1)[None])
    (spectrum,) = angular_spectrum(statistics, array, np.radians(degrees), np.radians(degrees)[:, None])
    assert degrees[np.argwhere(spectrum == spectrum.max())].tolist() == [[-20, 35]]
    assert spectrum.max() == pytest.approx(1)


@given(st.integers(2, 5000))
def test_both_halves_get_their_share(count):
    assert 1 / 3 <= in_second_half(count).mean() <= 2 / 3
