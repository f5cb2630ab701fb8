"""From which sample on the stream shows the array's present pattern, and whether that is still known."""

import math
from collections.abc import Callable

from dmactl.drivers.radio.blinking import Blinker, Latency
from dmactl.drivers.radio.stream import Stream, log_event
from dmactl.errors import EquipmentError, SuspectCapturesError

_LISTEN_S, _LONGEST_LISTEN_S, _LISTEN_MESSAGES = 0.2, 1.0, 4
_CHECK_SHARE = 0.05  # of the time, at most, goes to blinking again with no sign of trouble
_NOTABLE_BACKLOG_S = 0.02
_MOST_EXTRA_WAIT_S = 1.0
# Factors between the stream's rate and the bench's: the first passes, and no load or loss excuses the second.
_RATE_TOLERANCE, _WRONG_RATE = 1.15, 1.5
_RATE_LISTENS, _STEADY_RATE = 3, 1.01


class LatencyKeeper:
    """Without a `blinker`, the latency is `given_s`. `notify(kind, text)` is told when it grows."""

    def __init__(
        self, stream: Stream, blinker: Blinker | None, given_s: float, notify: Callable[[str, str], None]
    ) -> None:
        self._stream, self._clock, self._blinker, self._notify = stream, stream.clock, blinker, notify
        self.latency, self.blinks = Latency(given_s, given_s), blinker is not None
        self.unchecked = 0  # captures that have been handed out since the last blinks
        self._checked_at = self._extra_wait_s = self._backlog_s = self._first_backlog_s = 0.0
        self._backlog_means_growth = True
        self.interval_s = 0.0  # between messages
        self._listen()

    @property
    def overdue(self) -> bool:
        return self._clock.now() > self._checked_at + self.latency.cost_s / _CHECK_SHARE

    def find(self) -> None:
        if self._blinker:
            self.latency = self._blinker.measure()
            self.unchecked, self._checked_at = 0, self._clock.now()
            self._extra_wait_s = self._backlog_s = 0.0
            log_event("latency", f"the stream's latency is {self.latency.typical_s * 1e3:.1f} ms")

    def check(self, verify: Callable[[], bool] = lambda: False) -> bool:
        """Blink again. True if the latency has grown; SuspectCapturesError if captures have not waited for that.

        `verify()` is asked only then, and says whether those captures are known to be good all the same.
        """
        old, unchecked = self.latency, self.unchecked
        self.find()
        growth_s = self.latency.typical_s - old.longest_s - max(old.longest_s / 10, 2e-3)
        if growth_s <= 0:
            return False
        grown = f"the stream's latency grew from {old.typical_s * 1e3:.0f} to {self.latency.typical_s * 1e3:.0f} ms"
        advice = "Look for a growing queue or an overloaded computer between the radio and dmactl."
        if unchecked and growth_s > self.latency.backlog_s and not verify():
            message = f"{grown}, so the last {unchecked} captures may belong to other patterns. {advice}"
            raise SuspectCapturesError(message, unchecked)
        self._notify("latency", f"{grown}, and captures now wait that long. {advice}")
        return True

    def check_rate(self) -> None:
        """EquipmentError if the stream's rate is not the bench's, by which its noise is scaled to link.bandwidth.

        Only a warning if lost samples or a busy computer may be all that is wrong.
        """
        stream, rates = self._stream, []
        while (factor := max(stream.rate / stream.nominal_rate, stream.nominal_rate / stream.rate)) > _RATE_TOLERANCE:
            rates.append(stream.rate)
            if len(rates) > _RATE_LISTENS:
                text = (
                    f"{stream.rate_in_words}, which puts the noise, and so the SNR, {10 * math.log10(factor):.1f} dB "
                    "off. Correct that sample rate. If it is right, samples are being lost or held up."
                )
                if factor > _WRONG_RATE or (stream.tagged and max(rates[1:]) < _STEADY_RATE * min(rates[1:])):
                    raise EquipmentError(text)
                return self._notify("rate", text)
            self._listen()
        return None

    def wait(self, settled_s: float = math.inf) -> int:
        """Wait out the latency of the array's pattern, from when it settled or else from now.

        Returns the first position that shows it.
        """
        self._check_backlog()
        now = self._clock.now()
        due = min(max(settled_s, self._checked_at), now) + self.latency.longest_s
        if due > now:
            self._clock.sleep(due - now)
        with self._stream.arrivals() as arrivals:
            return math.ceil(arrivals.position(due))

    def _listen(self) -> None:
        """Until the stream's rate and the size of its messages are known."""
        stream = self._stream
        stream.wait_for(stream.end + 1)
        began = self._clock.now()
        while True:
            for _ in range(_LISTEN_MESSAGES):
                self._clock.sleep(_LISTEN_S / _LISTEN_MESSAGES)
                stream.wait_for(stream.end + 1)
            with stream.arrivals() as arrivals:
                arrivals.fit_rate()
                arrivals.rebase(began)
                self.interval_s = arrivals.interval_s(began)
            if stream.clocked or self._clock.now() > began + _LONGEST_LISTEN_S:
                return

    def _check_backlog(self) -> None:
        """A stream that falls behind its clock makes each capture wait longer. That is right if samples are queued,
        and wasted if they were lost or never made. Once it has cost enough, find out."""
        end = self._stream.end
        with self._stream.arrivals() as arrivals:
            before, self._backlog_s = self._backlog_s, arrivals.backlog_s()
            far_behind = arrivals.position(self._clock.now()) - end > self._stream.timeout_s * arrivals.rate
        notable = min(before, self._backlog_s) > max(_NOTABLE_BACKLOG_S, self.interval_s)
        self._first_backlog_s = self._first_backlog_s if self._extra_wait_s else self._backlog_s
        self._extra_wait_s += self._backlog_s if self._backlog_s > 1e-3 else 0
        costly = far_behind or self._extra_wait_s > max(self.latency.cost_s, _MOST_EXTRA_WAIT_S)
        if self._blinker:
            if costly or (notable and self._backlog_means_growth):
                self._backlog_means_growth = self.check()
            return
        if notable and self._stream.clocked:
            self._notify(
                "latency",
                f"the stream has fallen {self._backlog_s * 1e3:.0f} ms behind: its latency has grown past "
                "sounder.latency, or samples were dropped. Without that key, dmactl follows such changes.",
            )
        if costly:
            self._extra_wait_s = 0.0
            if far_behind or self._backlog_s > 1.2 * self._first_backlog_s:  # no step, but a clock that is not ours
                self._listen()
