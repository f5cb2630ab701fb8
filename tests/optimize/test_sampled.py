"""One design for many snapshots, against a general-purpose optimiser on the plain mean rate."""

from dataclasses import replace

import numpy as np
import pytest
from optimize_cases import NOISE_W, allowed_for, assert_feasible, draw, gaussian, make_statistics, make_system
from scipy.optimize import minimize

from dmactl.csi.snapshots import average_snapshots
from dmactl.errors import InputError
from dmactl.model import adjoint
from dmactl.model.link import evaluate, performance
from dmactl.optimize.covariances import covariances_for_outputs
from dmactl.optimize.design import optimize_design
from dmactl.settings.bench import Bench
from dmactl.settings.units import parse_quantity
from dmactl.sims.channels.drop import draw_drop

SYSTEM = make_system(2, 3, (2, 2), dbm=(10, 35))


def ee_at_outputs(white, covariances, error=0.0):
    radiated_w = np.trace(covariances, axis1=1, axis2=2).real.sum()
    total = np.eye(2) * (1 - error * radiated_w) + (white @ covariances @ adjoint(white)).sum(1)
    return performance(np.linalg.slogdet(total)[1].mean() / np.log(2), covariances, SYSTEM).ee


def covariances_of(point):
    """Any feasible covariances of SYSTEM's users, from 18 free numbers."""
    roots = point[:16].view(complex).reshape(2, 2, 2)
    watts = np.sin(point[16:]) ** 2 * SYSTEM.max_power_w / (abs(roots) ** 2).sum((1, 2))
    return roots @ adjoint(roots) * watts[:, None, None]


@pytest.mark.parametrize(("count", "error"), [(2, 0.0), (40, 0.0), (40, 0.3)])
def test_covariances_for_measured_outputs_are_the_best(count, error):
    rng = np.random.default_rng(0)
    white = 3 * gaussian(rng, count, 2, 2, 2) @ gaussian(rng, 2, 2, 2)
    start = np.r_[rng.standard_normal(16), 0.4, 0.4]
    best = -minimize(lambda point: -ee_at_outputs(white, covariances_of(point), error), start).fun
    found = covariances_for_outputs(white, SYSTEM, error=error * np.eye(2) if error else None)
    assert best * (1 - 1e-5) <= ee_at_outputs(white, found, error) <= best * (1 + 1e-3)
    assert (np.trace(found, axis1=1, axis2=2).real <= np.array(SYSTEM.max_power_w) * (1 + 1e-9)).all()


def test_outputs_that_hold_only_the_pilots_noise_are_refused():
    with pytest.raises(InputError, match="pilot_power"):
        covariances_for_outputs(np.zeros((5, 2, 2, 2)), SYSTEM, error=1e3 * np.eye(2))


def test_no_change_of_weights_and_covariances_improves_a_design_that_was_finished_on_snapshots():
    rng = np.random.default_rng(0)
    # Few paths, which the paper's statistics describe badly.
    snapshots = 1e-6 * np.einsum("tup,upm,upn->tumn", *(gaussian(rng, *s) for s in ((60, 2, 3), (2, 3, 6), (2, 3, 2))))
    statistics = average_snapshots(snapshots, SYSTEM)
    plain, finished = (optimize_design(statistics, SYSTEM, "uc", samples=held) for held in (None, snapshots))

    def loss(point):
        return -evaluate(snapshots, point[18:].view(complex).reshape(2, 3), covariances_of(point[:18]), SYSTEM).ee

    start = np.r_[rng.standard_normal(16), 0.4, 0.4, finished.design.weights.ravel().view(float)]
    assert finished.ee == pytest.approx(-minimize(loss, start, tol=1e-4).fun, rel=1e-3)
    assert finished.ee > 1.001 * evaluate(snapshots, plain.design.weights, plain.design.covariances, SYSTEM).ee


@pytest.mark.parametrize("name", ["ao", "ba", "lp", "table", "coupled"])
def test_every_weight_set_can_be_finished_on_snapshots(name):
    system = make_system(antennas=(2, 1, 2), dbm=0, receiver_noise_w=NOISE_W)
    statistics, allowed = make_statistics(system), allowed_for(name, system)
    snapshots = draw(statistics, 50)
    direct, paper = (
        optimize_design(statistics, system, allowed, samples=snapshots, method=m) for m in ("direct", "paper")
    )
    for result in (direct, paper):
        assert_feasible(result, system, allowed)
        design, model = result.design, None if isinstance(allowed, str) else allowed
        held = design.weights if model is None else design.codes
        assert result.ee == pytest.approx(evaluate(snapshots, held, design.covariances, system, model).ee)
    assert direct.history[0] < direct.history[-1] == pytest.approx(direct.ee) and direct.ee > paper.ee


def test_at_low_power_the_snapshots_give_a_better_design_on_unseen_ones_than_their_statistics():
    system = replace(Bench().system, max_power_w=(parse_quantity("0 dBm", "power"),) * 6, receiver_noise_w=0.0)
    rng = np.random.default_rng(4)
    fitted, unseen = np.split(draw_drop(Bench(), rng).snapshots(700, rng), [200])
    statistics = average_snapshots(fitted, system)
    designs = (optimize_design(statistics, system, "uc", samples=held, bound=False).design for held in (fitted, None))
    better, worse = (evaluate(unseen, one.weights, one.covariances, system).ee for one in designs)
    assert better > 1.015 * worse
