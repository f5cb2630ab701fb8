"""What `dmactl doctor` shows of a live radio."""

from dataclasses import dataclass

import numpy as np

from dmactl.drivers.radio.frames import PilotFrame
from dmactl.drivers.radio.latency import LatencyKeeper
from dmactl.drivers.radio.stream import Stream


@dataclass(frozen=True)
class Survey:
    """Through the codes that the array holds. A user who is not heard has None."""

    sample_rate_hz: float  # at which the samples really come
    levels_dbfs: tuple[float, ...]  # each output's mean power
    peaks_dbfs: tuple[float, ...]
    latency_s: float
    latency_measured: bool  # false if `sounder.latency` gave it
    snr_db: tuple[float | None, ...]  # of one entry of a capture, for each user
    carrier_offsets_hz: tuple[float | None, ...]

    def lines(self) -> dict[str, str]:
        """A sentence on each of "stream", "levels", "latency" and "users"."""
        levels = ", ".join(f"{level:.1f}" for level in self.levels_dbfs)
        users = [
            f"user {user} is silent"
            if snr is None
            else f"user {user}: SNR {snr:.1f} dB, carrier offset {hertz:+.0f} Hz"
            for user, (snr, hertz) in enumerate(zip(self.snr_db, self.carrier_offsets_hz, strict=True))
        ]
        source = "found by blinking the array" if self.latency_measured else "as sounder.latency gives it"
        return {
            "stream": f"{len(self.levels_dbfs)} channels at {self.sample_rate_hz / 1e6:.3g} MS/s.",
            "levels": f"{levels} dBFS from output 0 on; the highest peak is {max(self.peaks_dbfs):.1f} dBFS.",
            "latency": f"{self.latency_s * 1e3:.1f} ms, {source}.",
            "users": f"{'; '.join(users)}.",
        }


def summarise(frames: list[PilotFrame], antennas: tuple[int, ...], stream: Stream, keeper: LatencyKeeper) -> Survey:
    power = abs(np.hstack([frame.samples for frame in frames])) ** 2
    receptions = [frame.reception for frame in frames]
    signal = np.mean([(abs(each.gains) ** 2).sum(2).mean(1) for each in receptions], 0) / antennas
    snr = signal / np.mean([each.variance for each in receptions]) - 1
    offsets = [[each.offsets[user] for each in receptions if each.heard[user]] for user in range(len(antennas))]
    return Survey(
        stream.rate,
        tuple(_decibels(power.mean(1)).tolist()),
        tuple(_decibels(power.max(1)).tolist()),
        keeper.latency.typical_s,
        keeper.blinks,
        tuple(float(_decibels(ratio)) if heard else None for ratio, heard in zip(snr, offsets, strict=True)),
        tuple(float(np.median(heard) * stream.nominal_rate) if heard else None for heard in offsets),
    )


def _decibels(ratio: np.ndarray) -> np.ndarray:
    return 10 * np.log10(np.maximum(ratio, 1e-30))
