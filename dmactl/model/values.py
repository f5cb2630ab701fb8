"""What the stages hand to each other. K microstrips of L elements, M = K·L; O outputs; U users of N antennas."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from dmactl.errors import InputError
from dmactl.model.band_channel import BandChannel, BandFigures
from dmactl.model.calibration import Calibration
from dmactl.model.combiner import Combiner

# Long jobs call this with (steps done, steps in all).
Progress = Callable[[int, int], None]

_MOST_PLAIN_ELEMENTS = 128  # up to here, a whole basis costs less than a millisecond for each user
_EACH_CAPTURE = ("captures", "probes", "noise_variance", "codes", "times", "noise_covariance")


def no_progress(done: int, total: int) -> None:
    """The default Progress: shows nothing."""


@dataclass(frozen=True, eq=False)
class Statistics:
    """The paper's channel model G = U G̃ Vᴴ, where G̃ has independent entries of variance Ω."""

    receive_basis: np.ndarray  # [U,M,M] unitary, the paper's U
    transmit_basis: np.ndarray  # [U,N,N] unitary, the paper's V
    coupling: np.ndarray  # [U,M,N] power gain with path loss, the paper's Ω
    band: BandChannel | None = None  # if the sounder heard a band. Designs and predictions are then means over it

    @property
    def modes(self) -> np.ndarray:
        """[U,M,R] the first columns of `receive_basis`, as far as any carries power. Cheap on any array."""
        return self.receive_basis[..., : self.mode_gains.shape[1]]

    @property
    def mode_gains(self) -> np.ndarray:
        """[U,R,N] the rows of Ω that belong to `modes`. The others are zero."""
        return self.coupling[:, : np.flatnonzero(self.coupling.any((0, 2))).max(initial=0) + 1]

    @staticmethod
    def from_modes(modes: np.ndarray, transmit_basis: np.ndarray, mode_gains: np.ndarray) -> "Statistics":
        """From `modes` [U,M,R] and their gains [U,R,N]. A large array's `receive_basis` waits until it is read."""
        elements, count = modes.shape[1:]
        coupling = np.pad(mode_gains, ((0, 0), (0, elements - count), (0, 0)))
        if elements <= _MOST_PLAIN_ELEMENTS or count == elements:
            return Statistics(_completed(modes), transmit_basis, coupling)
        statistics = object.__new__(_FactoredStatistics)  # past __init__, which `replace` needs as it is
        vars(statistics).update(modes=modes, transmit_basis=transmit_basis, coupling=coupling)
        vars(statistics).update(mode_gains=coupling[:, :count])
        return statistics


class _FactoredStatistics(Statistics):
    """Holds the modes that carry power, and completes them to a basis on demand."""

    @cached_property
    def receive_basis(self) -> np.ndarray:  # type: ignore[override]
        return _completed(self.modes)

    # A stored value takes the place of a cached property, but not of a plain one.
    @cached_property
    def modes(self) -> np.ndarray:
        return super().modes

    @cached_property
    def mode_gains(self) -> np.ndarray:
        return super().mode_gains


def _completed(modes: np.ndarray) -> np.ndarray:
    """[U,M,M] these columns [U,M,R], then an orthonormal basis of all that they leave out."""
    if modes.shape[1] == modes.shape[2]:
        return modes
    basis = np.linalg.qr(modes.astype(complex), mode="complete")[0]
    basis[..., : modes.shape[2]] = modes
    return basis


