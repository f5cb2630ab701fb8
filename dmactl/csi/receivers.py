"""What is known of the receivers behind the array, and the link and the model that a design for them needs."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dmactl.csi.noise import HeardNoise
from dmactl.model import Calibration, System, decibels

_GAINS_KEY, _NOISE_KEYS = "receiver_gains", ("noise_w", "receiver_noise_w")


@dataclass(frozen=True, eq=False)
class Receivers:
    """The statistics of an estimate are those of its captures over `gains`."""

    noise: HeardNoise | None = None  # None if the sounder does not hear the link's, so that the bench's keys serve
    fitted: np.ndarray | None = None  # [O] complex gains beyond the noise's levels. None where outputs share nothing
    jumped: bool = False  # they are clearly not those of the last estimate

    @property
    def gains(self) -> np.ndarray | None:
        """[O] amplitudes, relative to each other. None if nothing is known of them."""
        if self.noise is None:
            return self.fitted
        return self.noise.levels * (1 if self.fitted is None else self.fitted)

    def link(self, system: System) -> System:
        """With the noise that was heard."""
        return heard_link(self.figures, system)

    def model(self, calibration: Calibration) -> Calibration:
        """To design with: a receiver that amplifies the signal more than its noise makes its output worth more."""
        if self.noise is None or self.fitted is None or (self.fitted == 1).all():
            return calibration
        return calibration.behind(abs(self.fitted))

    @property
    def figures(self) -> dict[str, Any]:
        """For a cycle's record. Phases are relative to the first receiver's."""
        figures: dict[str, Any] = {}
        if self.noise is not None:
            figures |= {key: getattr(self.noise, key) for key in _NOISE_KEYS}
        if self.gains is not None and len(self.gains) > 1:
            figures["receiver_gains_db"] = decibels(abs(self.gains) ** 2).round(2).tolist()
        if self.fitted is not None:
            figures["receiver_phases_deg"] = np.angle(self.fitted / self.fitted[0], deg=True).round(1).tolist()
        return figures | ({"receivers_jumped": 1} if self.jumped else {})

    @property
    def memory(self) -> dict[str, np.ndarray]:
        memory = {} if self.fitted is None else {_GAINS_KEY: self.fitted}
        return memory | {key: np.array(value) for key, value in self.figures.items() if key in _NOISE_KEYS}


def heard_link(record: Mapping[str, Any] | None, system: System) -> System:
    """With the noise in an estimate's memory or a cycle's figures, if there is any."""
    if not record or not all(key in record for key in _NOISE_KEYS):
        return system
    return replace(system, noise_w=float(record["noise_w"]), receiver_noise_w=float(record["receiver_noise_w"]))


def remembered_gains(memory: Mapping[str, np.ndarray] | None, outputs: int) -> np.ndarray | None:
    """[O] `fitted` of the estimate that left this memory, unless it is damaged or for another bench."""
    gains = np.asarray((memory or {}).get(_GAINS_KEY))
    whole = gains.shape == (outputs,) and gains.dtype.kind == "c" and np.isfinite(gains).all() and gains.all()
    return gains if whole else None


def describe_receivers(figures: Mapping[str, Any]) -> list[str]:
    """Sentences for what a cycle's `figures` say of the noise and the receivers."""
    lines = []
    if "noise_w" in figures:
        elements, receivers = (
            f"{decibels(figures[key], 1e-3):.1f} dBm" if figures[key] else "none" for key in _NOISE_KEYS
        )
        lines.append(f"Noise heard: {elements} at the elements, and {receivers} at the receivers.")
    parts = []
    if any(abs(gain) >= 0.05 for gain in figures.get("receiver_gains_db", ())):
        parts.append(f"gains {' '.join(f'{gain:+.1f}' for gain in figures['receiver_gains_db'])} dB")
    if any(figures.get("receiver_phases_deg", ())):
        parts.append(f"phases {' '.join(f'{phase:+.0f}°' for phase in figures['receiver_phases_deg'])}")
    return lines + ([f"Receivers: {'; '.join(parts)}."] if parts else [])
