"""The side of `dmactl safe`: getting the array from whichever job has it."""

import time
from collections.abc import Callable
from typing import TypeVar

from dmactl.equipment.addresses import array_addresses
from dmactl.equipment.ownership import InUseError, last_signals, send_signal
from dmactl.equipment.reservation import POLL_S, Reservation
from dmactl.errors import EquipmentError, warn
from dmactl.settings import Bench

Result = TypeVar("Result")

_GRACE_S = 0.5  # a holder that gives no sign for this long is suspended, or hangs
_SILENT_LIMIT_S = 10.0  # to keep trying, where equipment admits only the holder's connection
_BUSY_LIMIT_S = 60.0  # to wait for a holder that says it is moving the bias


def take_over(bench: Bench, park: Callable[[Reservation], Result]) -> tuple[Result, str | None]:
    """Stop the job that has the bench's array, and call `park`. Returns its result, and a description of that job."""
    addresses, holder = array_addresses(bench), None
    began = heard = time.monotonic()
    signals = last_signals(addresses, "busy")
    while True:
        try:
            reservation = Reservation(addresses, "parking")
        except InUseError as refusal:
            holder = refusal.holder
        else:
            with reservation:
                return park(reservation), holder
        send_signal(addresses, "stop")
        now = time.monotonic()
        if (newest := last_signals(addresses, "busy")) != signals:
            signals, heard = newest, now
        overdue = now > min(began + _BUSY_LIMIT_S, heard + _SILENT_LIMIT_S)
        if overdue or now > heard + _GRACE_S:
            try:
                result = park(Reservation(addresses, "overriding"))
            except EquipmentError as fault:
                if overdue:
                    raise type(fault)(f"{fault} {holder} has the array and does not let go: end it.") from None
                time.sleep(_GRACE_S)
            else:
                warn(f"{holder} did not answer, so the array was parked without it. It stops when it next runs.")
                return result, holder
        time.sleep(POLL_S)
