"""Measuring: interruptions, the safe state, and the real drivers in front of the twin."""

import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing

import numpy as np
import pytest
import yaml
from calibration_rigs import Planted, PlantedAnalyser, bench_with, measure_into, nmse_db

import dmactl
from dmactl.api.calibrate_import import import_calibration
from dmactl.api.calibrating import calibrate
from dmactl.calibration.measuring.campaign import open_sweeps
from dmactl.calibration.table.fitting import fit_table
from dmactl.drivers.analysers.switch import open_switch
from dmactl.equipment.array import open_array
from dmactl.errors import DmactlError, DmactlWarning, EquipmentError, InputError
from dmactl.model.link import evaluate
from dmactl.sims.twin.hardware import TwinHardware
from dmactl.sims.twin.scene import open_scene

SWEEPS = 2 * (2 + 24 + 4 * 12) + 8  # of the 2 × 4 bench


def stop_at(step):
    def progress(done, total):
        if done == step:
            raise KeyboardInterrupt

    return progress


def true_error_db(bench, table, noise_db=-np.inf):
    """Of the table's prediction of the twin's S21 for fresh sounding patterns, with the VNA's noise if given."""
    hardware, carrier = TwinHardware(bench), [bench.array.frequency]
    patterns = dmactl.probe_codes(table, 40, np.random.default_rng(99))
    true = [[hardware.s21(codes, strip, carrier)[0] for strip in range(len(codes))] for codes in patterns]
    path = Planted(bench).path(carrier).ravel()
    noise = np.random.default_rng(1).standard_normal((*np.shape(true), 2)) @ [1, 1j] / np.sqrt(2)
    return nmse_db(table.combiner(patterns) @ path, true + noise * abs(path).mean() * 10 ** (noise_db / 20))


def true_ee(bench, table):
    hardware = TwinHardware(bench)
    channels = hardware.coupling @ open_scene(bench, 0).ensemble(0)[:100]
    statistics = dmactl.average_snapshots(channels, bench.system)
    design = dmactl.optimize_design(statistics, bench.system, table, bound=False).design
    return evaluate(channels, hardware.weights(design.codes), design.covariances, bench.system).ee


@pytest.mark.slow
def test_through_pyvisa_and_the_serial_driver_the_table_predicts_the_twin_and_designs_keep_their_ee(tmp_path):
    keys = {"array.elements": 8, "twin.loading": 0, "twin.coupling": 0, "array.bias.safe": 2, "link.users": 2}
    with dmactl.emulate(bench_with(keys), vna=True) as virtual:
        done = calibrate(virtual.bench, tmp_path / "cal.npz")
        assert np.array_equal(virtual.codes(), virtual.bench.array.safe_codes)
    bench = virtual.bench
    assert done.simulated == ("array", "VNA")
    assert true_error_db(bench, done.table) < -30
    assert true_ee(bench, done.table) > 0.97 * true_ee(bench, TwinHardware(bench).table())


@pytest.mark.filterwarnings("ignore::dmactl.DmactlWarning")
@pytest.mark.slow
def test_on_the_full_twin_the_verdict_is_honest_and_designs_work_around_faults(tmp_path):
    keys = {"array.microstrips": 4, "array.elements": 8, "twin.dead": [[0, 3]], "twin.stuck": [[2, 1]], "link.users": 3}
    bench = bench_with(keys)
    done = calibrate(bench, tmp_path / "cal.npz")
    assert (done.verdict.dead, done.verdict.stuck) == (((0, 3),), ((2, 1),))
    assert done.verdict.holdout_nmse_db == pytest.approx(true_error_db(bench, done.table, noise_db=-40), abs=3)
    assert true_ee(bench, done.table) > 0.97 * true_ee(bench, TwinHardware(bench).table())


def test_an_interruption_parks_the_array_and_repeats_no_sweep(tmp_path):
    bench = bench_with({"array.bias.safe": 5})
    vna = PlantedAnalyser(Planted(bench), open_array(bench))
    with pytest.raises(KeyboardInterrupt):
        measure_into(tmp_path / "sweeps", bench, vna, progress=stop_at(100))
    assert np.array_equal(vna.array.read(), bench.array.safe_codes)
    sweeps = measure_into(tmp_path / "sweeps", bench, vna)
    assert vna.sweeps == SWEEPS + 5 * 5  # repeated: microstrip 0 once done, and both on continuing and at the end
    assert nmse_db(fit_table(sweeps, bench).table.response, vna.planted.table()) < -30


def test_microstrips_whose_common_cable_moved_meanwhile_are_measured_again(tmp_path):
    def stop_in_the_last(done, total):
        if done == total - 5:
            raise KeyboardInterrupt

    bench = bench_with()
    vna = PlantedAnalyser(Planted(bench), open_array(bench))
    with pytest.raises(KeyboardInterrupt):
        measure_into(tmp_path / "sweeps", bench, vna, progress=stop_in_the_last)
    vna.planted.delay_s = 30e-12
    with pytest.warns(DmactlWarning, match="have changed.*taken again"):
        sweeps = measure_into(tmp_path / "sweeps", bench, vna)
    assert nmse_db(fit_table(sweeps, bench).table.response, vna.planted.table()) < -30


