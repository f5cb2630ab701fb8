"""Weights to codes, against exhaustive search and weights whose codes are known."""

import itertools

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.linalg import block_diag

from dmactl.calibration.mapping import map_weights
from dmactl.calibration.nominal import nominal_calibration
from dmactl.errors import InputError
from dmactl.model import Calibration
from dmactl.model.network import Network
from dmactl.settings import Bench
from dmactl.settings.array import ArraySettings
from dmactl.sims.twin import twin_hardware


def complex_normal(rng, *shape):
    return rng.standard_normal((*shape, 2)) @ [1, 1j]


def missed_db(given, wanted):
    """1 − cos² of the angle between each strip's vectors, averaged."""
    cosine = abs((given.conj() * wanted).sum(-1)) / np.linalg.norm(given, axis=-1) / np.linalg.norm(wanted, axis=-1)
    return 10 * np.log10(np.mean(1 - cosine**2))


def test_scaled_weights_from_the_table_get_their_own_codes_back():
    table, rng = nominal_calibration(ArraySettings()), np.random.default_rng(0)
    codes, scales = rng.integers(256, size=(8, 8)), complex_normal(rng, 8) * 10.0 ** rng.integers(-150, 150, 8)
    mapped = map_weights(table.weights(codes) / scales[:, None], table)
    assert np.array_equal(mapped.codes, codes)
    assert np.allclose(mapped.scales / scales, 1)
    assert mapped.error_db < -100 < mapped.nearest_error_db


@given(st.integers(0, 10_000), st.integers(2, 600))
def test_the_search_is_never_worse_than_the_nearest_code_and_reports_truly(seed, count):
    rng = np.random.default_rng(seed)
    table = Calibration(complex_normal(rng, 2, 4, count), 3 * np.arange(count), np.arange(count))
    wanted = complex_normal(rng, 2, 4)
    mapped = map_weights(wanted, table)
    nearest = table.weights(table.codes[abs(table.response - wanted[..., None]).argmin(-1)])
    assert mapped.error_db == pytest.approx(missed_db(table.weights(mapped.codes), wanted), abs=1e-6)
    assert mapped.nearest_error_db == pytest.approx(missed_db(nearest, wanted), abs=1e-6)
    assert mapped.error_db <= mapped.nearest_error_db


def test_the_search_comes_close_to_trying_every_pattern():
    table = nominal_calibration(ArraySettings(microstrips=20, elements=4, bias={"bits": 3}))
    wanted = complex_normal(np.random.default_rng(1), 20, 4)
    every = table.response[0][np.arange(4), list(itertools.product(range(8), repeat=4))]
    best = every[(abs(wanted.conj() @ every.T) / np.linalg.norm(every, axis=-1)).argmax(-1)]
    assert map_weights(wanted, table).error_db < missed_db(best, wanted) + 0.1


def test_a_zero_strip_gets_the_darkest_codes_and_one_table_serves_all_elements():
    table = Calibration(np.array([[[1, 0.01, 1j]]]), np.array([4, 5, 9]), np.arange(3.0))
    mapped = map_weights([[0, 0], [2, 2j]], table)
    assert mapped.codes.tolist() == [[5, 5], [4, 9]]
    assert mapped.error_db < -100


@pytest.mark.parametrize(
    ("weights", "message"),
    [(np.ones((8, 7)), r"shape \[8, 7\]"), (np.full((8, 8), np.nan), "element 0"), ([[1], [1, 2]], "table of")],
)
def test_unusable_weights_are_refused(weights, message):
    with pytest.raises(InputError, match=message):
        map_weights(weights, nominal_calibration(ArraySettings()))


def coupled_array(rng, strips, elements, bits, strength=0.4):
    """Resonators with random reactive mutual coupling, each heard by its own microstrip's port."""
    size, codes = strips * elements, np.arange(1 << bits)
    mutual = rng.standard_normal((size, size))
    admittance = np.eye(size) + 1j * strength * (mutual + mutual.T) / 2
    ports = block_diag(*np.exp(2j * np.pi * rng.random((strips, elements))))
    loads = 1j * np.array([-4, 4]) * rng.uniform(0.8, 1.2, (strips, elements, 1))
    return Network(
        admittance,
        ports,
        rng.uniform(0.5, 1.5, (strips, elements)) + 0j,
        loads,
        codes[[0, -1]],
        codes,
        20 * codes / codes[-1],
    )


