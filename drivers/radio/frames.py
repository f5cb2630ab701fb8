"""Whole, clean pilot frames from a stream. Their timing is searched for once, and then followed."""

from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from statistics import median

import numpy as np

from dmactl.drivers.radio.settings import channel_advice
from dmactl.drivers.radio.stream import Stream
from dmactl.errors import EquipmentError
from dmactl.radio import (
    GUARD,
    NO_PILOTS_ADVICE,
    Alignment,
    Pilots,
    Reception,
    acquire,
    demodulate,
    rate_mismatch,
    receive,
    sample_fault,
    true_channel_count,
)

DROP_ADVICE = "Lower the sample rate, or lighten the load on the radio's computer and its network."
PASSED_OVER = "a frame was passed over, since "

_TRIES, _TRIES_WITH_BAD_SAMPLES, _SEARCHED_WINDOWS = 30, 4, 6
_CONFIRMATIONS = 3  # frames, at most, that are read on from a doubtful one
_CLOCK_ERROR = 500e-6  # between the users' sample clock and the receivers'
_SEARCH_SHARE = 0.05  # of the time, at most, goes to looking for a user who is not heard
_DIAGNOSED_FRAMES = 16


@dataclass(frozen=True, eq=False)
class PilotFrame:
    reception: Reception
    samples: np.ndarray  # [K,W]
    first: int  # the position in the stream of those samples
    end: int  # from where the next frame may be taken


class NoPilotsError(EquipmentError):
    """Nobody is heard, and the samples do not say why."""


class NoFrameError(EquipmentError):
    """Samples come, but frame after frame is spoilt."""


class _BadFrame(Exception):
    """A stretch of the stream is of no use. Another, from `resume` on, may be."""

    def __init__(self, message: str, resume: int, tries: int = _TRIES) -> None:
        super().__init__(message)
        self.resume, self.tries = resume, tries


