"""Files that hold a coupled model are version 2. The samples are frozen: never write them again."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import dmactl
from dmactl.store.plans import read_plan
from dmactl.store.stored import read_calibration, write_calibration

SAMPLES = Path(__file__).parent / "version_2"
RELEASED = SAMPLES.with_name("version_1")
EXPECTED = json.loads((SAMPLES / "coupled.json").read_text(encoding="utf-8"))
CODES, COMBINER = np.array(EXPECTED["codes"]), np.array(EXPECTED["combiner"]) @ [1, 1j]


@pytest.mark.slow
def test_every_kind_that_holds_the_model_opens_with_all_of_it(tmp_path):
    bench = dmactl.load_bench(SAMPLES / "coupled.yaml")
    shutil.copy(SAMPLES / "coupled-plan.npz", tmp_path / "plan.npz")
    captures = dmactl.read_captures(SAMPLES / "coupled-captures.npz", bench.system)
    write_calibration(tmp_path / "again.mat", dmactl.load_calibration(bench))
    for model in (captures.model, read_plan(tmp_path, bench).calibration, read_calibration(tmp_path / "again.mat")):
        assert model.combiner(CODES) == pytest.approx(COMBINER, abs=1e-5)
    assert captures.noise_covariance.shape == (4, 2, 2)
    refitted = dmactl.import_calibration(bench, SAMPLES / "coupled.sweeps.sqlite", tmp_path / "cal.npz").table
    assert refitted.combiner(CODES) == pytest.approx(COMBINER, abs=0.05)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda file: file.pop("admittance"), "lacks 'admittance'"),
        (lambda file: file.update(admittance=np.triu(file["admittance"])), "not symmetric"),
        (lambda file: file.update(load_codes=file["load_codes"][::-1]), "must rise"),
        (lambda file: file.update(ports=file["ports"].T), r"'ports' has shape \[4, 2\]"),
        (lambda file: file.update(format_version=4), "reads versions up to 3"),
        (lambda file: file.update(format="steps"), "reads versions up to 1"),
    ],
)
def test_a_damaged_or_newer_network_is_never_taken_for_a_table(tmp_path, change, message):
    with np.load(SAMPLES / "coupled.npz") as sample:
        arrays = dict(sample)
    change(arrays)
    np.savez(tmp_path / "cal.npz", **arrays)
    with pytest.raises(dmactl.InputError, match=message):
        read_calibration(tmp_path / "cal.npz")


def test_the_first_release_refuses_a_coupled_calibration_and_still_reads_a_table(tmp_path, first_release):
    write_calibration(tmp_path / "coupled.npz", read_calibration(SAMPLES / "coupled.npz"))
    write_calibration(tmp_path / "table.npz", read_calibration(RELEASED / "calibration.npz"))
    script = "from dmactl.formats import read_calibration as read; print(read('table.npz').codes); read('coupled.npz')"
    command = [sys.executable, "-c", f"import sys; sys.path.insert(0, {str(first_release)!r}); {script}"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.stdout == "[0 1 2 3]\n"
    assert "coupled.npz has format version 2, but this dmactl reads versions up to 1" in done.stderr


@pytest.mark.slow
def test_a_calibration_begun_in_version_1_continues(tmp_path):
    stores = json.loads((RELEASED / "stores.json").read_text(encoding="utf-8"))
    shutil.copy(RELEASED / "unfinished.sweeps.partial", tmp_path / "cal.sweeps.partial")
    steps = []
    done = dmactl.calibrate(
        dmactl.load_bench(None, stores["bench"]), tmp_path / "cal.npz", progress=lambda *step: steps.append(step)
    )
    assert (steps[0], steps[-1]) == ((21, 50), (50, 50))
    assert done.table.response[0, :, 3] == pytest.approx(
        np.array(stores["true_response_at_code_3"]) @ [1, 1j], abs=0.05
    )
