"""Designs through a coupled network, against exhaustive search and the network solved afresh."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from optimize_cases import NOISE_W, assert_feasible, draw, make_csi, make_network, make_statistics, make_system

from dmactl.errors import InputError
from dmactl.model import Calibration
from dmactl.model.link import evaluate, whiten
from dmactl.model.values import Design
from dmactl.optimize import predict, threads
from dmactl.optimize.coupled import receiver
from dmactl.optimize.covariances import optimize_covariances
from dmactl.optimize.design import optimize_design

every_kind = pytest.mark.parametrize("kind", ["instantaneous", "statistical"])
SYSTEM = make_system(receiver_noise_w=NOISE_W)
NETWORK = make_network(SYSTEM, codes=100)


def achieved(csi, codes, covariances, system, model):
    if isinstance(csi, np.ndarray):
        return evaluate(csi, codes, covariances, system, model)
    return predict(csi, codes, covariances, system, model)


@every_kind
@pytest.mark.parametrize(("objective", "noisy"), [("ee", True), ("se", False)])
def test_it_is_within_half_a_percent_of_exhaustive_search(objective, noisy, kind):
    system = make_system(2, 2, (2, 2), dbm=30, receiver_noise_w=NOISE_W * noisy)
    csi, network = make_csi(kind, system), make_network(system, codes=3)

    def best_for(codes):
        covariances = optimize_covariances(csi, whiten(network.realise(codes), system).matrix, system, objective)
        return getattr(achieved(csi, codes, covariances, system, network), objective)

    best = max(best_for(np.reshape(codes, (2, 2))) for codes in itertools.product(network.codes, repeat=4))
    assert (
        0.995 * best <= getattr(optimize_design(csi, system, network, objective=objective), objective) <= best * 1.0001
    )


@every_kind
def test_both_methods_are_judged_on_the_network_and_ignoring_it_loses(kind):
    csi, alone = make_csi(kind, SYSTEM), Calibration(NETWORK.response_at(NETWORK.codes), NETWORK.codes, NETWORK.volts)
    direct, paper = (optimize_design(csi, SYSTEM, NETWORK, method=method) for method in ("direct", "paper"))
    for result in (direct, paper):
        assert_feasible(result, SYSTEM, NETWORK)
        design = result.design
        assert result.ee == pytest.approx(achieved(csi, design.codes, design.covariances, SYSTEM, NETWORK).ee)
    assert np.array_equal(paper.design.codes, optimize_design(csi, SYSTEM, alone, method="paper").design.codes)
    unaware = optimize_design(csi, SYSTEM, alone).design
    assert direct.ee > 1.15 * max(paper.ee, achieved(csi, unaware.codes, unaware.covariances, SYSTEM, NETWORK).ee)


def test_the_prediction_through_a_network_is_within_2_percent_of_monte_carlo():
    statistics = make_statistics(SYSTEM)
    result = optimize_design(statistics, SYSTEM, NETWORK)
    sampled = evaluate(draw(statistics, 3000), result.design.codes, result.design.covariances, SYSTEM, NETWORK)
    assert result.ee == pytest.approx(sampled.ee, rel=0.02)


@every_kind
def test_without_mutual_coupling_it_does_as_well_as_the_table(kind):
    csi, network = make_csi(kind, SYSTEM), make_network(SYSTEM, mutual=0)
    table = Calibration(network.response, network.codes, network.volts)
    assert optimize_design(csi, SYSTEM, network).ee == pytest.approx(
        optimize_design(csi, SYSTEM, table, starts=12).ee, rel=0.01
    )


def test_annealing_passes_the_best_of_several_plain_climbs():
    system, rng = make_system(6, 8, (2,) * 4, receiver_noise_w=NOISE_W), np.random.default_rng(0)
    statistics, network = make_statistics(system), make_network(system, mutual=0.85)
    annealed = optimize_design(statistics, system, network, bound=False)
    for codes in rng.choice(network.codes, (5, 6, 8)):
        start = replace(annealed.design, codes=codes)
        assert optimize_design(statistics, system, network, warm_start=start, starts=0, bound=False).ee < annealed.ee


@every_kind
def test_starts_and_warm_starts_never_lose_and_a_seed_fixes_the_result(kind):
    csi = make_csi(kind, SYSTEM)
    one, few, again = (optimize_design(csi, SYSTEM, NETWORK, starts=starts, seed=3) for starts in (1, 3, 3))
    assert one.ee <= few.ee and np.array_equal(few.design.codes, again.design.codes)
    warm = optimize_design(csi, SYSTEM, NETWORK, warm_start=few.design, starts=0)
    assert warm.history[0] == pytest.approx(few.ee, rel=1e-5) and warm.ee >= few.ee * (1 - 1e-6)
    for useless in (
        Design(np.ones((4, 5)), few.design.covariances),
        replace(few.design, covariances=np.zeros((3, 2, 2))),
    ):
        recovered = optimize_design(csi, SYSTEM, NETWORK, warm_start=useless, starts=0)
        assert_feasible(recovered, SYSTEM, NETWORK)
        assert recovered.ee > 0.8 * few.ee


def test_the_design_does_not_depend_on_the_number_of_cores(monkeypatch):
    monkeypatch.setattr(receiver, "_LARGE", 0)
    statistics, results = make_statistics(SYSTEM), []
    for cores in (1, 2, 5):
        monkeypatch.setattr(threads, "cores", lambda cores=cores: cores)
        results.append(optimize_design(statistics, SYSTEM, NETWORK, starts=3))
    assert len({(result.history, result.design.codes.tobytes()) for result in results}) == 1


@pytest.mark.parametrize("receiver_noise_w", [0.0, NOISE_W])
def test_a_dead_microstrip_and_a_stuck_element_leave_the_rest_working(receiver_noise_w):
    system, loads = replace(SYSTEM, receiver_noise_w=receiver_noise_w), NETWORK.network.loads.copy()
    loads[0], loads[2, 2] = 1e9, 0.5j
    damaged = replace(NETWORK, loads=loads)
    result, whole = (optimize_design(make_statistics(system), system, model) for model in (damaged, NETWORK))
    assert_feasible(result, system, damaged)
    assert result.ee > 0.6 * whole.ee


def test_16_bits_do_as_well_as_8_with_no_table_of_every_code():
    statistics, fine = make_statistics(SYSTEM), make_network(SYSTEM, codes=65536)
    result, coarse = (
        optimize_design(statistics, SYSTEM, model, starts=2) for model in (fine, make_network(SYSTEM, 256))
    )
    assert "response" not in vars(fine)
    assert result.ee > 0.995 * coarse.ee
    assert np.isin(result.design.codes, fine.coarse_codes(48)).mean() < 0.7


@every_kind
@pytest.mark.parametrize("method", ["direct", "paper"])
def test_a_coupled_designs_weights_are_refused_without_its_model(kind, method):
    statistics = make_statistics(SYSTEM)
    design = optimize_design(make_csi(kind, SYSTEM), SYSTEM, NETWORK, method=method).design
    one = design.weights if design.weights.ndim == 2 else design.weights[0]
    covariances = design.covariances.reshape(-1, 3, 2, 2)[0]
    for weights in (one, one.copy(), NETWORK.weights(design.codes.reshape(-1, 4, 5)[0])):
        with pytest.raises(InputError, match="codes in their place"):
            evaluate(draw(statistics, 2), weights, covariances, SYSTEM)
        with pytest.raises(InputError, match="codes in their place"):
            predict(statistics, weights, covariances, SYSTEM)
    assert type(abs(one)) is np.ndarray and type(one.sum()) is np.complex128
