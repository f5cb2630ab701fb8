"""What the controller knows of equipment: a DMAArray, a Sounder and a NetworkAnalyser."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from dmactl.core.array_settings import ArraySettings
from dmactl.core.backends import find_backend
from dmactl.core.bench import Bench
from dmactl.core.clock import Clock, SystemClock
from dmactl.core.errors import EquipmentError, InputError, warn


@dataclass(frozen=True)
class Description:
    """What a piece of equipment says it is."""

    identity: str
    simulated: bool = False


class Equipment(ABC):
    """Something that is open until it is closed. Opening and closing never change an output."""

    @abstractmethod
    def describe(self) -> Description: ...

    @abstractmethod
    def close(self) -> None:
        """Release the connection. Closing twice is harmless."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


class DMAArray(Equipment):
    """K microstrips of L biased elements. A back end writes `describe`, `write_frame`, `read_frame` and `close`."""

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
        self.write_frame(frame.copy())
        self.clock.sleep(self.settings.bias.settle)
        return frame

    def read(self) -> np.ndarray:
        """The [K,L] codes that the array holds now."""
        frame = self.read_frame()
        try:
            return checked_codes(frame, self.settings)
        except InputError as fault:
            raise EquipmentError(f"the array holds a frame that the bench does not allow: {fault}") from None

    def safe(self) -> np.ndarray:
        """Put every element at the safe bias. Returns the [K,L] codes, once read back."""
        return apply_and_verify(self, self.settings.safe_codes)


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


@dataclass(frozen=True, eq=False)
class Reading:
    """The channel from every user antenna to the K outputs, through the weights in force."""

    outputs: np.ndarray  # [U,K,N] complex amplitude gain
    noise_variance: np.ndarray  # [K] of each entry of `outputs`
    noise_covariance: np.ndarray | None = None  # [K,K] between the outputs, if known; its diagonal is `noise_variance`


class Sounder(Equipment):
    """Receives the users' pilots at the array's K outputs."""

    @abstractmethod
    def capture(self, index: int) -> Reading:
        """One reading. `index` counts captures from the start of the run or campaign; only a simulation needs it."""


class NetworkAnalyser(Equipment):
    """Measures S21 from the probe antenna to the output of the microstrip that is connected."""

    frequencies_hz: np.ndarray  # [F] rising, as the instrument reports them

    @abstractmethod
    def sweep(self) -> np.ndarray:
        """[F] complex S21 from one sweep that starts after this call, as e^{+jωt} phasors."""


def describe_equipment(**equipment: Equipment) -> dict[str, Any]:
    """For a file's provenance: what each part says it is, and which were simulated."""
    described = {role: part.describe() for role, part in equipment.items()}
    return {
        "equipment": {role: description.identity for role, description in described.items()},
        "simulated": [role for role, description in described.items() if description.simulated],
    }


def open_array(bench: Bench) -> DMAArray:
    """Connect to the bench's array. Its outputs stay as they are."""
    bias = bench.array.bias
    if abs((parked := float(bias.volts(bias.safe_code))) - bias.safe) > (bias.max - bias.min) / 100:
        warn(f"no code gives array.bias.safe ({bias.safe:g} V), so the elements park at {parked:.4g} V. Correct it.")
    array: DMAArray = find_backend("array", bench.array.backend).open(bench)
    return array


def open_sounder(bench: Bench, array: DMAArray, seed: int = 0) -> Sounder:
    """Connect to the bench's sounder, which listens through `array`. `seed` picks a simulated channel."""
    sounder: Sounder = find_backend("sounder", bench.sounder.backend).open(bench, array, seed)
    return sounder
