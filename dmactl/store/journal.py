"""A journal: an SQLite file that a long job adds to step by step, so that a kill loses at most the step under way.

Runs, sounding campaigns and calibration sweeps are each one JournalFormat.
"""

import glob
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol, TypeVar
from urllib.parse import quote

from dmactl.errors import DmactlError, InputError

_SQLITE_HEADER = b"SQLite format 3\0"
_EXCLUSIVE_TIMEOUT_S = 0.5  # for another process's lock: long enough for a reader to finish


@dataclass(frozen=True)
class JournalFormat:
    """One kind of journal. Migration n turns version n − 1 into n; a released one is never edited."""

    name: str  # completes "FILE is not ...", such as "a dmactl run"
    application_id: int
    migrations: tuple[tuple[str, ...], ...]  # the SQL statements of each
    write_ahead: bool = True  # faster, and readable meanwhile; but a killed writer leaves a log beside the file
    unmarked_table: str | None = None  # tells a version 1 file that was written without the application id

    def marks(self, path: Path) -> bool:
        """Whether the file's header says that it is of this kind."""
        with path.open("rb") as file:
            head = file.read(72)
        return head.startswith(_SQLITE_HEADER) and int.from_bytes(head[68:], "big") == self.application_id


class Journal:
    """An open journal in its format's newest version. SQLite's failures come out as ours."""

    def __init__(self, database: sqlite3.Connection, path: Path, form: JournalFormat) -> None:
        database.row_factory = sqlite3.Row
        self._database, self.path, self._form = database, path, form

    def rows(self, query: str, *parameters: Any) -> list[sqlite3.Row]:
        with _explaining(self.path, self._form):
            return self._database.execute(query, parameters).fetchall()

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        """All that is executed on the connection is on disk afterwards, or none of it."""
        with _explaining(self.path, self._form), self._database:
            self._database.execute("BEGIN IMMEDIATE")
            yield self._database


@contextmanager
def open_journal(path: Path, form: JournalFormat, *, exclusive: bool = True) -> Iterator[Journal]:
    """For writing. A missing or empty file is begun, and an older one is migrated.

    If `exclusive`, SQLite's own lock, which dies with its process, keeps out every other writer and reader.
    Otherwise readers are welcome, and the caller sees to it that there is one writer.
    """
    with _explaining(path, form):
        database = sqlite3.connect(path, isolation_level=None, timeout=_EXCLUSIVE_TIMEOUT_S if exclusive else 5.0)
    with closing(database):
        journal = Journal(database, path, form)
        if exclusive:
            journal.rows("PRAGMA locking_mode = EXCLUSIVE")
        journal.rows("PRAGMA synchronous = FULL")
        with journal.transaction():  # takes the lock before the version is read
            version = _version(journal, form, may_be_empty=True)
            _migrate(database, form, version)
            if exclusive:  # only a write takes the lock that keeps readers out too
                database.execute(f"PRAGMA user_version = {len(form.migrations)}")
        if form.write_ahead:
            journal.rows("PRAGMA journal_mode = WAL")
        yield journal


@contextmanager
def create_journal(path: Path, form: JournalFormat) -> Iterator[Journal]:
    """A new journal that appears at `path` only with its first rows in it, for readers who come at any time.

    The caller is the one writer, and `path` does not exist.
    """
    draft = path.with_name(f".{path.name}.new")
    for pattern in (f"{glob.escape(draft.name)}*", f"{glob.escape(path.name)}-*"):
        for leftover in path.parent.glob(pattern):
            leftover.unlink()
    with open_journal(draft, form) as journal:
        yield journal
    draft.replace(path)


@contextmanager
def read_journal(path: Path, form: JournalFormat) -> Iterator[Journal]:
    """For reading only. An older file is migrated in memory, and stays as it is on disk."""
    if not path.is_file():
        raise InputError(f"there is no file {path}. Name {form.name}.")
    with _explaining(path, form):
        database = _connect_read_only(path)
    with closing(database):
        journal = Journal(database, path, form)
        version = _version(journal, form, may_be_empty=False)
        if version == len(form.migrations):
            yield journal
            return
        with closing(sqlite3.connect(":memory:", isolation_level=None)) as memory:
            with _explaining(path, form):
                database.backup(memory)
            copy = Journal(memory, path, form)
            with copy.transaction():  # a writer may have migrated the file since its version was read
                _migrate(memory, form, _version(copy, form, may_be_empty=False))
            yield copy


