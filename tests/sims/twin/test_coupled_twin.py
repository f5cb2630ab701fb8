"""The coupled twin is a passive network, and its bench keys do what they say."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import dmactl
from dmactl.equipment import open_sounder
from dmactl.equipment.array import open_array
from dmactl.model.link import output_noise, whitener
from dmactl.sims.twin import twin_hardware

CODES = np.random.default_rng(0).integers(256, size=(3, 4))


def bench_with(keys=None):
    small = {"twin.model": "coupled", "array.microstrips": 3, "array.elements": 4, "link.users": 2}
    return dmactl.load_bench(None, small | (keys or {}))


@settings(max_examples=25)
@given(
    guided=st.floats(0.01, 0.99),
    index=st.floats(0.5, 4),
    end=st.floats(0, 1),
    spacings=st.tuples(st.floats(0.1, 0.7), st.floats(0.1, 0.7)),
    slots=st.sampled_from(["across", "along"]),
    scale=st.floats(0.9, 1.1),
)
def test_no_excitation_draws_power_out_of_a_board_without_heat(guided, index, end, spacings, slots, scale):
    keys = {"twin.guide_share": guided, "twin.radiation_share": 1 - guided, "twin.guide_index": index}
    keys |= {"array.element_spacing": spacings[0], "array.microstrip_spacing": spacings[1]}
    board = twin_hardware(bench_with(keys | {"twin.guide_end": end, "twin.slots": slots}))
    admittance, _ = board.network_at(3.5e9 * scale)
    assert admittance == pytest.approx(admittance.T)
    assert np.linalg.eigvalsh(admittance.real).min() > -1e-9


def test_a_lone_element_at_resonance_responds_with_about_one():
    keys = {"array.microstrips": 1, "array.elements": 1, "twin.guide_end": 0, "twin.tolerance": 0}
    assert abs(twin_hardware(bench_with(keys)).table().response).max() == pytest.approx(1, abs=0.08)


def test_one_bias_moves_the_other_microstrips_by_as_much_as_the_shares_say():
    def moved(share):
        board, changed = (
            twin_hardware(bench_with({"twin.guide_share": 0.1, "twin.radiation_share": share})),
            CODES.copy(),
        )
        changed[0, 1] = 50
        return np.linalg.norm((board.combiner(changed) - board.combiner(CODES))[1]) / np.linalg.norm(
            board.combiner(CODES)[1]
        )

    assert moved(0.8) > max(0.1, 2 * moved(0.01))


def test_its_true_calibration_is_the_board_with_its_faults():
    board = twin_hardware(bench_with({"twin.dead": [[0, 1]], "twin.stuck": [[2, 2]]}))
    model, changed = board.table(), CODES.copy()
    changed[0, 1], changed[2, 2] = 255 - CODES[0, 1], 255 - CODES[2, 2]
    assert model.combiner(changed) == pytest.approx(board.combiner(CODES), abs=1e-7)
    assert model.weights(CODES) == pytest.approx(board.weights(CODES))
    assert abs(model.combiner(CODES)[:, 1]).max() < 1e-6 < 0.1 < abs(model.weights(CODES)[2, 2])


def test_the_sounder_states_the_noise_that_its_outputs_share():
    bench = bench_with({"twin.coherence": 10_000, "link.receiver_noise": "-120 dBm", "twin.radiation_share": 0.8})
    with open_array(bench) as array, open_sounder(bench, array) as sounder:
        array.apply(np.full((3, 4), 50))
        readings = [sounder.capture(index) for index in range(600)]
        expected = output_noise(twin_hardware(bench).realise(array.read()), bench.system)
    stated = readings[0].noise_covariance
    assert stated / stated[0, 0] == pytest.approx(expected / expected[0, 0])
    assert abs(stated[0, 1]) > 0.05 * stated[0, 0].real
    outputs = np.array([reading.outputs for reading in readings])
    white = np.moveaxis(whitener(stated) @ (outputs - outputs.mean(0)), 2, 0).reshape(3, -1)
    assert white @ white.conj().T / white.shape[1] == pytest.approx(np.eye(3), abs=0.04)


@pytest.mark.parametrize(
    ("keys", "message"),
    [({"twin.guide_share": 0.7}, "would amplify"), ({"array.elements": 200}, "at most 512 elements")],
)
def test_a_board_that_cannot_be_is_refused(keys, message):
    with pytest.raises(dmactl.InputError, match=message):
        bench_with(keys)
