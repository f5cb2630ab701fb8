"""Finding a stream's latency: the array blinks between a dark and a bright state, and the samples show it later."""

from dataclasses import dataclass, replace

import numpy as np

from dmactl.drivers.radio.stream import Stream
from dmactl.equipment import DMAArray, restoring
from dmactl.errors import EquipmentError
from dmactl.radio import BLINKS, Delay, Pilots, blink_states, find_delay
from dmactl.settings import Bench

AGC_ADVICE = "AGC erases the differences between patterns. Turn it off, and give every receiver one fixed gain."

_SHORTEST_DWELL_S, _FEWEST_FRAMES, _FEWEST_MESSAGES = 0.02, 4, 2.5
_RETRIES = 3
_MOST_BINS = 512  # in a dwell
_RESONANT_SHARE = 0.2  # of the largest bias, where the nominal element is brightest
_BLOCK_SAMPLES = 1 << 13


@dataclass(frozen=True)
class Latency:
    """From the array's taking a pattern until the samples that show it arrive."""

    typical_s: float
    longest_s: float  # what a capture waits for
    cost_s: float = 0.0  # how long it took to find
    backlog_s: float = 0.0  # by how much the stream's arrivals had fallen behind since the time before


class Blinker:
    def __init__(self, bench: Bench, array: DMAArray, stream: Stream, pilots: Pilots) -> None:
        self._array, self._stream, self._clock, self._pilots = array, stream, stream.clock, pilots
        self._rng = np.random.default_rng(0xB11)
        dark, bright, unbiased, mixed = _states(bench, self._rng)
        # Two states, and how many dwells to hold each. For some users' directions, the first two look alike.
        self._attempts = [((dark, bright), 1), ((unbiased, bright), 4), ((dark, mixed), 3)]

    def measure(self) -> Latency:
        """Blink, and give the array its codes back. EquipmentError if the blinks do not show as they should."""
        flat, dropped = False, self._stream.dropped
        # Slow fades can hide any one round of blinks, and the quickest rounds suffer least from them.
        quickest = min(self._attempts, key=lambda attempt: attempt[1])
        for attempt in [*self._attempts, *[quickest] * _RETRIES]:
            began = self._clock.now()
            delay, bin_samples = self._blink(*attempt)
            if delay is not None and delay.sagging:  # which fading also does, once in some thousand times
                delay, bin_samples = self._blink(*attempt)
            if delay is not None and delay.sagging:
                raise EquipmentError(f"the outputs' power falls back after each blink of the array. {AGC_ADVICE}")
            flat |= delay is not None and delay.flat
            if delay is not None and not delay.flat:
                self._attempts.sort(key=lambda other: other is not attempt)
                return self._adopt(delay, bin_samples, began)
        if flat:
            raise EquipmentError(f"the outputs' total power stays the same while the array blinks. {AGC_ADVICE}")
        if lost := self._stream.dropped - dropped:
            raise EquipmentError(f"the latency cannot be found, since {lost:,} samples were dropped. Lower the rate.")
        raise EquipmentError(
            f"the outputs' power does not follow the array's blinks, so the latency cannot be found. {AGC_ADVICE} "
            "Otherwise, check that the receivers are cabled to this array and that the users are sending, or raise "
            f"sounder.timeout for a latency over {self._stream.timeout_s:g} s. If you know it, set sounder.latency."
        )

    def _adopt(self, delay: Delay, bin_samples: int, began_s: float) -> Latency:
        now = self._clock.now()
        with self._stream.arrivals() as arrivals:
            before = arrivals.position(now)
            arrivals.rebase(began_s)
            backlog_s, bin_s = (before - arrivals.position(now)) / arrivals.rate, bin_samples / arrivals.rate
        return Latency(max(delay.typical, 0) * bin_s, max(delay.longest, 0) * bin_s, now - began_s, max(backlog_s, 0))

    def _blink(self, states: tuple[np.ndarray, np.ndarray], dwells: int) -> tuple[Delay | None, int]:
        """The delay in bins, and the samples in a bin."""
        stream, frame, slot = self._stream, self._pilots.frame_samples, self._pilots.slot_samples
        with stream.arrivals() as arrivals:
            interval_s = arrivals.interval_s(self._clock.now() - stream.timeout_s)
        dwell_s = dwells * max(_SHORTEST_DWELL_S, _FEWEST_FRAMES * frame / stream.rate, _FEWEST_MESSAGES * interval_s)
        dwell = dwell_s * stream.rate
        by_slot = dwell <= _MOST_BINS * slot or dwell <= 2 * _FEWEST_FRAMES * frame * dwells
        meter = _PowerMeter(stream, slot if by_slot else frame * int(np.ceil(dwell / frame / _MOST_BINS)))
        meter.follow(dwell_s)
        moments = []
        with restoring(self._array):
            for bit, changed in zip(BLINKS, np.diff(BLINKS, prepend=-1), strict=True):
                began = self._clock.now()
                if changed:
                    self._array.apply(states[bit])
                moments.append(max(began, self._clock.now() - self._array.settings.bias.settle))
                meter.follow(dwell_s * self._rng.uniform(1, 1.2))  # uneven, so as not to keep step with the messages
            moments.append(self._clock.now())
        meter.follow(dwell_s)
        with stream.arrivals() as arrivals:
            arrivals.fit_rate()
            # A radio's clock holds throughout, however late its messages are. Another source's rate may waver.
            spans_s = [moments[-1] - moments[0], dwell_s] if stream.clocked else [dwell_s]
            positions = [arrivals.positions_at(np.array(moments), span_s) for span_s in spans_s]
            # Such a source may hold back a number of messages, which counts from the last one that had really come.
            unsent = 0 if stream.clocked else np.median(positions[-1] - arrivals.reached(np.array(moments)))
        message, period = interval_s * stream.rate / meter.bin_samples, frame // slot if by_slot else 1
        while True:
            overdue = self._clock.now() > moments[-1] + stream.timeout_s
            meter.follow(dwell_s)
            for changes in positions:
                if delay := find_delay(meter.power(), (changes - meter.origin) / meter.bin_samples, period, message):
                    # A simulated source that is behind may put the present pattern on old samples. It looks too prompt.
                    behind = np.quantile(changes - positions[-1], 0.25) / meter.bin_samples
                    longest = max(delay.longest + behind, delay.typical + unsent / meter.bin_samples + 1)
                    return replace(delay, longest=longest), meter.bin_samples
            if overdue:
                return None, meter.bin_samples


