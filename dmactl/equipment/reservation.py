"""A job's hold on its array, which `dmactl safe` can end at any moment.

Every call to the array passes through `Reservation.operation`, which refuses once a stop has been requested. A thread
watches for that request, so the job need not: it parks the array, closes it and lets its addresses go.
"""

from __future__ import annotations

import sys
import threading
import time
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Literal, Protocol, Self, TypeVar

from dmactl.equipment.addresses import array_addresses
from dmactl.equipment.clock import Clock, SystemClock
from dmactl.equipment.ownership import Claim, send_signal
from dmactl.equipment.trace import report_event
from dmactl.errors import DmactlError, ParkedError
from dmactl.settings import Bench

POLL_S = 0.025

# job: lasts through reconnections, and feeds the board's watchdog. connection: lasts while one array is open.
# parking: that of `dmactl safe`, which nothing stops. overriding: the same, without the locks of a holder that hangs.
Purpose = Literal["job", "connection", "parking", "overriding"]


class Parkable(Protocol):
    """What a reservation needs of an array."""

    def safe(self) -> object: ...

    def feed_watchdog(self) -> None: ...

    def close(self) -> None: ...


Opened = TypeVar("Opened", bound=Parkable)

_operating: ContextVar[Reservation | None] = ContextVar("operating", default=None)
_stoppable: weakref.WeakSet[Reservation] = weakref.WeakSet()


