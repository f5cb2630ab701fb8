"""The samples that K receivers behind the twin would give, while the users loop their pilots."""

import numpy as np

from dmactl.model import adjoint, output_noise, whitener
from dmactl.radio import blink_states, design_pilots
from dmactl.settings import Bench
from dmactl.sims.twin import twin_hardware
from dmactl.sims.twin.receivers import receiver_gains
from dmactl.sims.twin.scene import open_scene

_RADIO = 6  # a random stream apart from the scene's and the other sounders'
_LARGEST_OFFSET = 0.02  # cycles a sample, either way
_LARGEST_LAG = 8  # samples, either way
_NOISE_POOL = 1 << 18  # values that are drawn once; fresh ones would cost more than all the rest
_HEADROOM = 100  # over the strongest user's mean power at the brightest codes


class TwinRadio:
    """Each user has its own carrier offset and timing. The channel is that of the `sim` sounder, in real time."""

    def __init__(self, bench: Bench, sample_rate_hz: float, full_scale_w: float | None = None, seed: int = 0) -> None:
        self._system, self._hardware, self._scene = bench.system, twin_hardware(bench), open_scene(bench, seed)
        self._bench, self._seed = bench, seed
        self._rng = np.random.default_rng([seed, _RADIO])
        self._pilots = pilots = design_pilots(bench.system, bench.sounder.pilot_symbols, bench.link.subbands)
        self._frequencies_hz = bench.array.frequency + pilots.subcarriers * sample_rate_hz
        self.frame_samples, users = pilots.frame_samples, bench.link.users
        self.offsets = self._rng.uniform(-_LARGEST_OFFSET, _LARGEST_OFFSET, users)
        antenna_power_w = bench.sounder.pilot_power / max(bench.system.antennas)
        self.full_scale_w = full_scale_w or self._suitable_full_scale_w(antenna_power_w)

        lags = self._rng.uniform(-_LARGEST_LAG, _LARGEST_LAG, (users, 1, 1))
        self._delays = np.exp(-2j * np.pi * np.fft.fftfreq(pilots.slot_samples) * lags)
        places = np.arange(self.frame_samples).reshape(users, 1, -1)
        amplitude = np.sqrt(antenna_power_w / self.full_scale_w)
        self._carriers = amplitude * np.exp(2j * np.pi * self.offsets[:, None, None] * places)
        self._noise_share = sample_rate_hz / bench.link.bandwidth / self.full_scale_w
        pool = max(_NOISE_POOL, 8 * self.frame_samples * bench.array.outputs)
        self._noise = self._rng.standard_normal(2 * pool, np.float32).view(np.complex64) * np.float32(0.5**0.5)
        self._captures_a_frame = self.frame_samples / sample_rate_hz / bench.twin.capture_time
        self._coherence = bench.twin.coherence
        self._codes, self._fade = np.empty(0), -1
        self._slots: np.ndarray | None = None  # [U,slot,K] through those codes in that fade

    def samples(self, codes: np.ndarray, first: int, count: int) -> np.ndarray:
        """[count,K] complex64 in fractions of full scale, from sample `first` on, through [K,L] codes."""
        if not np.array_equal(codes, self._codes):
            self._codes, self._combiner, self._slots = codes, self._hardware.over(codes, self._frequencies_hz), None
            noise = output_noise(self._combiner, self._system).mean(0) * self._noise_share
            self._colouring = (noise @ adjoint(whitener(noise))).T.astype(np.complex64)
        parts, end = [], first + count
        while first < end:
            frame, within = divmod(first, self.frame_samples)
            sent = self._frame(frame)[within : within + end - first]
            size = len(sent) * len(self._colouring)
            noise = self._noise[self._rng.integers(len(self._noise) - size) :][:size].reshape(len(sent), -1)
            parts.append((sent + noise @ self._colouring) * self._receivers)
            first += len(sent)
        return np.concatenate(parts)

    def _frame(self, frame: int) -> np.ndarray:
        """[frame,K] without noise, with the phase that each user's carrier has in that frame."""
        if (fade := int(frame * self._captures_a_frame) // self._coherence * self._coherence) != self._fade:
            self._fade, self._slots = fade, None
            self._channel = self._hardware.incident(self._scene.over(fade, self._frequencies_hz))
            self._receivers = receiver_gains(self._bench, self._seed, fade).astype(np.complex64)
        if self._slots is None:
            slots = np.fft.ifft(np.fft.fft(self._pilots.through(self._combiner.apply(self._channel))) * self._delays)
            self._slots = (slots * self._carriers).mT.astype(np.complex64, order="C")
        phases = np.exp(2j * np.pi * (self.offsets * frame * self.frame_samples % 1)).astype(np.complex64)
        return (self._slots * phases[:, None, None]).reshape(self.frame_samples, -1)

    def _suitable_full_scale_w(self, antenna_power_w: float) -> float:
        """A round number of dBm, as a user would set the gain."""
        brightest = self._hardware.realise(blink_states(self._hardware.table())[1])
        channels = self._hardware.incident(np.array([self._scene.snapshot(index) for index in range(16)]))
        strongest_w = antenna_power_w * (abs(channels) ** 2).sum(3).mean((0, 2)).max() * brightest.gains
        noise_w = output_noise(brightest, self._system).diagonal().real
        return float(10 ** np.ceil(np.log10(_HEADROOM * (strongest_w + noise_w).max())))
