import re
import runpy

import numpy as np
import pytest
from small_bench import small_bench

import dmactl
from dmactl.sims.twin.array import SimArray

BRIGHT = np.array([[40, 60, 30, 50], [55, 35, 45, 65]])


def raises(*_):
    raise KeyError("lost")


def spoils(statistics, model, link):
    model.response[...] = 0
    return BRIGHT + 1000


@pytest.mark.parametrize(
    ("second", "words"),
    [
        (raises, "with KeyError"),
        (spoils, "not a whole number from 0 to 255"),
        (lambda *_: BRIGHT.T, "shape"),
        (lambda *_: None, "shape"),
    ],
)
@pytest.mark.slow
def test_a_failure_fails_the_cycle_and_the_array_keeps_its_design(tmp_path, monkeypatch, second, words):
    turns, bench = iter([lambda *_: BRIGHT, second, lambda *_: BRIGHT]), small_bench()
    sent, held, apply = [], [], SimArray.apply
    monkeypatch.setattr(SimArray, "apply", lambda array, codes: sent.append(codes) or apply(array, codes))
    options = {"optimizer": lambda *given: next(turns)(*given), "on_cycle": lambda _: held.append(sent[-1])}
    run = dmactl.run(bench, cycles=3, out=tmp_path, **options)
    assert [cycle.state for cycle in run.cycles[:2]] == ["applied", "failed"]
    assert words in run.cycles[1].error
    assert run.cycles[2].predicted_ee == pytest.approx(run.cycles[2].true_ee, rel=0.2)
    assert np.array_equal(held, [BRIGHT] * 3)
    assert "lambda" in run.starts[0].versions["optimizer"]


@pytest.mark.slow
def test_worse_codes_do_not_replace_the_design(tmp_path):
    bench = small_bench()
    ours = dmactl.run(bench, cycles=1, out=tmp_path).design()
    run = dmactl.run(bench, cycles=2, out=tmp_path, optimizer=lambda *_: np.full((2, 4), 255))
    assert run.cycles[1].state == "kept"
    assert np.array_equal(run.design().codes, ours.codes)


def test_draws_have_the_statistics_and_bear_out_a_completed_design(tmp_path):
    bench = small_bench()
    statistics, model = dmactl.run(bench, cycles=1, out=tmp_path).statistics(), dmactl.load_calibration(bench)
    draws = dmactl.draw_snapshots(statistics, bench.system, 4000, np.random.default_rng(0))
    inner = statistics.receive_basis.conj().swapaxes(1, 2) @ draws @ statistics.transmit_basis
    assert (abs(inner) ** 2).mean(0) == pytest.approx(statistics.coupling, abs=0.02 * statistics.coupling.max())
    done = dmactl.complete_design(statistics, bench.system, model, BRIGHT)
    assert done.ee == pytest.approx(
        dmactl.evaluate(draws, BRIGHT, done.design.covariances, bench.system, model).ee, 0.05
    )


@pytest.mark.slow
def test_the_example(root, tmp_path, monkeypatch, capsys):
    example = root / "examples/own_algorithm.py"
    monkeypatch.chdir(tmp_path)
    runs = runpy.run_path(example)["runs"]
    greedy, ours = map(float, re.findall(r": (\S+) \+/-", capsys.readouterr().out))
    assert 2 * runs["greedy"].cycles[-1].untuned_ee < greedy < ours
    assert len(example.read_text().splitlines()) < 40
