"""Checking a batch of captures: that each shows its own pattern, and none is stale because the latency has grown."""

from collections.abc import Callable

import numpy as np

from dmactl.drivers.radio.frames import PilotFrame
from dmactl.drivers.radio.latency import LatencyKeeper
from dmactl.radio import Reception
from dmactl.settings import Bench

_REMEMBERED = 64  # captures
_ALIKE = 0.02  # of a user's power: patterns that differ change its channel by far more
_STATIC_FRAMES, _STATIC = 3, 0.005  # so many frames within this share of each user's power show a static channel
_FEWEST_CHECKED = 8  # captures that are worth a round of blinks to themselves
_STALE_IN_A_ROW = 3


class BatchChecker:
    """On a static channel, a stale frame repeats an earlier capture. Under fading, only blinks show that it is stale.

    `retake(codes)` waits out the latency again, and gives a later frame of the codes that the array holds.
    """

    def __init__(
        self,
        bench: Bench,
        latency: LatencyKeeper,
        retake: Callable[[np.ndarray], PilotFrame],
        notify: Callable[..., None],
    ) -> None:
        self._latency, self._retake, self._notify = latency, retake, notify
        self._size, self._least_step = bench.sounder.captures, bench.array.bias.top_code / 50
        self._patterns = np.zeros((_REMEMBERED, *bench.array.shape), int)
        self._gains = np.zeros(0, complex)  # [remembered,U,K,N·F], once a frame has shown their shape
        self._count = self._new_in_a_row = self._stale_in_a_row = self._false_alarms = self._holdoff = 0
        self._unverified: tuple[PilotFrame, np.ndarray] | None = None  # the latest capture, and its codes

    def checked(self, frame: PilotFrame, codes: np.ndarray, index: int, is_new: bool) -> PilotFrame:
        """That frame of [K,L] codes, or a later one if it is stale. SuspectCapturesError if earlier ones may be."""
        self._new_in_a_row = self._new_in_a_row + 1 if is_new else 0
        if is_new:
            frame = self._unless_stale(frame, codes)
            self._unverified = frame, codes
            if not self._count:
                self._gains = np.zeros((_REMEMBERED, *frame.reception.gains.shape), complex)
            at, self._count = self._count % _REMEMBERED, self._count + 1
            self._patterns[at], self._gains[at] = codes, frame.reception.gains
            ends_batch = self._new_in_a_row % self._size == 0 or index + 1 == self._size
            if self._latency.overdue or (ends_batch and self._latency.unchecked >= _FEWEST_CHECKED):
                self.finish()
        self._latency.unchecked += 1
        return frame

    def finish(self) -> None:
        """Check all captures since the last blinks, while the array holds the latest's codes.

        A static channel has shown any stale one.
        """
        if self._unverified is None:
            return
        (frame, codes), self._unverified = self._unverified, None
        if self._latency.blinks and (not (static := self._is_static(frame, codes)) or self._latency.overdue):
            self._latency.check(lambda: static)

    def _unless_stale(self, frame: PilotFrame, codes: np.ndarray) -> PilotFrame:
        self._stale_in_a_row = self._stale_in_a_row + 1 if self._repeats(codes, frame.reception) else 0
        if not self._latency.blinks and self._stale_in_a_row >= _STALE_IN_A_ROW:
            text = (
                "captures repeat those of earlier patterns. Either the latency is longer than sounder.latency, or "
                "the array's bias does not reach the outputs. Remove that key, and dmactl finds out."
            )
            self._notify("latency", text, about="repeats")
        if not self._stale_in_a_row or not self._latency.blinks:
            return frame
        if self._holdoff > 0 and self._stale_in_a_row < _STALE_IN_A_ROW:
            self._holdoff -= 1
            return frame
        # Only on a static channel does every stale frame show, so that the first to show clears those before it.
        if not self._latency.check(lambda: self._stale_in_a_row == 1 and self._is_static(self._retake(codes), codes)):
            self._holdoff = 2 ** min(self._false_alarms, 10) - 1  # a very small array looks alike by chance, and often
            self._false_alarms += 1
        self._stale_in_a_row = 0
        return self._retake(codes)

    def _repeats(self, codes: np.ndarray, reception: Reception) -> bool:
        """Whether it shows what a clearly different pattern showed."""
        strong, last = _strong_users(reception), (self._count - 1) % _REMEMBERED
        if not self._count or not strong.any():
            return False
        same = same_channel(reception, self._gains[: self._count], _ALIKE)[:, strong]
        alike = np.asarray(same.all(1))
        alike[last] = same[last, 0]  # where the change falls within the frame, only the first users are stale
        differing = abs(self._patterns[: self._count][alike] - codes) > self._least_step
        return bool(alike.any() and differing.mean((1, 2)).max() >= 0.25)

    def _is_static(self, frame: PilotFrame, codes: np.ndarray) -> bool:
        """Whether frames of the same codes, each one latency later, show the same channel. One may by chance."""
        strong = _strong_users(frame.reception)
        later = (self._retake(codes).reception.gains for _ in range(_STATIC_FRAMES))
        return bool(strong.any()) and all(same_channel(frame.reception, each, _STATIC)[strong].all() for each in later)


def same_channel(now: Reception, earlier: np.ndarray, share: float) -> np.ndarray:
    """[...,U] whether each user's gains are those of `earlier` [...,U,K,N], but for its carrier's phase."""
    noise = now.residuals.sum(1) * now.gains.shape[2]
    gains, then = (each.reshape(*each.shape[:-2], -1) for each in (now.gains, earlier))
    power = np.vecdot(gains, gains).real
    distance = power + np.vecdot(then, then).real - 2 * abs(np.vecdot(then, gains))
    return distance < 5 * noise + share * power


def _strong_users(now: Reception) -> np.ndarray:
    """[U] true for those so far above the noise that `same_channel` tells patterns apart."""
    return now.heard & ((abs(now.gains) ** 2).sum((1, 2)) > 50 * now.residuals.sum(1) * now.gains.shape[2])
