"""Memory from cycle to cycle: it helps while the channel stays, and is dropped when the channel jumps."""

import numpy as np
import pytest
from csi_planted import bench_of, capture, errors

from dmactl.csi.captures import fit_captures
from dmactl.csi.snapshots import average_snapshots
from dmactl.csi.tracking import remembered_statistics
from dmactl.sims.channels.drop import draw_drop

BENCH = bench_of(users=3)


def sounded(drop, rng, count=100, change=lambda snapshots: snapshots):
    return capture(change(drop.snapshots(count, rng)), BENCH, rng)


def settled(drop, rng):
    fit = None
    for _ in range(6):
        fit = fit_captures(sounded(drop, rng), BENCH, fit and fit.memory)
        assert not fit.reset
    return fit


def test_memory_lowers_the_error_of_a_steady_channel():
    rng = np.random.default_rng(0)
    drop = draw_drop(BENCH, rng)
    truth, memory = average_snapshots(drop.snapshots(4000, rng), BENCH.system), settled(drop, rng).memory
    cycles = [sounded(drop, rng) for _ in range(4)]
    tracked, alone = (
        np.mean([errors(fit_captures(captures, BENCH, past).statistics, truth) for captures in cycles])
        for past in (memory, None)
    )
    assert tracked < 0.8 * alone


@pytest.mark.slow
def test_a_slow_turn_is_followed_without_a_reset():
    rng = np.random.default_rng(1)
    drop = draw_drop(BENCH, rng)
    first = fit = settled(drop, rng)
    for _ in range(15):
        drop = drop.turned(np.radians([2, 2, 2]))
        fit = fit_captures(sounded(drop, rng), BENCH, fit.memory)
        assert not fit.reset
    truth = average_snapshots(drop.snapshots(4000, rng), BENCH.system)
    assert errors(fit.statistics, truth).mean() < 0.5 * errors(first.statistics, truth).mean()


@pytest.mark.parametrize("change", ["moves", "is shadowed", "falls silent"])
def test_a_sudden_change_resets_that_user_alone(change):
    rng = np.random.default_rng(2)
    drop = draw_drop(BENCH, rng)
    memory = settled(drop, rng).memory

    def changed(snapshots):
        moved = draw_drop(BENCH, rng).snapshots(len(snapshots), rng)[:, 0]
        snapshots[:, 0] = {"moves": moved, "is shadowed": snapshots[:, 0] / 3, "falls silent": 0}[change]
        return snapshots

    captures = sounded(drop, rng, 200, changed)
    tracked, alone = fit_captures(captures, BENCH, memory), fit_captures(captures, BENCH)
    difference = abs(tracked.statistics.coupling - alone.statistics.coupling).max((1, 2)) / 1e-12
    assert tracked.reset and difference[0] < 1e-6 and (difference[1:] > 1e-2).all()


def test_a_version_1_memory_is_blended_like_a_new_one():
    rng = np.random.default_rng(3)
    drop = draw_drop(BENCH, rng)
    past, captures = fit_captures(sounded(drop, rng), BENCH), sounded(drop, rng)
    arrays = {name: values for name, values in vars(past.statistics).items() if name != "band"}
    old = arrays | {"variance": past.memory["variance"], "version": np.array(1)}
    assert set(old) == {"receive_basis", "transmit_basis", "coupling", "variance", "version"}
    from_old, from_new, alone = (
        fit_captures(captures, BENCH, memory).statistics for memory in (old, past.memory, None)
    )
    assert errors(from_old, from_new).max() < 1e-4 and errors(from_old, alone).min() > 1e-2
    assert all(errors(remembered_statistics(memory), past.statistics).max() < 1e-5 for memory in (old, past.memory))


def test_a_memory_that_is_not_recognised_is_ignored():
    rng = np.random.default_rng(3)
    captures = sounded(draw_drop(BENCH, rng), rng)
    fresh, other = fit_captures(captures, BENCH), fit_captures(sounded(draw_drop(BENCH, rng), rng), BENCH).memory
    assert fit_captures(captures, BENCH, other).reset
    for memory in (
        {},
        {"receive": np.eye(3)},
        other | {"version": np.array(3)},
        other | {"mode_gains": other["mode_gains"][1:]},
        other | {"variance": other["variance"] * np.nan},
    ):
        fit = fit_captures(captures, BENCH, memory)
        assert not fit.reset and np.array_equal(fit.statistics.coupling, fresh.statistics.coupling)
