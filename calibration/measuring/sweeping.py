"""One sweep of one pattern, and the array's safety around many."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from dmactl.equipment import DMAArray, NetworkAnalyser, Turntable
from dmactl.errors import EquipmentError, ParkedError, warn


@dataclass(eq=False)
class Station:
    """An array in front of a VNA. `connect(output)` returns once the VNA listens to that output."""

    array: DMAArray
    vna: NetworkAnalyser
    connect: Callable[[int], None]
    by_hand: bool = False  # whether somebody moves a cable for each `connect`
    turntable: Turntable | None = None
    _output: int | None = None

    def name(self, *outputs: int) -> str:
        if self.array.settings.feed == "combined":
            return "the array"
        return f"microstrip{'s' * (len(outputs) > 1)} {', '.join(map(str, outputs))}"

    def sweep(self, output: int, codes: np.ndarray) -> np.ndarray:
        """[F] S21 under [K,L] codes. The array is at its safe bias whenever the cable moves."""
        if output != self._output:
            self.array.safe()
            self.connect(output)
            self._output = output
        self.array.apply(codes)
        s21 = np.asarray(self.vna.sweep(), complex)
        if s21.shape != self.vna.frequencies_hz.shape or not np.isfinite(s21).all():
            raise EquipmentError(
                "the VNA gave a sweep with missing or non-finite points. Check it with `dmactl doctor`."
            )
        # Read back after the sweep: a board that restarted or parked itself meanwhile would spoil it unseen.
        if not np.array_equal(self.array.read(), codes):
            raise EquipmentError(
                "the array did not hold its pattern during a sweep, so that sweep was dropped. Check the board's "
                "supply, and that its watchdog is longer than a sweep; then give the same command again."
            )
        return s21

    @contextmanager
    def parked_afterwards(self) -> Iterator[None]:
        """A failure to park never hides the failure that came first."""
        try:
            yield
            self.array.safe()
        except ParkedError:
            raise
        except BaseException:
            try:
                self.array.safe()
            except (EquipmentError, KeyboardInterrupt) as fault:
                warn(f"the array may not be at its safe bias ({str(fault) or 'interrupted again'}). Run `dmactl safe`.")
            raise
