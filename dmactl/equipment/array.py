"""What the controller knows of equipment: a DMAArray, a Sounder and a NetworkAnalyser."""

from abc import abstractmethod
from collections.abc import Callable
from functools import partial, wraps
from inspect import getattr_static, isfunction
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dmactl.equipment.addresses import array_addresses
from dmactl.equipment.base import Equipment
from dmactl.equipment.clock import Clock, SystemClock
from dmactl.equipment.reservation import Reservation
from dmactl.errors import EquipmentError, InputError, StateUnknownError, warn
from dmactl.settings import ArraySettings, Bench, find_backend


class NothingSentError(StateUnknownError):
    """The array has no read-back, and no frame is remembered for it."""


class DMAArray(Equipment):
    """K microstrips of L biased elements. A back end writes `describe`, `write_frame`, `read_frame` and `close`."""

    reads_back = True  # False where the user has accepted that `read` gives only the frame that was last sent
    interruptions = 0  # reboots, watchdog expiries and reconnections noticed so far: each may have moved the bias
    bias_changes = 0  # how often `apply` or `read` has found the codes to change; a sounder on a late stream watches it
    # Named so that no plug-in's own attributes meet them.
    _dmactl_reservation: Reservation | None = None
    _dmactl_applied: np.ndarray | None = None  # the [K,L] codes that `apply` last set, unless in doubt since

    def __init_subclass__(cls, **options: Any) -> None:
        """Send whatever a back end writes through the reservation, so that `dmactl safe` can stop any of them."""
        super().__init_subclass__(**options)
        for name in ("describe", "read_frame", "read", "write_frame", "apply", "safe", "close"):
            method = getattr_static(cls, name)
            if isfunction(method) and method is not getattr(DMAArray, name) and not hasattr(method, "is_reserved"):
                setattr(cls, name, _reserved(name, method))

    def __init__(self, settings: ArraySettings, clock: Clock | None = None) -> None:
        self.settings = settings
        self.clock = clock or SystemClock()

    @abstractmethod
    def write_frame(self, codes: np.ndarray) -> None:
        """Send checked [K,L] codes as one change, and return only once the equipment has confirmed them.

        Raise EquipmentError if the array kept its previous frame, StateUnknownError if that is not certain.
        """

    @abstractmethod
    def read_frame(self) -> np.ndarray:
        """Ask the equipment, not a cache, for the [K,L] codes that it holds."""

    def apply(self, codes: ArrayLike) -> np.ndarray:
        """Check [K,L] codes, put them on the array and wait for the bias to settle. Returns them as integers."""
        frame = checked_codes(codes, self.settings)
        before, self._dmactl_applied = self._dmactl_applied, None
        self.bias_changes += before is None or not np.array_equal(before, frame)
        self.write_frame(frame.copy())
        self._dmactl_applied = frame.copy()
        wait_to_settle(self)
        return frame

    def read(self) -> np.ndarray:
        """The [K,L] codes that the array holds now."""
        frame = self.read_frame()
        if self._dmactl_applied is not None and not np.array_equal(frame, self._dmactl_applied):
            self._dmactl_applied, self.bias_changes = None, self.bias_changes + 1
        try:
            return checked_codes(frame, self.settings)
        except InputError as fault:
            raise EquipmentError(f"the array holds a frame that the bench does not allow: {fault}") from None

    def safe(self) -> np.ndarray:
        """Put every element at the safe bias. Returns the [K,L] codes, once read back."""
        return apply_and_verify(self, self.settings.safe_codes)

    def feed_watchdog(self) -> None:
        """Called every few hundredths of a second while a job is idle, from another thread. It changes no output."""


def _reserved(name: str, method: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(method)
    def call(array: DMAArray, *arguments: Any, **options: Any) -> Any:
        reservation, own = array._dmactl_reservation, partial(method, array, *arguments, **options)
        if reservation is None:
            return own()
        if name == "close":
            return reservation.close_array(array, own)
        with reservation.operation(array, writes=name in ("write_frame", "apply", "safe")):
            return own()

    vars(call)["is_reserved"] = True
    return call


def wait_to_settle(array: DMAArray) -> None:
    """Wait `bias.settle`. A stopped job does not: `dmactl safe` waits in its place."""
    reservation = array._dmactl_reservation
    if reservation is None or not isinstance(array.clock, SystemClock):
        array.clock.sleep(array.settings.bias.settle)
    elif not reservation.handing_over:
        reservation.sleep(array.settings.bias.settle)


def checked_codes(codes: ArrayLike, settings: ArraySettings) -> np.ndarray:
    """The one gate before any byte is sent: a new [K,L] integer array, or InputError. Nothing is clipped."""
    try:
        frame = np.asarray(codes)
    except ValueError:
        raise InputError("codes must be a table with one row for each microstrip, all of one length.") from None
    if frame.shape != settings.shape:
        raise InputError(
            f"codes have shape {list(frame.shape)}, but the array is {list(settings.shape)} (microstrips, elements)."
        )
    if frame.dtype.kind not in "iuf":
        raise InputError(f"codes must be whole numbers, not {frame.dtype}.")
    top = settings.bias.top_code
    allowed = (frame >= 0) & (frame <= top) & (frame == np.floor(frame))
    if not allowed.all():
        strip, element = np.argwhere(~allowed)[0]
        raise InputError(
            f"microstrip {strip}, element {element}: code {frame[strip, element]} is not a whole number from 0 to "
            f"{top} (array.bias.bits is {settings.bias.bits})."
        )
    return frame.astype(np.int64)


def apply_and_verify(array: DMAArray, codes: ArrayLike) -> np.ndarray:
    """Apply [K,L] codes, then read them back separately. EquipmentError unless the array holds exactly those."""
    wanted = array.apply(codes)
    held = array.read()
    if not np.array_equal(held, wanted):
        strip, element = np.argwhere(held != wanted)[0]
        raise EquipmentError(
            f"the array does not hold what was sent: microstrip {strip}, element {element} reads code "
            f"{held[strip, element]}, not {wanted[strip, element]}. Check its supply and link with `dmactl doctor`."
        )
    return held


def open_array(bench: Bench, reservation: Reservation | None = None) -> DMAArray:
    """Connect to the bench's array. Its outputs stay as they are.

    Until it is closed, other processes are refused, and `dmactl safe` makes each call raise ParkedError. A job that
    may close it and connect again passes the same `reservation`, from `reserve_array`, each time.
    """
    for key, reason in bench.array.slips():  # a bench built in Python has not met `load_bench`
        raise InputError(f"{key}: {reason}")
    bias = bench.array.bias
    if abs((parked := float(bias.volts(bias.safe_code))) - bias.safe) > (bias.max - bias.min) / 100:
        warn(f"no code gives array.bias.safe ({bias.safe:g} V), so the elements park at {parked:.4g} V. Correct it.")
    held = reservation or Reservation(array_addresses(bench), "connection")
    try:
        return held.open(partial(find_backend("array", bench.array.backend).open, bench))
    except BaseException:
        if reservation is None:
            held.close()
        raise
