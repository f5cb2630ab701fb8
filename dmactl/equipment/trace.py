"""What goes over the wire, and what befalls the equipment, through the standard `logging`."""

import logging
from typing import Literal

WIRE = logging.getLogger("dmactl.wire")
EVENTS = logging.getLogger("dmactl.events")

EventKind = Literal["reboot", "watchdog", "reconnection", "no_answer", "restored"]

_TEXT_BYTES = frozenset(range(32, 127)) | frozenset(b"\t\r\n")


def trace_wire(address: str, direction: Literal[">", "<"], data: bytes, note: str = "") -> None:
    """Log bytes sent to (>) or received from (<) equipment: text in quotes, and anything else in hexadecimal."""
    if data and WIRE.isEnabledFor(logging.DEBUG):
        shown = repr(data.decode("ascii")) if _TEXT_BYTES.issuperset(data) else data.hex(" ")
        WIRE.debug("%s %s %s%s", address, direction, shown, f"  ({note})" if note else "")


def report_event(kind: EventKind, text: str) -> None:
    """Log something that may have disturbed the bias or a measurement. A run stores these."""
    EVENTS.info("%s", text, extra={"kind": kind})