class FrameReader:
    """`notify(kind, text)` is told of each fault that was got round."""

    def __init__(self, stream: Stream, pilots: Pilots, notify: Callable[[str, str], None]) -> None:
        self._stream, self._now, self._pilots, self._notify = stream, stream.clock.now, pilots, notify
        self._window = 2 * pilots.frame_samples + 4 * GUARD  # holds a whole frame, wherever it begins
        self._timing: Alignment | None = None  # whose lags are the positions of one frame
        self._heard = np.zeros(len(pilots.symbols), bool)  # for the others, that timing may be a guess
        self._period, self._unused_from = float(pilots.frame_samples), 0
        self._unlocked, self._slipped, self._was_unexplained = True, False, False
        self._search_due, self._last_residuals = 0.0, (np.inf, np.inf)
        self._worker = ThreadPoolExecutor(1, "demodulator")  # its thread ends with this reader
        self._prepared: dict[tuple[int, Alignment], Future[tuple[np.ndarray, Reception]]] = {}

    @property
    def offsets(self) -> np.ndarray | None:
        """[U] the users' carrier offsets, once pilots have been found."""
        return self._timing.offsets if self._timing else None

    def prepare(self, first: int) -> int:
        """Wait for the frame that `take` would try first, and have another thread demodulate it meanwhile.

        Returns the position after it. Pilots must have been found.
        """
        timing, starts, begin, count = self._expected(max(first, self._unused_from))
        read = self._stream.read(begin, count)
        self._prepared = {(begin, timing): self._worker.submit(self._demodulated, *read, begin, starts, timing)}
        return begin + count

    def take(self, first: int) -> PilotFrame:
        """The first good frame that lies wholly at or after that position, and has not been taken before."""
        first, tries, bad_samples, self._slipped = max(first, self._unused_from), 0, None, False
        while True:
            try:
                frame = self._confirmed(first)
            except _BadFrame as bad:
                first, tries = max(first, bad.resume), tries + 1
                if tries >= bad.tries:
                    raise (self._unlocked and self._wrong_rate(first)) or NoFrameError(str(bad)) from None
                bad_samples = bad if bad.tries == _TRIES_WITH_BAD_SAMPLES else bad_samples
            else:
                if self._slipped:
                    self._notify("dropped", f"the pilots' timing jumped, so samples were dropped. {DROP_ADVICE}")
                if bad_samples:
                    self._notify("samples", f"{PASSED_OVER}{bad_samples}")
                self._unused_from = frame.end
                return frame

    def _confirmed(self, first: int) -> PilotFrame:
        if searched := self._unlocked:
            first = self._search(first)
        frame = self._follow(first)
        before, self._was_unexplained = self._was_unexplained, bool(_unexplained(frame.reception).any())
        if not frame.reception.heard.all() and (self._now() >= self._search_due or self._was_unexplained > before):
            frame, searched = self._follow(self._search(first, everywhere=True)), True
            self._was_unexplained &= not frame.reception.heard.all()
        # Samples that went missing within a frame look like noise. None did if its neighbours both keep time with it,
        # and a frame that a search found has none before it.
        for _ in range(_CONFIRMATIONS):
            if self._is_quiet(frame.reception) and not searched:
                break
            following = self._follow(frame.end)
            if not searched and _residuals(following.reception).max() >= _residuals(frame.reception).max() / 2:
                break
            frame, searched = following, False
        return frame

    def _is_quiet(self, found: Reception) -> bool:
        """Whether all users are heard, and no burst is much noisier than the others, or a lone one than before."""
        residuals = _residuals(found)
        quietest = residuals.min() if len(residuals) > 1 else min(self._last_residuals)
        self._last_residuals = self._last_residuals[1], residuals.min()
        return bool(found.heard.all() and residuals.max() < 2 * quietest)

    def _expected(self, first: int) -> tuple[Alignment, np.ndarray, int, int]:
        """The timing, where it puts the first frame from that position on [U], and that frame's stretch of samples."""
        assert self._timing is not None
        lags = self._timing.lags
        starts = lags + np.ceil((first - lags.min()) / self._period) * self._period
        begin = int(starts.min())
        return self._timing, starts, begin, round(starts.max()) - begin + self._pilots.frame_samples

    def _demodulated(
        self, samples: np.ndarray, resume: int | None, begin: int, starts: np.ndarray, timing: Alignment
    ) -> tuple[np.ndarray, Reception]:
        """Of what `Stream.read` gave. It changes nothing, so any thread may call it."""
        if resume is not None:
            raise _BadFrame(f"so many samples are dropped that no whole frame arrives. {DROP_ADVICE}", resume)
        if fault := sample_fault(samples, self._pilots.frame_samples):
            advice = "Lower the receivers' gain, and measure sounder.full_scale again" if "clip" in fault else ""
            resume = begin + samples.shape[1] // 2
            raise _BadFrame(f"{fault}. {advice or 'Check the flowgraph'}.", resume, _TRIES_WITH_BAD_SAMPLES)
        return samples, demodulate(samples, self._pilots, starts - begin, timing.offsets, timing)

    def _follow(self, first: int) -> PilotFrame:
        timing, starts, begin, count = self._expected(first)
        if prepared := self._prepared.pop((begin, timing), None):
            samples, found = prepared.result()
        else:
            samples, found = self._demodulated(*self._stream.read(begin, count), begin, starts, timing)
        slips = self._known(found.starts + begin - starts, found)
        # A search across a gap finds the users out of step with each other. In the next frame, only some keep time.
        if (
            not slips.size
            or abs(slip := median(slips.tolist())) > self._pilots.slack
            or (self._heard & _unexplained(found)).any()
        ):
            self._unlocked = True
            raise _BadFrame(
                "the pilots' timing jumps from frame to frame. Either samples are dropped all the time, or the "
                f"receivers' sample rate is not the users'. {DROP_ADVICE}",
                begin + GUARD,
            )
        self._adjust_period(slip, (starts[0] - timing.lags[0]) / self._period)
        self._timing, self._heard = Alignment(found.starts + begin, found.offsets), found.heard
        return PilotFrame(found, samples, begin, begin + self._pilots.frame_samples // 2)

    def _known(self, values: np.ndarray, found: Reception) -> np.ndarray:
        """Of values [U], those of the users who were heard both now and before, or else now."""
        both = found.heard & self._heard
        return values[both if both.any() else found.heard]

    def _adjust_period(self, slip: float, frames: float) -> None:
        """The more frames that a slip took, the better it shows the clocks' difference."""
        nominal = self._pilots.frame_samples
        period = self._period + slip * frames / (frames**2 + 25 * self._pilots.slack**2)
        self._period = min(max(period, nominal * (1 - _CLOCK_ERROR)), nominal * (1 + _CLOCK_ERROR))

    def _search(self, first: int, *, everywhere: bool = False) -> int:
        """Find the timing: at the carrier offsets that are known if that serves, and else at all.

        Returns the position from which it holds, since samples may have been dropped before that.
        """
        usual = self._timing and Alignment(self._timing.lags - self._timing.lags.min(), self._timing.offsets)
        located = self._locate(first, usual, 1) if usual and not everywhere else None
        if located is None:
            began, windows = self._now(), 2 if everywhere else _SEARCHED_WINDOWS
            found = acquire(self._windows(first, windows), self._pilots)
            self._search_due = self._now() + (self._now() - began) / _SEARCH_SHARE
            first = max(first, self._stream.end - self._stream.capacity // 2)  # a long search outlasts the buffer
            located = self._locate(first, found, windows) if found else None
        if located is None and not everywhere:
            raise self._why_no_pilots(first)
        return max(first, located or first)

    def _locate(self, first: int, alignment: Alignment, windows: int) -> int | None:
        for number, window in enumerate(self._windows(first, windows)):
            if found := receive(window, self._pilots, alignment):
                starts = first + number * self._window + found.starts
                if self._timing is not None:
                    self._compare(float(np.median(self._known(starts - self._timing.lags, found))))
                self._timing, self._heard, self._unlocked = Alignment(starts, found.offsets), found.heard, False
                return int(starts.min()) - 1
        return None

    def _compare(self, elapsed: float) -> None:
        """Whether frames that many samples apart keep time."""
        frames = round(elapsed / self._period)
        slip = elapsed - frames * self._period
        if abs(slip) <= 2 * self._pilots.slack + _CLOCK_ERROR * min(abs(elapsed), 100 * self._period):
            self._adjust_period(slip, frames)
        elif abs(elapsed) < self._stream.rate:  # after a long pause, drift alone may explain it
            self._slipped = True

    def _windows(self, first: int, count: int, length: int | None = None) -> Iterator[np.ndarray]:
        """With bad samples zeroed, so that a search can pass them."""
        length = length or self._window
        for number in range(count):
            samples = self._stream.read(first + number * length, length)[0]
            yield np.where(np.isfinite(samples), samples, 0)

    def _why_no_pilots(self, first: int) -> Exception:
        frame = self._pilots.frame_samples
        samples, resume = self._stream.read(first, _DIAGNOSED_FRAMES * frame)
        if resume is not None and np.isnan(samples).mean() > 0.2:
            return _BadFrame(f"no pilots are found, since too many samples are dropped. {DROP_ADVICE}", resume, 3)
        if fault := sample_fault(samples if resume is None else np.nan_to_num(samples), frame):
            return EquipmentError(f"no pilots are found, and {fault}. Check the flowgraph and the receivers' gain.")
        samples = np.nan_to_num(samples)
        if not self._stream.tagged and (count := true_channel_count(samples, self._pilots)):
            times, spare = divmod(count, len(samples))
            or_else = "" if spare else f", or else the receivers' sample rate is {times} times the users'"
            return EquipmentError(f"the stream has {count} channels{or_else}. {channel_advice(count, len(samples))}")
        silent = NoPilotsError(f"no pilots are found: every user is silent, or too faint. {NO_PILOTS_ADVICE}")
        return self._wrong_rate(first) or silent

    def _wrong_rate(self, first: int) -> EquipmentError | None:
        frame = self._pilots.frame_samples
        mismatch = rate_mismatch(next(self._windows(first, 1, _DIAGNOSED_FRAMES * frame)), frame)
        or_else = "" if self._stream.tagged else " Without tags, samples that are dropped regularly look the same."
        return EquipmentError(mismatch + or_else) if mismatch else None


def _residuals(found: Reception) -> np.ndarray:
    """[U] the noise that each burst leaves, with each output counting alike."""
    return np.exp(np.log(found.residuals + 1e-300).mean(1))


def _unexplained(found: Reception) -> np.ndarray:
    """[U] power in a slot whose user is not heard: it has started, or has moved its carrier or its timing."""
    if found.heard.all():
        return ~found.heard
    residuals = _residuals(found)
    return ~found.heard & (residuals > 2 * residuals.min())
