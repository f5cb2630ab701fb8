"""For your own CI: fail the build when a change to your bench costs energy efficiency."""

import pytest

import dmactl


@pytest.mark.slow
def test_tuning_pays_on_the_twin(tmp_path):
    bench = dmactl.load_bench(None, {"schedule.every": "0 s"})  # or load_bench("bench.yaml")
    last = dmactl.run(bench, cycles=2, out=tmp_path, seed=1).cycles[-1]
    assert last.true_ee > 1.5 * last.untuned_ee
    assert last.true_ee > 0.8 * last.genie_ee
