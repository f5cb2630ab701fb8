"""The compiled passes through a network, against solving it afresh for every candidate."""

from dataclasses import replace

import numpy as np
import pytest
from optimize_cases import gaussian, make_network, make_system

from dmactl.model import Calibration, adjoint, whiten
from dmactl.optimize.coupled.receiver import NetworkReceiver


def receiver(strips, elements, codes, coupled=True, band=None):
    system = make_system(strips, elements)
    system = replace(system, receiver_noise_w=0.5 * system.noise_w)
    model = make_network(system, codes=codes)
    model = model if coupled else Calibration(model.response, model.codes, model.volts)
    return NetworkReceiver.of(model, system, 0, band and np.full(band, 28e9))


def white(array, places):
    codes = array.calibration.codes[places].reshape(array.calibration.shape)
    return whiten(array.calibration.realise(codes), array.system).matrix * array.system.noise_w**0.5


def nats(array, field, places):
    heard = white(array, places) @ field
    return np.linalg.slogdet(np.eye(heard.shape[-2]) + heard @ adjoint(heard))[1].mean()


# Short last blocks, more outputs than one vector holds, a table, and more frequencies than are multiplied at once.
@pytest.mark.parametrize(
    ("strips", "elements", "codes", "coupled", "band"),
    [(2, 6, 9, True, None), (9, 2, 2, True, None), (1, 3, 3, True, 2), (3, 6, 3, False, 2), (2, 5, 3, True, 18)],
)
def test_a_cold_sweep_takes_the_steps_that_solving_every_candidate_afresh_does(strips, elements, codes, coupled, band):
    array, count = receiver(strips, elements, codes, coupled, band), strips * elements
    field = gaussian(np.random.default_rng(0), *array.leading, count, 3)
    expected = np.zeros(count, int)
    loaded = array.load(expected)
    for first in range(0, count, 8):
        for m in list(range(first, min(first + 8, count))) * 2:
            expected[m] = max(
                range(codes), key=lambda c: nats(array, field, np.where(np.arange(count) == m, c, expected))
            )
    array.sweep(loaded, field, array.coarse, array.candidates(array.coarse), np.zeros((1, 2)))
    assert np.array_equal(loaded.places, expected) and expected.any()
    kept, fresh = array.combiner(loaded), white(array, expected)
    assert abs(adjoint(kept) @ kept - adjoint(fresh) @ fresh).max() < 1e-9


def test_a_warm_element_draws_each_code_with_its_odds():
    array, field, temperature = receiver(1, 1, 11), np.full((1, 1), 2.0), 0.3
    gains = np.exp([nats(array, field, np.array([place])) for place in range(11)])
    odds = (1 - (1 - gains / gains.max()) / (8 * temperature)).clip(min=0) ** 8
    loaded, candidates, drawn = array.load(np.zeros(1, int)), array.candidates(array.coarse), []
    for _ in range(2000):
        array.sweep(loaded, field, array.coarse, candidates, np.array([[temperature]]))
        drawn.append(loaded.places[0])
    assert odds.max() > 3 * odds.min()
    assert abs(np.bincount(drawn, minlength=11) / 2000 - odds / odds.sum()).max() < 0.03
