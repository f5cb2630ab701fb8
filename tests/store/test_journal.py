"""The journal that runs, campaigns and sweeps share, and the check before any of them is continued."""

import sqlite3
from contextlib import closing
from dataclasses import replace

import pytest

from dmactl.errors import DmactlError, InputError
from dmactl.store.journal import JournalFormat, create_journal, open_journal, read_journal
from dmactl.store.resuming import check_resumable, same_equipment

FIRST = JournalFormat("a log", 7, (("CREATE TABLE steps (value)",),))
SECOND = replace(FIRST, migrations=(*FIRST.migrations, ("ALTER TABLE steps ADD COLUMN unit DEFAULT 'V'",)))


@pytest.fixture
def path(tmp_path):
    with create_journal(tmp_path / "a #1?.sqlite", FIRST) as journal, journal.transaction() as database:
        database.execute("INSERT INTO steps VALUES (3)")
        assert not (tmp_path / "a #1?.sqlite").exists()
    return tmp_path / "a #1?.sqlite"


def steps(path, form):
    with read_journal(path, form) as journal:
        return [tuple(row) for row in journal.rows("SELECT * FROM steps")]


def test_a_reader_migrates_in_memory_and_a_writer_on_disk(path):
    before = path.read_bytes()
    assert steps(path, SECOND) == [(3, "V")]
    assert path.read_bytes() == before
    with open_journal(path, SECOND):
        pass
    assert steps(path, SECOND) == [(3, "V")]
    with pytest.raises(InputError, match="Upgrade dmactl"):
        steps(path, FIRST)


def test_a_migration_or_a_transaction_that_fails_changes_nothing(path):
    broken = replace(FIRST, migrations=(*FIRST.migrations, ("DELETE FROM steps", "NOT SQL")))
    with pytest.raises(InputError), open_journal(path, broken):
        pass
    with pytest.raises(KeyboardInterrupt), open_journal(path, FIRST) as journal, journal.transaction() as database:
        database.execute("DELETE FROM steps")
        raise KeyboardInterrupt
    assert steps(path, FIRST) == [(3,)]


@pytest.mark.parametrize("write_ahead", [True, False])
@pytest.mark.slow
def test_an_exclusive_writer_keeps_a_second_one_out(tmp_path, write_ahead):
    form, path = replace(FIRST, write_ahead=write_ahead), tmp_path / "j"
    for _ in ("new", "continued"):
        with open_journal(path, form), pytest.raises(DmactlError, match="another dmactl"), open_journal(path, form):
            pass
    assert list(tmp_path.iterdir()) == [path]


def test_a_shared_writer_is_read_meanwhile(path):
    with open_journal(path, FIRST, exclusive=False) as journal:
        with journal.transaction() as database:
            database.execute("INSERT INTO steps VALUES (4)")
        assert steps(path, FIRST) == [(3,), (4,)]


def test_other_files_are_named_and_left_alone(tmp_path, path):
    notes, theirs = tmp_path / "notes", tmp_path / "theirs"
    notes.write_bytes(b"someone's notes" * 100)
    with closing(sqlite3.connect(theirs)) as database:
        database.execute("CREATE TABLE samples (value)")
    for file in (notes, theirs, path):
        before = file.read_bytes()
        for opening in (open_journal, read_journal):
            with pytest.raises(InputError, match="not a log"), opening(file, replace(FIRST, application_id=8)):
                pass
        assert file.read_bytes() == before


PNA = "Keysight Technologies,N5222B,MY123,A.15.10 at TCPIP::10.0.0.2::5025::SOCKET"


@pytest.mark.parametrize(
    ("first", "second", "same"),
    [
        (PNA, PNA.replace("10.0.0.2", "10.0.0.9"), True),
        (PNA, PNA.replace("A.15.10", "A.17.20"), True),
        (PNA, PNA.replace("MY123", "MY124"), False),
        ("NanoVNA-H 4, firmware 1.2.27 at COM3", "NanoVNA-H 4, firmware 1.2.40 at /dev/ttyACM0", True),
        ("A,B,1,1.0 at GPIB::1; A,B,2,1.0 at GPIB::2", "A,B,1,1.0 at GPIB::3; A,B,2,1.0 at GPIB::4", True),
        ("A,B,1,1.0 at GPIB::1; A,B,2,1.0 at GPIB::2", "A,B,2,1.0 at GPIB::1; A,B,1,1.0 at GPIB::2", False),
        ("board at bench 3", "board at bench 4", False),
        ("DMA 1", "DMA 2", False),
    ],
)
def test_only_another_unit_is_other_equipment(first, second, same):
    assert same_equipment(first, second) == same


def test_a_key_that_is_newer_than_the_file_counts_as_its_default():
    before = {"settings": {"--seed": 0}}
    check_resumable("f", before, {"settings": {"--seed": 0, "twin.model": "simple", "array.plug_in_key": 1}}, "")
    with pytest.raises(InputError, match=r"twin\.model = simple, and now it is coupled.*Or else"):
        check_resumable("f", before, {"settings": {"--seed": 0, "twin.model": "coupled"}}, "Or else.")
    with pytest.raises(InputError, match="--seed = 0"):
        check_resumable("f", before, {"settings": {}}, "")
