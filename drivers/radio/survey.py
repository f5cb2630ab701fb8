"""What `dmactl doctor` shows of a live radio."""

import numpy as np

from dmactl.drivers.radio.frames import PilotFrame
from dmactl.drivers.radio.latency import LatencyKeeper
from dmactl.drivers.radio.stream import Stream
from dmactl.errors import warn
from dmactl.model import decibels

_HEADROOM_DB = 3


class Survey:
    """Of some frames, through the codes that the array holds. A user who is not heard has None.

    entries: [U] how many gains each user has at one output.
    """

    def __init__(self, frames: list[PilotFrame], entries: np.ndarray, stream: Stream, keeper: LatencyKeeper):
        self.sample_rate_hz = stream.rate  # at which the samples really come
        self.latency_s, self.latency_measured = keeper.latency.typical_s, keeper.blinks
        power, found = abs(np.hstack([frame.samples for frame in frames])) ** 2, [frame.reception for frame in frames]
        self.levels_dbfs, self.peak_dbfs = [decibels(each) for each in power.mean(1)], decibels(power.max())
        signal = np.mean([(abs(each.gains) ** 2).sum(2).mean(1) for each in found], 0) / entries
        snr = signal / np.mean([each.variance for each in found]) - 1  # of one entry of a capture
        offsets = [[each.offsets[user] for each in found if each.heard[user]] for user in range(len(entries))]
        self.snr_db = [decibels(ratio) if heard else None for ratio, heard in zip(snr, offsets, strict=True)]
        self.carrier_offsets_hz = [np.median(heard) * stream.nominal_rate if heard else None for heard in offsets]
        if (peak := self.peak_dbfs) > -_HEADROOM_DB:
            warn(f"the samples peak at {peak:.1f} dBFS, so a brighter pattern may clip. Lower the receivers' gain.")

    def checks(self) -> list[tuple[str, bool, str]]:
        """As `Sounder.health_checks` gives them."""
        levels = ", ".join(f"{level:.1f}" for level in self.levels_dbfs)
        users = [
            f"user {user}" + (" is silent" if snr is None else f": SNR {snr:.1f} dB, carrier offset {hertz:+.0f} Hz")
            for user, (snr, hertz) in enumerate(zip(self.snr_db, self.carrier_offsets_hz, strict=True))
        ]
        source = "found by blinking the array" if self.latency_measured else "as sounder.latency gives it"
        return [
            ("stream", True, f"{len(self.levels_dbfs)} channels at {self.sample_rate_hz / 1e6:.3g} MS/s."),
            ("levels", True, f"{levels} dBFS from output 0 on; the highest peak is {self.peak_dbfs:.1f} dBFS."),
            ("latency", True, f"{self.latency_s * 1e3:.1f} ms, {source}."),
            ("users", None not in self.snr_db, f"{'; '.join(users)}."),
        ]
