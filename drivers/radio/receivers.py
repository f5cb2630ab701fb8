"""Pilot frames from receivers that are linear, in step, and each on a signal of its own."""

from collections import deque
from collections.abc import Callable

import numpy as np

from dmactl.drivers.radio.frames import PASSED_OVER, FrameReader, NoFrameError, PilotFrame
from dmactl.drivers.radio.stream import Stream
from dmactl.errors import EquipmentError, SuspectCapturesError
from dmactl.radio import (
    POOLED,
    Flattening,
    Pilots,
    Reception,
    copied_output,
    distortion_db,
    flattening,
    lasting_compression,
    skew,
)

_RECENT, _MOST_SPOILT = 30, 3  # frames; those that are passed over are the strongest, so more would bias the rest
_FIRST_INSPECTED, _INSPECT_EVERY = 4, 16  # frames; wiring seldom changes, and costs more to check
_THOROUGH_EVERY = 8  # frames, in which the weaker users too are checked for an overdriven transmitter
_LOOKS = 3  # stretches of samples, which must all show a skew or distortion
_NOTABLE_DISTORTION_DB = 4


class ReceiverMonitor:
    """A `FrameReader` whose frames are checked. `notify(kind, text)` is told of each fault that was got round."""

    def __init__(self, stream: Stream, pilots: Pilots, notify: Callable[..., None]) -> None:
        self._stream, self._pilots, self._notify = stream, pilots, notify
        self._reader = FrameReader(stream, pilots, self._note)
        self._spoilt: deque[str | None] = deque(maxlen=_RECENT)  # why each frame was passed over
        self._flattenings: deque[Flattening] = deque(maxlen=POOLED)
        self._receptions: deque[Reception] = deque(maxlen=POOLED)
        self._distortions_db: deque[np.ndarray] = deque(maxlen=_LOOKS)
        self._count = self._uninspected = 0
        self.prepare = self._reader.prepare
        self._latest: PilotFrame | None = None

    def take(self, first: int) -> PilotFrame:
        """As `FrameReader.take`. EquipmentError for a fault of the receivers."""
        passed_over = None
        while True:
            self._latest = frame = self._read(first)
            self._receptions.append(frame.reception)
            quick = self._count > _FIRST_INSPECTED and self._count % _THOROUGH_EVERY > 0 and not any(self._spoilt)
            flat = flattening(frame.samples, self._pilots, frame.reception, quick=quick)
            if not (fault := flat.fault()):
                self._flattenings.append(flat)
            self._spoilt.append(fault)
            self._count += 1
            if fault or self._count <= _FIRST_INSPECTED or self._uninspected >= _INSPECT_EVERY:
                self.verify()
            else:
                self._uninspected += 1
            if len(spoilt := [each for each in self._spoilt if each]) > _MOST_SPOILT:
                raise EquipmentError(f"{len(spoilt)} of the last {len(self._spoilt)} frames are spoilt: {spoilt[-1]}")
            if not fault:
                break
            passed_over = fault
        if passed_over:
            self._notify("samples", f"{PASSED_OVER}{passed_over}")
        return frame

    def verify(self) -> None:
        """Inspect the latest frame. SuspectCapturesError counts the frames that a fault may have reached."""
        if frame := self._latest:
            found = frame.reception
            copied = copied_output(frame.samples, self._pilots, found)
            if fault := copied or self._skew(frame.first, found.offsets, self._pilots.echo_reach(self._receptions)):
                raise SuspectCapturesError(fault, self._uninspected)
            if self._flattenings and (fault := lasting_compression(self._flattenings)):
                raise SuspectCapturesError(fault, len(self._flattenings))
            if not self._spoilt[-1]:
                self._check_distortion(frame)
        self._latest, self._uninspected = None, 0

    def _check_distortion(self, frame: PilotFrame) -> None:
        """Only a warning: all radios distort at some SNR, and a link through these would suffer it too."""
        self._distortions_db.append(distortion_db(frame.samples, self._pilots, frame.reception))
        lasting_db = np.min(self._distortions_db, axis=0)
        if len(self._distortions_db) == _LOOKS and lasting_db.max() > _NOTABLE_DISTORTION_DB:
            text = (
                f"output {lasting_db.argmax()} distorts the pilots: they leave {lasting_db.max():.0f} dB more noise "
                "than is heard between them, so EE is understated. Clipping, a narrow filter, echoes, phase noise or "
                "I/Q imbalance do that. Lower the users' power, and sounder.pilot_power with it."
            )
            self._notify("samples", text, about="distortion")

    def _note(self, kind: str, text: str) -> None:
        """Frames that the reader passed over, such as those on a rail, count with ours."""
        if text.startswith(PASSED_OVER):
            self._spoilt.append(text.removeprefix(PASSED_OVER))
        self._notify(kind, text)

    def _read(self, first: int) -> PilotFrame:
        try:
            return self._reader.take(first)
        except NoFrameError:  # the timing may be jumping between one output's and another's
            offsets = self._reader.offsets
            if offsets is not None and (fault := self._skew(self._stream.end, offsets, self._pilots.longest_echo)):
                raise SuspectCapturesError(fault, self._uninspected) from None
            raise

    def _skew(self, first: int, offsets: np.ndarray, echoes: np.ndarray | float) -> str | None:
        """Samples that were dropped within one stretch can look like a skew, so the next must show it too."""
        length, fault = self._pilots.frame_samples + self._pilots.slot_samples, None
        for look in range(_LOOKS):
            # From the middle of a slot, so that each user shows once: the clocks drift from one frame to the next.
            start = first - self._pilots.slot_samples // 2 + 2 * look * self._pilots.frame_samples
            samples = self._stream.read(start, length)[0]
            if not np.isfinite(samples).all() or not (fault := skew(samples, self._pilots, offsets, echoes)):
                return None
        return fault
