"""Plans for any radio, and one long recording made while the array steps through them."""

import csv
import time

import numpy as np
import pytest
from hypothesis import given, strategies as st
from small_bench import SMALL_FLAGS, small_bench
from sounding_radio import FULL_SCALE, arriving, complex_noise, error_power, received, save_sigmf, sent_waveforms

from dmactl.api.inputs import load_calibration
from dmactl.api.sound_import import import_recordings
from dmactl.api.sounding import plan_sounding, step_plan
from dmactl.equipment.reservation import Reservation
from dmactl.errors import DmactlWarning, EquipmentError, InputError
from dmactl.model import Combiner
from dmactl.radio import design_pilots
from dmactl.radio.demodulation import acquire, receive
from dmactl.radio.markers import locate_patterns, with_markers
from dmactl.readers.patterns.pattern_file import read_pattern
from dmactl.sims.twin.array import SimArray
from dmactl.sims.virtual.board import serve_board

RATE_HZ = 2e5


@given(st.lists(st.integers(1, 8), min_size=1, max_size=4), st.integers(32, 150))
def test_waveforms_are_orthogonal_within_full_scale_and_leave_the_band_edges_empty(antennas, symbols):
    system = small_bench({"link.users": len(antennas), "link.antennas": antennas}).system
    waveforms = design_pilots(system, symbols).waveforms()[system.antenna_mask]
    assert np.allclose(waveforms @ waveforms.conj().T, 2 * symbols * np.eye(sum(antennas)), atol=1e-9)
    assert abs(waveforms).max() < 2
    power = abs(np.fft.fft(waveforms)) ** 2
    assert power[:, abs(np.fft.fftfreq(power.shape[1])) > 0.4].sum() < 1e-5 * power.sum()


def test_three_frames_of_a_loop_are_enough_wherever_the_loop_stands():
    rng, pilots = np.random.default_rng(0), design_pilots(small_bench().system, 32)
    frame, channel = pilots.frame_samples, complex_noise(rng, 2, 2, 2)
    signals = arriving(pilots.waveforms(), 4 * frame, [0, 31.5], [0.04, -0.01], loop=True)
    samples = np.einsum("ukn,unw->kw", channel, signals) + 0.08 * complex_noise(rng, 2, 4 * frame)
    alignment = acquire([samples], pilots)
    for start in range(0, frame, 3):
        gains = receive(samples[:, start : start + 3 * frame], pilots, alignment).gains
        assert error_power(gains[None], channel[None]) < 4 * 0.08**2 / 64


def test_the_plans_files_agree_and_push_takes_its_patterns(tmp_path, cli):
    import sigmf

    cli("sound", "--plan", "plan", "--captures", 5, *SMALL_FLAGS)
    plan = np.load(tmp_path / "plan/plan.npz")
    assert np.allclose(sent_waveforms(tmp_path / "plan"), plan["waveforms"], atol=1e-6)
    sigmf.fromfile(tmp_path / "plan/user1.sigmf-meta").validate()
    rows = list(csv.DictReader((tmp_path / "plan/schedule.csv").read_text().splitlines()))
    assert [int(row["code"]) for row in rows] == plan["codes"].ravel().tolist()
    assert [float(row["volts"]) for row in rows] == pytest.approx(plan["codes"].ravel() * 20 / 255, abs=1e-6)
    pattern = read_pattern(tmp_path / "plan/plan.npz", small_bench().array, snapshot=3)
    assert np.array_equal(pattern.codes, plan["codes"][3])


def test_what_cannot_work_is_refused_before_anything_is_written_or_sent(tmp_path, monkeypatch):
    monkeypatch.setattr(SimArray, "write_frame", lambda *_: pytest.fail("a frame was sent"))
    bench, folder = small_bench(), tmp_path / "plan"
    with pytest.raises(InputError, match="pilot_symbols is 8"):
        plan_sounding(small_bench({"sounder.pilot_symbols": 8}), folder)
    with pytest.raises(InputError, match="holds no plan"):
        step_plan(bench, folder)
    assert not folder.exists()
    plan_sounding(bench, folder)
    with pytest.raises(InputError, match="--overwrite"):
        plan_sounding(bench, folder, seed=1)
    with pytest.raises(InputError, match="another bias range"):
        step_plan(small_bench({"array.bias.max": "30 V"}), folder)
    with pytest.raises(InputError, match="dwell"):
        step_plan(bench, folder, dwell="1 ms")


