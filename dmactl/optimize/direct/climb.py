"""The alternation between the receiver and the users, which never accepts a step down."""

from dataclasses import dataclass, field
from typing import Any, Protocol, Self

import numpy as np

from dmactl.model import Combiner
from dmactl.optimize.links import RadioLink, Uplink
from dmactl.optimize.problem import Score, Solution

_MOST_ROUNDS = 1000
_WIDE_ROUNDS = 2
_SLOW, _TOLERANCE = 2e-3, 3e-4  # gains, as shares: after the first the next round is wide, and the second ends it
_ROUNDING = 1e-8
_STIFFEST = 1e3


class Receiver(Protocol):
    """A way to set the receive side. A setting is whatever describes it: weights, codes or a whole combiner."""

    @property
    def searches(self) -> bool:
        """Whether a wide round differs from any other."""

    def improve(self, field: np.ndarray, setting: Any, stiffness: float, wide: bool) -> Any:
        """A new setting that takes more of the field [M,r]. Stiffness shortens the step; `wide` looks further off."""

    def combiner(self, setting: Any) -> np.ndarray:
        """[K,M], with white output noise of one element's power."""

    def realise(self, setting: Any) -> tuple[Combiner, np.ndarray | None]:
        """The combiner as the array gives it, and its codes [K,L] if it has any."""


@dataclass(eq=False)
class Climb:
    """One start, on its way up."""

    link: RadioLink
    receiver: Receiver
    setting: Any
    uplink: Uplink
    history: list[Score] = field(default_factory=list)
    converged: bool = False

    def __post_init__(self) -> None:
        self.uplink = self.link.rate(self.link.see(self.receiver.combiner(self.setting)), self.uplink)
        self.history.append(self.uplink.score)

    def moved_to(self, link: RadioLink) -> "Climb":
        """A new climb from this point, on another description of the channel."""
        return Climb(link, self.receiver, self.setting, link.sending(self.link.covariances(self.uplink)))

    def solution(self) -> Solution:
        combiner, codes = self.receiver.realise(self.setting)
        return Solution(combiner, self.link.covariances(self.uplink), self.history, self.converged, codes)

    def run(self, rounds: int = _MOST_ROUNDS) -> Self:
        """Climb until a wide round gains next to nothing, or for this many rounds."""
        link, stiffness, slowing = self.link, 0.0, False
        for _ in range(rounds):
            wide = slowing or len(self.history) < _WIDE_ROUNDS or not self.receiver.searches
            setting = self.receiver.improve(link.field(self.uplink), self.setting, stiffness, wide)
            trial = link.fill(link.see(self.receiver.combiner(setting)), self.uplink)
            gain, merit = trial.merit - self.uplink.merit, self.uplink.merit
            if gain < -_ROUNDING * merit and stiffness < _STIFFEST:
                # With fading the field moves with the weights, so a whole step can overshoot.
                stiffness = max(4 * stiffness, 0.1)
                continue
            if gain >= 0:
                self.setting, self.uplink = setting, trial
                self.history.append(trial.score)
            stiffness, slowing = stiffness / 2, gain <= _SLOW * merit
            self.converged = wide and gain <= _TOLERANCE * merit
            if self.converged:
                break
        return self
