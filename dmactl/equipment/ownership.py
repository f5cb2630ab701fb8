"""One owner for each instrument and serial port, by operating-system locks that die with their process.

Each address has small files in a folder that all users share: `.lock`, `.holder` (who has it), `.stop` (changes when
`dmactl safe` wants it) and `.busy` (changes while the holder is parking). Only a lock or a change means anything, so
what a killed process leaves behind is harmless. A `.note` holds what was last sent to a board with no read-back.
"""

import getpass
import hashlib
import os
import secrets
import sys
import threading
import time
import weakref
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from dmactl.equipment.addresses import normal_names
from dmactl.errors import EquipmentError, warn

FOLDER_VARIABLE = "DMACTL_LOCK_DIR"
_LONGEST_NOTE = 400

Signal = Literal["stop", "busy"]


class InUseError(EquipmentError):
    """Another job has the address."""

    def __init__(self, address: str, holder: str) -> None:
        super().__init__(
            f"{address} is in use by {holder}. Wait for that job, or stop it: `dmactl safe` stops the job that has "
            "the array."
        )
        self.holder = holder


@dataclass
class _Lock:
    file_lock: Any
    claims: int = 0


_locks: dict[Path, _Lock] = {}  # those of this process, which may use one address twice
_guard = threading.RLock()


class Claim:
    """This process's hold on some addresses, until it is released or forgotten. InUseError if another has one.

    With `alone`, a claim that this process already has counts as another's.
    """

    def __init__(self, *addresses: str, alone: bool = False) -> None:
        self._addresses, self._alone, self._folder = addresses, alone, _lock_folder()
        self._stops: dict[Path, str] = {}  # for each lock held, its `.stop` as it was found
        self._finalizer = weakref.finalize(self, _unlock_all, self._stops)
        try:
            self.renew()
        except BaseException:
            self.release()
            raise

    def renew(self) -> None:
        """Follow a link, such as a name under /dev/serial/by-id/, that now leads to another device."""
        with _guard:
            if not self._finalizer.alive:
                return
            wanted = _stems(self._folder, self._addresses)
            for stem in sorted(wanted.keys() - self._stops.keys()):
                _lock(stem, wanted[stem], self._alone)
                self._stops[stem] = _read(stem, "stop")
            for stem in self._stops.keys() - wanted.keys():
                del self._stops[stem]
                _unlock(stem)

    def release(self) -> None:
        """Releasing twice is harmless."""
        self._finalizer()

    def stop_requested(self) -> bool:
        return any(_read(stem, "stop") not in ("", found) for stem, found in self._stops.copy().items())


def send_signal(addresses: Iterable[str], signal: Signal) -> None:
    for stem in _stems(_lock_folder(), addresses):
        _write(stem, signal, secrets.token_hex(8))


def last_signals(addresses: Iterable[str], signal: Signal) -> set[str]:
    """Something that differs after each `send_signal`."""
    return {_read(stem, signal) for stem in _stems(_lock_folder(), addresses)}


def leave_note(address: str, text: str) -> None:
    """For the address's next owner, in any process."""
    for stem in _stems(_lock_folder(), [address]):
        _write(stem, "note", text)


def last_note(address: str) -> str:
    """Empty if there is none, or if a link and its device have different ones."""
    notes = {_read(stem, "note", 1 << 16) for stem in _stems(_lock_folder(), [address])}
    return notes.pop() if len(notes) == 1 else ""


def _lock_folder() -> Path:
    """Not `tempfile`'s folder, which differs between users and between shells."""
    usual = Path(os.environ.get("PROGRAMDATA", "C:/ProgramData") if sys.platform == "win32" else "/tmp")
    return Path(os.environ.get(FOLDER_VARIABLE) or usual / "dmactl-locks").absolute()


def _stems(folder: Path, addresses: Iterable[str]) -> dict[Path, str]:
    """The name of each address's files without their suffix, and the address as the user wrote it."""
    return {
        folder / hashlib.sha256(name.encode(errors="replace")).hexdigest()[:24]: address
        for address in addresses
        for name in normal_names(address)
    }


def _lock(stem: Path, address: str, alone: bool) -> None:
    from filelock import FileLock, Timeout

    if stem in _locks and alone:
        raise InUseError(address, _this_job())
    if stem not in _locks:
        try:
            with suppress(FileExistsError):
                stem.parent.mkdir(parents=True)
                stem.parent.chmod(0o777)  # not sticky: each user replaces the last one's notes
            file_lock = FileLock(stem.with_suffix(".lock"), mode=0o666, thread_local=False)
            file_lock.acquire(blocking=False)
        except Timeout:
            raise InUseError(address, _read(stem, "holder") or "another dmactl") from None
        except OSError as fault:
            file_lock = None
            warn(
                f"{address} cannot be locked in {stem.parent} ({fault.strerror}), so other jobs can disturb this one, "
                f"and `dmactl safe` cannot stop it. Set {FOLDER_VARIABLE} to a folder that every user may write."
            )
        _locks[stem] = _Lock(file_lock)
        _write(stem, "holder", _this_job())
    _locks[stem].claims += 1


def _unlock(stem: Path) -> None:
    lock = _locks[stem]
    lock.claims -= 1
    if not lock.claims:
        del _locks[stem]
        if lock.file_lock is not None:
            lock.file_lock.release()


def _unlock_all(stems: dict[Path, str]) -> None:
    with _guard:
        while stems:
            _unlock(stems.popitem()[0])


def _this_job() -> str:
    program, *arguments = sys.argv or [""]
    path = Path(program)
    command = " ".join([path.parent.name if path.stem == "__main__" else path.name or "python", *arguments])
    facts = [f"process {os.getpid()}"]
    with suppress(OSError, KeyError, ImportError):  # a service may have neither a user's name nor a folder
        facts.append(f"in {Path.cwd()}")
        facts.append(f"user {getpass.getuser()}")
    facts.append(time.strftime("since %Y-%m-%d %H:%M:%S"))
    return f"`{command if len(command) <= 100 else command[:97] + '...'}` ({', '.join(facts)})"


def _read(stem: Path, kind: str, longest: int = _LONGEST_NOTE) -> str:
    try:
        with stem.with_suffix(f".{kind}").open(encoding="utf-8", errors="replace") as file:
            return "".join(filter(str.isprintable, file.read(longest)))
    except OSError:
        return ""


def _write(stem: Path, kind: str, text: str) -> None:
    """Whole or not at all, and never through a link. Signals are repeated, so one that fails is no loss."""
    draft = stem.with_suffix(f".{secrets.token_hex(4)}")
    with suppress(OSError):
        try:
            with draft.open("x", encoding="utf-8", errors="replace") as file:
                file.write(text)
            draft.chmod(0o644)
            draft.replace(stem.with_suffix(f".{kind}"))
        finally:
            draft.unlink(missing_ok=True)


def claim(address: str) -> Claim:
    """Own an instrument or a port until `.release()`. InUseError, which names the holder, if another process does."""
    return Claim(address)
