"""The direct method against exhaustive search, the paper's method and what theory demands of it."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, strategies as st
from optimize_cases import (
    NOISE_W,
    allowed_for,
    assert_feasible,
    draw,
    gaussian,
    make_csi,
    make_statistics,
    make_system,
    make_table,
)

from dmactl.model import Calibration, Combiner, adjoint
from dmactl.model.link import evaluate, mean_performance, performance, whiten
from dmactl.model.values import Design, Statistics
from dmactl.optimize.covariances import optimize_covariances
from dmactl.optimize.design import optimize_design
from dmactl.optimize.prediction import predict

SETS = ["uc", "ao", "ba", "lp", "table"]
KINDS = ["instantaneous", "statistical"]


def best_ee_of(weights, csi, system):
    """The EE of these weights, with the covariances that are best for them."""
    rows = whiten(Combiner.of_weights(weights), system).matrix
    covariances = optimize_covariances(csi, rows, system)
    return (evaluate if isinstance(csi, np.ndarray) else predict)(csi, weights, covariances, system).ee


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", ["ba", "table"])
def test_it_is_within_half_a_percent_of_exhaustive_search_on_a_tiny_array(name, kind, seed):
    system = make_system(2, 3 if name == "ba" else 2, (2, 2), dbm=30, receiver_noise_w=NOISE_W * (name == "table"))
    csi, table = make_csi(kind, system, seed), make_table(system, codes=3, seed=seed)
    values = table.response.reshape(4, 3) if name == "table" else [[0, 0.1 + 0j]] * 6
    best = max(best_ee_of(np.reshape(pattern, (2, -1)), csi, system) for pattern in itertools.product(*values))
    assert 0.995 * best <= optimize_design(csi, system, table if name == "table" else name).ee <= best * (1 + 1e-5)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", ["lp", "ao", "table"])
def test_it_matches_a_fine_grid_on_one_strip(name, seed):
    system = make_system(1, 3, (1, 1), receiver_noise_w=NOISE_W)
    snapshots, table = make_csi("instantaneous", system, seed), make_table(system, codes=60, seed=seed)
    values = {
        "lp": [(1j + np.exp(2j * np.pi * np.arange(60) / 60)) / 2] * 3,
        "ao": [np.linspace(0.001, 5, 60)] * 3,
        "table": table.response[0],
    }[name]
    patterns = np.stack(np.meshgrid(*values), -1).reshape(-1, 3)
    gains = (abs(patterns @ snapshots[0, :, :, 0].T) ** 2).sum(1) / (NOISE_W * ((abs(patterns) ** 2).sum(1) + 1))
    best = np.log2(1 + system.max_power_w[0] * gains.max())
    found = optimize_design(snapshots, system, table if name == "table" else name, objective="se").se
    assert best * 0.999 <= found <= best * 1.01


@given(
    shape=st.tuples(st.integers(1, 6), st.integers(1, 8)),
    antennas=st.lists(st.integers(1, 3), min_size=1, max_size=4),
    dbm=st.sampled_from([-30, 0, 15, 30, 50]),
    noisy=st.booleans(),
    name=st.sampled_from(SETS),
    kind=st.sampled_from(KINDS),
    objective=st.sampled_from(["ee", "se"]),
    seed=st.integers(0, 1000),
)
def test_it_is_feasible_and_never_below_the_paper(shape, antennas, dbm, noisy, name, kind, objective, seed):
    system = make_system(*shape, antennas, dbm, NOISE_W * noisy)
    csi, allowed = make_csi(kind, system, seed), allowed_for(name, system)
    direct, paper = (optimize_design(csi, system, allowed, objective=objective, method=m) for m in ("direct", "paper"))
    assert_feasible(direct, system, allowed)
    assert_feasible(paper, system, allowed)
    assert direct.converged
    assert getattr(direct, objective) >= getattr(paper, objective) * (1 - 1e-6)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", ["uc", "ao", "ba", "lp", "table"])
@pytest.mark.parametrize("method", ["direct", "paper"])
def test_the_realised_ee_is_well_below_the_bound(kind, name, method):
    for seed, dbm in enumerate((-20, 15, 45)):
        system = make_system(dbm=dbm)
        result = optimize_design(make_csi(kind, system, seed), system, allowed_for(name, system), method=method)
        assert result.ee < 0.999 * result.bound_ee


@pytest.mark.parametrize("seed", range(4))
def test_with_an_output_for_each_stream_the_bound_is_the_convex_optimum_of_a_digital_receiver(seed):
    system = make_system(4, 5, (2, 2), dbm=30, receiver_noise_w=NOISE_W)
    snapshots = make_csi("instantaneous", system, seed)
    digital = optimize_covariances(snapshots, np.eye(20) / np.sqrt(NOISE_W), system)
    best = mean_performance(snapshots / np.sqrt(NOISE_W), digital, system).ee
    assert optimize_design(snapshots, system, make_table(system)).bound_ee == pytest.approx(best, rel=1e-3)


@pytest.mark.parametrize("kind", KINDS)
def test_the_bound_meets_the_ee_where_the_structure_costs_nothing(kind):
    system = make_system(5, 1)
    result = optimize_design(make_csi(kind, system), system, "uc")
    assert result.ee < result.bound_ee < 1.001 * result.ee


@pytest.mark.parametrize("seed", range(12))
def test_the_bound_is_above_the_best_combiner_for_the_designs_own_covariances(seed):
    # One output and many users: here the relaxed problem has many local optima.
    system = make_system(1, 6, (1,) * 6, dbm=40)
    snapshots = 1e-6 * gaussian(np.random.default_rng(seed), 1, 6, 6, 1)
    result = optimize_design(snapshots, system, "lp", starts=30)
    signal = (snapshots @ result.design.covariances @ adjoint(snapshots)).sum(1)[0] / NOISE_W
    relaxed = performance(np.log2(1 + np.linalg.eigvalsh(signal)[-1]), result.design.covariances, system)
    assert result.ee < relaxed.ee <= result.bound_ee * (1 + 1e-9)


@pytest.mark.parametrize("kind", KINDS)
def test_the_bound_is_the_papers_relaxed_ee(kind):
    system = make_system()
    csi = make_csi(kind, system)
    direct, paper = optimize_design(csi, system), optimize_design(csi, system, method="paper")
    assert paper.bound_ee == paper.history[-1] == pytest.approx(direct.bound_ee, rel=2e-3)
    assert paper.ee < direct.ee < 0.95 * direct.bound_ee
    unbounded = optimize_design(csi, system, bound=False)
    assert (unbounded.bound_ee, unbounded.ee) == (None, direct.ee)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", SETS)
def test_ee_designs_do_not_lose_ee_as_the_budget_grows_but_se_designs_do(name, kind):
    csi, allowed = make_csi(kind, make_system()), allowed_for(name, make_system())
    ee = [optimize_design(csi, make_system(dbm=dbm), allowed).ee for dbm in range(-30, 51, 10)]
    assert (np.diff(ee) >= -1e-6 * ee[-1]).all()
    assert ee[-1] == pytest.approx(ee[-2], rel=1e-6)
    greedy = optimize_design(csi, make_system(dbm=50), allowed, objective="se")
    assert greedy.ee < ee[-1] / 5
    assert np.trace(greedy.design.covariances, axis1=-2, axis2=-1) == pytest.approx(100)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", SETS)
def test_the_history_rises_to_the_realised_ee(name, kind):
    system = make_system(receiver_noise_w=NOISE_W, dbm=30)
    result = optimize_design(make_csi(kind, system), system, allowed_for(name, system))
    assert (np.diff(result.history) >= -1e-12).all()
    assert result.history[0] < result.history[-1] == pytest.approx(result.ee, rel=1e-5)


@pytest.mark.parametrize("kind", KINDS)
def test_a_seed_fixes_the_result_and_more_starts_never_lower_it(kind):
    system = make_system(antennas=(2,) * 6, dbm=25)
    csi, table = make_csi(kind, system), make_table(system)
    one, few, many, again = (optimize_design(csi, system, table, starts=n, seed=5) for n in (1, 3, 20, 20))
    assert one.ee <= few.ee <= many.ee and one.ee < many.ee
    assert np.array_equal(many.design.codes, again.design.codes)
    assert np.array_equal(many.design.covariances, again.design.covariances)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", SETS)
def test_a_warm_start_keeps_its_optimum_and_needs_fewer_rounds(name, kind):
    system = make_system()
    csi, allowed = make_csi(kind, system), allowed_for(name, system)
    cold = optimize_design(csi, system, allowed, starts=6)
    warm = optimize_design(csi, system, allowed, warm_start=cold.design, starts=0)
    assert warm.history[0] == pytest.approx(cold.ee, rel=1e-5)
    assert warm.ee >= cold.ee * (1 - 1e-6)
    assert len(warm.history) < len(cold.history)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("watts", [0, 1000])
def test_a_useless_or_infeasible_warm_start_recovers(watts, kind):
    system = make_system()
    csi = make_csi(kind, system)
    start = Design(np.zeros((4, 5)), np.full((3, 2, 2), watts))
    result = optimize_design(csi, system, warm_start=start, starts=0)
    assert_feasible(result, system, "lp")
    assert result.ee > 0.9 * optimize_design(csi, system).ee


def test_a_warm_starts_codes_count_and_not_the_weights_that_an_older_table_gave():
    system = make_system()
    statistics, table = make_statistics(system), make_table(system)
    first = optimize_design(statistics, system, table)
    stale = replace(first.design, weights=np.ones((4, 5)))
    assert optimize_design(statistics, system, table, warm_start=stale, starts=0).history[0] == pytest.approx(first.ee)


def test_each_snapshot_gets_the_design_that_it_would_get_alone():
    system, steps = make_system(), []
    snapshots = draw(make_statistics(system), 3)
    together = optimize_design(snapshots, system, progress=lambda *step: steps.append(step))
    assert np.array_equal(together.design.weights[2], optimize_design(snapshots[2:], system).design.weights[0])
    assert together.history[-1] == pytest.approx(together.ee)
    assert steps == [(1, 3), (2, 3), (3, 3)]


def test_receiver_noise_makes_the_design_brighter():
    quiet, noisy = make_system(), make_system(receiver_noise_w=10 * NOISE_W)
    statistics = make_statistics(quiet)
    unaware, aware = optimize_design(statistics, quiet).design, optimize_design(statistics, noisy)
    assert aware.ee > 1.1 * predict(statistics, unaware.weights, unaware.covariances, noisy).ee
    assert abs(aware.design.weights).mean() > abs(unaware.weights).mean()


def test_a_16_bit_table_of_the_lorentzian_circle_does_as_well_as_the_circle():
    system, codes = make_system(receiver_noise_w=NOISE_W), np.arange(65536)
    table = Calibration(((1j + np.exp(2j * np.pi * codes / 65536)) / 2)[None, None], codes, codes / 3276.75)
    statistics = make_statistics(system)
    result = optimize_design(statistics, system, table)
    assert_feasible(result, system, table)
    assert result.ee == pytest.approx(optimize_design(statistics, system, "lp").ee, rel=0.01)


@pytest.mark.parametrize("kind", KINDS)
def test_a_16_bit_table_is_searched_between_its_coarse_codes_and_a_warm_start_keeps_them(kind):
    system = make_system(receiver_noise_w=NOISE_W)
    csi, fine = make_csi(kind, system), make_table(system, codes=65536)
    coarse = fine.coarse_codes()
    few = Calibration(fine.response_at(coarse), coarse, fine.volts[fine.index_of(coarse)])
    result = optimize_design(csi, system, fine)
    assert_feasible(result, system, fine)
    assert result.ee > optimize_design(csi, system, few).ee
    assert np.isin(result.design.codes, coarse).mean() < 0.7
    warm = optimize_design(csi, system, fine, warm_start=result.design, starts=0)
    assert_feasible(warm, system, fine)
    assert warm.history[0] == pytest.approx(result.ee, rel=1e-7)


def test_statistics_in_factors_give_the_same_design_and_are_never_completed():
    system, rng = make_system(4, 40), np.random.default_rng(0)
    modes, beams = np.linalg.qr(gaussian(rng, 3, 160, 6))[0], np.linalg.qr(gaussian(rng, 3, 2, 2))[0]
    factored = Statistics.from_modes(modes, beams, 3e-11 * rng.random((3, 6, 2)))
    result = optimize_design(factored, system)
    assert "receive_basis" not in vars(factored)
    whole = Statistics(factored.receive_basis, beams, factored.coupling + 1e-30)
    assert optimize_design(whole, system).ee == pytest.approx(result.ee, rel=1e-6)


@pytest.mark.parametrize("method", ["direct", "paper"])
def test_microstrips_that_feed_one_output_are_designed_as_one_long_microstrip(method):
    long = make_system(1, 20)
    joined = replace(long, microstrips=4, elements=5)
    one, other = (optimize_design(make_statistics(long), system, method=method) for system in (joined, long))
    assert one.ee == pytest.approx(other.ee, rel=0.01) and one.design.weights.shape == (4, 5)
