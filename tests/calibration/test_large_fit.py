"""What lets the coupled fit grow: its iterations give what factorising whole matrices would."""

import numpy as np
import pytest
from calibration_rigs import bench_with, nmse_db

from dmactl.calibration.coupled import linear, scattering
from dmactl.calibration.coupled.layout import Layout
from dmactl.calibration.coupled.physics import OPEN, Circuit
from dmactl.calibration.coupled.scattering import LoadedNetwork
from dmactl.calibration.coupled.stages import term
from dmactl.calibration.patterns import array_patterns
from dmactl.sims.twin import twin_hardware


def drawn(rng, *shape):
    return rng.standard_normal((*shape, 2)) @ [1, 1j]


@pytest.fixture(scope="module")
def board():
    """Y, loads and sources of 120 elements, of which one is dead."""
    bench = bench_with({"twin.model": "coupled", "array.microstrips": 10, "array.elements": 12, "twin.dead": [[3, 4]]})
    hardware, codes = twin_hardware(bench), array_patterns(bench.array, 12, np.random.default_rng(0))
    admittance, ports = hardware.network_at(bench.array.frequency)
    return admittance, hardware.loads(codes[..., None], bench.array.frequency).reshape(12, -1), ports


def exact(admittance, loads, sources):
    return np.array([sources @ np.linalg.inv(admittance + np.diag(each)) for each in loads])


@pytest.mark.parametrize(("sources", "gain"), [(1, 0), (10, 0), (1, 0.6)], ids=["iterated", "many", "amplifying"])
def test_every_pattern_is_solved(board, sources, gain):
    admittance, loads, ports = board[0], board[1] - gain, board[2][3:][:sources]
    found, true = LoadedNetwork(admittance, loads).solve(ports, 1e-5).moments, exact(admittance, loads, ports)
    assert max(map(nmse_db, found, true)) < -70
    assert nmse_db(found[..., 40] * OPEN, true[..., 40] * OPEN) < -60  # which tells whether it would work


def test_a_similar_solution_spares_the_factorisations(board, monkeypatch):
    admittance, loads, ports = board
    near = LoadedNetwork(admittance, loads).solve(ports[:4], 1e-3)
    monkeypatch.delattr(LoadedNetwork, "_factorised")
    found = LoadedNetwork(admittance, loads + 1e-3j).solve(ports[:4], 1e-3, near).moments
    assert nmse_db(found, exact(admittance, loads + 1e-3j, ports[:4])) < -56


def test_a_wild_solution_is_not_started_from(board):
    admittance, loads, ports = board
    network = LoadedNetwork(admittance, loads)
    right = network.solve(ports[:1], 1e-4)
    found = network.solve(ports[:1], 1e-4, right._replace(moments=1e6 * right.moments)).moments
    assert nmse_db(found, exact(admittance, loads, ports[:1])) < -70


def test_first_echoes_give_most_of_what_surrounds_an_element(board, monkeypatch):
    admittance, loads, _ = board
    true = LoadedNetwork(admittance, loads).surroundings()
    monkeypatch.setattr(scattering, "_MOST_INVERTED", 0)
    found = LoadedNetwork(admittance, loads).surroundings()
    assert nmse_db(found, true) < min(nmse_db(admittance.diagonal(), true) - 4, -12)


def test_a_rough_old_normal_matrix_leads_to_the_exact_step(monkeypatch):
    for name, value in {"_CHEAP": 0, "_FEWEST_ROWS": 0, "_LEFT": 1e-7, "_NEGLIGIBLE": 0}.items():
        monkeypatch.setattr(linear, name, value)
    bench, rng = bench_with({"array.microstrips": 3, "array.elements": 5}), np.random.default_rng(0)
    layout, tuning = Layout(bench.array, bench.vna.probe), rng.uniform(-1, 1, (90, 15))
    terms = {name: term(name, np.ones(layout.sizes[name])) for name in ("offset", "port_gain", "offsets", "taps")}
    terms |= {"quality": term("offset", 1, power=1), "gamma": term("gamma", 1)}

    def jacobian(air):
        values = {"offset": np.ones(1), "slope": np.full(1, 2j), "across": np.full(1, air), "gamma": np.full(1, 9j)}
        solutions = [Circuit(layout, each, values).solve(tuning, np.zeros(15, bool)) for each in (0.0, 0.04)]
        bare = np.array([each.s21 for each in solutions])
        scales, centring = drawn(rng, 2, 1, 3) + 20, np.full((2, 1, 3), 0.8)
        return linear.Jacobian(solutions, terms, scales / abs(bare).mean(), centring, bare)

    equations, now = linear.NormalEquations(), jacobian(0.3)
    equations.prepare(jacobian(0.28))
    equations.prepare(now)
    whole = np.array([now.times(each).ravel() for each in np.eye(now.count)], complex).T
    normal, misfit, precision = whole.conj().T @ whole, drawn(rng, *now.shape), np.full(now.count, 100.0)
    step, saved = equations.solve(now, now.back(misfit), precision, 0)
    true = np.linalg.solve(normal + np.diag(precision), whole.conj().T @ misfit.ravel())
    assert nmse_db(step, true) < -40
    assert saved == pytest.approx(np.vdot(whole @ true, misfit).real, rel=1e-3)
    shares = np.linalg.solve(normal + np.diag(precision), normal).diagonal().real
    assert equations.determined().sum() == pytest.approx(shares.sum(), rel=0.05)
