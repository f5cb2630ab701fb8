"""What a VNA is asked to sweep, and the checks that every driver makes of what comes back."""

import time
from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from dmactl.equipment import NetworkAnalyser
from dmactl.errors import EquipmentError, InputError
from dmactl.settings import Bench

_DEFAULT_SPAN = 0.1  # of the carrier: about a varactor's tuning range
_LARGEST_S21 = 1e9  # SCPI writes 9.9e37 for an overload and 9.91e37 for a missing point
_AXIS_TOLERANCE = 1e-5  # some analysers print only six digits
# Noise never repeats. A trace with more than this share of its points as in a recent one was not measured afresh.
_REPEATED_SHARE = 0.1
_TRACES_REMEMBERED = 8
_ATTEMPTS = 3


@dataclass(frozen=True)
class SweepPlan:
    """Evenly spaced points, with both ends included."""

    start_hz: int
    stop_hz: int
    points: int

    @classmethod
    def about(cls, centre_hz: float, span_hz: float, points: int) -> "SweepPlan":
        if not points <= span_hz + 1 < 2 * centre_hz:
            raise InputError(
                f"vna.span is {span_hz:g} Hz, which does not fit {points} points about {centre_hz / 1e9:g} GHz. "
                "Write it with a unit, such as 350 MHz."
            )
        return cls(round(centre_hz - span_hz / 2), round(centre_hz + span_hz / 2), points)

    @classmethod
    def for_calibration(cls, bench: Bench) -> "SweepPlan":
        carrier_hz = bench.array.frequency
        return cls.about(carrier_hz, bench.vna.span or _DEFAULT_SPAN * carrier_hz, bench.vna.points)

    def check_within(self, lowest_hz: float, highest_hz: float, analyser: str) -> None:
        """For an analyser that would sweep beyond its range without a word."""
        if self.start_hz < lowest_hz or self.stop_hz > highest_hz:
            raise EquipmentError(
                f"{analyser} reaches from {lowest_hz / 1e3:g} kHz to {highest_hz / 1e9:g} GHz, but the sweep runs from "
                f"{self.start_hz / 1e9:g} to {self.stop_hz / 1e9:g} GHz. Check array.frequency and vna.span, or use "
                "another analyser."
            )


class CheckedAnalyser(NetworkAnalyser):
    """A driver writes `acquire`; no trace leaves `sweep` unless it is new, whole, finite and on its axis."""

    name: str
    retry_after_s = 0.0  # how long it may ignore a trigger after a sweep
    _recent: tuple[np.ndarray, ...] = ()

    @abstractmethod
    def acquire(self) -> tuple[np.ndarray, np.ndarray | None]:
        """Trigger one sweep and wait for it. Returns [F] S21, and [F] hertz if the reply has them."""

    def sweep(self) -> np.ndarray:
        for attempt in range(_ATTEMPTS):
            if attempt:
                time.sleep(self.retry_after_s)
            s21 = self._valid_trace()
            is_new = all(np.mean(s21 == old) <= _REPEATED_SHARE for old in (0, *self._recent))  # 0: a cleared trace
            self._recent = (s21.copy(), *self._recent[: _TRACES_REMEMBERED - 1])
            if is_new:
                return s21
        raise EquipmentError(
            f"{self.name} gave an old or empty trace {_ATTEMPTS} times running, noise included. Check that its S21 "
            "trace is not paused or shown from memory, and that the profile's trigger suits its firmware."
        )

    def _valid_trace(self) -> np.ndarray:
        s21, axis_hz = self.acquire()
        expected = self.frequencies_hz
        if len(s21) != len(expected) or not (axis_hz is None or np.allclose(axis_hz, expected, _AXIS_TOLERANCE)):
            raise EquipmentError(
                f"{self.name} returned {len(s21)} points that are not the {len(expected)} evenly spaced ones from "
                f"{expected[0] / 1e9:g} to {expected[-1] / 1e9:g} GHz that it was set to. Choose a linear sweep on "
                "it, leave its controls alone while dmactl measures, and start again."
            )
        if not (abs(s21) < _LARGEST_S21).all():
            raise EquipmentError(
                f"{self.name} returned a trace with invalid points. Lower vna.power if its receiver is overloaded, "
                "and check its own calibration."
            )
        return s21
