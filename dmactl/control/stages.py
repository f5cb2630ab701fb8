"""A cycle's stages: their timings, and the points at which a run can stop."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from dmactl.equipment import Clock
from dmactl.model import Progress


class StopRequested(BaseException):
    """Unwinds a cycle at a point where that is harmless. Like KeyboardInterrupt, it is no failure."""


class Stages:
    """Times a cycle's stages, and gives up between steps once the loop should stop."""

    def __init__(self, clock: Clock, should_stop: Callable[[], bool], progress: Progress) -> None:
        self.timings_s: dict[str, float] = {}
        self._clock, self._should_stop, self.progress = clock, should_stop, progress

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        self.stop_if_asked()
        start = self._clock.now()
        try:
            yield
        finally:
            self.timings_s[name] = self.timings_s.get(name, 0.0) + self._clock.now() - start

    def stop_if_asked(self) -> None:
        if self._should_stop():
            raise StopRequested
