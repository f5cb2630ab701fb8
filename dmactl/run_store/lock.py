"""One writer for each run folder, by an operating-system lock that dies with its process."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from dmactl.errors import DmactlError

_LOCK_NAME = "run.lock"
_PATIENCE_S = 1.0  # a reader takes the lock for an instant, to see whether the run is alive


@contextmanager
def sole_writer(folder: Path) -> Iterator[None]:
    lock = FileLock(folder / _LOCK_NAME)
    try:
        lock.acquire(timeout=_PATIENCE_S)
    except Timeout:
        raise DmactlError(
            f"another dmactl is writing the run in {folder}. Stop it, or choose another folder with --out. "
            "`dmactl status` and `dmactl report` work meanwhile."
        ) from None
    try:
        yield
    finally:
        lock.release()


def is_locked(folder: Path) -> bool:
    if not (folder / _LOCK_NAME).exists():
        return False
    try:
        with FileLock(folder / _LOCK_NAME, timeout=0.1):
            return False
    except Timeout:
        return True
    except OSError:  # a folder that we may only read
        return False
