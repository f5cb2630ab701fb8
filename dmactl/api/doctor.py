"""`dmactl doctor`: try each part of the bench on its own. The array keeps its codes."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Literal

from dmactl.api.inputs import load_calibration
from dmactl.csi import check_fit_size
from dmactl.equipment import DMAArray, Equipment, NothingSentError, open_array, open_sounder, open_turntable
from dmactl.errors import DmactlError, DmactlWarning, InputError, warn
from dmactl.settings import Bench, LevelSettings

_USUAL_VOLTS = 40
_USUAL_SPACING = 0.05, 1.0  # wavelengths


@dataclass(frozen=True)
class Check:
    """`bad input` is a fault in a file or a setting, and `failed` one in the equipment. `detail` gives the fix."""

    name: str
    status: Literal["ok", "warning", "skipped", "failed", "bad input"]
    detail: str


def check_bench(bench: Bench) -> Iterator[Check]:
    """Check the bias range, the calibration, the array, the sounder, and any VNA, switch and turntable.

    No bias is changed, except that the array blinks to find a live radio's latency, and then gets its codes back.
    """
    yield _attempt("bench", lambda: _plausibility(bench))
    yield _attempt("calibration", lambda: _calibration(bench))
    with ExitStack() as stack:
        arrays: list[DMAArray] = []

        def connect() -> str:
            arrays.append(stack.enter_context(open_array(bench)))
            return _identity(arrays[0])

        yield _attempt("array", connect)
        if arrays:
            yield _attempt("read-back", lambda: _read_back(arrays[0]))
            yield from _sounder(bench, arrays[0])
        else:
            yield Check("sounder", "skipped", "it listens through the array, so mend that first.")
    if bench.vna.address is not None:
        from dmactl.drivers import open_vna

        yield _attempt("vna", lambda: _identify(open_vna(bench)))
    if (switch := bench.vna.microstrip_switch) is not None:
        from dmactl.drivers import open_switch

        yield _attempt("switch", lambda: _identify(open_switch(switch)))
    if bench.turntable:
        yield _attempt("turntable", lambda: _turntable(bench))


def _turntable(bench: Bench) -> str:
    """It is only asked, and never moved."""
    with open_turntable(bench) as turntable:
        (low, high), identity = turntable.settings.limits, _identity(turntable)
        moving, degrees = turntable.moving(), turntable.position()
    if moving:
        warn("it says that it is moving. If it is not, check turntable.done and turntable.done_reply.")
    if degrees is not None and not any(low <= degrees + turn <= high for turn in (-360, 0, 360)):
        warn(f"it stands at {degrees:g}°, outside its limits of {low:g}° and {high:g}°. Check turntable.zero.")
    place = "It does not report its angle" if degrees is None else f"It stands at {degrees:g}°"
    return f"{identity} {place}, and may go from {low:g}° to {high:g}°."


def _sounder(bench: Bench, array: DMAArray) -> list[Check]:
    """Whether it opens, and then its own checks."""
    heard: list[Check] = []
    if bench.sounder_backend.sample_rate and not array.reads_back:
        try:
            array.read()
        except NothingSentError:
            reason = "a live radio's checks blink the array, and its codes could not be put back."
            return [Check("sounder", "skipped", f"{reason} Run `dmactl safe` or `dmactl push` first.")]

    def listen() -> str:
        with open_sounder(bench, array) as sounder:
            heard.extend(Check(name, "ok" if well else "warning", text) for name, well, text in sounder.health_checks())
            return _identity(sounder)

    return [_attempt("sounder", listen), *heard]


def _attempt(name: str, check: Callable[[], str]) -> Check:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DmactlWarning)
        try:
            detail = check()
        except (DmactlError, OSError) as fault:
            return Check(name, "bad input" if isinstance(fault, InputError) else "failed", str(fault))
    doubts = [str(warning.message) for warning in caught if warning.category is DmactlWarning]
    return Check(name, "warning", " ".join(doubts)) if doubts else Check(name, "ok", detail)


def _plausibility(bench: Bench) -> str:
    array, bias = bench.array, bench.array.bias
    for key, reason in array.slips():
        raise InputError(f"{key}: {reason}")
    if (peak := max(bias.max, -bias.min)) > _USUAL_VOLTS:
        warn(f"array.bias reaches {peak:g} V, and `dmactl calibrate` goes all the way. Check your varactors' rating.")
    for key, wavelengths in array.spacings.items():
        if not _USUAL_SPACING[0] <= wavelengths <= _USUAL_SPACING[1]:
            warn(f"{key} is {wavelengths:g}, which is unusual for a DMA. {array.spacing_advice(wavelengths)}")
    if bias.min < 0 < bias.max:
        warn(
            f"array.bias runs from {bias.min:g} to {bias.max:g} V. Unless the board adds an offset, one side biases "
            "the varactors forward, and `dmactl calibrate` sweeps all of it. If so, narrow the range."
        )
    if bench.link.bandwidth < 1e3:
        warn(f"link.bandwidth is {bench.link.bandwidth:g} Hz. A bare number is in hertz: did it lose its unit?")
    if max(bench.link.noise, bench.link.receiver_noise_w) > 1e-3:
        warn("link.noise or link.receiver_noise is above 0 dBm. Did it lose its minus sign?")
    if impossible := bench.system.impossible_noise:
        warn(impossible)
    try:
        check_fit_size(bench.system)
    except InputError as fault:  # such an array can still be set and steered
        warn(f"`dmactl sound` and `run` will refuse this bench: {fault}")
    size = f"{array.microstrips} × {array.elements} elements"
    return f"{size} at {array.frequency / 1e9:g} GHz, {bias.named()}."


def _calibration(bench: Bench) -> str:
    if bench.calibration is None and isinstance(bench.sounder, LevelSettings):
        return "there is none, and tuning from one number needs none."
    if bench.calibration is None:  # the nominal model has the same codes at any size, and may be gigabytes at this one
        one_element = bench.array.model_copy(update={"microstrips": 1, "elements": 1})
        bench = bench.model_copy(update={"array": one_element})
    table = load_calibration(bench)
    source = bench.calibration or "the nominal element model"
    try:
        table.check_tunable(source)
    except InputError as fault:  # such an array can still be set and calibrated
        warn(str(fault))
    return f"{source} ({table.kind}): {len(table.codes)} codes, {bench.array.bias.named(table.codes)}."


def _read_back(array: DMAArray) -> str:
    if not array.reads_back:
        warn("the bench says that there is none. Only a measurement can show that a frame arrived.")
        return ""
    codes = array.read()
    if (codes == array.settings.safe_codes).all():
        return f"every element is at the safe {'state' if array.settings.bias.switched else 'bias'}."
    return f"the elements are at {array.settings.bias.named(codes)}."


def _identity(equipment: Equipment) -> str:
    description = equipment.describe()
    return f"{description.identity}{' (simulated)' if description.simulated else ''}."


def _identify(equipment: Equipment) -> str:
    with equipment:
        return _identity(equipment)
