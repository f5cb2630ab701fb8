"""The paper's algorithms, each against an answer reached another way."""

from functools import partialmethod

import cvxpy as cp
import numpy as np
import pytest
from optimize_cases import (
    NOISE_W,
    assert_feasible,
    draw,
    gaussian,
    make_csi,
    make_statistics,
    make_system,
    plain_equivalent,
)

from dmactl.errors import SolverError
from dmactl.model import Combiner, Objective, adjoint
from dmactl.model.link import evaluate, uniform_covariances, whiten
from dmactl.model.values import Statistics
from dmactl.optimize.covariances import optimize_covariances
from dmactl.optimize.design import optimize_design
from dmactl.optimize.paper import convex
from dmactl.optimize.paper.alternating import leading_subspace
from dmactl.optimize.paper.dinkelbach import dinkelbach
from dmactl.optimize.paper.projection import alternating_minimisation
from dmactl.optimize.prediction import predict
from dmactl.optimize.weight_sets import weight_set

# One user is held by its budget, and another by the price of power.
UNEVEN = make_system(3, 2, (2, 2, 2), dbm=(10, 25, 35), efficiency=(0.3, 0.5, 0.2))


def nats(seen, covariances):
    return np.linalg.slogdet(np.eye(seen.shape[-2]) + (seen @ covariances @ adjoint(seen)).sum(-3))[1]


@pytest.mark.parametrize("eta", [0.0, 0.05, 0.5])
def test_water_filling_solves_p4_as_cvxpy_does(eta, monkeypatch):
    monkeypatch.setattr(convex, "_SCS_TOLERANCE", 1e-6)  # or the reference is the rougher of the two
    seen, budget = 2 * gaussian(np.random.default_rng(1), 3, 3, 2), Objective.named("ee", UNEVEN)
    filled, solved = (
        step(seen, budget)(eta, uniform_covariances(UNEVEN))
        for step in (convex.covariances_by_water_filling, convex.covariances_by_cvxpy)
    )
    ours, reference = (nats(seen, p) - eta * np.trace(p, axis1=1, axis2=2).real @ budget.cost for p in (filled, solved))
    assert reference - 1e-6 <= ours <= reference + 2e-3
    assert (abs(filled - solved).max((1, 2)) < 0.02 * budget.limit_w).all()


@pytest.mark.parametrize("eta", [0.0, 0.05, 0.5])
def test_water_filling_solves_p5_as_cvxpy_does(eta):
    xi, budget = np.array([[30, 20, 0], [4, 3, 0.2], [5, 1, 0.3]]), Objective.named("ee", UNEVEN)
    filled, solved = convex.powers_by_water_filling(xi, eta, budget), convex.powers_by_cvxpy(xi, eta, budget)
    assert (abs(filled - solved).max(1) < 0.01 * budget.limit_w).all()


@pytest.mark.parametrize("kind", ["instantaneous", "statistical"])
def test_both_solvers_lead_the_alternating_loops_to_the_same_place(kind):
    csi = make_csi(kind, UNEVEN)
    filled, solved = (optimize_design(csi, UNEVEN, method="paper", solver=name) for name in ("water-filling", "cvxpy"))
    assert_feasible(solved, UNEVEN, "lp")
    assert filled.converged and solved.converged
    assert filled.bound_ee == pytest.approx(solved.bound_ee, rel=2e-3)
    assert (np.diff(filled.history) > -1e-6).all() and filled.history[-1] > 1.01 * filled.history[0]


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_a_solver_that_stops_short_is_an_error(monkeypatch):
    monkeypatch.setattr(cp.Problem, "solve", partialmethod(cp.Problem.solve, max_iters=2))
    with pytest.raises(SolverError, match="SCS"):
        optimize_design(make_csi("instantaneous", UNEVEN), UNEVEN, method="paper", solver="cvxpy")


def test_dinkelbach_finds_a_known_maximum():
    # ln(1 + p) / (1 + p) peaks at p = e − 1.
    power, converged = dinkelbach(lambda eta, _: 1 / eta - 1, lambda p: np.log1p(p) / (1 + p), 30.0)
    assert converged and power == pytest.approx(np.e - 1, rel=1e-3)


def test_no_subspace_beats_proposition_1s():
    rng = np.random.default_rng(0)
    field = gaussian(rng, 6, 5)
    best = leading_subspace(field @ adjoint(field), 2)
    rivals = np.linalg.qr(best + 0.05 * gaussian(rng, 500, 6, 2))[0]
    assert nats((adjoint(rivals) @ field)[:, None], np.eye(5)).max() < nats((adjoint(best) @ field)[None], np.eye(5))


