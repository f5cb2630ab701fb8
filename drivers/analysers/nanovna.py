"""The NanoVNA, NanoVNA-H and H4, through their text shell on a serial port."""

import re

import numpy as np

from dmactl.drivers.analysers.serial_vna import SerialAnalyser
from dmactl.drivers.analysers.vna_plan import SweepPlan
from dmactl.errors import EquipmentError, InputError
from dmactl.settings import VnaSettings

_PROMPT = "ch> "
_BANDWIDTH_CODES = {1000: 3, 300: 12, 100: 39, 30: 132, 10: 363}  # for firmware that takes 4000 / Hz − 1
_FIRST_WITH_SCAN, _FIRST_WITH_MASK = (0, 2, 0), (0, 7, 1)
# Scan's mask: frequency, S11 and S21. Only what it names is measured, and Enhanced Response corrects S21 with S11.
_MASK = 7
# `scan` takes any frequency, and returns noise beyond the firmware's. Some relatives go further, and say so in `info`.
_LOWEST_HZ, _HIGHEST_HZ = 600, 2.7e9
_RELATIVES_HZ = {"NanoVNA-F_V2": 3e9, "JNCRadio_VNA_3G": 3e9, "SV4401A": 4.4e9, "NanoVNA-F_V3": 6.3e9, "SV6301A": 6.3e9}
_RELATIVES_POINTS = {
    "JNCRadio_VNA_3G": (11, 1001),
    "NanoVNA-F_V3": (11, 801),
    "SV4401A": (101, 1001),
    "SV6301A": (101, 1001),
}
_WITHOUT_MASK = ("SV6301A",)


class NanoVna(SerialAnalyser):
    """Its drive strength is not in dBm, so `vna.power` is not used."""

    def __init__(self, port: str, settings: VnaSettings, plan: SweepPlan) -> None:
        self.name = f"the NanoVNA at {port}"
        self._plan, self._bandwidth_hz = plan, round(settings.if_bandwidth)
        self._scan = f"scan {plan.start_hz} {plan.stop_hz} {plan.points}"
        if self._bandwidth_hz not in _BANDWIDTH_CODES:
            choices = ", ".join(map(str, _BANDWIDTH_CODES))
            raise InputError(f"vna.if_bandwidth is {self._bandwidth_hz} Hz, but a NanoVNA offers {choices} Hz.")
        # Each point takes two measurements, and the synthesiser's settling on top.
        self._sweep_allowance_s = 2 * plan.points * (2 / self._bandwidth_hz + 0.005)
        self.frequencies_hz = np.linspace(plan.start_hz, plan.stop_hz, plan.points)
        super().__init__(port, settings.timeout)

    def identify(self) -> str:
        greeting = self.exchange(b"\r", lambda reply: reply == b"2" or _is_whole("", reply), "a blank line")
        if greeting == b"2":
            raise EquipmentError(f"{self.name} is a NanoVNA V2 or a LiteVNA. Set vna.profile to nanovna-v2.")
        version, info = " ".join(self._ask("version")), self._ask("info")
        numbers = re.search(r"([0-9]+)\.([0-9]+)(?:\.([0-9]+))?", version)
        self._version = tuple(int(part) for part in numbers.groups("0")) if numbers else ()
        if self._version < _FIRST_WITH_SCAN:
            raise EquipmentError(
                f"{self.name} gives its version as {version!r}. Update its firmware to 0.2.0 or later."
            )
        self._model = next((model for model in _RELATIVES_HZ if model in " ".join(info)), "")
        return f"{info[0] if info else 'NanoVNA'}, firmware {version}"

    def set_up(self) -> None:
        self._plan.check_within(_LOWEST_HZ, _RELATIVES_HZ.get(self._model, _HIGHEST_HZ), self.name)
        fewest, most = _RELATIVES_POINTS.get(self._model, (0, np.inf))  # the others say so themselves
        if not fewest <= self._plan.points <= most:
            raise EquipmentError(
                f"{self.name} ({self._model}) takes {fewest} to {most} points, and not {self._plan.points}. "
                "Set vna.points within that, and sounder.points too if you sound with it."
            )
        usage = " ".join(self._ask("bandwidth"))
        takes_code = "Hz)" in usage
        if usage == "bandwidth?" and self._bandwidth_hz == 1000:  # early firmware has that one only
            return
        command = f"bandwidth {_BANDWIDTH_CODES[self._bandwidth_hz] if takes_code else self._bandwidth_hz}"
        reply = self._ask(command)
        if reply and not (takes_code and "Hz)" in reply[-1]):
            raise self._refusal(command, reply)

    def measure(self) -> tuple[np.ndarray, np.ndarray]:
        if self._version >= _FIRST_WITH_MASK and self._model not in _WITHOUT_MASK:
            table = self._table(f"{self._scan} {_MASK}", 5, self._sweep_allowance_s)
            return table[:, 3] + 1j * table[:, 4], table[:, 0]
        if complaint := self._ask(self._scan, self._sweep_allowance_s):
            raise self._refusal(self._scan, complaint)
        axis_hz = self._table("frequencies", 1)[:, 0]
        return self._table("data 1", 2) @ [1, 1j], axis_hz

    def resume(self) -> None:
        self._ask("resume")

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
        request = f"{command}\r".encode("ascii")
        received = self.exchange(request, lambda reply: _is_whole(command, reply), f"`{command}`", extra_s)
        reply = received.decode("latin-1").removesuffix(_PROMPT).rpartition(_PROMPT)[2].partition(f"{command}\r\n")[2]
        return [line.strip() for line in reply.splitlines() if line.strip()]


def _is_whole(command: str, received: bytes) -> bool:
    return received.endswith(_PROMPT.encode()) and f"{command}\r\n".encode() in received
