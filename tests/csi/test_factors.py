"""A large array's statistics stay in factors, yet look like any others to whoever asks."""

import pickle
from dataclasses import replace

import numpy as np
from csi_planted import assert_valid, bench_of, capture, errors, gaussian

from dmactl.csi.captures import fit_captures
from dmactl.csi.snapshots import average_snapshots
from dmactl.model.values import Statistics
from dmactl.optimize.design import optimize_design
from dmactl.sims.channels.drop import draw_drop
from dmactl.store.stored import read_statistics, write_statistics

BENCH = bench_of(4, 40, 1, 2)


def test_a_cycle_on_a_large_array_forms_no_whole_basis_but_a_file_gets_one(tmp_path):
    rng, fit = np.random.default_rng(0), None
    snapshots = draw_drop(BENCH, rng).snapshots(600, rng)
    for some in np.split(snapshots, 2):
        fit = fit_captures(capture(some, BENCH, rng), BENCH, fit and fit.memory)
    optimize_design(fit.statistics, BENCH.system, bound=False)
    assert "receive_basis" not in vars(fit.statistics) and fit.memory["modes"].shape[2] < 50

    write_statistics(tmp_path / "csi.npz", fit.statistics)
    stored = read_statistics(tmp_path / "csi.npz", BENCH.system)
    assert_valid(stored, BENCH)
    assert errors(stored, average_snapshots(snapshots, BENCH.system)) < 0.4
    assert np.array_equal(stored.modes, fit.statistics.modes)


def test_factors_can_be_replaced_and_sent_to_another_process():
    rng = np.random.default_rng(0)
    modes, gains = np.linalg.qr(gaussian(rng, 1, 160, 3))[0], rng.random((1, 3, 2))
    statistics = pickle.loads(pickle.dumps(Statistics.from_modes(modes, np.eye(2)[None], gains)))
    doubled = replace(statistics, coupling=2 * statistics.coupling)
    assert np.array_equal(doubled.mode_gains, 2 * gains) and np.array_equal(doubled.modes, modes)
    assert doubled.receive_basis.shape == (1, 160, 160) and doubled.coupling.shape == (1, 160, 2)
