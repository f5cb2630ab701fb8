"""The loop's equipment: opened when it is needed, and opened afresh after a fault."""

from collections.abc import Callable
from contextlib import suppress
from typing import Self

import numpy as np

from dmactl.equipment import (
    DMAArray,
    OpenSounder,
    Reservation,
    Sounder,
    apply_and_verify,
    open_array,
    open_sounder,
    report_event,
    reserve_array,
)
from dmactl.errors import EquipmentError
from dmactl.settings import Bench
from dmactl.store import same_equipment


class Connections:
    def __init__(self, bench: Bench, seed: int, opener: OpenSounder = open_sounder) -> None:
        self._bench, self._seed, self._open_sounder = bench, seed, opener
        self._identity, self._has_sounded = "", False
        self._lost = False  # when `keep` last looked
        self._reservation: Reservation | None = None  # lasts through every reconnection
        self._array: DMAArray | None = None
        self._sounder: Sounder | None = None

    @property
    def stopped(self) -> bool:
        """Whether `dmactl safe` has parked the array. Every use of it then raises ParkedError."""
        return self._reservation is not None and self._reservation.stopped

    @property
    def array(self) -> DMAArray:
        if self._array is None:
            self._reservation = self._reservation or reserve_array(self._bench)
            self._array = open_array(self._bench, self._reservation)
        identity = self._array.describe().identity
        self._identity = self._identity or identity
        if not same_equipment(identity, self._identity):  # its calibration, and perhaps its limits, are not ours
            self.disconnect()
            raise EquipmentError(f"the array was '{self._identity}' and is now '{identity}'. Connect the first one.")
        return self._array

    @property
    def sounder(self) -> Sounder:
        if self._sounder is None:
            self._sounder = self._open_sounder(self._bench, self.array, self._seed)
            if self._has_sounded:  # the reservation reports the array's
                report_event("reconnection", "the sounder was opened again.")
            self._has_sounded = True
        return self._sounder

    def hold(self, codes: np.ndarray) -> bool:
        """Try to put [K,L] codes on the array. True if it verifiably holds them."""
        return self._try_twice(lambda: apply_and_verify(self.array, codes))

    def keep(self, codes: np.ndarray) -> None:
        """Read the array, and put [K,L] codes back if it has lost them. An event tells of each loss and return."""
        with suppress(EquipmentError, OSError):
            if not self._lost and np.array_equal(self.array.read(), codes):
                return
        was_lost, self._lost = self._lost, not self.hold(codes)
        if not self._lost:
            report_event("restored", "the array holds its codes again.")
        elif not was_lost:
            report_event("no_answer", "the array stopped answering between two cycles.")

    def park(self) -> bool:
        """Try to put the array at the safe bias. True if it verifiably is."""

        def park_what_answers() -> None:
            try:
                array = self.array
            except EquipmentError:
                if self._array is None:
                    raise
                array = self._array  # open, but it cannot describe all of itself: one of several sources is missing
            array.safe()

        return self._try_twice(park_what_answers)

    def _try_twice(self, job: Callable[[], object]) -> bool:
        """The second time on a new connection."""
        for _ in range(2):
            try:
                job()
            except (EquipmentError, OSError):
                self.disconnect()
            else:
                return True
        return False

    def disconnect(self) -> None:
        for equipment in (self._sounder, self._array):
            if equipment is not None:
                with suppress(EquipmentError, OSError):  # a link that is already broken
                    equipment.close()
        self._sounder = self._array = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        try:
            self.disconnect()
        finally:
            if self._reservation is not None:
                self._reservation.close()
