"""What wired boards share, whatever they speak: connecting, reconnecting and owning up to faults."""

from abc import abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager

from dmactl.drivers.boards.line import PortLostError
from dmactl.drivers.boards.serial_settings import SerialSettings
from dmactl.equipment import Description, DMAArray, EventKind, report_event
from dmactl.errors import EquipmentError, StateUnknownError
from dmactl.firmware_interface import NoReplyError


class SerialBoard(DMAArray):
    """After any fault, the next call opens the port if need be, and greets the board before it trusts it."""

    settings: SerialSettings
    connection_advice: str  # what to check when the board has never answered

    def __init__(self, settings: SerialSettings) -> None:
        """Connects, so a subclass calls this last."""
        super().__init__(settings)
        self.line = settings.line(self.explain)
        self._closed = self._was_silent = self._was_lost = False
        try:
            self.line.open()
            self._description = self.greet()
            if settings.identity and settings.identity not in self._description.identity:
                raise EquipmentError(
                    f"{settings.port}: this board is '{self._description.identity}', but array.identity asks for "
                    f"'{settings.identity}'. Check array.port."
                )
        except (NoReplyError, PortLostError) as fault:
            self.close()
            dtr = "" if settings.dtr or settings.on_network else " A board with native USB needs `array.dtr: true`."
            rate = "" if settings.on_network else f"that array.baud ({settings.baud}) is its rate, "
            raise EquipmentError(
                f"{settings.port}: {fault}. Check that it has power, that this is its port, {rate}and "
                f"{self.connection_advice}.{dtr}"
            ) from None
        except BaseException:
            self.close()
            raise
        self._trusted = True

    @abstractmethod
    def greet(self) -> Description:
        """Ask the board who it is, with queries only, and forget whatever was assumed of its state."""

    @staticmethod
    def explain(data: bytes) -> str:
        """A note for the trace on what these bytes mean."""
        return ""

    def report(self, kind: EventKind, text: str) -> None:
        self.interruptions += 1
        report_event(kind, f"{self.settings.port}: {text}")

    def describe(self) -> Description:
        return self._description

    def close(self) -> None:
        self._closed = True
        self.line.close()

    def greet_again(self) -> None:
        found = self.greet()
        if found != self._description:
            raise EquipmentError(
                f"the board was '{self._description.identity}' and is now '{found.identity}'. Plug the first one back"
            )

    @contextmanager
    def conversation(self) -> Iterator[None]:
        """Wraps every exchange. Whatever ends one early, Ctrl-C included, the board is not trusted afterwards."""
        if self._closed:
            raise EquipmentError(f"{self.settings.port}: this array has been closed. Open it again.")
        trusted, self._trusted = self._trusted, False
        try:
            if not trusted:
                if self._was_silent:
                    self.line.await_boot()
                self.line.open()
                self.greet_again()
                if self._was_lost:
                    self._was_lost = False
                    self.report("reconnection", "the board answers again.")
            yield
        except EquipmentError as fault:
            self._was_silent = isinstance(fault, NoReplyError)
            self._was_lost |= (lost := isinstance(fault, NoReplyError | PortLostError))
            advice = " Check its cable and power." if lost else ""
            raise StateUnknownError(
                f"{self.settings.port}: {str(fault).rstrip('.')}.{advice} The array's state is unknown."
            ) from None
        self._trusted, self._was_silent = True, False
