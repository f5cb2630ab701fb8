"""Sources that answer when they are asked: an instrument, a VNA, a function and a program."""

import re
import shutil
import subprocess
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from dmactl.drivers.levels.numbers import level_of
from dmactl.drivers.levels.settings import PowerSounderSettings
from dmactl.drivers.profile import Profile
from dmactl.drivers.visa_link import VisaLink
from dmactl.equipment import Description, LevelSounder, NoReadingError
from dmactl.errors import EquipmentError, InputError
from dmactl.model import decibels
from dmactl.settings import Bench

VIRTUAL_QUERY = "VIRTUAL:LEVEL?"  # only `dmactl emulate` answers it
_S21_POINTS, _S21_SPAN_HZ = 5, 400.0  # not every analyser has a zero span


class _Unidentified(VisaLink):
    """A modem need not know `*IDN?`, so it is sent nothing but the user's own query."""

    def _identify(self) -> str:
        return "a source of one number"


class QuerySounder(LevelSounder):
    def __init__(self, bench: Bench, settings: PowerSounderSettings) -> None:
        address = re.sub(r"(?i)^tcp://(.+):([0-9]+)/?$", r"TCPIP::\1::\2::SOCKET", settings.address or "")
        self._bench, self._query = bench, settings.query or ""
        self._link = _Unidentified(address, Profile(model="source", identity=""), settings.library, settings.timeout)

    def describe(self) -> Description:
        return Description(self._link.describe().identity, simulated=self._query == VIRTUAL_QUERY)

    def level(self, index: int) -> float:
        from pyvisa.constants import StatusCode

        try:
            reply = self._link.ask(self._query)
        except EquipmentError as fault:
            if getattr(fault.__cause__, "error_code", None) != StatusCode.error_timeout:
                raise
            raise NoReadingError(
                f"{self._link.name} was silent for {self._link.timeout_s:g} s after `{self._query}`. Check "
                "sounder.query, and raise sounder.timeout if it is slow."
            ) from None
        return level_of(reply, self._bench)

    def close(self) -> None:
        self._link.close()


class S21Sounder(LevelSounder):
    """The cables stay as they are: no switch is moved."""

    may_lag = False

    def __init__(self, bench: Bench) -> None:
        from dmactl.drivers.analysers.vna import open_analyser
        from dmactl.drivers.analysers.vna_plan import SweepPlan

        self._analyser = open_analyser(bench.vna, SweepPlan.about(bench.array.frequency, _S21_SPAN_HZ, _S21_POINTS))

    def describe(self) -> Description:
        return self._analyser.describe()

    def level(self, index: int) -> float:
        return float(decibels(abs(np.mean(self._analyser.sweep())) ** 2))

    def close(self) -> None:
        self._analyser.close()


class FunctionSounder(LevelSounder):
    """`function()` gives the number, its text, or None."""

    def __init__(self, bench: Bench, function: Callable[[], object]) -> None:
        self._bench, self._function = bench, function

    def describe(self) -> Description:
        return Description(getattr(self._function, "__name__", None) or str(self._function))

    def level(self, index: int) -> float:
        return level_of(self._function(), self._bench)

    def close(self) -> None:
        """There is no connection to release."""


@dataclass(frozen=True)
class Program:
    """Called, it runs without a shell, and gives what it printed."""

    words: Sequence[str]
    timeout_s: float

    def __post_init__(self) -> None:
        if not self.words or not shutil.which(self.words[0]):
            raise InputError(
                f"there is no program {next(iter(self.words), '')!r} to run. Give its path. It runs without a shell, "
                "so name a script's interpreter first, and put pipes inside the script."
            )

    def __str__(self) -> str:
        return f"the program {self.words[0]}"

    def __call__(self) -> bytes:
        try:
            done = subprocess.run(self.words, stdin=subprocess.DEVNULL, capture_output=True, timeout=self.timeout_s)
        except subprocess.TimeoutExpired:
            raise NoReadingError(f"{self} did not end within {self.timeout_s:g} s. Raise sounder.timeout.") from None
        if done.returncode:
            complaint = done.stderr.decode(errors="replace").strip()[-200:]
            raise NoReadingError(f"{self} ended with status {done.returncode}. {complaint}".strip())
        return done.stdout
