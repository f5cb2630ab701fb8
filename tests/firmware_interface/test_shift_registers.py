"""The image for a chain of 74HC595s under simavr, in front of a model of the chips' function table."""

from contextlib import closing

import numpy as np
import pytest
from firmware_mega import MegaOnPort, SimulatedMega, make_image
from serial_benches import make_bench, on_port, random_frame

import dmactl
from dmactl import firmware_interface as wire
from dmactl.equipment import open_array
from dmactl.errors import EquipmentError
from dmactl.settings import Bench, change_bench
from dmactl.testing import ArrayContract

TWO_STATES = {"DAC": "74hc595", "MICROSTRIPS": 3, "ELEMENTS": 7, "BITS": 1}
EIGHT_STATES = TWO_STATES | {"BITS": 3, "SAFE_STATE": 5}
OFF = -1  # an output at high impedance


class Chain:
    """Stage 0 is QA of the first chip. They power up holding anything."""

    def __init__(self, chips):
        self.stages, self.latches = np.random.default_rng(0).integers(0, 2, (2, 8 * chips))
        self.enabled = self.rclk = False

    @property
    def volts(self):
        return self.latches.copy() if self.enabled else np.full(len(self.latches), OFF)


class OnChain:
    def _on_select(self, chips):
        return self.spoil_miso(int(np.packbits(self.dacs[0].stages[:-9:-1])[0]) << 24)

    def _on_word(self, control, length, word):
        assert (control & 0x7C, length) == (0x50, 1)  # master, high bit first, and data steady at the rising edge
        chain = self.dacs[0]
        for bit in f"{self.spoil_word(word):08b}":
            chain.stages = np.r_[int(bit), chain.stages[:-1]]

    def _on_pins(self, port, direction):
        chain, rclk = self.dacs[0], bool(port & direction & 1)  # a pull-down on RCLK, and a pull-up on OE
        if rclk and not chain.rclk:
            chain.latches = chain.stages.copy()
        chain.rclk, chain.enabled = rclk, bool(direction & ~port & 2)


class InLockstep(OnChain, SimulatedMega):
    pass


class OnPort(OnChain, MegaOnPort):
    pass


def bench_for(settings, port):
    bias = {"bits": settings["BITS"], "safe": settings.get("SAFE_STATE", 0), "settle": 0}
    array = {"microstrips": 3, "elements": 7, "element": "switched", "bias": bias}
    return on_port(change_bench(Bench(), {"array": array}), port)


def outputs_for(codes, bits):
    levels = [code >> bit & 1 for code in codes.flat for bit in range(bits)]
    return np.pad(levels, (0, -len(levels) % 8))


class TestContract(ArrayContract):
    @pytest.fixture
    def bench(self, simulator, image):
        with closing(OnPort(simulator, image(TWO_STATES), [Chain(3)])) as mega:
            yield bench_for(TWO_STATES, mega.port)


@pytest.mark.parametrize(("settings", "chips"), [(TWO_STATES, 3), (EIGHT_STATES, 8)], ids=["2 states", "8 states"])
def test_the_first_outputs_are_the_safe_state_and_each_push_latches_once(settings, chips, simulator, image):
    with closing(OnPort(simulator, image(settings), [Chain(chips)])) as mega:
        bench = bench_for(settings, mega.port)
        frames = [bench.array.safe_codes, random_frame(bench, 0), random_frame(bench, 1)]
        with open_array(bench) as array:
            for codes in frames[1:]:
                array.apply(codes)
                assert np.array_equal(array.read(), codes)
    assert (mega.history[0] == OFF).all()
    assert np.array_equal(mega.history[1:], [outputs_for(codes, settings["BITS"]) for codes in frames])


@pytest.mark.parametrize(("chips", "miso"), [(2, None), (4, None), (3, 0), (3, 0xFFFFFFFF)])
def test_a_chain_of_another_length_or_with_a_stuck_end_fails_even_for_all_zeros(chips, miso, simulator, image):
    with closing(OnPort(simulator, image(TWO_STATES), [Chain(chips)])) as mega:
        mega.spoil_miso = lambda value: value if miso is None else miso
        with pytest.raises(EquipmentError, match="end of its shift registers"):
            dmactl.safe(bench_for(TWO_STATES, mega.port))
        assert (mega.volts() == OFF).all()


def test_a_bit_that_flips_at_any_moment_of_a_push_is_never_a_success_with_wrong_outputs(simulator, image):
    rng, chain, outcomes = np.random.default_rng(0), Chain(3), set()

    def flip():
        chain.stages[rng.integers(24)] ^= 1

    with closing(InLockstep(simulator, image(TWO_STATES), [chain])) as mega:
        mega.ask(wire.Request.HELLO)
        for moment in range(1, 36):
            codes = rng.integers(0, 2, (3, 7))
            mega.faults = {mega.events + moment: flip}
            reply = mega.ask(wire.Request.COMMIT, wire.digest(codes) + wire.bias_bodies(codes, [0, 1, 2], 1)[0])
            outcomes.add(reply.kind)
            is_off = (mega.volts() == OFF).all()
            assert is_off or (reply.kind == wire.Status.OK and np.array_equal(mega.volts(), outputs_for(codes, 1)))
    assert outcomes == {wire.Status.OK, wire.Status.OUTPUT_FAULT}


def test_a_bench_of_varactors_is_told_of_the_states(simulator, image):
    with (
        closing(OnPort(simulator, image(TWO_STATES), [Chain(3)])) as mega,
        pytest.raises(EquipmentError, match=r"\(--set array.bias.bits=1 --set array.element=switched\)\.$"),
    ):
        open_array(on_port(make_bench((3, 7)), mega.port))


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [({"BITS": 8}, "BITS must be 1, 2 or 3"), ({"SAFE_STATE": 2}, "SAFE_STATE must"), ({"ELEMENTS": 400}, "1024")],
)
def test_settings_that_no_chain_can_have(settings, complaint, root, simulator, tmp_path):
    assert complaint in make_image(root, tmp_path, **TWO_STATES | settings).stderr
