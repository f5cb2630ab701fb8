import runpy

import numpy as np
import pytest

from dmactl.model import adjoint
from dmactl.model.link import evaluate, uniform_covariances
from dmactl.settings.bench import Bench, change_bench


def gaussian(rng, *shape):
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


@pytest.mark.parametrize("receiver_noise", ["0 W", "-96 dBm"])
@pytest.mark.parametrize("leading", [(), (12,)])
def test_ee_equals_the_independent_scorer(shared, receiver_noise, leading):
    score = runpy.run_path(str(shared / "score.py"))["energy_efficiency"]
    system = change_bench(Bench(), {"link.receiver_noise": receiver_noise}).system
    channels = np.load(shared / "data/uma_a.npy")[:12]
    for seed in range(10):
        rng = np.random.default_rng(seed)
        weights, roots = gaussian(rng, *leading, 8, 8), gaussian(rng, *leading, 6, 4, 4)
        weights[..., seed % 8, :] *= seed % 2  # a dark strip
        covariances = 1e-3 * roots @ adjoint(roots)
        expected = score(channels, weights, covariances, system.receiver_noise_w)
        assert evaluate(channels, weights, covariances, system).ee == pytest.approx(expected, rel=1e-11, abs=0)


def test_a_scalar_link_matches_shannon_by_hand():
    keys = {"array.microstrips": 1, "array.elements": 1, "link.users": 1, "link.antennas": 1, "link.max_power": "3 W"}
    system = change_bench(Bench(), keys | {"link.noise": "1 W", "link.receiver_noise": "2 W"}).system
    result = evaluate(np.full((1, 1, 1, 1), 14**0.5 / 2), np.array([[2j]]), uniform_covariances(system), system)
    # SNR = 4 · 3.5 · 3 / (4 + 2) = 7, and the power is 3 / 0.3 + 0.1 + 10 + 1.
    assert (result.se, result.power_w, result.ee) == pytest.approx((3, 21.1, 30 / 21.1))


def test_each_user_has_its_own_budget_and_antennas():
    keys = {"link.users": 2, "link.antennas": [1, 2], "link.max_power": ["1 W", "4 W"]}
    covariances = uniform_covariances(change_bench(Bench(), keys).system)
    assert np.array_equal(covariances, [np.diag([1, 0]), np.diag([2, 2])])
