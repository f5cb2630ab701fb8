"""Each of dmactl's own jobs, stopped by `safe` on real drivers, leaves the array parked and can be continued."""

import warnings

import numpy as np
import pytest
from small_bench import small_bench

import dmactl
from dmactl.settings.bench import change_bench

JOBS = {
    "run": lambda bench, progress: dmactl.run(bench, cycles=2, out="r", progress=progress),
    "sound": lambda bench, progress: dmactl.sound(bench, "captures.npz", progress=progress),
    "measure": lambda bench, progress: dmactl.measure(bench, ["design.npz"], progress=progress),
    "calibrate": lambda bench, progress: dmactl.calibrate(bench, "cal.npz", points=4, progress=progress),
}


@pytest.mark.parametrize("array", ["framed", "visa"])
@pytest.mark.parametrize("name", JOBS)
@pytest.mark.usefixtures("patient")
@pytest.mark.slow
def test_the_job_stays_parked_and_continues(tmp_path, monkeypatch, array, name):
    def park_when_biased(done, total):
        if done >= 3 and emulation.codes().any():
            stops.append(dmactl.safe(bench).stopped)

    monkeypatch.chdir(tmp_path)
    np.savez("design.npz", codes=np.full((2, 4), 90), covariances=1e-3 * np.tile(np.eye(2), (2, 1, 1)))
    stops = []
    with dmactl.emulate(small_bench(), array=array, vna=name == "calibrate") as emulation, warnings.catch_warnings():
        warnings.simplefilter("ignore", dmactl.DmactlWarning)  # of the nominal model, and of so few captures
        warnings.filterwarnings("error", ".*(unknown|may not be)")
        bench = change_bench(emulation.bench, {"array.timeout": 20})
        dmactl.push(bench, "design.npz")  # something for the job's clean-up to restore
        with pytest.raises(dmactl.ParkedError):
            JOBS[name](bench, park_when_biased)
        assert len(stops) == 1 and stops[0]
        assert not emulation.codes().any()
        if array == "framed":
            JOBS[name](bench, lambda done, total: None)
