"""Campaigns that end, stop, fail and are killed."""

import json
import shutil
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from small_bench import SMALL, SMALL_FLAGS, small_bench

from dmactl.api.inputs import load_calibration
from dmactl.api.sounding import plan_sounding, sound
from dmactl.equipment import Description, Reading
from dmactl.equipment.array import open_array
from dmactl.errors import DmactlError, DmactlWarning, EquipmentError, InputError, ParkedError, SuspectCapturesError
from dmactl.model import Combiner
from dmactl.readers.arrays.array_file import read_provenance
from dmactl.sims.twin import twin_hardware
from dmactl.sims.twin.array import SimArray
from dmactl.sims.twin.sounder import SimSounder, pilot_noise
from dmactl.sims.virtual.board import serve_board
from dmactl.store.stored import read_captures, write_calibration

DESIGN = np.arange(8).reshape(2, 4) * 30


def stop_after(count):
    def progress(done, total):
        if done == count:
            raise KeyboardInterrupt

    return progress


def test_the_file_holds_codes_times_calibration_and_what_was_simulated(tmp_path, cli):
    before = time.time()
    result = json.loads(cli("sound", "--captures", 7, "--out", "c.npz", "--json", *SMALL_FLAGS).stdout)
    assert (result["captures"], result["simulated"]) == (7, ["array", "sounder"])
    assert [path.name for path in tmp_path.iterdir()] == ["c.npz"]
    file = np.load(tmp_path / "c.npz")
    assert file["captures"].shape == (7, 2, 2, 2)
    assert np.array_equal(file["probes"], file["calibration_response"][*np.indices((2, 4)), file["codes"]])
    assert abs(file["times"] - before).max() < 3600
    assert json.loads(str(file["provenance"]))["simulated"] == ["array", "sounder"]


def test_a_campaign_stopped_and_then_lengthened_equals_an_unbroken_one(tmp_path):
    bench, out = small_bench(), tmp_path / "c.npz"
    with pytest.raises(KeyboardInterrupt), pytest.warns(DmactlWarning, match="9 of 20 captures"):
        sound(small_bench({"sounder.captures": 20}), out, progress=stop_after(9))
    first = read_captures(out, bench.system)
    assert sound(small_bench({"sounder.captures": 20}), out, overwrite=True).kept == 9
    assert sound(bench, out).kept == 20
    continued, unbroken = read_captures(out, bench.system), sound(bench, tmp_path / "whole.npz").captures
    assert np.array_equal(continued.times[:9], first.times)
    for name in ("captures", "probes", "noise_variance", "codes"):
        assert np.array_equal(getattr(continued, name), getattr(unbroken, name))


def test_a_finished_file_is_replaced_only_on_request(tmp_path):
    bench, out = small_bench(), tmp_path / "c.npz"
    sound(bench, out)
    before = out.read_bytes()
    write_calibration(tmp_path / "cal.npz", load_calibration(bench))
    with pytest.warns(DmactlWarning, match="nothing was sounded"):
        sound(bench, out)
    changes = {"sounder.pilot_power": "0 dBm", "array.bias.max": "10 V", "link.users": 3, "twin.seed": 4}
    for key, value in (changes | {"calibration": tmp_path / "cal.npz"}).items():
        with pytest.raises(InputError, match=f"begun with {key} = "):
            sound(small_bench({key: value}), out)
    with pytest.raises(InputError, match="--seed = 0"):
        sound(bench, out, seed=1)
    with pytest.raises(InputError, match="is finished"):
        sound(small_bench({"sounder.captures": 3}), out)
    assert out.read_bytes() == before
    assert sound(bench, out, overwrite=True).kept == 0
    assert out.read_bytes() != before


def test_other_files_are_left_alone(tmp_path):
    table = tmp_path / "cal.npz"
    write_calibration(table, load_calibration(small_bench()))
    with pytest.raises(InputError, match="is a calibration file"):
        sound(small_bench(), table)
    with pytest.raises(InputError, match="is an input"):
        sound(small_bench({"calibration": table}), table, overwrite=True)
    with pytest.raises(InputError, match="at most"):
        sound(small_bench({"sounder.captures": 10**6, "link.users": 20}), tmp_path / "c.npz")
    assert list(tmp_path.iterdir()) == [table]


