"""One cycle over a band, through multipath that GNU Radio itself convolves. No code of the twin makes the samples."""

import json
import os
import subprocess

import numpy as np
import pytest
from small_bench import small_bench

import dmactl
from dmactl.model import BandChannel
from dmactl.settings.bench import change_bench
from dmactl.sims.twin.array import SimArray

RATE, FULL_SCALE_W, DELAYS, RAYS = 100e3, 1e-7, 8, 3
LINK = {"link.antennas": 1, "link.bandwidth": 0.8 * RATE, "link.subbands": 16, "link.noise": "0 W"}


def room(bench, rng):
    """[delays,U,M] each element's taps: a few plane waves at each delay, which weaken with it."""
    shape = (DELAYS, bench.link.users, RAYS)
    waves = bench.array.geometry.steering(rng.uniform(-1.1, 1.1, shape), rng.uniform(-0.3, 0.3, shape))
    gains = 1e-6 * (rng.standard_normal((*shape, 2)) @ [1, 1j]) * np.exp(-np.arange(DELAYS) / 5)[:, None, None]
    return np.einsum("dur,durm->dum", gains, waves.reshape(*shape, -1)) / 2


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the stream's latency grew", "ignore:.* samples were dropped")  # on a loaded machine
def test_a_cycle_through_gnu_radios_multipath_reaches_the_genie(system_tool, root, tmp_path, monkeypatch):
    system_tool("gnuradio-config-info")
    bench = small_bench(LINK | {"array.elements": 8, "sounder.captures": 100})
    system, table = bench.system, dmactl.load_calibration(bench)
    taps = room(bench, np.random.default_rng(int(os.environ.get("ROOM_SEED", 0))))
    plan = dmactl.plan_sounding(bench, tmp_path / "plan", sample_rate=RATE)
    scale = 2 * np.sqrt(plan.antenna_power_w / FULL_SCALE_W)  # the files are at half of full scale
    noise = np.sqrt(system.receiver_noise_w / 0.8 / FULL_SCALE_W)
    command = [system_tool("/usr/bin/python3"), "-B", root / "tests/support/gnuradio_room.py", 2, RATE, noise]
    command += [tmp_path / f"plan/user{user}.sigmf-data" for user in range(2)]
    options = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "env": os.environ | {"HOME": str(tmp_path)}}
    with subprocess.Popen(list(map(str, command)), text=True, **options) as flowgraph:
        address = next(line.strip() for line in flowgraph.stdout if not line.startswith("gr::"))  # its own log
        write = SimArray.write_frame

        def set_taps(codes):
            through = scale * np.einsum("km,dum->ukd", table.combiner(codes), taps)
            print(json.dumps(np.stack([through.real, through.imag], -1).tolist()), file=flowgraph.stdin, flush=True)
            flowgraph.stdout.readline()

        monkeypatch.setattr(SimArray, "write_frame", lambda array, codes: (write(array, codes), set_taps(codes)))
        set_taps(bench.array.safe_codes)
        keys = {"backend": "zmq", "address": address, "sample_rate": RATE, "full_scale": "-40 dBm", "timeout": 10}
        live = change_bench(bench, {f"sounder.{key}": value for key, value in keys.items()})
        run = dmactl.run(live, cycles=1, out=tmp_path / "run")

    offsets = 0.8 * ((np.arange(64) + 0.5) / 64 - 0.5)
    fields = np.tensordot(np.exp(-2j * np.pi * np.outer(offsets, np.arange(DELAYS))), taps, 1)[None, ..., None]
    truth = BandChannel(3.5e9 + RATE * offsets, fields)

    def true_ee(design):
        return truth.performance(table.over(design.codes, truth.frequencies_hz), design.covariances, system).ee

    genie, carrier = (
        true_ee(dmactl.optimize_design(known, system, table, bound=False).design)
        for known in (truth, truth.thinned(1, 1))
    )
    reached, cycle = true_ee(run.design()), run.cycles[0]
    print(f"{reached / genie:.1%} of the genie's EE; the carrier's design, {carrier / genie:.1%}")
    print(f"predicted {cycle.predicted_ee / reached:.1%} and measured {cycle.measured_ee / reached:.1%} of the truth")
    assert reached > 0.95 * genie > carrier
    assert cycle.measured_ee == pytest.approx(reached, rel=0.05)
