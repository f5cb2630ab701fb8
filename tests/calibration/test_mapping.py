"""Weights to codes, against exhaustive search and weights whose codes are known."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dmactl.calibration import map_weights, nominal_calibration
from dmactl.core import ArraySettings, Calibration, InputError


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
