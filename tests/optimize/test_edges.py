"""Odd arrays, odd channels and wrong arguments."""

from dataclasses import replace

import numpy as np
import pytest
from optimize_cases import (
    NOISE_W,
    allowed_for,
    assert_feasible,
    draw,
    gaussian,
    make_csi,
    make_network,
    make_statistics,
    make_system,
    make_table,
)

from dmactl.errors import InputError
from dmactl.model import Calibration
from dmactl.model.link import evaluate
from dmactl.model.values import Design, Statistics
from dmactl.optimize.covariances import optimize_covariances
from dmactl.optimize.design import optimize_design

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
every_kind = pytest.mark.parametrize("kind", ["instantaneous", "statistical"])
every_method = pytest.mark.parametrize("method", ["direct", "paper"])
SETS = ["uc", "ao", "ba", "lp", "table", "coupled"]
SYSTEM = make_system()


def scaled(csi, elements):
    """The channel with each element's amplitude multiplied by elements [M], or all by one number."""
    factors = np.reshape(elements, (-1, 1))
    return replace(csi, receive_basis=csi.receive_basis * factors) if isinstance(csi, Statistics) else csi * factors


@every_kind
@every_method
@pytest.mark.parametrize(
    "system",
    [
        make_system(antennas=(3,)),
        make_system(1, 6),
        make_system(6, 1),
        make_system(1, 1, (1,)),
        make_system(8, 3, (1, 1)),
        make_system(2, 14),
        make_system(dbm=-30),
        make_system(dbm=50, receiver_noise_w=NOISE_W),
        make_system(antennas=(1, 3, 2), dbm=(0, 40, 20), efficiency=(0.1, 0.9, 0.4)),
    ],
    ids=["one user", "K=1", "L=1", "one of all", "spare strips", "long strips", "-30 dBm", "50 dBm", "uneven users"],
)
def test_odd_systems_give_feasible_designs(system, method, kind):
    for name in SETS:
        allowed = allowed_for(name, system)
        result = optimize_design(make_csi(kind, system), system, allowed, method=method)
        assert_feasible(result, system, allowed)
        assert result.ee > 0 or (method, name) == ("paper", "ba")


@every_kind
@every_method
@pytest.mark.parametrize("name", SETS)
def test_a_zero_channel_gives_zero_and_spends_nothing(name, method, kind):
    statistics = replace(make_statistics(SYSTEM), coupling=np.zeros(SYSTEM.snapshot_shape))
    csi, allowed = statistics if kind == "statistical" else draw(statistics, 1), allowed_for(name, SYSTEM)
    result = optimize_design(csi, SYSTEM, allowed, method=method)
    assert_feasible(result, SYSTEM, allowed)
    assert (result.ee, result.bound_ee, result.converged) == (0, 0, True)
    assert result.power_w == SYSTEM.static_power_w


@every_kind
@every_method
@pytest.mark.parametrize("gain", [1e-6, 1e5, np.arange(20) >= 5], ids=["faint", "strong", "deaf strip"])
def test_extreme_channels_give_feasible_designs(gain, method, kind):
    for name in SETS:
        allowed = allowed_for(name, SYSTEM)
        result = optimize_design(scaled(make_csi(kind, SYSTEM), gain), SYSTEM, allowed, method=method)
        assert_feasible(result, SYSTEM, allowed)
        assert result.ee > 0


@every_kind
@every_method
@pytest.mark.parametrize("receiver_noise_w", [0.0, NOISE_W])
def test_dead_and_stuck_elements_leave_the_rest_working(receiver_noise_w, method, kind):
    system, table = make_system(receiver_noise_w=receiver_noise_w), make_table(SYSTEM)
    table.response[0] = table.response[1, 2] = 0
    table.response[2, 2] = 0.5
    result = optimize_design(make_csi(kind, system), system, table, method=method)
    assert_feasible(result, system, table)
    assert result.ee > 0.2
    assert set(result.design.codes[..., 0, :].ravel()) == {table.codes[0]}


@every_kind
@every_method
@pytest.mark.parametrize("values", [[0.5j], [0], [1, -1, 1j]], ids=["one code", "all dead", "three codes"])
def test_a_table_that_all_elements_share_is_the_same_as_its_copies(values, method, kind):
    codes = np.array([7, 300, 65535][: len(values)])
    table, csi = Calibration(np.array([[values]]), codes, codes / 1e4), make_csi(kind, SYSTEM)
    copies = replace(table, response=np.tile(table.response, (4, 5, 1)))
    result = optimize_design(csi, SYSTEM, table, method=method)
    assert_feasible(result, SYSTEM, table)
    assert result.ee == optimize_design(csi, SYSTEM, copies, method=method).ee


