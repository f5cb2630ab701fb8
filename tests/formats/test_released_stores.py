"""Stores written in format 1 keep opening, whole. The samples are frozen: never write them again."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import dmactl

SAMPLES = Path(__file__).parent / "version_1"
EXPECTED = json.loads((SAMPLES / "stores.json").read_text(encoding="utf-8"))


@pytest.mark.slow
def test_a_run_opens_reports_and_continues(tmp_path):
    shutil.copy(SAMPLES / "run.sqlite", tmp_path)
    run = dmactl.load_run(tmp_path)
    assert [[cycle.state, cycle.predicted_ee] for cycle in run.cycles] == EXPECTED["cycles"]
    assert run.design().codes.tolist() == EXPECTED["codes"]
    assert (run.seed, run.captures(1).captures.shape, run.statistics().coupling.shape) == (3, (20, 1, 1, 1), (1, 2, 1))
    assert "Energy efficiency" in dmactl.write_report(tmp_path).read_text(encoding="utf-8")
    before = run.cycles
    assert dmactl.run(dmactl.load_bench(None, EXPECTED["bench"]), cycles=3, out=tmp_path).cycles[:-1] == before


@pytest.mark.slow
def test_calibration_sweeps_fit_again(tmp_path):
    sweeps = shutil.copy(SAMPLES / "cal.sweeps.sqlite", tmp_path)
    table = dmactl.import_calibration(dmactl.load_bench(None, EXPECTED["bench"]), sweeps, tmp_path / "cal.npz").table
    assert table.response[0, :, 3] == pytest.approx(np.array(EXPECTED["true_response_at_code_3"]) @ [1, 1j], abs=0.05)
