"""The part of a Keysight PNA's language that a transmission measurement needs, with its traps."""

from collections.abc import Callable, Iterable

import numpy as np

from dmactl.drivers import VIRTUAL_SERIAL
from dmactl.sims.virtual.scpi import Reply, ScpiError, ScpiInstrument, number_within

# Each numeric setting's value at power-on, and its limits.
_SETTINGS = {
    "SENS1:FREQ:STAR": (1e7, 1e3, 2e12),
    "SENS1:FREQ:STOP": (2e10, 1e3, 2e12),
    "SENS1:SWE:POIN": (201, 1, 100_001),
    "SENS1:BWID": (1e5, 1, 15e6),
    "SOUR:POW": (-5, -90, 13),
}
_SETTING = f"({'|'.join(_SETTINGS)})"


class VirtualPna(ScpiInstrument):
    """The trace changes only when a sweep is triggered, and is half old until the client has waited for the end."""

    def __init__(self, measure: Callable[[np.ndarray], np.ndarray]) -> None:
        """`measure` gives [F] S21 at [F] hertz."""
        super().__init__(
            f"Keysight Technologies,N5222B,{VIRTUAL_SERIAL},A.13.95.09",
            {
                r"SENS1:SWE:MODE (SING|HOLD)": self._set_mode,
                r"\*OPC\?": self._finish,
                r"CALC1:DATA\? SDATA": self._data,
                r"SENS1:AVER:CLE": self._clear_average,
                r"SENS1:AVER (ON|OFF)": lambda state: self._choose("averaging", state),
                r"CALC1:PAR:SEL '(\w+)'": self._select,
                r"CALC1:PAR:EXT '(\w+)',(S[12][12])": self._define,
                r"CALC1:PAR:CAT:EXT\?": lambda: _quoted(f"{name},{kind}" for name, kind in self._parameters.items()),
                r"DISP:WIND:CAT\?": lambda: _quoted(self._displayed),
                r"DISP:WIND:TRAC([0-9]+):FEED '\w+'": self._display,
                rf"{_SETTING}\?": lambda header: f"{self._values[header.upper()]:+.11E}",
                rf"{_SETTING} (\S+)": self._set,
                r"SENS1:SWE:TIME\?": lambda: f"{self._values['SENS1:SWE:POIN'] / self._values['SENS1:BWID']:+.11E}",
                r"SENS1:SWE:TYPE (LIN|LOG)": lambda kind: self._choose("type", kind),
                r"SENS1:SWE:TYPE\?": lambda: self._choices["type"],
                r"OUTP (ON|OFF|1|0)": lambda state: self._choose("rf", "1" if state.upper() in ("ON", "1") else "0"),
                r"OUTP\?": lambda: self._choices["rf"],
                r"TRIG:SOUR (IMM|MAN|EXT)": lambda source: self._choose("trigger", source),
                r"FORM (ASC,0|REAL,64)": lambda layout: self._choose("format", layout),
                r"FORM:BORD (NORM|SWAP)": lambda order: self._choose("order", order),
            },
        )
        self._measure = measure
        self._values: dict[str, float] = {header: initial for header, (initial, _, _) in _SETTINGS.items()}
        self._choices = {"averaging": "OFF", "trigger": "IMM", "format": "ASC,0", "order": "NORM"}
        self._choices |= {"type": "LIN", "rf": "1"}  # only reported: they do not change the trace
        self._parameters, self._selected, self._displayed = {"CH1_S11_1": "S11"}, "CH1_S11_1", ["1"]
        self._clear_trace()

    def _clear_trace(self) -> None:
        start, stop, points = (self._values[f"SENS1:{key}"] for key in ("FREQ:STAR", "FREQ:STOP", "SWE:POIN"))
        self._axis_hz = np.linspace(start, stop, int(points))
        self._trace = self._finished_trace = np.zeros(int(points), complex)
        self._clear_average()

    def _clear_average(self) -> None:
        self._averaged = 0

    def _choose(self, key: str, choice: str) -> None:
        self._choices[key] = choice.upper()

    def _set(self, header: str, argument: str) -> None:
        self._values[header.upper()] = number_within(argument, *_SETTINGS[header.upper()][1:])
        self._clear_trace()

    def _define(self, name: str, parameter: str) -> None:
        if name in self._parameters:
            raise ScpiError('+110,"Duplicate measurement name"')
        self._parameters[name] = parameter.upper()

    def _display(self, number: str) -> None:
        if number in self._displayed:
            raise ScpiError('+111,"Duplicate trace number"')
        self._displayed.append(number)

    def _select(self, name: str) -> None:
        if name not in self._parameters:
            raise ScpiError('-224,"Illegal parameter value"')
        self._selected = name

    def _set_mode(self, mode: str) -> None:
        if mode.upper() == "HOLD" or self._choices["trigger"] != "IMM":
            return
        self._averaged = self._averaged + 1 if self._choices["averaging"] == "ON" else 1
        share = 1 / self._averaged
        self._finished_trace = (1 - share) * self._trace + share * self._measure(self._axis_hz)
        half = len(self._trace) // 2
        self._trace = np.concatenate([self._finished_trace[:half], self._trace[half:]])

    def _finish(self) -> str:
        self._trace = self._finished_trace
        return "+1"

    def _data(self) -> Reply:
        # Only transmission is modelled: the other parameters read as a perfect match.
        numbers = (self._trace * (self._parameters[self._selected] == "S21")).view(float)
        if self._choices["format"] == "ASC,0":
            return ",".join(f"{number:+.11E}" for number in numbers)
        payload = numbers.astype("<f8" if self._choices["order"] == "SWAP" else ">f8").tobytes()
        return f"#{len(str(len(payload)))}{len(payload)}".encode() + payload


def _quoted(items: Iterable[str]) -> str:
    return f'"{",".join(items)}"'