@every_method
def test_sixty_four_strips_of_one_element_are_a_digital_receiver(method):
    system = make_system(64, 1)
    snapshots = make_csi("instantaneous", system)
    digital = optimize_covariances(snapshots, np.eye(64) / np.sqrt(NOISE_W), system)
    best = evaluate(snapshots, np.ones((64, 1)), digital, system).ee
    assert optimize_design(snapshots, system, "ao", method=method).ee == pytest.approx(best, rel=1e-3)


@every_kind
@every_method
def test_figures_with_mutual_coupling_are_those_of_the_coupled_channel(method, kind):
    system = make_system(8, 4, (4,) * 4)
    coupling = np.eye(32) + 0.2 * gaussian(np.random.default_rng(0), 32, 32)
    csi = make_csi(kind, system)
    snapshots = coupling @ (draw(csi, 2000) if kind == "statistical" else csi)
    aware, unaware = (optimize_design(csi, system, method=method, coupling=matrix) for matrix in (coupling, None))
    with_it, without = (
        evaluate(snapshots, r.design.weights, r.design.covariances, system).ee for r in (aware, unaware)
    )
    assert aware.ee == pytest.approx(with_it, rel=0.01)
    assert with_it > 1.02 * without


def test_antennas_that_a_user_lacks_add_nothing_to_the_prediction():
    system = make_system(8, 4, (4, 1, 2, 3))
    statistics = make_statistics(system)
    result = optimize_design(statistics, system)
    sampled = evaluate(draw(statistics, 2000), result.design.weights, result.design.covariances, system)
    assert result.ee == pytest.approx(sampled.ee, rel=0.02)


STATISTICS = make_statistics(SYSTEM)
SNAPSHOTS = draw(STATISTICS, 2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"weights": "lorentz"}, "no weight set 'lorentz'"),
        ({"method": "papers"}, "Did you mean 'paper'"),
        ({"objective": "rate"}, "no objective 'rate'"),
        ({"solver": "cvxpy"}, "only the paper's method"),
        ({"method": "paper", "starts": 3}, "one fixed start"),
        ({"starts": 0}, "or 0 with a warm start"),
        ({"starts": 10**9}, "1 to 1000"),
        ({"seed": -1}, "seed"),
        ({"csi": SNAPSHOTS[0]}, r"\[T,U,M,N\]"),
        ({"csi": SNAPSHOTS[:0]}, r"\[T,U,M,N\]"),
        ({"csi": SNAPSHOTS * np.nan}, "finite"),
        ({"csi": SNAPSHOTS * 1e12}, "path loss"),
        ({"csi": replace(STATISTICS, coupling=-STATISTICS.coupling)}, "negative"),
        ({"csi": replace(STATISTICS, transmit_basis=2 * STATISTICS.transmit_basis)}, "not unitary"),
        ({"coupling": np.eye(3)}, "mutual coupling"),
        ({"weights": make_table(make_system(2, 2))}, "but the bench has 4 of 5"),
        ({"weights": Calibration(np.full((1, 1, 1), np.nan), np.zeros(1, int), np.zeros(1))}, "finite"),
        ({"weights": replace(make_table(SYSTEM, 999), response=np.full((1, 1, 999), np.nan))}, "finite"),
        ({"weights": make_network(make_system(5, 4))}, "but the bench has 4 of 5"),
        ({"samples": SNAPSHOTS}, "samples go with statistics"),
        ({"csi": STATISTICS, "samples": SNAPSHOTS[:, :2]}, r"\[T,U,M,N\]"),
        ({"warm_start": Design(np.ones((3, 4, 5)), np.ones((3, 2, 2)))}, "warm start's weights"),
        ({"system": make_system(257, 1)}, "at most 256"),
    ],
)
def test_wrong_arguments_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        optimize_design(**({"csi": SNAPSHOTS, "system": SYSTEM} | arguments))


@every_kind
def test_read_only_strided_single_precision_input_gives_the_same_design(kind):
    def awkward(values):
        values = np.asfortranarray(values.astype(np.complex64))
        values.flags.writeable = False
        return values

    csi = make_csi(kind, SYSTEM)
    if kind == "statistical":
        other = Statistics(*map(awkward, (csi.receive_basis, csi.transmit_basis, csi.coupling)))
    else:
        other = awkward(csi)
    result = optimize_design(other, SYSTEM, "uc")
    assert_feasible(result, SYSTEM, "uc")
    assert result.ee == pytest.approx(optimize_design(csi, SYSTEM, "uc").ee, rel=1e-3)
