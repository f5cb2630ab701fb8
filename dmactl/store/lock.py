"""One writer for each folder, by an operating-system lock that dies with its process."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from dmactl.errors import DmactlError

_PATIENCE_S = 1.0  # a reader takes the lock for an instant, to see whether the writer is alive


@contextmanager
def holding_lock(path: Path, busy: DmactlError) -> Iterator[None]:
    """Raises `busy` if another process holds it."""
    try:
        held = FileLock(path).acquire(timeout=_PATIENCE_S)
    except Timeout:
        raise busy from None
    with held:
        yield


def is_locked(path: Path) -> bool:
    if not path.exists():
        return False
    try:
        with FileLock(path, timeout=0.1):
            return False
    except Timeout:
        return True
    except OSError:  # a folder that we may only read
        return False
