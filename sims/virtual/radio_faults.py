"""What `dmactl emulate --radio-fault` does to the twin's samples."""

import numpy as np

from dmactl.errors import InputError, suggest
from dmactl.sims.twin.radio import TwinRadio

SLOW_SHARE = 0.2  # of the stated sample rate
_FAULTS = ("compression", "clipping", "duplicate", "slow", "skew")
_SKEW = 3  # samples
_LEVEL_FRAMES = 64


class FaultyReceivers:
    """Limits are set from each output's mean power through the [K,L] codes that the array starts with."""

    def __init__(self, fault: str, twin: TwinRadio, codes: np.ndarray) -> None:
        if fault not in _FAULTS:
            raise InputError(f"--radio-fault {fault} is not known. {suggest(fault, _FAULTS)}")
        self._fault, self._rms = fault, twin.samples(codes, 0, _LEVEL_FRAMES * twin.frame_samples).std(0)
        if fault in ("duplicate", "skew") and len(self._rms) < 2:
            raise InputError(f"--radio-fault {fault} needs two outputs or more. Raise array.microstrips.")
        self._tail = np.zeros((_SKEW, len(self._rms)), np.complex64)

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        """[count,K], which continue those of the last call."""
        match self._fault:
            case "compression":  # Rapp's amplifier, saturating 3 dB above the mean power
                return samples / (1 + (abs(samples / self._rms) ** 2 / 2) ** 2) ** 0.25
            case "clipping":  # of I and Q, ahead of a filter, so that no sample stays on a rail
                rail = self._rms
                clipped = self._after_tail(samples.real.clip(-rail, rail) + 1j * samples.imag.clip(-rail, rail))
                return 0.96 * clipped[2:-1] + 0.02 * (clipped[1:-2] + clipped[3:])
            case "duplicate":
                return np.column_stack([samples[:, :-1], samples[:, 0]])
            case "skew":
                return np.column_stack([samples[:, :-1], self._after_tail(samples)[:-_SKEW, -1]])
        return samples

    def _after_tail(self, samples: np.ndarray) -> np.ndarray:
        joined = np.vstack([self._tail, samples])
        self._tail = joined[-_SKEW:]
        return joined