def test_no_transmit_directions_beat_proposition_2s():
    system, rng = make_system(dbm=25), np.random.default_rng(0)
    statistics = make_statistics(system)
    result = optimize_design(statistics, system)
    for turn in np.linalg.qr(gaussian(rng, 20, 3, 2, 2))[0]:
        turned = turn @ result.design.covariances @ adjoint(turn)
        assert predict(statistics, result.design.weights, turned, system).ee < result.ee


def test_algorithm_2_recovers_weights_hidden_by_a_rotation():
    system, rng = make_system(3, 4), np.random.default_rng(0)
    planted = np.linalg.qr(gaussian(rng, 3, 4, 1))[0][..., 0]
    subspace = adjoint(np.linalg.qr(gaussian(rng, 3, 3))[0] @ (np.eye(3)[..., None] * planted).reshape(3, 12))

    def alignment(combiner):
        weights = combiner.weights(planted.shape)
        return abs(np.vecdot(weights, planted)) / np.linalg.norm(weights, axis=1)

    weights = alternating_minimisation(subspace, weight_set("uc", system), lambda q: alignment(q).sum())
    assert alignment(weights) == pytest.approx(np.ones(3), abs=1e-3)


def test_algorithm_2_does_not_let_binary_weights_collapse():
    system = make_system(8, 8, (4,) * 6)
    result = optimize_design(make_statistics(system), system, "ba", method="paper")
    assert result.design.weights.any(1).sum() >= 6


@pytest.mark.parametrize("receiver_noise_w", [0.0, NOISE_W])
def test_the_deterministic_equivalent_is_within_1_percent_of_monte_carlo(receiver_noise_w):
    system, rng = make_system(8, 8, (4,) * 6, receiver_noise_w=receiver_noise_w), np.random.default_rng(0)
    statistics = make_statistics(system)
    snapshots, design = draw(statistics, 2000), optimize_design(statistics, system).design
    roots = gaussian(rng, 6, 4, 2)
    off_the_beams = roots @ adjoint(roots) * system.max_power_w[0] / 8
    for covariances in (design.covariances, off_the_beams):
        sampled = evaluate(snapshots, design.weights, covariances, system)
        assert predict(statistics, design.weights, covariances, system).ee == pytest.approx(sampled.ee, rel=0.01)


@pytest.mark.parametrize("dbm", [-20, 15, 30])
def test_the_compiled_equivalent_is_algorithm_4_as_printed(dbm):
    system, rng = make_system(antennas=(3, 3), dbm=dbm, receiver_noise_w=NOISE_W), np.random.default_rng(0)
    statistics, weights, roots = make_statistics(system), gaussian(rng, 4, 5), gaussian(rng, 2, 3, 2)
    covariances = roots @ adjoint(roots) * system.max_power_w[0] / 6
    expected = plain_equivalent(statistics, whiten(Combiner.of_weights(weights), system).matrix, covariances) / np.log(
        2
    )
    assert predict(statistics, weights, covariances, system).se == pytest.approx(expected, rel=1e-7)


def test_covariances_for_a_digital_receiver_match_cvxpy():
    snapshots, budget = draw(make_statistics(UNEVEN), 2), Objective.named("ee", UNEVEN)
    found = optimize_covariances(snapshots, np.eye(6) / np.sqrt(NOISE_W), UNEVEN)[1]
    seen = snapshots[1] / np.sqrt(NOISE_W)

    def ratio(covariances):
        return nats(seen, covariances) / budget.drawn_w(np.trace(covariances, axis1=1, axis2=2).real)

    reference, _ = dinkelbach(convex.covariances_by_cvxpy(seen, budget), ratio, uniform_covariances(UNEVEN))
    assert ratio(reference) * (1 - 1e-6) <= ratio(found) <= ratio(reference) * (1 + 1e-3)


def test_statistical_covariances_match_a_grid_of_power_shares():
    system = make_system(2, 1, (2,), dbm=30)
    statistics = Statistics(np.eye(2)[None], np.eye(2)[None], np.array([[[2e-12, 0.1e-12], [0.3e-12, 1e-12]]]))
    found = optimize_covariances(statistics, np.eye(2) / np.sqrt(NOISE_W), system, "se")
    shares = np.linspace(0, 1, 101)
    rates = [predict(statistics, np.ones((2, 1)), np.diag([s, 1 - s])[None], system).se for s in shares]
    assert 0 < np.argmax(rates) < 100
    assert found[0, 0, 0].real == pytest.approx(shares[np.argmax(rates)], abs=0.01)