@dataclass(frozen=True, eq=False)
class Captures:
    """T captures of the channel, each through one probe pattern."""

    captures: np.ndarray  # [T,U,O,N] combiner · channel + noise; [T,F,U,O,N] with `frequencies_hz`
    probes: np.ndarray  # [T,K,L] the weights in force; of a coupled array, the per-element view
    noise_variance: np.ndarray  # [T,O] of each entry of `captures`
    codes: np.ndarray | None = None  # [T,K,L] the codes that gave `probes`
    times: np.ndarray | None = None  # [T] Unix seconds
    noise_covariance: np.ndarray | None = None  # [T,O,O] between the outputs, if the sounder knows it
    model: Calibration | None = None  # what `codes` do; without it, `probes` are the whole combiner
    frequencies_hz: np.ndarray | None = None  # [F] rising, if the sounder heard a band. `probes` are the carrier's

    @property
    def coupled(self) -> bool:
        """Whether each output heard every element, so that only `combiners` says what the probe patterns did."""
        return self.model is not None and self.codes is not None and self.model.coupled

    @cached_property
    def combiner(self) -> Combiner:
        """What the array did during each capture, at the carrier."""
        if self.model is None or self.codes is None:
            return Combiner.of_weights(self.probes, self.captures.shape[-2])
        return self.model.recorded_combiner(self.codes, self.probes, self.captures.shape[-2])

    @cached_property
    def combiners(self) -> np.ndarray:
        """[T,O,M] `combiner` written out, from the incident field to the outputs."""
        return self.combiner.matrix

    @cached_property
    def band_combiner(self) -> Combiner:
        """The same at each of `frequencies_hz`, with blocks [T,F,...]. Without a model, the carrier's serves all."""
        assert self.frequencies_hz is not None
        if self.model is None or self.codes is None or self.model.spectrum is None:
            return Combiner(self.combiner.blocks[:, None].repeat(len(self.frequencies_hz), 1))
        return self.model.over(self.codes, self.frequencies_hz)

    @property
    def noise_gains(self) -> np.ndarray:
        """[T,O] how much of the elements' noise `noise_variance` holds. Over a band, both are means."""
        return self.combiner.gains if self.frequencies_hz is None else self.band_combiner.gains.mean(1)

    def take(self, chosen: slice | np.ndarray) -> "Captures":
        """Some of the captures, by a slice, indices or [T] booleans."""
        arrays = {name: values[chosen] for name in _EACH_CAPTURE if (values := getattr(self, name)) is not None}
        taken = replace(self, **arrays)
        return taken.through(Combiner(self.combiner.blocks[chosen])) if "combiner" in vars(self) else taken

    def through(self, combiner: Combiner) -> "Captures":
        """With the `combiner` that has been worked out already. On a coupled array that is a solve for each capture."""
        known = copy(self)
        vars(known).update(combiner=combiner)
        return known

    def without_gains(self, gains: np.ndarray | None) -> "Captures":
        """As receivers of unit gain would have given them, in place of ones with these complex gains [O]."""
        if gains is None or (gains == 1).all():
            return self
        undone, column = copy(self), gains[:, None]  # and not `replace`, which would lose the combiner
        vars(undone).update(captures=self.captures / column, noise_variance=self.noise_variance / abs(gains) ** 2)
        if self.noise_covariance is not None:
            vars(undone).update(noise_covariance=self.noise_covariance / (column * gains.conj()))
        return undone


def join_captures(parts: Sequence[Captures]) -> Captures:
    """One after the other. An array that only some parts have, such as `times`, is left out.

    InputError if one came through a coupled model and another through a different model.
    """
    first = parts[0]
    if not all(np.array_equal(part.frequencies_hz, first.frequencies_hz) for part in parts):  # type: ignore[arg-type]
        raise InputError("these captures are of different frequencies, so they cannot be fitted together.")
    models = {id(part.model): part.model for part in parts}.values()
    alike = len(models) == 1 or len({getattr(model, "fingerprint", id(model)) for model in models}) == 1
    if not (alike and all(part.codes is not None for part in parts)) and any(
        part.combiner.correlated for part in parts
    ):
        raise InputError(
            "these captures were sounded through different calibrations, of which one has mutual coupling, so they "
            "cannot be fitted together. Use the captures of one calibration."
        )
    arrays: dict[str, Any] = {}
    for name in _EACH_CAPTURE:
        each = [getattr(part, name) for part in parts]
        arrays[name] = None if any(values is None for values in each) else np.concatenate(each)
    return Captures(**arrays, model=first.model if alike else None, frequencies_hz=first.frequencies_hz)


@dataclass(frozen=True, eq=False)
class Design:
    """Weights for the array and covariances for the users' radios. Instantaneous CSI adds a leading T axis."""

    weights: np.ndarray  # [K,L]; of a coupled array, the per-element view of what `codes` do
    covariances: np.ndarray  # [U,N,N] watts
    codes: np.ndarray | None = None  # [K,L], if made from a calibration
    band: BandFigures | None = field(default=None, kw_only=True)  # as predicted, if it was designed over a band
    downlink: bool = False  # the covariances are then the users' shares of the station's power

    @property
    def station_power_w(self) -> np.ndarray | None:
        """What a downlink offers the feeds in all: one number, or [T]."""
        return np.einsum("...unn->...", self.covariances).real if self.downlink else None


def decibels(power: Any, reference: Any = 1.0, least: float = 1e-30) -> Any:
    """Of a power ratio, or of each in an array. Silence gives the decibels of `least`."""
    return 10 * np.log10(np.maximum(power / np.maximum(reference, 1e-300), least))
