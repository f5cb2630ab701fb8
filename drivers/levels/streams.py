"""Sources that report in JSON on their own clock: a file that grows, and a WebSocket."""

import json
import re
import time
from abc import abstractmethod
from contextlib import ExitStack
from typing import Any

from dmactl.drivers.levels.numbers import field_names, field_values, level_of
from dmactl.drivers.levels.settings import PowerSounderSettings
from dmactl.equipment import Description, LevelSounder, NoReadingError, check_all_jobs, trace_wire
from dmactl.errors import EquipmentError, InputError, suggest
from dmactl.settings import Bench

_SUBSCRIBE = '{"cmd": "metrics_subscribe"}'  # srsRAN's
_LONGEST_REPORT = 1 << 22
_POLL_S = 0.002
_PROMPTLY = 0.15  # of a report's period: a pattern set this soon after one fills nearly all of the next
_REPORT_START = re.compile(r"^[{\[]", re.MULTILINE)


class StreamSounder(LevelSounder):
    """A report is a mean over its period, so one that began well before the call is passed over."""

    def __init__(self, bench: Bench, settings: PowerSounderSettings, name: str) -> None:
        self._bench, self._settings, self._name = bench, settings, name
        self._unread = ""
        self._names: set[str] = set()  # of the fields seen since the last number
        self._fresh_until = 0.0

    @abstractmethod
    def _receive(self, wait_s: float) -> str:
        """What has arrived, after waiting at most this long for it."""

    def describe(self) -> Description:
        return Description(f"{self._settings.field} from {self._name}")

    def level(self, index: int) -> float:
        missed = False
        while text := self._receive(0):
            missed |= bool(self._values(text))
        if missed or time.monotonic() > self._fresh_until:
            self._next_value()
        began, value = time.monotonic(), self._next_value()
        self._fresh_until = time.monotonic() + _PROMPTLY * (time.monotonic() - began)
        return level_of(value, self._bench)

    def _next_value(self) -> Any:
        settings, deadline = self._settings, time.monotonic() + self._settings.timeout
        self._names.clear()
        while (left := deadline - time.monotonic()) > 0:
            check_all_jobs()
            if values := self._values(self._receive(min(left, 0.1))):
                return values[-1]
        if not self._names:
            raise NoReadingError(
                f"{self._name} was silent for {settings.timeout:g} s. Check that it is reporting JSON, and raise "
                "sounder.timeout if its period is longer."
            )
        advice = "Check sounder.where." if settings.field in self._names else suggest(settings.field or "", self._names)
        raise NoReadingError(f"{self._name} reported, but with no {settings.field}. Is the link up? {advice}")

    def _values(self, text: str) -> list[Any]:
        """In the reports that this completes. A report starts a line, and may be indented over many."""
        self._unread = (self._unread + text.replace("\r", "\n"))[-_LONGEST_REPORT:]
        values, decoder, done = [], json.JSONDecoder(), 0
        for start in _REPORT_START.finditer(self._unread if text else ""):
            if start.start() >= done:
                try:
                    report, done = decoder.raw_decode(self._unread, start.start())
                except (ValueError, RecursionError):  # unfinished, or spoilt and then passed by the next
                    continue
                self._names |= field_names(report)
                values += field_values(report, self._settings)
        self._unread = self._unread[done:].lstrip() if done else self._unread
        return values


class FileSounder(StreamSounder):
    """The file is opened for each look, so its writer may replace it, on Windows too."""

    def __init__(self, bench: Bench, settings: PowerSounderSettings) -> None:
        assert settings.file is not None
        super().__init__(bench, settings, str(settings.file))
        if not settings.file.is_file():
            raise InputError(
                f"sounder.file: there is no file {settings.file}. Start what writes it, or correct the key."
            )
        self._path, status = settings.file, settings.file.stat()
        self._place, self._identity = status.st_size, status.st_ino

    def _receive(self, wait_s: float) -> str:
        try:
            status = self._path.stat()
            if status.st_size < self._place or status.st_ino != self._identity:
                self._place, self._identity, self._unread = 0, status.st_ino, ""
            with self._path.open("rb") as file:
                file.seek(max(self._place, status.st_size - _LONGEST_REPORT))
                data, self._place = file.read(), file.tell()
        except (FileNotFoundError, PermissionError):  # it is being replaced
            data = b""
        if not data:
            time.sleep(min(wait_s, _POLL_S))
        trace_wire(self._name, "<", data)
        return data.decode("utf-8-sig", errors="replace")

    def close(self) -> None:
        """Nothing stays open."""


class WebSocketSounder(StreamSounder):
    def __init__(self, bench: Bench, settings: PowerSounderSettings) -> None:
        from websockets.exceptions import WebSocketException
        from websockets.sync.client import connect

        super().__init__(bench, settings, settings.address or "")
        self._faults, self._opened = (OSError, WebSocketException), ExitStack()
        try:
            connection = connect(
                self._name,
                proxy=None,
                open_timeout=settings.timeout,
                close_timeout=1,
                ping_interval=None,
                max_queue=None,
            )
            self._socket = self._opened.enter_context(connection)
            trace_wire(self._name, ">", (settings.query or _SUBSCRIBE).encode())
            self._socket.send(settings.query or _SUBSCRIBE)
        except (*self._faults, ValueError) as fault:
            self.close()
            raise self._unreachable(fault) from None

    def _receive(self, wait_s: float) -> str:
        try:
            message = self._socket.recv(wait_s, decode=False)
        except TimeoutError:
            return ""
        except self._faults as fault:
            raise self._unreachable(fault) from None
        trace_wire(self._name, "<", message)
        return f"\n{message.decode(errors='replace').strip()}"

    def _unreachable(self, fault: Exception) -> EquipmentError:
        return EquipmentError(
            f"the WebSocket at {self._name} cannot be reached ({fault}). Check that it is serving, and sounder.address."
        )

    def close(self) -> None:
        self._opened.close()