def _version(journal: Journal, form: JournalFormat, *, may_be_empty: bool) -> int:
    """InputError for a file of another kind, or of a newer version."""
    version, application_id = (journal.rows(f"PRAGMA {name}")[0][0] for name in ("user_version", "application_id"))
    if application_id != form.application_id:
        tables = {name for (name,) in journal.rows("SELECT name FROM sqlite_master")}
        empty = may_be_empty and not (version or tables)
        if application_id or not (empty or (version == 1 and form.unmarked_table in tables)):
            raise InputError(f"{journal.path} is not {form.name}. Move it away, or choose another name.")
    if version > len(form.migrations):
        raise InputError(
            f"{journal.path} has format version {version}, which is newer than this dmactl knows "
            f"({len(form.migrations)}). Upgrade dmactl."
        )
    return int(version)


def _migrate(database: sqlite3.Connection, form: JournalFormat, version: int) -> None:
    """Inside the caller's transaction, so that a migration that fails changes nothing."""
    for number, statements in enumerate(form.migrations[version:], start=version + 1):
        for statement in statements:
            database.execute(statement)
        database.execute(f"PRAGMA application_id = {form.application_id}")
        database.execute(f"PRAGMA user_version = {number}")


def _connect_read_only(path: Path) -> sqlite3.Connection:
    address = f"file:{quote(str(path.resolve()))}"  # unlike as_uri, this names no host for a Windows share
    database = sqlite3.connect(f"{address}?mode=ro", uri=True, isolation_level=None)
    try:
        database.execute("PRAGMA user_version")
    except sqlite3.DatabaseError as fault:
        database.close()
        logs = (path.with_name(f"{path.name}-{suffix}") for suffix in ("wal", "journal"))
        unmerged = any(log.exists() and log.stat().st_size for log in logs)
        if unmerged or not isinstance(fault, sqlite3.OperationalError) or _code(fault) == sqlite3.SQLITE_BUSY:
            raise
        # On read-only or full media SQLite cannot make its index file; with an empty log it needs none.
        database = sqlite3.connect(f"{address}?immutable=1", uri=True, isolation_level=None)
    return database


def _code(fault: sqlite3.Error) -> int:
    """The primary result code, without an extended code's upper bits."""
    return getattr(fault, "sqlite_errorcode", 0) & 0xFF


@contextmanager
def _explaining(path: Path, form: JournalFormat) -> Iterator[None]:
    try:
        yield
    except sqlite3.DatabaseError as fault:
        if _code(fault) == sqlite3.SQLITE_BUSY:
            raise DmactlError(f"another dmactl is writing {path}. Let it finish, or stop it.") from None
        if isinstance(fault, sqlite3.OperationalError) and _code(fault) != sqlite3.SQLITE_ERROR:
            raise DmactlError(
                f"{path}: {fault}. What it holds already is safe. Check the disk's free space and the folder's "
                "permissions, then repeat the command."
            ) from fault
        raise InputError(
            f"{path} is damaged, or is not {form.name} ({fault}). Move it away, or choose another name."
        ) from fault


class _Begun(Protocol):
    def provenance(self) -> object:
        """None while it holds no work."""


_View = TypeVar("_View", bound=_Begun)


@contextmanager
def open_temporary(path: Path, form: JournalFormat, view: Callable[[Journal], _View]) -> Iterator[_View]:
    """`open_journal`, through a view of it. One that is left holding no work is removed."""
    empty = False
    try:
        with open_journal(path, form) as opened:
            journal = view(opened)
            try:
                yield journal
            finally:
                empty = journal.provenance() is None
    finally:
        if empty:
            path.unlink(missing_ok=True)
