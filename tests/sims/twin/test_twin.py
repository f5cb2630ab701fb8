import numpy as np
import pytest
from small_bench import small_bench

import dmactl
from dmactl.calibration.nominal import nominal_calibration
from dmactl.settings import probe_path
from dmactl.sims.twin.hardware import TwinHardware
from dmactl.store.stored import write_calibration
from dmactl.testing import ArrayContract

CODES = np.array([[10, 50, 90, 200], [255, 0, 60, 40]])


class TestTwinArray(ArrayContract):
    holds_while_closed = False  # each connection is a new board

    @pytest.fixture
    def bench(self):
        return dmactl.load_bench()


def test_the_twin_is_not_the_controllers_model_and_each_seed_is_one_board():
    first, again, other = (TwinHardware(small_bench({"twin.seed": seed})).weights(CODES) for seed in (1, 1, 2))
    nominal = nominal_calibration(small_bench().array).weights(CODES)
    assert np.array_equal(first, again)
    for different in (other, nominal):
        assert 0.05 < np.linalg.norm(first - different) / np.linalg.norm(first) < 0.7


def test_an_element_loads_only_those_behind_it():
    hardware, changed = TwinHardware(small_bench()), CODES.copy()
    changed[0, 1] = 250
    moved = hardware.weights(changed) != hardware.weights(CODES)
    assert moved.tolist() == [[False, True, True, True], [False] * 4]
    assert hardware.table(around=CODES).weights(CODES) == pytest.approx(hardware.weights(CODES))


def test_coupling_adds_no_power_over_all_directions():
    bench = small_bench({"twin.coupling": 0.3})
    rng, coupling = np.random.default_rng(0), TwinHardware(bench).coupling
    waves = bench.array.geometry.steering(rng.uniform(-np.pi, np.pi, 20_000), np.arcsin(rng.uniform(-1, 1, 20_000)))
    assert abs(coupling[0, 1] / coupling[0, 0]) == pytest.approx(0.3)
    assert (abs(waves @ coupling.T) ** 2).mean() == pytest.approx(1, rel=0.02)


def test_dead_and_stuck_elements():
    response = TwinHardware(small_bench({"twin.dead": [[0, 1]], "twin.stuck": [[1, 2]]})).table().response
    assert not response[0, 1].any()
    assert response[1, 2, 0] != 0
    assert (response[1, 2] == response[1, 2, 0]).all()


def test_s21_is_the_sum_of_a_strips_elements_seen_from_the_probe():
    bench = small_bench({"twin.coupling": 0})
    hardware, path = TwinHardware(bench), probe_path(bench.array, bench.vna.probe, [3.5e9])[..., 0]
    assert abs(path) == pytest.approx(0.08565 / (4 * np.pi), rel=2e-3)  # Friis, at 1 m
    assert hardware.s21(CODES, 1, [3.5e9])[0] == pytest.approx((hardware.weights(CODES) * path)[1].sum())


def test_the_sounder_gives_weights_times_channel_plus_the_noise_it_states(tmp_path):
    rng = np.random.default_rng(0)
    channel = 1e-6 * (rng.standard_normal((1, 2, 8, 2)) + 1j * rng.standard_normal((1, 2, 8, 2)))
    table = nominal_calibration(small_bench().array)
    np.save(tmp_path / "channel.npy", channel)
    write_calibration(tmp_path / "table.npz", table)
    bench = small_bench({"sounder.channels": tmp_path / "channel.npy", "array.response": tmp_path / "table.npz"})
    with dmactl.open_array(bench) as array, dmactl.open_sounder(bench, array) as sounder:
        array.apply(CODES)
        readings = [sounder.capture(index) for index in range(500)]
    weights = table.weights(CODES)
    errors = [r.outputs - np.einsum("kl,ukln->ukn", weights, channel.reshape(2, 2, 4, 2)) for r in readings]
    expected = 10**-12.6 * ((abs(weights) ** 2).sum(1) + 1) / (10**-0.7 * 64 / 2)
    assert readings[0].noise_variance == pytest.approx(expected, rel=1e-9, abs=0)
    assert (np.abs(errors) ** 2).mean((0, 1, 3)) == pytest.approx(expected, rel=0.1, abs=0)