class Reservation:
    """Keeps other processes off the array at `addresses`. With no address, as for the twin, it does nothing."""

    def __init__(self, addresses: Sequence[str], purpose: Purpose) -> None:
        self.addresses, self.purpose = addresses, purpose
        self.has_written = False
        self._turn = threading.RLock()  # one thread at a time talks to the array
        self._arrays: weakref.WeakValueDictionary[int, Parkable] = weakref.WeakValueDictionary()  # the open ones
        self._claim: Claim | None = None
        self._released = threading.Event()
        self._stopped = self._writing = self._handing_over = self._has_opened = False
        self._take()

    @property
    def stopped(self) -> bool:
        """Whether `dmactl safe` has stopped this job. It stays so."""
        if not self._stopped and self.purpose != "parking" and (claim := self._claim) and claim.stop_requested():
            self._stopped = True
        return self._stopped

    def check(self) -> None:
        """ParkedError if the job has been stopped."""
        if self.stopped:
            raise ParkedError("`dmactl safe` stopped this job and parked the array.")

    def sleep(self, seconds: float) -> None:
        """Wait, or raise ParkedError as soon as the job is stopped."""
        end = time.perf_counter() + seconds
        self.check()
        while (left := end - time.perf_counter()) > 0:
            time.sleep(min(left, POLL_S))
            self.check()

    def close(self) -> None:
        """Let the addresses go. Closing twice is harmless."""
        _stoppable.discard(self)
        if self.purpose == "job":
            self.purpose = "connection"  # for an array that outlives it
        self._let_go()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def open(self, connect: Callable[[], Opened]) -> Opened:
        """The array that `connect` gives, with all its calls passing through this reservation."""
        if not self.addresses:
            return connect()
        with self.operation(None):
            array = connect()
            self._arrays[id(array)] = array
            vars(array)["_dmactl_reservation"] = self
        if self._has_opened and self.purpose == "job":
            report_event("reconnection", f"{', '.join(self.addresses)}: the array was opened again.")
        self._has_opened = True
        if self.purpose == "connection":
            weakref.finalize(array, self.close)
        return array

    @contextmanager
    def operation(self, array: Parkable | None, *, writes: bool = False) -> Iterator[None]:
        """Wraps each call to the array. After a stop, whatever else came of the call gives way to ParkedError."""
        if _operating.get() is self:
            yield
            return
        self.check()  # without waiting for the hand-over, which has the turn
        with self._turn:
            self.check()
            self._take()
            if array is not None:  # some drivers connect again by themselves after `close`
                self._arrays[id(array)] = array
            self.has_written |= writes
            try:
                with self._operating(writes):
                    yield
            except Exception:
                self.check()
                raise
            if array is not None:
                self.check()

    def close_array(self, array: Parkable, close: Callable[[], None]) -> None:
        if _operating.get() is self:  # a driver that closes its own link after a fault
            close()
            return
        with self._turn:
            try:
                if self.stopped:
                    self._let_go()
                with self._operating(writes=False):
                    close()
            finally:
                self._arrays.pop(id(array), None)
                if self.purpose == "connection":
                    self.close()

    @property
    def handing_over(self) -> bool:
        """Whether this very thread is parking the array of a stopped job."""
        return self._handing_over and _operating.get() is self

    @contextmanager
    def _operating(self, writes: bool) -> Iterator[None]:
        token = _operating.set(self)
        self._writing = writes
        try:
            yield
        finally:
            self._writing = False
            _operating.reset(token)

    def _take(self) -> None:
        if self._claim:
            self._claim.renew()
        elif self.addresses and self.purpose != "overriding":
            self._claim, self._released = Claim(*self.addresses, alone=self.purpose == "parking"), threading.Event()
            _stoppable.add(self)
            arguments = (self._claim, self._released)
            threading.Thread(target=self._watch, args=arguments, name="dmactl reservation", daemon=True).start()

    def _watch(self, claim: Claim, released: threading.Event) -> None:
        hand_over = threading.Thread(target=self._let_go, name="dmactl hand-over", daemon=True)
        while not released.wait(POLL_S):
            if self.stopped and hand_over.ident is None:
                hand_over.start()
            if self._writing and claim.stop_requested():  # or `safe` would park while we are still moving the bias
                send_signal(self.addresses, "busy")
            if not self._stopped:
                with suppress(DmactlError, OSError):  # the job meets a lasting fault at its own next call
                    claim.renew()
                    self._feed_watchdogs()

    def _feed_watchdogs(self) -> None:
        if self.purpose == "job" and self._turn.acquire(blocking=False):
            try:
                for array in list(self._arrays.values()) if self._claim else ():
                    with self._operating(writes=False):
                        array.feed_watchdog()
            finally:
                self._turn.release()

    def _let_go(self) -> None:
        with self._turn:
            if self._claim and self.stopped:
                self._park_and_close()
            claim, self._claim = self._claim, None
            self._released.set()
            if claim:
                claim.release()

    def _park_and_close(self) -> None:
        """`safe` parks too, and reports any fault. But it may have gone ahead while a frame of ours was on its way."""
        usual_s = sys.getswitchinterval()
        sys.setswitchinterval(min(usual_s, 1e-4))  # or each read and write waits 5 ms for a thread that computes
        self._handing_over = True
        try:
            with self._operating(writes=True):
                for array in list(self._arrays.values()):
                    with suppress(Exception):
                        array.safe()
                    with suppress(Exception):
                        array.close()
        finally:
            self._handing_over = False
            self._arrays.clear()
            sys.setswitchinterval(usual_s)


def reserve_array(bench: Bench) -> Reservation:
    """Hold the bench's array for a whole job, through any reconnection: give the result to each `open_array`.

    Use it in a `with`. Meanwhile other processes are refused, and the board's watchdog is fed. Once `dmactl safe`
    has stopped the job, `.stopped` is true, and `.check()`, `.sleep(seconds)` and the array raise ParkedError.
    """
    return Reservation(array_addresses(bench), "job")


def current_reservation() -> Reservation | None:
    """For a driver: the reservation under which it has been called."""
    return _operating.get()


def checkpoint() -> None:
    """A driver calls this before it sends and while it waits, so that a stopped job ends even in mid-frame."""
    if (reservation := _operating.get()) and not reservation.handing_over:
        reservation.check()


def pause(seconds: float, clock: Clock) -> None:
    """A driver's sleep, which a stop cuts short."""
    reservation = _operating.get()
    if reservation and not reservation.handing_over and isinstance(clock, SystemClock):
        reservation.sleep(seconds)
    else:
        clock.sleep(seconds)


def check_all_jobs() -> None:
    """ParkedError if any job of this process has been stopped. For a prompt, which knows nothing of the job."""
    for reservation in list(_stoppable):
        reservation.check()
