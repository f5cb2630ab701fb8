"""Whatever befalls the DACs or the Mega, and whenever, no output leaves the bias range or ground."""

import os
from contextlib import ExitStack, closing

import numpy as np
import pytest
from firmware_builds import ad5370_on_3_volts, ad5372, ltc2668
from firmware_dacs import Ad537x
from firmware_mega import SimulatedMega
from serial_benches import random_frame

from dmactl import firmware_interface as wire
from dmactl.firmware_interface.messages import UNCHECKED_DACS, Request, Status

TRIALS = int(os.environ.get("DMACTL_FAULT_TRIALS", "25"))  # raise it after a change to the firmware
BUILDS = {
    "ltc2668": ltc2668(),
    "ltc2668, straps grounded": ltc2668(straps="000"),
    "ltc2668, bipolar soft span": ltc2668(LTC_SPAN=3),
    "ad5372": ad5372(),
    "ad5372, offset raised": ad5372(1, AD_OFS=8192),
    "ad5370, offset lowered": ad5370_on_3_volts(4),
}
every_build = pytest.mark.parametrize("build", BUILDS.values(), ids=BUILDS)
both_families = pytest.mark.parametrize("build", [ltc2668(), ad5372()], ids=["ltc2668", "ad5372"])


@pytest.fixture
def start(simulator, image):
    with ExitStack() as stack:
        yield lambda build: stack.enter_context(
            closing(SimulatedMega(simulator, image(build.settings), build.make_dacs()))
        )


def push(mega, build, codes):
    """The status, or None if the Mega was reset. All-safe codes go as SAFE, as the driver sends them."""
    bias = build.bench.array.bias
    if (codes == bias.safe_code).all():
        reply = mega.ask(Request.SAFE)
    else:
        (body,) = wire.bias_bodies(codes, list(range(len(codes))), bias.bits)
        reply = mega.ask(Request.HELLO) and mega.ask(Request.COMMIT, wire.digest(codes) + body)
    return reply and reply.kind


def read(mega):
    mega.ask(Request.HELLO)
    return mega.ask(Request.READ, wire.SPAN.pack(0, 1)).kind


def power_cycle(dacs):
    for dac in dacs:
        dac.power_off()
        dac.power_on()


def mend(mega):
    mega.faults.clear()
    mega.spoil_miso = mega.spoil_word = lambda value: value
    for dac in mega.dacs:
        if not dac.powered:
            dac.power_on()


def draw_fault(mega, rng):
    """Functions that start a fault and end it. Only data bits are flipped: a damaged command could do anything."""
    dacs = mega.dacs if rng.random() < 0.5 else [mega.dacs[rng.integers(len(mega.dacs))]]
    bit, stuck = int(rng.integers(16)), int(rng.choice([0, 0xFFFFFFFF]))

    def spoil(line, how):
        return lambda: setattr(mega, line, how), lambda: setattr(mega, line, lambda value: value)

    faults = [
        (lambda: power_cycle(dacs), lambda: None),
        (lambda: [dac.power_off() for dac in dacs], lambda: [dac.power_on() for dac in dacs]),
        (mega.reset, lambda: None),
        spoil("spoil_miso", lambda miso: stuck),
        spoil("spoil_miso", lambda miso: miso ^ 0x100 << bit),
        spoil("spoil_word", lambda word: None),
    ]
    if isinstance(dacs[0], Ad537x):
        faults += [
            (lambda: [dac.set_hot(True) for dac in dacs], lambda: None),  # a chip cools slowly
            spoil("spoil_word", lambda word: word ^ 1 << bit if word >> 22 == 3 or word >> 17 == 1 else word),
        ]
    else:
        faults.append(spoil("spoil_word", lambda word: word ^ 1 << bit if word >> 20 == 0 else word))
    return faults[rng.integers(len(faults))]


def plant_faults(mega, rng, events):
    """One or two, among the next `events`. Half fall near either end, where the set-up and the update are."""
    for _ in range(rng.integers(1, 3)):
        near = int(rng.integers(min(60, events)))
        first = mega.events + 1 + int(rng.choice([near, events - 1 - near, *rng.integers(events, size=2)]))
        begin, end = draw_fault(mega, rng)
        mega.faults |= {first: begin, first + int(rng.choice([2, 2, 7, 100, 10_000])): end}


