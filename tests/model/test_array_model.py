"""Codes in, a combiner out: the table and the network, against the formulas written out."""

import numpy as np
import pytest

import dmactl
from dmactl.model import Combiner
from dmactl.model.network import Network

SYSTEM = dmactl.load_bench(None, {"array.microstrips": 2, "array.elements": 3, "link.users": 2}).system
CODES = np.array([[0, 7, 15], [3, 9, 12]])


def draw(rng, *shape):
    return rng.standard_normal((*shape, 2)) @ [1, 1j]


def network_of(rng, mutual=0.1):
    admittance = mutual * draw(rng, 6, 6)
    ports = Combiner.of_weights(draw(rng, 2, 3)).matrix
    loads = 1 + 1j * np.linspace(2, -2, 4) + 0.1 * draw(rng, 2, 3, 1)
    return Network(
        admittance + admittance.T,
        ports,
        draw(rng, 2, 3),
        loads,
        np.array([0, 5, 10, 15]),
        np.arange(16),
        np.arange(16.0),
        3.5e9,
    )


def test_a_design_is_scored_through_the_network_with_its_correlated_noise():
    rng = np.random.default_rng(0)
    model, channels, covariances = network_of(rng), 1e-5 * draw(rng, 5, 2, 6, 4), np.tile(0.005 * np.eye(4), (2, 1, 1))
    network = model.network
    loads = [
        np.interp(code, network.load_codes, curve)
        for code, curve in zip(CODES.flat, network.loads.reshape(6, 4), strict=True)
    ]
    q = network.ports @ np.linalg.inv(network.admittance + np.diag(loads)) @ np.diag(network.feed.ravel())
    noise = SYSTEM.noise_w * q @ q.conj().T + SYSTEM.receiver_noise_w * np.eye(2)
    signals = [sum(0.005 * (q @ g) @ (q @ g).conj().T for g in users) for users in channels]
    bits = np.mean([np.log2(np.linalg.det(noise + signal).real / np.linalg.det(noise).real) for signal in signals])
    assert model.combiner(CODES) == pytest.approx(q)
    assert dmactl.evaluate(channels, CODES, covariances, SYSTEM, model).se == pytest.approx(bits)
    with pytest.raises(dmactl.InputError, match="codes"):
        dmactl.evaluate(channels, model.weights(CODES), covariances, SYSTEM, model)


def test_a_network_without_mutual_coupling_is_its_own_table():
    model = network_of(np.random.default_rng(1), mutual=0)
    table = dmactl.Calibration(model.response, model.codes, model.volts, 3.5e9)
    assert table.combiner(CODES) == pytest.approx(model.combiner(CODES))
    assert table.response_at(CODES[..., None])[..., 0] == pytest.approx(model.weights(CODES))


def test_either_model_refuses_another_frequency_and_a_code_that_it_lacks():
    model = network_of(np.random.default_rng(2))
    for each in model, dmactl.Calibration(model.response, model.codes, model.volts, 3.5e9):
        assert np.array_equal(each.combiner(CODES, 3.5e9), each.combiner(CODES))
        with pytest.raises(dmactl.InputError, match=r"not made at 3\.6 GHz"):
            each.combiner(CODES, 3.6e9)
        with pytest.raises(dmactl.InputError, match="code 16 is not in"):
            each.combiner(CODES + 1)
