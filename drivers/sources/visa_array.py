"""The `visa` array back end: each element on one channel of a laboratory bias source."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from dmactl.drivers.sources.visa_settings import VisaArraySettings
from dmactl.drivers.sources.visa_source import BiasSource
from dmactl.drivers.sources.wiring import wirings
from dmactl.drivers.visa_link import is_shared
from dmactl.equipment import Clock, Description, DMAArray, pause, wait_to_settle
from dmactl.errors import EquipmentError, StateUnknownError, warn
from dmactl.settings import Backend, Bench

_Each = Callable[[Callable[[BiasSource], object]], None]  # does something with each source

_UNKNOWN = "the array's state is unknown: it may hold parts of two frames. Mend any fault, then run `dmactl safe`."


class VisaArray(DMAArray):
    """Sources have no common latch, so a frame is set channel by channel, and undone if any part of it fails.

    Volts are flat [M] arrays, element k·L + l at that index.
    """

    def __init__(self, bench: Bench, clock: Clock | None = None) -> None:
        assert isinstance(bench.array, VisaArraySettings)
        super().__init__(bench.array, clock)
        self._slew = bench.array.slew
        self._last_step_at = -math.inf
        self._sources = [BiasSource(wiring, bench.array) for wiring in wirings(bench.array)]
        # Once one source answers, the others' faults wait for their first use, so that `safe` can park that one.
        faults = []
        for source in self._sources:
            try:
                source.link.connect()
                return
            except EquipmentError as fault:
                faults.append(fault)
        raise faults[0]

    @property
    def interruptions(self) -> int:  # type: ignore[override]
        return sum(max(0, source.link.connections - 1) for source in self._sources)

    def describe(self) -> Description:
        parts = [source.link.describe() for source in self._sources]
        return Description("; ".join(part.identity for part in parts), any(part.simulated for part in parts))

    def close(self) -> None:
        for source in self._sources:
            source.link.close()

    def read_frame(self) -> np.ndarray:
        bias, volts = self.settings.bias, self._present_volts()
        codes = bias.nearest_codes(volts)
        for source in self._sources:
            wiring = source.wiring
            own = volts[wiring.elements]
            exact = source.reachable(bias.volts(codes[wiring.elements]))
            for position in np.flatnonzero(abs(own - exact) > wiring.tolerance_volts)[:1]:
                below = math.floor((own[position] - bias.min) / bias.step_volts)
                raise EquipmentError(
                    f"{wiring.place(position)} is at {own[position]:.6g} V, between codes {below} "
                    f"({bias.volts(below):.6g} V) and {below + 1} ({bias.volts(below + 1):.6g} V), so this bench did "
                    "not set it. Run `dmactl safe`, or push a design."
                )
            source.check_terminals(own)
        return codes.reshape(self.settings.shape)

    def write_frame(self, codes: np.ndarray) -> None:
        previous = self._present_volts()
        try:
            self._move(previous, self.settings.bias.volts(codes).ravel(), self._each_until_a_fault)
        except EquipmentError as fault:
            if self._go_back(previous):
                raise EquipmentError(f"{fault} The array is back at its previous bias.") from fault
            raise StateUnknownError(f"{fault} Going back failed too, so {_UNKNOWN}") from fault
        except KeyboardInterrupt:
            if not self._go_back(previous):
                warn(_UNKNOWN)
            raise

    def safe(self) -> np.ndarray:
        """Park every source that answers, from whatever voltage it is at. Nothing is rolled back."""
        bias, codes = self.settings.bias, self.settings.safe_codes
        self._dmactl_applied, self.bias_changes = None, self.bias_changes + 1
        if failures := self._move_each(bias.volts(codes).ravel()):
            raise StateUnknownError(
                f"{len(failures)} of {len(self._sources)} bias sources could not be parked, so their elements' state "
                f"is unknown; any others are parked. The first fault: {failures[0]}"
            ) from failures[0]
        for source in self._sources:
            for position in source.switched_off()[:1]:
                warn(f"{source.wiring.place(position)} is switched off. It will give the safe bias once it is on.")
        wait_to_settle(self)
        return codes

    def _go_back(self, previous: np.ndarray) -> bool:
        """True once every source is at `previous` again."""
        try:
            return not self._move_each(previous)
        except KeyboardInterrupt:
            warn(_UNKNOWN)
            raise

    def _present_volts(self) -> np.ndarray:
        """What the elements are at. EquipmentError if an output is off, or outside the bench's range."""
        bias = self.settings.bias
        volts = np.empty(math.prod(self.settings.shape))
        for source in self._sources:
            source.check_ready()
            wiring = source.wiring
            own = volts[wiring.elements] = source.volts()
            for position in np.flatnonzero(abs(own - own.clip(bias.min, bias.max)) > wiring.tolerance_volts)[:1]:
                raise EquipmentError(
                    f"{wiring.place(position)} is at {own[position]:.6g} V, outside array.bias ({bias.min:g} to "
                    f"{bias.max:g} V). Run `dmactl safe` first."
                )
        return volts.clip(bias.min, bias.max)

    def _move(self, start: np.ndarray, target: np.ndarray, each: _Each) -> None:
        """Take the elements from `start` to `target` together, within the slew limit, and read them back."""
        each(lambda source: source.link.errors())  # what is in the queue already is not about these commands
        steps = max(1, math.ceil(abs(target - start).max() / self._slew.step)) if self._slew else 1
        for remaining in reversed(range(steps)):
            if self._slew:
                pause(max(0.0, self._last_step_at + self._slew.every - self.clock.now()), self.clock)
            try:
                each(partial(_send, target + (start - target) * (remaining / steps)))
            finally:
                self._last_step_at = self.clock.now()
        each(lambda source: source.confirm(target[source.wiring.elements]))

    def _each_until_a_fault(self, action: Callable[[BiasSource], object]) -> None:
        for source in self._sources:
            action(source)

    def _move_each(self, target: np.ndarray) -> list[EquipmentError]:
        """Take each source from wherever it is to `target`, whatever becomes of the others. Returns the failures."""
        failures: dict[BiasSource, EquipmentError] = {}
        start = target.copy()

        def each_that_works(action: Callable[[BiasSource], object]) -> None:
            for source in self._sources:
                try:
                    if source not in failures:
                        action(source)
                except EquipmentError as fault:
                    failures[source] = fault

        def prepare(source: BiasSource) -> None:
            source.learn_limits_near(target[source.wiring.elements])
            if self._slew:
                start[source.wiring.elements] = source.reachable(source.volts())

        each_that_works(prepare)
        self._move(start, target, each_that_works)
        return list(failures.values())