@pytest.mark.slow
def test_a_recording_of_the_steps_gives_each_patterns_channel(tmp_path, monkeypatch):
    bench, folder = small_bench({"sounder.captures": 12}), tmp_path / "plan"
    plan = plan_sounding(bench, folder, sample_rate=RATE_HZ)
    changes, write_frame = [(time.perf_counter() - 0.137, np.zeros((2, 4), int))], SimArray.write_frame

    def watched(array, codes):
        changes.append((time.perf_counter(), codes))
        write_frame(array, codes)

    monkeypatch.setattr(SimArray, "write_frame", watched)
    step_plan(bench, folder, dwell="15 ms")
    assert not changes[-1][1].any()  # the codes that it began with
    with pytest.raises(InputError, match="earlier --step"):
        step_plan(bench, folder)

    # The radio's clock runs 100 ppm fast, and it started well before the array did.
    rng, table = np.random.default_rng(2), load_calibration(bench)
    snapshot = 1e-6 * complex_noise(rng, 1, 2, 8, 2)
    moments = np.array([moment for moment, _ in changes] + [changes[-1][0] + 0.05])
    edges = np.rint((moments - moments[0]) * RATE_HZ * 1.0001).astype(int)
    signals = arriving(sent_waveforms(folder), edges[-1], [3.3, 17.8], [0.011, -0.027], loop=True)
    channels = [Combiner.of_weights(table.weights(codes)).apply(snapshot)[0] for _, codes in changes]
    parts = [received(h, signals[..., a:b], 1e-14, rng) for h, a, b in zip(channels, edges, edges[1:], strict=False)]

    def load(samples):
        path = save_sigmf(tmp_path / "rx", [samples], "ci16_le", sample_rate=RATE_HZ)
        return import_recordings(bench, folder, [path], tmp_path / "c.npz", full_scale=FULL_SCALE, overwrite=True)

    found = load(np.hstack(parts))
    expected = Combiner.of_weights(table.weights(plan.codes)).apply(snapshot.repeat(12, 0))
    assert error_power(found.captures.captures, expected) < 1.3 * 1e-14 / (128 * plan.antenna_power_w)
    assert found.simulated == ("array",)
    with pytest.raises(InputError, match="closing marker"):
        load(np.hstack(parts[:45]))
    with pytest.raises(InputError, match="dropped samples"):
        load(np.hstack(parts[:35] + parts[39:]))


def test_a_plan_for_a_live_radio_takes_its_sample_rate(tmp_path):
    live = {"sounder.backend": "zmq", "sounder.sample_rate": "2 MHz"}
    assert plan_sounding(small_bench(live), tmp_path / "live").sample_rate_hz == 2e6
    assert plan_sounding(small_bench(), tmp_path / "recorded").sample_rate_hz == 1e6


@pytest.mark.slow
def test_a_step_during_which_the_board_restarted_is_taken_again(tmp_path, monkeypatch):
    bench, folder = small_bench({"sounder.captures": 3}), tmp_path / "plan"
    plan = plan_sounding(bench, folder, sample_rate=RATE_HZ)
    losses, write_frame, restarts = [1], SimArray.write_frame, []

    def restarting(array, codes):
        if np.array_equal(codes, plan.codes[1]) and len(restarts) < losses[0]:
            restarts.append(time.time())
            codes = array.settings.safe_codes
        write_frame(array, codes)

    monkeypatch.setattr(SimArray, "write_frame", restarting)
    held = step_plan(bench, folder, dwell="15 ms")
    assert held[31 + 1, 0] > restarts[0] + 0.014  # the lost step's dwell is no part of it
    losses[0] = 99
    with pytest.raises(EquipmentError, match="lost its probe pattern"):
        step_plan(bench, folder, dwell="15 ms", overwrite=True)
    assert np.array_equal(np.load(folder / "steps.npz")["held"], held)


def test_a_reboot_of_a_serial_board_in_a_dwell_is_no_part_of_the_step(tmp_path, monkeypatch):
    bench, dwelt = small_bench({"sounder.captures": 2}), []
    plan = plan_sounding(bench, tmp_path, sample_rate=RATE_HZ)
    with serve_board(bench) as board:

        def dwell(reservation, seconds):
            if seconds != 0.05:  # the wait for the bias to settle
                return
            dwelt.append(board.codes())
            if len(dwelt) == 32:
                board.reboot()

        monkeypatch.setattr(Reservation, "sleep", dwell)
        with pytest.warns(DmactlWarning, match="restarted"):
            assert len(step_plan(small_bench(board.overrides), tmp_path)) == 64
    assert np.array_equal(dwelt[31:34], plan.codes[[0, 0, 1]])


@given(st.integers(0, 10**6), st.sampled_from([1, 2, 8]), st.integers(0, 30), st.floats(-1e-4, 1e-4))
@pytest.mark.slow
def test_markers_are_found_under_fading_slow_changes_and_clock_error(seed, outputs, changing, clock_error):
    rng, bench = np.random.default_rng(seed), small_bench({"array.microstrips": outputs})
    table = load_calibration(bench)
    steps = with_markers(rng.integers(0, 256, (100, outputs, 4)), table)
    edges = np.cumsum(rng.integers(16, 20, len(steps) + 1) + changing) + rng.integers(0, 500)
    # Bright outputs are 0 dB above the receivers' noise, and fade as the sum of eight paths does.
    strength = (abs(table.weights(steps)) ** 2).sum(-1)
    levels = 1 + strength / strength.max() * rng.gamma(8, 1 / 8, strength.shape)
    power = np.vstack([np.ones((edges[0], outputs)), levels.repeat(np.diff(edges), 0), np.ones((50, outputs))])
    held = np.stack([edges[:-1] + changing, edges[1:]], -1) * (1 + clock_error) + 1e4
    middles = locate_patterns(power * rng.gamma(300, 1 / 300, power.shape), held)
    assert ((middles > edges[31:-32] + 3) & (middles < edges[32:-31] - 3)).all()
