"""Channels, tables and checks for the optimiser's tests. They use none of its code."""

import numpy as np

from dmactl.model import Calibration, adjoint
from dmactl.model.link import System
from dmactl.model.network import Network
from dmactl.model.values import Statistics
from dmactl.settings.units import parse_quantity

NOISE_W = parse_quantity("-96 dBm", "power")


def make_system(strips=4, elements=5, antennas=(2, 2, 2), dbm=15, receiver_noise_w=0.0, efficiency=0.3):
    users = len(antennas)
    budgets = tuple(parse_quantity(f"{value} dBm", "power") for value in np.broadcast_to(dbm, users))
    efficiencies = tuple(np.broadcast_to(efficiency, users).tolist())
    static_w = 10 + strips + 0.1 * users
    return System(
        tuple(antennas), budgets, efficiencies, static_w, 10e6, NOISE_W, receiver_noise_w, strips, elements, strips
    )


def gaussian(rng, *shape):
    return rng.standard_normal((*shape, 2)) @ [1, 1j] / np.sqrt(2)


def make_statistics(system, seed=0):
    """Random bases and an uneven Ω, at −120 dB. Every antenna carries signal, even one that its user lacks."""
    rng = np.random.default_rng(seed)
    users, size, antennas = system.snapshot_shape
    coupling = rng.exponential(size=(users, size, antennas)) * np.exp(-6 * np.arange(size) / size)[:, None]
    receive, transmit = (np.linalg.qr(gaussian(rng, users, side, side))[0] for side in (size, antennas))
    return Statistics(receive, transmit, 1e-12 * coupling / coupling.mean())


def draw(statistics, count, seed=0):
    """[T,U,M,N] snapshots of the paper's channel model."""
    fading = gaussian(np.random.default_rng(seed), count, *statistics.coupling.shape) * np.sqrt(statistics.coupling)
    return statistics.receive_basis @ fading @ adjoint(statistics.transmit_basis)


def make_csi(kind, system, seed=0):
    statistics = make_statistics(system, seed)
    return statistics if kind == "statistical" else draw(statistics, 1, seed)


def make_table(system, codes=40, seed=0):
    """Resonances with a phase of their own at each element, at every third code."""
    rng = np.random.default_rng(seed)
    phases = np.exp(2j * np.pi * rng.random((system.microstrips, system.elements, 1)))
    return Calibration(phases / (np.linspace(-3, 2, codes) + 1j), 3 * np.arange(codes) + 1, np.linspace(0, 20, codes))


def make_network(system, codes=40, seed=0, mutual=0.7):
    """A passive network, in which this share of each element's damping reaches the others."""
    rng, shape = np.random.default_rng(seed), (system.microstrips, system.elements)
    size = shape[0] * shape[1]
    leaks, reactance = rng.standard_normal((size, 3)), rng.standard_normal((size, size))
    leaks /= np.linalg.norm(leaks, axis=1, keepdims=True)
    admittance = (1 - mutual) * np.eye(size) + mutual * (leaks @ leaks.T + 0.5j * (reactance + reactance.T) / size**0.5)
    ports = np.repeat(np.eye(shape[0]), shape[1], axis=1) * np.exp(2j * np.pi * rng.random(size))
    feed, loads = 1 + 0.2 * gaussian(rng, *shape), 1j * (np.array([-4, 3]) + 0.3 * rng.standard_normal((*shape, 1)))
    known = 3 * np.arange(codes) + 1
    return Network(admittance, ports, feed, loads, known[[0, -1]], known, np.linspace(0, 20, codes))


def allowed_for(name, system):
    return make_table(system) if name == "table" else make_network(system) if name == "coupled" else name


def plain_equivalent(statistics, combiner, covariances):
    """The paper's Algorithm 4 in nats, as it is printed, for a combiner [K,M] whose outputs have unit white noise."""
    modes, gains, beams = combiner @ statistics.receive_basis, statistics.coupling, statistics.transmit_basis
    allocation, identity = adjoint(beams) @ covariances @ beams, np.eye(beams.shape[1])
    psi = np.diagonal(allocation, axis1=1, axis2=2).real
    for _ in range(300):
        total = np.eye(len(combiner)) + np.einsum("ukm,umn,un,ujm->kj", modes, gains, psi, modes.conj())
        xi = np.einsum("ukm,kj,ujm,umn->un", modes.conj(), np.linalg.inv(total), modes, gains).real
        sent = identity + xi[..., None] * allocation
        psi = np.diagonal(allocation @ np.linalg.inv(sent), axis1=1, axis2=2).real
    return np.linalg.slogdet(sent)[1].sum() + np.linalg.slogdet(total)[1] - (xi * psi).sum()


def assert_feasible(result, system, allowed):
    weights, covariances = result.design.weights, result.design.covariances
    assert np.isfinite([result.ee, result.se, result.power_w, result.bound_ee, *result.history]).all()
    assert 0 <= result.ee <= result.bound_ee
    if isinstance(allowed, Calibration):
        assert np.array_equal(allowed.weights(result.design.codes), weights)
    else:
        assert result.design.codes is None
        assert {
            "uc": np.isfinite(weights),
            "ao": (weights.imag == 0) & (weights.real >= 0.001) & (weights.real <= 5),
            "ba": (weights == 0) | (weights == 0.1),
            "lp": abs(abs(weights - 0.5j) - 0.5) < 1e-12,
        }[allowed].all()
    budgets = np.array(system.max_power_w)
    assert (abs(covariances - adjoint(covariances)).max((-1, -2)) <= 1e-12 * budgets).all()
    assert (np.linalg.eigvalsh(covariances).min(-1) >= -1e-12 * budgets).all()
    assert (np.trace(covariances, axis1=-2, axis2=-1).real <= (1 + 1e-9) * budgets).all()
    assert not (covariances * ~system.antenna_mask[:, None]).any()
