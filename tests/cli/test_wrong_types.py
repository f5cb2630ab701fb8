"""Every public function names an argument of the wrong type."""

import inspect
import pickle
from dataclasses import replace

import numpy as np
import pytest
from small_bench import small_bench

import dmactl
from dmactl.sims.twin import twin_hardware

BENCH = small_bench()
FUNCTIONS = [name for name in dmactl.__all__ if inspect.isfunction(getattr(dmactl, name))]


def finish(result):
    """Generators and context managers do nothing until they are used."""
    if inspect.isgenerator(result):
        list(result)
    elif hasattr(result, "__enter__"):
        with result:
            pass


@pytest.mark.parametrize("name", FUNCTIONS)
@pytest.mark.parametrize("wrong", [object(), 3.5])
def test_each_function_raises_input_error(name, wrong, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    function = getattr(dmactl, name)
    parameters = list(inspect.signature(function).parameters.values())
    if parameters[0].kind is parameters[0].VAR_KEYWORD:
        parameters = [parameters[0].replace(name="axis", kind=parameters[0].KEYWORD_ONLY)]
    needed = {each.name: wrong for each in parameters if each.default is each.empty or each is parameters[0]}
    with pytest.raises(dmactl.InputError):
        finish(function(**needed))
    assert not list(tmp_path.iterdir())


def test_the_message_names_the_argument_and_what_it_takes(tmp_path):
    table, rng = dmactl.load_calibration(BENCH), np.random.default_rng(0)
    for call, message in [
        (
            lambda: dmactl.run("bench.yaml"),
            r"dmactl\.run: bench must be a Bench, from dmactl\.load_bench, but is .* str",
        ),
        (lambda: dmactl.run(BENCH, cycles="3"), "cycles must be a whole number or None"),
        (lambda: dmactl.sound(BENCH, None), "out must be text or a path, but is None"),
        (lambda: dmactl.load_bench(None, ["link.users=2"]), "overrides must be a dict"),
        (lambda: dmactl.estimate(BENCH, [1], tmp_path / "csi.npz"), "sources must be .* holding int"),
        (lambda: dmactl.probe_codes(table, 5, 0), "rng must be of type Generator"),
        (lambda: dmactl.probe_codes(replace(table, response=[1]), 5, rng), r"calibration\.response must be a NumPy"),
    ]:
        with pytest.raises(dmactl.InputError, match=message):
            call()


def test_other_failures_stay_what_they_are(tmp_path):
    def buggy(done, total):
        raise AttributeError("the caller's own")

    with pytest.raises(AttributeError, match="caller's own"), pytest.warns(dmactl.DmactlWarning):
        dmactl.sound(BENCH, tmp_path / "c.npz", progress=buggy)
    with pytest.raises(TypeError, match="missing 1 required"):
        dmactl.sound(BENCH)


def test_what_worked_keeps_working(tmp_path):
    assert dmactl.sound(BENCH, tmp_path / "c.npz", seed=np.int64(1), overwrite=1).kept == 0
    assert pickle.loads(pickle.dumps(dmactl.evaluate)) is dmactl.evaluate
    assert "snapshots" in inspect.signature(dmactl.evaluate).parameters


@pytest.mark.slow
def test_a_run_takes_any_whole_number_for_a_cycle_and_names_other_types(tmp_path):
    run = dmactl.run(small_bench({"twin.jump_every": "0.1 s"}), cycles=3, out=tmp_path / "run")
    assert not np.array_equal(run.design(0).codes, run.design().codes)
    for first in (np.int64(0), 0.0, "0"):
        assert np.array_equal(run.design(first).codes, run.design(0).codes)
        assert np.array_equal(run.captures(first).captures, run.captures(0).captures)
    for method, wrong in [(run.design, "last"), (run.captures, 0.5), (run.export_csv, 3)]:
        with pytest.raises(dmactl.InputError):
            method(wrong)


@pytest.mark.parametrize("model", ["simple", "coupled"])
def test_a_calibration_takes_codes_as_lists(model):
    calibration = twin_hardware(small_bench({"twin.model": model})).table()
    codes = np.arange(8).reshape(2, 4)
    assert np.array_equal(calibration.combiner(codes.tolist()), calibration.combiner(codes))
    with pytest.raises(dmactl.InputError, match="shape"):
        calibration.weights([1])
