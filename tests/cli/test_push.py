"""push, read, safe and emulate, against virtual equipment."""

import json
import subprocess
import sys

import numpy as np
import pytest
from small_bench import SMALL_FLAGS, small_bench

import dmactl
from dmactl.sims.twin import twin_hardware
from dmactl.store.stored import write_calibration, write_design

CODES = np.array([[0, 51, 102, 255], [7, 8, 9, 10]])


def codes(done):
    return json.loads(done.stdout)["codes"]


@pytest.mark.slow
def test_push_read_and_safe_reach_the_emulated_board_through_line_faults(cli, tmp_path):
    np.savez(tmp_path / "design.npz", codes=CODES)
    command = [sys.executable, "-m", "dmactl", "emulate", "--faults=1%", *SMALL_FLAGS]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as emulator:
        try:
            flags = [*SMALL_FLAGS, "--json", "--port", emulator.stdout.readline().strip()]
            assert codes(cli("push", "design.npz", *flags)) == codes(cli("read", *flags)) == CODES.tolist()
            assert codes(cli("safe", *flags, "--set=calibration=absent.npz")) == [[0] * 4] * 2
        finally:
            emulator.terminate()
    assert emulator.returncode == 0


def test_a_dry_run_shows_codes_volts_and_bytes_without_a_board(cli, tmp_path):
    np.savez(tmp_path / "design.npz", codes=CODES)
    shown = cli("push", "design.npz", "--dry-run", "--port", tmp_path / "absent", *SMALL_FLAGS).stdout
    assert "0.000   4.000   8.000  20.000" in shown
    assert "07 08 09 0a" in shown


def test_what_the_array_must_not_get_is_never_sent(tmp_path):
    np.savez(tmp_path / "high.npz", codes=CODES + 1)
    design = dmactl.Design(np.ones((2, 4), complex), np.zeros((2, 2, 2), complex), CODES)
    write_design(tmp_path / "other_range.npz", design, small_bench({"array.bias.max": "5 V"}).array)
    with dmactl.emulate(small_bench()) as virtual:
        for name in ("high.npz", "other_range.npz"):
            with pytest.raises(dmactl.InputError, match=name):
                dmactl.push(virtual.bench, tmp_path / name)
        assert not virtual.codes().any()


def test_weights_alone_are_mapped_through_the_calibration(tmp_path):
    bench = small_bench()
    table, wanted = dmactl.load_calibration(bench), np.array([[20, 51, 102, 200], [70, 30, 90, 45]])
    np.save(tmp_path / "weights.npy", table.weights(wanted) * [[3j], [-0.1]])
    frame = dmactl.push(bench, tmp_path / "weights.npy", dry_run=True)
    got, asked = table.weights(frame.codes), table.weights(wanted)
    alignment = abs((got * asked.conj()).sum(1)) / np.linalg.norm(got, axis=1) / np.linalg.norm(asked, axis=1)
    assert alignment.min() > 0.999
    assert frame.mapping_error_db < -27


def test_push_says_what_it_took_the_numbers_for(cli, tmp_path):
    np.savetxt(tmp_path / "map.csv", CODES * 20 / 255, delimiter=",")
    assert "--as volts" in cli("push", "map.csv", *SMALL_FLAGS, status=2).stderr
    done = cli("push", "map.csv", "--as", "volts", "--json", *SMALL_FLAGS)
    assert (codes(done), json.loads(done.stdout)["taken_as"]) == (CODES.tolist(), "volts")
    assert "taken as volts, as asked" in done.stderr


def test_phases_go_through_a_coupled_model(tmp_path):
    model = twin_hardware(small_bench({"twin.model": "coupled"})).table()
    write_calibration(tmp_path / "cal.npz", model)
    wanted = np.exp(1j * np.radians(CODES))
    np.save(tmp_path / "phase_deg.npy", CODES)
    frame = dmactl.push(small_bench({"calibration": tmp_path / "cal.npz"}), tmp_path / "phase_deg.npy", dry_run=True)
    combiner = model.combiner(frame.codes)
    kept = [abs(np.vdot(wanted[k], combiner[k, 4 * k : 4 * k + 4])) ** 2 / 4 for k in (0, 1)] / (
        abs(combiner) ** 2
    ).sum(1)
    assert frame.mapping_error_db == pytest.approx(10 * np.log10(1 - kept.mean()))


@pytest.mark.filterwarnings("error")
def test_only_an_array_that_cannot_form_the_beam_is_warned_of(tmp_path):
    for degrees in (-45, 0, 30):
        np.save(
            tmp_path / "weights.npy", np.tile(np.exp(0.4j * np.pi * np.sin(np.radians(degrees)) * np.arange(8)), (8, 1))
        )
        dmactl.push(dmactl.load_bench(), tmp_path / "weights.npy", dry_run=True)
    narrow = dmactl.Calibration(
        np.exp(0.5j * np.linspace(0, 1, 256))[None, None], np.arange(256), np.linspace(0, 20, 256)
    )
    write_calibration(tmp_path / "cal.npz", narrow)
    with pytest.warns(dmactl.DmactlWarning, match="cannot come close"):
        dmactl.push(
            dmactl.load_bench(None, {"calibration": tmp_path / "cal.npz"}), tmp_path / "weights.npy", dry_run=True
        )


@pytest.mark.parametrize("array", ["framed", "text", "visa"])
@pytest.mark.filterwarnings("ignore:the bench has no calibration")
@pytest.mark.slow
def test_run_gives_the_twins_result_over_every_back_end(tmp_path, array):
    on_twin = dmactl.run(small_bench(), cycles=2, out=tmp_path / "twin")
    with dmactl.emulate(small_bench(), array=array, write_bench=tmp_path / "virtual.yaml") as virtual:
        run = dmactl.run(dmactl.load_bench(tmp_path / "virtual.yaml"), cycles=2, out=tmp_path / "real")
        assert np.array_equal(virtual.codes(), on_twin.design().codes)
    assert [cycle.true_ee for cycle in run.cycles] == [cycle.true_ee for cycle in on_twin.cycles]


@pytest.mark.slow
def test_emulate_never_replaces_a_users_bench_file(cli_process, tmp_path):
    (tmp_path / "mine.yaml").write_text("link: {users: 3}")
    assert "mine.yaml" in cli_process("emulate", "--write-bench=mine.yaml", status=2, timeout=60).stderr
    assert (tmp_path / "mine.yaml").read_text() == "link: {users: 3}"
