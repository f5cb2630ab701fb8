"""The NanoVNA, NanoVNA-H and H4, through their text shell on a serial port."""

import re
import time
from contextlib import suppress

import numpy as np
import serial

from dmactl.core import Description, EquipmentError, InputError, VnaSettings
from dmactl.drivers.analysers.vna_plan import CheckedAnalyser, SweepPlan
from dmactl.drivers.boards.serial_port import open_port

_BAUD = 115_200
_PROMPT = "ch> "
_READ_SLICE_S = 0.05
_LONGEST_COMMAND = 47  # the shell drops what follows, without a word
_BANDWIDTH_CODES = {1000: 3, 300: 12, 100: 39, 30: 132, 10: 363}  # for firmware that takes 4000 / Hz − 1
_FIRST_WITH_SCAN, _FIRST_WITH_MASK = (0, 2, 0), (0, 7, 1)
_FREQUENCY_AND_S21 = 5  # scan's output mask


class NanoVna(CheckedAnalyser):
    """Its drive strength is not in dBm, so `vna.power` is not used."""

    def __init__(self, port: str, settings: VnaSettings, plan: SweepPlan) -> None:
        self.name = f"the NanoVNA at {port}"
        self._port_name, self._timeout_s = port, settings.timeout
        self._bandwidth_hz = round(settings.if_bandwidth)
        self._scan = f"scan {plan.start_hz} {plan.stop_hz} {plan.points}"
        if self._bandwidth_hz not in _BANDWIDTH_CODES:
            choices = ", ".join(map(str, _BANDWIDTH_CODES))
            raise InputError(f"vna.if_bandwidth is {self._bandwidth_hz} Hz, but a NanoVNA offers {choices} Hz.")
        if len(f"{self._scan} {_FREQUENCY_AND_S21}") > _LONGEST_COMMAND:
            raise InputError("the sweep is far beyond a NanoVNA's frequencies. Correct array.frequency.")
        # Each point takes two measurements, and the synthesiser's settling on top.
        self._sweep_allowance_s = 2 * plan.points * (2 / self._bandwidth_hz + 0.005)
        self.frequencies_hz = np.linspace(plan.start_hz, plan.stop_hz, plan.points)
        self._port: serial.Serial | None = None
        self._in_step = False
        self._identity = ""
        try:
            self.sweep()  # only a scan shows whether the firmware accepts these frequencies
        except BaseException:
            self.close()
            raise

    def describe(self) -> Description:
        return Description(f"{self._identity} at {self._port_name}")

    def close(self) -> None:
        if self._in_step:
            with suppress(EquipmentError):
                self._ask("resume")  # a scan leaves the screen frozen
        self._release()

    def acquire(self) -> tuple[np.ndarray, np.ndarray]:
        if not self._in_step:
            self._connect()
        if self._version >= _FIRST_WITH_MASK:
            table = self._table(f"{self._scan} {_FREQUENCY_AND_S21}", 3, self._sweep_allowance_s)
            return table[:, 1] + 1j * table[:, 2], table[:, 0]
        if complaint := self._ask(self._scan, self._sweep_allowance_s):
            raise self._refusal(self._scan, complaint)
        axis_hz = self._table("frequencies", 1)[:, 0]
        return self._table("data 1", 2) @ [1, 1j], axis_hz

    def _release(self) -> None:
        port, self._port, self._in_step = self._port, None, False
        if port is not None:
            with suppress(OSError):
                port.close()

    def _connect(self) -> None:
        self._release()
        self._port = open_port(self._port_name, _BAUD, _READ_SLICE_S)
        self._ask("")  # ends any half-typed line
        version, info = " ".join(self._ask("version")), self._ask("info")
        self._in_step = False  # until it is set up
        identity = f"{info[0] if info else 'NanoVNA'}, firmware {version}"
        numbers = re.search(r"([0-9]+)\.([0-9]+)(?:\.([0-9]+))?", version)
        self._version = tuple(int(part) for part in numbers.groups("0")) if numbers else ()
        if self._version < _FIRST_WITH_SCAN:
            raise EquipmentError(
                f"{self.name} gives its version as {version!r}. Update its firmware to 0.2.0 or later."
            )
        if self._identity not in ("", identity):
            raise EquipmentError(f"{self.name} was {self._identity!r} and is now {identity!r}. Check the USB cables.")
        self._identity = identity
        self._set_bandwidth()

    def _set_bandwidth(self) -> None:
        usage = " ".join(self._ask("bandwidth"))
        takes_code = "Hz)" in usage
        if usage == "bandwidth?" and self._bandwidth_hz == 1000:  # early firmware has that one only
            return
        command = f"bandwidth {_BANDWIDTH_CODES[self._bandwidth_hz] if takes_code else self._bandwidth_hz}"
        reply = self._ask(command)
        if reply and not (takes_code and "Hz)" in reply[-1]):
            self._in_step = False
            raise self._refusal(command, reply)

    def _table(self, command: str, columns: int, extra_s: float = 0.0) -> np.ndarray:
        lines = self._ask(command, extra_s)
        try:
            return np.array([[float(word) for word in line.split()] for line in lines]).reshape(len(lines), columns)
        except ValueError:
            raise self._refusal(command, lines) from None

    def _refusal(self, command: str, lines: list[str]) -> EquipmentError:
        return EquipmentError(
            f"{self.name} answered `{command}` with {' '.join(lines)[:80]!r}. Check array.frequency and the vna "
            "section (span, points, if_bandwidth) against its limits."
        )

    def _ask(self, command: str, extra_s: float = 0.0) -> list[str]:
        """The lines between the command's own echo and the prompt. Whatever comes before the echo is stale."""
        assert self._port is not None
        self._in_step = False
        wait_s = self._timeout_s + extra_s
        deadline = time.monotonic() + wait_s
        echo, received = f"{command}\r\n", ""
        try:
            self._port.write(f"{command}\r".encode("ascii"))
            while not (echo in received and received.endswith(_PROMPT)):
                if not command and received == "2" and not self._identity:
                    raise EquipmentError(
                        f"{self.name} is a NanoVNA V2 or a LiteVNA, whose binary protocol dmactl does not speak. "
                        "Save Touchstone files with its own program, and use `dmactl calibrate --from`."
                    )
                if time.monotonic() > deadline:
                    raise EquipmentError(
                        f"{self.name} did not answer {f'`{command}` ' if command else ''}within {wait_s:.3g} s. "
                        "Check that vna.address is its port, and that it is switched on."
                    )
                received += self._port.read(self._port.in_waiting or 1).decode("latin-1")
        except OSError as fault:
            self._release()  # while the old node is held, the device comes back under another name
            raise EquipmentError(f"{self.name} was disconnected ({fault}). Check its USB cable.") from fault
        self._in_step = True
        reply = received.removesuffix(_PROMPT).rpartition(_PROMPT)[2].partition(echo)[2]
        return [line.strip() for line in reply.splitlines() if line.strip()]