def test_a_bad_reading_ends_the_campaign_and_keeps_the_good_ones(tmp_path, monkeypatch):
    capture = SimSounder.capture
    broken = Reading(np.full((2, 2, 2), np.nan), np.ones(2))
    monkeypatch.setattr(SimSounder, "capture", lambda self, index: broken if index == 5 else capture(self, index))
    with pytest.raises(EquipmentError, match="NaN"), pytest.warns(DmactlWarning, match="5 of 40"):
        sound(small_bench(), tmp_path / "c.npz")
    assert len(read_captures(tmp_path / "c.npz", small_bench().system).captures) == 5


def test_captures_that_the_sounder_disowns_are_taken_again(tmp_path):
    def disown(count):
        def progress(done, total):
            if done == 9:
                raise SuspectCapturesError("the stream was late.", count)

        return progress

    for count in (3, 5):  # the second time, only three are of that start
        with pytest.raises(SuspectCapturesError), pytest.warns(DmactlWarning, match="6 of 40"):
            sound(small_bench(), tmp_path / "c.npz", progress=disown(count))
    assert sound(small_bench(), tmp_path / "c.npz").kept == 6


def test_another_board_is_refused_but_another_port_is_not(tmp_path, monkeypatch):
    def connect(identity):
        monkeypatch.setattr(SimArray, "describe", lambda self: Description(identity, simulated=True))

    bench, out = small_bench(), tmp_path / "c.npz"
    connect("Acme,DAC,17,1.0 at ASRL3::INSTR")
    with pytest.raises(KeyboardInterrupt), pytest.warns(DmactlWarning, match="9 of 40"):
        sound(bench, out, progress=stop_after(9))
    before = out.read_bytes()
    connect("Acme,DAC,18,1.0 at ASRL3::INSTR")
    with pytest.raises(InputError, match=r"begun with the array 'Acme,DAC,17.*now it is 'Acme,DAC,18"):
        sound(bench, out)
    assert out.read_bytes() == before
    assert sound(bench, shutil.copy(out, tmp_path / "afresh.npz"), overwrite=True).kept == 0
    connect("Acme,DAC,17,1.1 at ASRL4::INSTR")
    assert sound(bench, out).kept == 9


def test_a_campaign_that_was_parked_says_why_and_continues(tmp_path):
    def park(done, total):
        if done == 5:
            raise ParkedError("`dmactl safe` parked the array.")

    with pytest.raises(ParkedError), pytest.warns(DmactlWarning, match="5 of 40"):
        sound(small_bench(), tmp_path / "c.npz", progress=park)
    assert "dmactl safe" in read_provenance(tmp_path / "c.npz")["stopped"]
    assert sound(small_bench(), tmp_path / "c.npz").kept == 5
    assert "stopped" not in read_provenance(tmp_path / "c.npz")


def test_a_coupled_campaign_keeps_its_model_and_correlated_noise_across_a_stop(tmp_path):
    coupled = {"twin.model": "coupled"}
    write_calibration(tmp_path / "cal.npz", twin_hardware(small_bench(coupled)).table())
    bench, out = small_bench(coupled | {"calibration": tmp_path / "cal.npz"}), tmp_path / "c.npz"
    with pytest.raises(KeyboardInterrupt), pytest.warns(DmactlWarning, match="9 of 40"):
        sound(bench, out, progress=stop_after(9))
    for captures in (sound(bench, out).captures, read_captures(out, bench.system)):
        combiners = twin_hardware(bench).combiner(captures.codes)
        assert captures.combiners == pytest.approx(combiners)
        assert captures.noise_covariance == pytest.approx(
            pilot_noise(bench, Combiner.of_matrix(combiners)), rel=1e-9, abs=0
        )