class _PowerMeter:
    """Each output's power in equal bins, from now on. It keeps no samples, so it can follow a stream for long."""

    def __init__(self, stream: Stream, bin_samples: int) -> None:
        self._stream, self._clock, self.bin_samples = stream, stream.clock, bin_samples
        self.origin = self._next = stream.end
        self._blocks: list[np.ndarray] = []

    def follow(self, seconds: float) -> None:
        """For that long, by both the computer's clock and the stream's."""
        until, size = self._clock.now() + seconds, self.bin_samples
        target = self._stream.end + seconds * self._stream.rate
        while self._next < target:
            bins = int(min(np.ceil((target - self._next) / size), max(_BLOCK_SAMPLES // size, 1)))
            samples = self._stream.read(self._next, bins * size)[0]
            samples[np.isinf(samples)] = np.nan
            self._blocks.append(samples.reshape(-1, bins, size).var(-1).T)
            self._next += bins * size
        self._clock.sleep(max(until - self._clock.now(), 0))

    def power(self) -> np.ndarray:
        """[B,K], NaN where samples were lost."""
        self._blocks = [np.concatenate(self._blocks)]
        return self._blocks[0]


def telling_patterns(bench: Bench) -> np.ndarray:
    """[T,K,L] codes among which each output is bright, and any two outputs are treated differently."""
    dark, bright, _, mixed = _states(bench, np.random.default_rng(0xB11))
    strips = np.arange(len(dark))[:, None]
    halves = [strips >> bit & 1 for bit in range(max(len(dark) - 1, 1).bit_length())]
    return np.array(
        [np.where(half == side, bright, other) for half in halves for side, other in enumerate([dark, mixed])]
    )


def _states(bench: Bench, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    """[K,L] dark, bright, unbiased and mixed, from the codes that probe patterns use: calibrated or reverse biases."""
    bias, shape = bench.array.bias, bench.array.shape
    if bench.calibration is not None:
        from dmactl.store import read_calibration

        calibration = read_calibration(bench.calibration).for_array(bench.array, bench.calibration)
        codes, usual = calibration.codes, blink_states(calibration, bench.array)
    elif bias.switched:
        codes = np.arange(bias.top_code + 1)
        usual = np.stack([np.full(shape, 0), np.full(shape, len(codes) // 2)])
    else:
        reverse_volts = bias.volts(np.arange(bias.top_code + 1)) * bias.polarity
        codes = np.flatnonzero(reverse_volts > -1e-9)
        dark = codes[reverse_volts[codes].argmax()]
        bright = codes[abs(reverse_volts[codes] - _RESONANT_SHARE * reverse_volts[dark]).argmin()]
        usual = np.stack([np.full(shape, dark), np.full(shape, bright)])
    return *usual, np.full(shape, codes[abs(bias.volts(codes)).argmin()]), rng.choice(codes, shape)