def solved(model, codes):
    """[...,K,M] straight from the definition."""
    network = model.network
    low, high = network.loads.reshape(-1, 2).T
    loads = low + (high - low) * codes.reshape(*codes.shape[:-2], 1, -1) / model.codes[-1]
    return network.ports @ np.linalg.inv(network.admittance + loads * np.eye(len(low))) * network.feed.ravel()


@pytest.mark.parametrize("seed", range(3))
def test_a_coupled_array_gets_the_best_of_all_its_patterns(seed):
    rng = np.random.default_rng(seed)
    model, wanted = coupled_array(rng, 2, 3, bits=2), complex_normal(rng, 2, 3)
    every = solved(model, np.array(list(itertools.product(range(4), repeat=6))).reshape(-1, 2, 3))
    mapped = map_weights(wanted, model)
    assert mapped.error_db == pytest.approx(missed_db(solved(model, mapped.codes), block_diag(*wanted)))
    assert mapped.error_db < min(missed_db(combiner, block_diag(*wanted)) for combiner in every) + 0.1


def test_mutual_coupling_is_mapped_through_and_16_bits_need_no_table():
    model = coupled_array(np.random.default_rng(0), 2, 4, bits=16)
    wanted = complex_normal(np.random.default_rng(1), 2, 4) * [[1e-100], [1e100]]
    mapped = map_weights(wanted, model)
    assert "response" not in vars(model)
    target = block_diag(*wanted / abs(wanted).max(1, keepdims=True))
    alone = map_weights(wanted, Calibration(model.response_at(model.codes[::64]), model.codes[::64], model.volts[::64]))
    assert mapped.error_db < missed_db(solved(model, alone.codes), target) - 0.3
    left = (abs(solved(model, mapped.codes) / mapped.scales[:, None] - block_diag(*wanted)) ** 2).sum(1)
    assert 10 * np.log10(np.mean(left / (abs(wanted) ** 2).sum(1))) == pytest.approx(mapped.error_db)
    # No nearby code of any element does better, so the fine codes were searched.
    moves = 40 * np.vstack([np.eye(8), -np.eye(8)]).reshape(-1, 2, 4)
    nearby = solved(model, (mapped.codes + moves).clip(0, 65535))
    assert min(missed_db(combiner, target) for combiner in nearby) > mapped.error_db - 1e-3


def test_a_coupled_strip_that_is_not_wanted_is_detuned_and_not_counted():
    model = coupled_array(np.random.default_rng(2), 2, 3, bits=4)
    mapped = map_weights([[0, 0, 0], [1, 1j, -1]], model)
    assert set(mapped.codes[0]) <= {0, 15}
    assert mapped.error_db == pytest.approx(missed_db(solved(model, mapped.codes)[1], np.array([0, 0, 0, 1, 1j, -1])))


def test_microstrips_on_one_feed_share_one_scale():
    table = nominal_calibration(ArraySettings(microstrips=3, elements=4, feed="combined", bias={"bits": 4}))
    codes = np.random.default_rng(0).integers(16, size=(3, 4))
    mapped = map_weights(table.weights(codes) / 3j, table)
    assert np.array_equal(mapped.codes, codes) and np.allclose(mapped.scales, [3j] * 3)
    wanted = table.weights(codes) * [[1], [-1], [1j]]
    mapped = map_weights(wanted, table)
    assert mapped.error_db == pytest.approx(missed_db(mapped.weights.ravel(), wanted.ravel()))
    assert mapped.error_db < missed_db(table.weights(codes).ravel(), wanted.ravel()) - 1


def test_so_they_do_on_a_coupled_array():
    array = {"microstrips": 2, "elements": 3, "feed": "combined", "element": "switched"}
    network = twin_hardware(Bench(array=array, twin={"model": "coupled"})).table()
    codes = np.array([[1, 0, 1], [0, 1, 1]])
    assert np.array_equal(map_weights(2j * network.weights(codes), network).codes, codes)