def test_a_sweep_during_which_the_board_restarted_is_not_kept(tmp_path):
    class Restarting(PlantedAnalyser):
        def sweep(self):
            if self.sweeps == 5:
                self.array.safe()
            return super().sweep()

    bench = bench_with()
    with pytest.raises(EquipmentError, match="did not hold its pattern"):
        measure_into(tmp_path / "sweeps", bench, Restarting(Planted(bench), open_array(bench)))
    with open_sweeps(tmp_path / "sweeps") as journal:
        assert journal.count() == 5


@pytest.mark.slow
def test_sweeps_with_other_settings_or_of_a_finished_calibration_are_never_reused(tmp_path):
    out, steps = tmp_path / "cal.npz", []
    with pytest.raises(KeyboardInterrupt):
        calibrate(bench_with(), out, progress=stop_at(30))
    with pytest.raises(InputError, match="unfinished"):
        import_calibration(bench_with(), tmp_path / "cal.sweeps.partial", out)
    other = bench_with({"array.bias.max": 15})
    with pytest.raises(InputError, match=r"array\.bias\.max = 20\.0, and now it is 15\.0.*--restart"):
        calibrate(other, out)
    first = calibrate(other, out, restart=True, progress=lambda done, total: steps.append(done))
    with pytest.raises(KeyboardInterrupt):
        calibrate(other, out, progress=stop_at(1))
    assert steps == list(range(1, SWEEPS + 1))

    # The finished sweeps outlive that new start, and can be fitted again for a corrected probe.
    again = import_calibration(bench_with({"array.bias.max": 15, "vna.probe.gain": 6}), first.sweeps, out)
    assert np.allclose(again.table.response * 10 ** (6 / 20), first.table.response, atol=1e-3)
    with pytest.raises(InputError, match=r"measured with array\.bias\.max 15"):
        import_calibration(bench_with(), first.sweeps, out)


def test_a_file_of_sweeps_that_is_in_use_newer_or_foreign_is_left_alone(tmp_path):
    partial, out = tmp_path / "cal.sweeps.partial", tmp_path / "cal.npz"
    with open_sweeps(partial), pytest.raises(DmactlError, match="another dmactl"):
        calibrate(bench_with(), out, restart=True)
    with closing(sqlite3.connect(partial)) as db:
        db.execute("PRAGMA user_version = 99")
    with pytest.raises(InputError, match="newer than this dmactl"):
        calibrate(bench_with(), out)
    partial.write_bytes(b"notes" * 100)
    with pytest.raises(InputError, match="not a file of dmactl's sweeps"):
        calibrate(bench_with(), out, restart=True)
    assert partial.read_bytes() == b"notes" * 100


@pytest.mark.parametrize(
    ("keys", "out", "message"),
    [
        ({"array.backend": "serial", "array.port": "unopened"}, "cal.npz", "no VNA to measure it with"),
        ({"vna.address": "unopened", "vna.profile": "nanovna"}, "cal.npz", "array.backend is sim"),
        ({}, "missing/cal.npz", "no folder"),
        ({}, "cal.csv", r"\.npz or \.mat"),
    ],
)
def test_a_bench_or_output_that_cannot_work_is_refused_first(tmp_path, keys, out, message):
    with pytest.raises(InputError, match=message):
        calibrate(bench_with(keys), tmp_path / out)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_the_command_prompts_for_the_cable_and_survives_no_input_sigterm_and_a_kill(cli, tmp_path):
    keys = {"array.elements": 3, "array.bias.safe": 4, "array.bias.settle": "5ms"}
    with dmactl.emulate(bench_with(keys), vna=True, write_bench=tmp_path / "switched.yaml") as virtual:
        document = yaml.safe_load((tmp_path / "switched.yaml").read_text(encoding="utf-8"))
        del document["vna"]["microstrip_switch"]
        (tmp_path / "bench.yaml").write_text(yaml.safe_dump(document), encoding="utf-8")
        arguments, safe = ("calibrate", "--out", "cal.npz", "--json"), virtual.bench.array.safe_codes
        assert "there is no input" in cli(*arguments, status=1).stderr

        def start(strip):
            """The command, once it has been told that the cable is on that microstrip and has begun to sweep."""
            pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
            process = subprocess.Popen([sys.executable, "-m", "dmactl", *arguments], cwd=tmp_path, text=True, **pipes)
            move_cable(process, strip)
            return process

        def move_cable(process, strip):
            assert any(f"to microstrip {strip}, then press Enter" in line for line in process.stderr)
            assert np.array_equal(virtual.codes(), safe)
            with open_switch(virtual.bench.vna.microstrip_switch) as cable:
                cable.select(strip)
            print(file=process.stdin, flush=True)
            while np.array_equal(virtual.codes(), safe) and process.poll() is None:
                time.sleep(0.002)

        process = start(0)
        process.send_signal(signal.SIGTERM)
        assert "the same command continues" in process.communicate()[1]
        assert (process.returncode, virtual.codes().tolist()) == (1, safe.tolist())
        process = start(0)
        move_cable(process, 1)
        process.kill()
        process.communicate()
        asked = []

        def hand(strip):
            asked.append(strip)
            with open_switch(virtual.bench.vna.microstrip_switch) as cable:
                cable.select(strip)

        done = calibrate(dmactl.load_bench(tmp_path / "bench.yaml"), tmp_path / "cal.npz", move_cable=hand)
    assert asked[-3:] == [0, 1, 0]  # the finished one is repeated on continuing, and at the end
    assert done.verdict.holdout_nmse_db < -25
    assert sorted(path.name for path in tmp_path.glob("cal*")) == ["cal.npz", "cal.sweeps.sqlite", "cal.verdict.png"]
