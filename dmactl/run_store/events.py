"""What drivers report on the logger "dmactl.events", gathered for a run's record."""

import logging
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager

from dmactl.run_store.records import Event

_MOST_WAITING = 1000  # between two records: a link that flaps must not fill the store


class EventLog(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.INFO)
        self._waiting: deque[logging.LogRecord] = deque(maxlen=_MOST_WAITING)

    def emit(self, record: logging.LogRecord) -> None:
        self._waiting.append(record)

    def take(self, cycle: int) -> list[Event]:
        """Those since the last call. A driver's thread may add more meanwhile."""
        records = [self._waiting.popleft() for _ in range(len(self._waiting))]
        return [Event(each.created, cycle, str(getattr(each, "kind", "event")), each.getMessage()) for each in records]


@contextmanager
def listening() -> Iterator[EventLog]:
    logger, log = logging.getLogger("dmactl.events"), EventLog()
    level = logger.level
    logger.setLevel(min(logger.getEffectiveLevel() or logging.INFO, logging.INFO))
    logger.addHandler(log)
    try:
        yield log
    finally:
        logger.removeHandler(log)
        logger.setLevel(level)