def test_noise_covariances_count_towards_a_files_size(tmp_path, monkeypatch):
    monkeypatch.setattr("dmactl.measuring.campaign.MOST_VALUES", 40 * 28)  # 40 captures without them
    sound(small_bench(), tmp_path / "plain.npz")
    with pytest.raises(InputError, match="at most 35 captures"):
        sound(small_bench({"twin.model": "coupled"}), tmp_path / "c.npz")


def test_a_version_2_campaign_that_was_killed_continues(tmp_path, root):
    shutil.copy(root / "tests/formats/version_2/killed.npz.journal", tmp_path)
    bench = small_bench({"twin.model": "coupled", "array.elements": 2, "sounder.captures": 3})
    finished = sound(bench, tmp_path / "killed.npz")
    covariances = finished.captures.noise_covariance
    assert (finished.kept, covariances.shape) == (2, (3, 2, 2))
    assert covariances[:, 0, 1].all()
    assert np.array_equal(np.diagonal(covariances, axis1=1, axis2=2).real, finished.captures.noise_variance)


def test_a_bench_beyond_the_estimator_is_refused_before_any_sounding(tmp_path):
    bench = small_bench({"array.microstrips": 64, "array.elements": 64, "sounder.captures": 2})
    for job in (sound, plan_sounding):
        with pytest.raises(InputError, match="elements"):
            job(bench, tmp_path / "out")
    assert not list(tmp_path.iterdir())


def test_a_second_writer_is_refused(tmp_path):
    refused = []

    def intrude(done, total):
        if done == 2:
            with pytest.raises(DmactlError, match="another dmactl") as caught:
                sound(small_bench(), tmp_path / "c.npz")
            refused.append(caught)

    assert len(sound(small_bench(), tmp_path / "c.npz", progress=intrude).captures.captures) == 40
    assert refused


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
@pytest.mark.slow
def test_a_signal_loses_no_capture_and_the_board_gets_its_codes_back(tmp_path, number):
    with serve_board(small_bench()) as board:
        settings = SMALL | dict(board.overrides) | {"array.bias.settle": "20 ms", "sounder.captures": 5000}
        with open_array(small_bench(settings)) as array:
            array.apply(DESIGN)
        command = [sys.executable, "-m", "dmactl", "sound", "--out", "c.npz"]
        command += [f"--set={key}={json.dumps(value)}" for key, value in settings.items()]
        with subprocess.Popen(
            command, cwd=tmp_path, stderr=subprocess.PIPE, text=True, preexec_fn=heed_ctrl_c
        ) as child:
            seen = set()
            while len(seen) < 6 and child.poll() is None:
                seen.add(board.codes().tobytes())
                time.sleep(0.005)
            child.send_signal(number)
            errors = child.communicate()[1]
        assert child.returncode != 0
        assert "Traceback" not in errors
        if number != signal.SIGKILL:
            assert "The same command continues" in errors
        assert np.array_equal(board.codes(), DESIGN) == (number != signal.SIGKILL)

        bench = small_bench(settings | {"array.bias.settle": "0 s", "sounder.captures": 60})
        with pytest.warns(DmactlWarning, match="no calibration"):
            finished = sound(bench, tmp_path / "c.npz")
        assert finished.kept >= 4  # of six frames seen, one was the design and one may not have been captured
        assert np.array_equal(board.codes(), DESIGN)
    unbroken = sound(small_bench({"sounder.captures": 60}), tmp_path / "whole.npz")
    assert np.array_equal(finished.captures.captures[:60], unbroken.captures.captures)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["c.npz", "whole.npz"]
    assert read_provenance(tmp_path / "c.npz")["simulated"] == ["array", "sounder"]


def heed_ctrl_c():
    """A shell's background job, such as a CI runner, inherits an ignored SIGINT."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [("", "needs --out"), ("--step", "needs --plan"), ("--plan p --out c.npz", "not take --out")],
)
def test_an_incomplete_command_says_what_it_needs(cli, tmp_path, arguments, message):
    assert message in cli("sound", *arguments.split(), status=2).stderr
    assert not list(tmp_path.iterdir())