def _send(volts: np.ndarray, source: BiasSource) -> None:
    source.send(volts[source.wiring.elements])


def _preview(bench: Bench, codes: np.ndarray) -> list[bytes]:
    """The commands that leave each microstrip at its codes, without the steps of a ramp or the read-back."""
    assert isinstance(bench.array, VisaArraySettings)
    volts = bench.array.bias.volts(codes).ravel()
    messages = np.empty(volts.shape, object)
    for wiring in wirings(bench.array):
        for position, element in enumerate(wiring.elements):
            lines = wiring.commands(position, volts[element])
            messages[element] = "".join(line + wiring.profile.write_ending for line in lines)
    return ["".join(strip).encode("ascii") for strip in messages.reshape(bench.array.shape)]


def _addresses(bench: Bench) -> list[str]:
    assert isinstance(bench.array, VisaArraySettings)
    return [source.address for source in bench.array.sources if is_shared(bench.array.library)]


_TEMPLATE = """\
# Every element needs one channel. Take the comment marks off an entry for each bias source, and fill it in.
# sources:
#   - address: TCPIP::HOST::5025::SOCKET
#     profile: qdac2       # qdac2, e36312a, or the path of your own .yaml profile
#     channels: 1-24
#     drives: 0-23         # element k·L + l on each channel; by default those after the previous source's
#     gain: 1              # of an amplifier between the source and the elements
slew:                      # the bias ramps; without this section it jumps
  step: 1 V
  every: 10 ms
library: "@py"             # pyvisa-py; "@ivi" is a vendor's VISA
timeout: 2 s
"""

BACKEND = Backend(VisaArraySettings, VisaArray, template=_TEMPLATE, preview=_preview, addresses=_addresses)
