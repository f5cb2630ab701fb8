"""The bench keys of the `serial` back end."""

import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, TypeAdapter, model_validator

from dmactl.drivers.boards.line import Line
from dmactl.drivers.boards.network_line import NetworkLine, is_network, parse_url
from dmactl.drivers.boards.serial_port import SerialLine, check_port_name
from dmactl.drivers.boards.text_layout import Layout
from dmactl.drivers.boards.text_settings import TextSettings
from dmactl.errors import InputError
from dmactl.model import FrameLayout
from dmactl.settings import ArraySettings, FilePath, Seconds


def _located(port: Any) -> Any:
    """A device path is relative to the bench file, like any other path."""
    if not isinstance(port, str | Path):
        return port
    if is_network(str(port)):
        parse_url(str(port))
        return str(port)
    if "://" in str(port):
        raise InputError(f"{port!r} is not a serial port, nor tcp://HOST:PORT or udp://HOST:PORT.")
    name = check_port_name(str(port))
    if sys.platform == "win32" or re.fullmatch(r"(\\\\\.\\)?COM[0-9]+", name, re.IGNORECASE):
        return name
    return str(TypeAdapter(FilePath).validate_python(port))


class SerialSettings(ArraySettings):
    port: Annotated[str | None, BeforeValidator(_located)] = None
    """A device path, a COM name, `tcp://HOST:PORT` or `udp://HOST:PORT`. On Linux `/dev/serial/by-id/...` survives
    replugging."""
    baud: int = Field(115200, ge=300, le=12_000_000)
    """Of a serial port."""
    timeout: Seconds = Field(0.25, gt=0, le=60)
    """The wait for one reply, beyond its time on the wire."""
    boot_time: Seconds = Field(2.5, le=60)
    """How long a restarting board may be silent. A request is repeated for this long."""
    dtr: bool = sys.platform != "win32"
    """Raise DTR and RTS on opening, as boards with native USB need. On Windows the default is false, which spares a
    reset."""
    identity: str | None = None
    """Text that the board's identity must contain."""
    watchdog: Seconds = Field(0.0, le=30 * 86400)
    """The board parks itself after this long without a request. 0 s holds for ever."""
    text: TextSettings | None = None
    """The dialogue of a board with its own firmware. Without it, dmactl speaks its wire protocol."""

    @model_validator(mode="after")
    def _suits_the_protocol(self) -> Self:
        if 0 < self.watchdog < 0.1:
            raise ValueError("watchdog must be 0 s (off), or at least 100 ms.")
        if self.text:
            if self.watchdog:
                raise ValueError("a text board has no watchdog that dmactl can set. Remove `watchdog`.")
            if self.identity and not self.text.identify:
                raise ValueError("identity cannot be checked without text.identify, the line that asks for it.")
            self.text.check_against(self)
        return self

    @property
    def on_network(self) -> bool:
        return is_network(self.port or "")

    def line(self, explain: Callable[[bytes], str]) -> Line:
        if self.port is None:
            raise InputError(
                "no serial port is named. Set array.port, or give --port: /dev/ttyACM0, COM3 or tcp://HOST:PORT, say."
            )
        if self.on_network:
            return NetworkLine(self.port, self.boot_time, explain)
        return SerialLine(self.port, self.baud, self.dtr, self.boot_time, explain)

    def wire_time_s(self, wire_bytes: int) -> float:
        """At `baud`, on a network too, where a bridge to a serial line may stand before the board."""
        return 10 * wire_bytes / self.baud

    def reply_timeout_s(self, wire_bytes: int) -> float:
        return self.timeout + self.wire_time_s(wire_bytes)

    def frame_layout(self) -> FrameLayout:
        if self.text is None:
            return super().frame_layout()
        layout = Layout(self, self.text)
        return FrameLayout(layout.order, layout.places, self.text.bit_order)
