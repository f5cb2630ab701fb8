"""The NanoVNA V2 and the LiteVNA, through their binary protocol of registers and a FIFO on a serial port.

They sweep without end, and queue each point. A reading therefore restarts the sweep and empties the queue.
"""

import struct

import numpy as np

from dmactl.drivers.analysers.serial_vna import SerialAnalyser
from dmactl.drivers.analysers.vna_plan import SweepPlan
from dmactl.errors import EquipmentError, InputError, warn
from dmactl.settings import VnaSettings

_INDICATE, _READ, _READ_FIFO, _WRITE, _WRITE_2, _WRITE_8 = 0x0D, 0x10, 0x18, 0x20, 0x21, 0x23
_START, _STEP, _POINTS, _VALUES_PER_POINT, _MODE, _FIFO = 0x00, 0x10, 0x20, 0x22, 0x26, 0x30
_VERSIONS = range(0xF0, 0xF5)  # the variant, the protocol, the hardware, and the firmware's major and minor
_NO_OPERATIONS = bytes(10)  # enough to end any half-sent command
_GREETING = b"2\x02\x01"  # the reply to INDICATE, variant 2 and protocol 1
_BOOT_LOADER, _LEAVE_USB_MODE = 0xFF, 2

_RECORD = struct.Struct("<2i8x2iH6x")  # the outgoing wave, (the reflected one,) port 2's, and the point's index
_MOST_AT_ONCE, _MOST_POINTS = 255, 1023
_MOST_SWEEPS = 4  # to see every point: a full queue drops some
_POINT_S = 0.1  # an allowance, some three times what the slowest model needs

_LOWEST_HZ, _V2_RATED_HZ, _V2_HIGHEST_HZ, _LITE_HIGHEST_HZ = 50e3, 3e9, 4.4e9, 6.3e9
_PLUS_4 = 4  # the first hardware revision that is rated to the firmware's limit


class NanoVnaV2(SerialAnalyser):
    """Its S21 is raw, whatever calibration its screen shows. `vna.power` and `vna.if_bandwidth` are not used."""

    def __init__(self, port: str, settings: VnaSettings, plan: SweepPlan) -> None:
        self.name = f"the NanoVNA V2 or LiteVNA at {port}"
        if plan.points > _MOST_POINTS:
            raise InputError(f"vna.points is {plan.points}, but dmactl takes at most {_MOST_POINTS} from {self.name}.")
        step_hz = round((plan.stop_hz - plan.start_hz) / (plan.points - 1))
        self.frequencies_hz = plan.start_hz + step_hz * np.arange(plan.points, dtype=float)
        # One more point goes first and is dropped. It may have begun before the bias changed, and early firmware
        # spoils the first S21 of every sweep.
        self._plan = SweepPlan(plan.start_hz - step_hz, plan.stop_hz, plan.points + 1)
        self._step_hz, self._is_lite = step_hz, False
        super().__init__(port, settings.timeout)

    def identify(self) -> str:
        request = _NO_OPERATIONS + bytes([_INDICATE]) + b"".join(bytes([_READ, address]) for address in _VERSIONS)
        reply = self.exchange(request, _ends_greeting, "a request for its version")
        if b"ch> " in reply:
            raise EquipmentError(f"{self.name} has the text shell of the first NanoVNA. Set vna.profile to nanovna.")
        self._hardware, major, minor = reply[-3:]
        if major == _BOOT_LOADER:
            raise EquipmentError(f"{self.name} is waiting for a firmware update. Switch it off and on.")
        self._is_lite = (self._hardware, major) == (2, 2)
        model = "LiteVNA" if self._is_lite else "NanoVNA V2"
        self.name = f"the {model} at {self._port}"
        return f"{model}, hardware {self._hardware}, firmware {major}.{minor}"

    def set_up(self) -> None:
        self._plan.check_within(_LOWEST_HZ, _LITE_HIGHEST_HZ if self._is_lite else _V2_HIGHEST_HZ, self.name)
        if not self._is_lite and self._hardware < _PLUS_4 and self._plan.stop_hz > _V2_RATED_HZ:
            warn(f"{self.name} is rated to 3 GHz. It sweeps up to 4.4 GHz, but expect more noise there.")

    def measure(self) -> tuple[np.ndarray, None]:
        count = self._plan.points
        request = b"".join(
            [
                struct.pack("<BBQ", _WRITE_8, _START, self._plan.start_hz),
                struct.pack("<BBQ", _WRITE_8, _STEP, self._step_hz),
                struct.pack("<BBH", _WRITE_2, _POINTS, count),
                struct.pack("<BBH", _WRITE_2, _VALUES_PER_POINT, 1),
                bytes([_WRITE, _FIFO, 0]),
            ]
        )
        points: dict[int, complex] = {}
        taken = 0
        while len(points) < count and taken < _MOST_SWEEPS * count:
            records = self._read_fifo(min(count - len(points), _MOST_AT_ONCE), after=request)
            request, taken = b"", taken + len(records)
            for index, outgoing, through in records:
                if not points and index:  # what comes before the start of a sweep may be old
                    continue
                if index >= count or not outgoing:
                    raise self._garbled()
                points[index] = through / outgoing
        if len(points) < count:
            raise self._garbled()
        return np.array([points[index] for index in range(1, count)]), None

    def resume(self) -> None:
        if self._is_lite:  # a V2's early firmware takes this for a request to stream raw samples
            self.exchange(bytes([_WRITE, _MODE, _LEAVE_USB_MODE]), lambda reply: True, "")

    def _read_fifo(self, count: int, after: bytes) -> list[tuple[int, complex, complex]]:
        size, request = count * _RECORD.size, after + bytes([_READ_FIFO, _FIFO, count])
        reply = self.exchange(request, lambda reply: len(reply) >= size, "a request for a sweep", count * _POINT_S)
        if len(reply) > size:
            raise self._garbled()
        return [(index, complex(*parts[:2]), complex(*parts[2:])) for *parts, index in _RECORD.iter_unpack(reply)]

    def _garbled(self) -> EquipmentError:
        self._in_step = False
        return EquipmentError(
            f"{self.name} sent points that are not those of its sweep. Close any other program that uses it, and check "
            "its USB cable."
        )


def _ends_greeting(received: bytes) -> bool:
    """Points that an earlier program asked for may come first."""
    return received[-6:-3] == _GREETING or b"ch> " in received
