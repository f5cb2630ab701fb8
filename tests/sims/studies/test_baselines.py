"""The conventional arrays, against cvxpy and the paper's own formulas."""

import numpy as np
import pytest

from dmactl.optimize.design import optimize_design
from dmactl.settings.bench import Bench, change_bench
from dmactl.sims.baselines import design_digital, design_hybrid
from dmactl.sims.channels.drop import draw_drop

KEYS = {"array.microstrips": 3, "array.elements": 2, "link.users": 2, "link.antennas": 2}
NOISE_W = 10**-12.6


def scene(dbm, **more):
    bench = change_bench(Bench(), KEYS | {"link.max_power": f"{dbm} dBm"} | more)
    rng = np.random.default_rng(4)
    drop = draw_drop(bench, rng)
    return bench, drop.statistics(), drop.snapshots(400, rng), rng


def best_digital_ee(snapshots, limit_w):
    """Dinkelbach's transform over cvxpy: the best mean rate per watt that one set of covariances gives."""
    import cvxpy as cp

    channels = snapshots * np.sqrt(limit_w / NOISE_W)
    shares = [cp.Variable((2, 2), hermitian=True) for _ in range(2)]
    used = [cp.real(cp.trace(share)) for share in shares]
    signals = [sum(g @ share @ g.conj().T for g, share in zip(each, shares, strict=True)) for each in channels]
    nats = sum(cp.log_det(np.eye(6) + signal) for signal in signals) / len(signals)
    watts = sum(used) * limit_w / 0.3 + 2 * 0.1 + 10 + 6 * 1.0
    price = cp.Parameter(nonneg=True, value=0.0)
    problem = cp.Problem(cp.Maximize(nats - price * watts), [*(u <= 1 for u in used), *(s >> 0 for s in shares)])
    for _ in range(6):
        problem.solve(solver=cp.CLARABEL)
        price.value = np.real(nats.value) / watts.value
    return 10 * price.value / np.log(2)


def test_a_conventional_array_pays_for_its_own_chains_whatever_the_benchs_feed():
    powers_w = []
    for feed in ("separate", "combined"):
        bench, _, snapshots, rng = scene(15, **{"array.feed": feed})
        designs = design_digital(snapshots[:1], bench), design_hybrid(snapshots[:1], bench, 2, rng)
        powers_w.append([design.system.static_power_w for design in designs])
    assert powers_w[1] == pytest.approx(powers_w[0]) and powers_w[1][0] == pytest.approx(2 * 0.1 + 10 + 6)


@pytest.mark.parametrize("dbm", [15, 40])
def test_fully_digital_reaches_cvxpys_optimum(dbm):
    bench, _, snapshots, _ = scene(dbm)
    ours = design_digital(snapshots[:1], bench).evaluate(snapshots[:1])
    assert ours.ee == pytest.approx(best_digital_ee(snapshots[:1], 10 ** (dbm / 10 - 3)), rel=1e-4)


@pytest.mark.parametrize("statistical", [False, True])
@pytest.mark.parametrize("outputs", [2, 3])
def test_the_hybrid_is_realisable_and_scored_as_the_paper_says(statistical, outputs):
    bench, statistics, snapshots, rng = scene(15, **{"array.elements": 4})
    known, true = (statistics, snapshots) if statistical else (snapshots[:1], snapshots[:1])
    hybrid = design_hybrid(known, bench, outputs, rng)
    analogue, covariances = hybrid.analogue.reshape(3, 12), hybrid.covariances.reshape(2, 2, 2)
    np.testing.assert_allclose(abs(analogue), 1, atol=1e-12)
    radiated = np.trace(covariances, axis1=1, axis2=2).real
    assert radiated.max() <= 10**-1.5 * (1 + 1e-9)

    # All that is scored passes through the phase shifters: W = W_RF·W_BB.
    combiner = hybrid.combiner.reshape(outputs, 12) @ np.linalg.pinv(analogue) @ analogue
    seen = combiner @ true
    signal = (seen @ covariances @ seen.conj().swapaxes(2, 3)).sum(1) / NOISE_W
    se = np.log2(np.linalg.det(np.eye(outputs) + np.linalg.inv(combiner @ combiner.conj().T) @ signal).real).mean()
    watts = radiated.sum() / 0.3 + 2 * 0.1 + 10 + 3 * 1.0 + 3 * 12 * 0.03
    assert hybrid.evaluate(true).ee == pytest.approx(10 * se / watts, rel=1e-6)
    assert se < design_digital(known, bench).evaluate(true).se


@pytest.mark.parametrize("statistical", [False, True])
def test_the_hybrid_comes_close_to_a_combiner_with_no_constraint(statistical):
    bench, statistics, snapshots, rng = scene(20, **{"array.microstrips": 8, "array.elements": 4, "link.users": 6})
    known, true = (statistics, snapshots) if statistical else (snapshots[:2], snapshots[:2])
    wide, narrow = (design_hybrid(known, bench, outputs, rng) for outputs in (8, 6))
    bound = optimize_design(known, wide.system, "uc", method="paper").bound_ee
    assert wide.evaluate(true).ee == pytest.approx(bound, rel=0.02)
    assert narrow.evaluate(true).ee < wide.evaluate(true).ee


def test_a_hybrid_with_a_chain_for_each_element_has_the_digital_rate():
    bench, _, snapshots, rng = scene(15, **{"array.elements": 1, "link.users": 5, "link.antennas": [1, 2, 1, 1, 1]})
    hybrid, digital = design_hybrid(snapshots[:2], bench, 5, rng), design_digital(snapshots[:2], bench)
    assert hybrid.evaluate(snapshots[:2]).se == pytest.approx(digital.evaluate(snapshots[:2]).se, rel=1e-5)