@every_build
@pytest.mark.slow
def test_no_fault_at_any_point_gives_a_harmful_output_or_a_false_success(start, build):
    mega, rng, statuses = start(build), np.random.default_rng(12), []
    safe = build.bench.array.safe_codes
    lengths = []  # in events, of a push to DACs that are set up, and of one to DACs that have just lost power
    for cold in (False, True):
        power_cycle(mega.dacs * cold)
        before = mega.events
        assert push(mega, build, safe) == Status.OK
        lengths.append(mega.events - before)

    for trial in range(TRIALS):
        cold, codes = rng.random() < 0.4, safe if rng.random() < 0.3 else random_frame(build.bench, trial)
        power_cycle(mega.dacs * cold)
        plant_faults(mega, rng, lengths[cold])
        moves, status = len(mega.history), push(mega, build, codes)
        statuses.append(status)
        if status == Status.OUTPUT_FAULT:
            build.assert_grounded(mega.volts())
        boots = mega.boots
        mend(mega)
        if status == Status.OK and read(mega) == Status.OK and mega.boots == boots:
            build.assert_holds(mega.volts(), codes)
        build.assert_harmless(mega.history[moves - 1 :])
        for dac in mega.dacs:
            dac.set_hot(False)
        if rng.random() < 0.3:
            assert push(mega, build, codes) == Status.OK
            build.assert_holds(mega.volts(), codes)
    build.assert_harmless(mega.history)
    assert statuses.count(Status.OUTPUT_FAULT) > TRIALS / 3  # or the faults are missing their mark


@every_build
def test_a_failed_read_back_after_a_power_cycle_leaves_ground_and_safe_says_so(start, build):
    mega = start(build)
    power_cycle(mega.dacs)
    mega.spoil_miso = lambda miso: 0xFFFFFFFF
    for codes in (random_frame(build.bench, 0), build.bench.array.safe_codes):
        assert push(mega, build, codes) == Status.OUTPUT_FAULT
        build.assert_grounded(mega.volts())
    build.assert_harmless(mega.history)


@both_families
def test_a_loss_of_power_between_pushes_fails_the_next_read(start, build):
    mega, codes = start(build), random_frame(build.bench, 0)
    assert (push(mega, build, codes), read(mega)) == (Status.OK, Status.OK)
    power_cycle(mega.dacs[1:])
    assert read(mega) == Status.OUTPUT_FAULT
    build.assert_grounded(mega.volts())
    assert push(mega, build, codes) == Status.OK
    build.assert_holds(mega.volts(), codes)


@both_families
def test_no_pin_stays_high_on_dacs_without_power(start, build):
    mega = start(build)
    assert mega.any_pin_high
    mega.dacs[0].power_off()
    mega.wait(60)
    assert not mega.any_pin_high
    assert push(mega, build, random_frame(build.bench, 0)) == Status.OUTPUT_FAULT
    assert not mega.any_pin_high


@pytest.mark.parametrize("noticed", [True, False])
def test_a_thermal_shutdown_is_a_fault_while_it_is_hot_and_ends_with_the_next_push(start, noticed):
    build = ad5372()
    mega, codes = start(build), random_frame(build.bench, 0)
    mega.dacs[0].set_hot(True)
    if noticed:
        assert push(mega, build, codes) == Status.OUTPUT_FAULT
    mega.dacs[0].set_hot(False)
    assert push(mega, build, codes) == Status.OK
    build.assert_holds(mega.volts(), codes)


def test_reset_undoes_what_another_program_left_in_an_ad537x(start):
    build = ad5372()
    mega = start(build)
    mega.dacs[0].take(0x022000)
    mega.reset()
    mega.wait(2)
    assert read(mega) == Status.OK
    build.assert_harmless(mega.history)


@pytest.mark.parametrize(
    "build",
    [ltc2668(tied_high=["clr"]), ad5372(tied_high=["reset"]), ad5372(1, tied_high=["reset"], AD_OFS=8192)],
    ids=["CLR of an ltc2668", "RESET", "RESET, offset raised"],
)
def test_a_board_with_a_pin_tied_high_still_restarts_and_parks(start, build):
    mega, codes = start(build), random_frame(build.bench, 0)
    for upset in (mega.reset, lambda: power_cycle(mega.dacs)):
        upset()
        mega.wait(2)
        assert push(mega, build, codes) == Status.OK
        build.assert_holds(mega.volts(), codes)
    mega.spoil_miso = lambda miso: 0xFFFFFFFF
    assert push(mega, build, build.bench.array.safe_codes) == Status.OUTPUT_FAULT
    build.assert_grounded(mega.volts())
    build.assert_harmless(mega.history)


@pytest.mark.parametrize("build", [ltc2668(DAC_CHECK=0), ad5372(DAC_CHECK=0)], ids=["ltc2668", "ad5372"])
@pytest.mark.slow
def test_without_read_back_the_board_says_so_and_a_power_cycle_is_harmless(start, build):
    mega, codes = start(build), random_frame(build.bench, 0)
    mega.spoil_miso = lambda miso: 0xFFFFFFFF
    assert wire.BoardInfo.unpack(mega.ask(Request.HELLO).body).flags == UNCHECKED_DACS
    for event in range(10, 130, 20):
        mega.faults[mega.events + event] = lambda: power_cycle(mega.dacs)
        push(mega, build, codes)
    mend(mega)
    assert push(mega, build, codes) == Status.OK
    build.assert_holds(mega.volts(), codes)
    build.assert_harmless(mega.history)
