"""Where SigMF recordings lie: loose, in a folder, or in an archive, which is read in place and never unpacked."""

import gzip
import io
import json
import lzma
import tarfile
import zipfile
import zlib
from pathlib import Path, PurePosixPath
from typing import Any

from dmactl.errors import InputError
from dmactl.readers.recordings.collections import COLLECTION, collected
from dmactl.readers.recordings.names import natural_key
from dmactl.readers.recordings.recording import DATA, META, Dataset, Recording
from dmactl.readers.recordings.sample_arrays import ARRAYS, array_recording
from dmactl.readers.text import MIB, excerpt, open_input, read_text

_ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
_MOST_METADATA_BYTES = 32 * MIB
_MOST_DECOMPRESSED_BYTES = 512 * MIB  # a compressed archive allows no seeking, so it is held in memory
_MOST_MEMBERS = 200_000


def find_recordings(path: Path, outputs: int, patterns: int, sample_rate_hz: float) -> list[Recording]:
    """Those that a path stands for, in their collection's order or else by name."""
    example = {"core:datatype": "cf32_le", "core:num_channels": outputs, "core:sample_rate": sample_rate_hz}
    if path.is_dir():
        files = sorted((file for file in path.iterdir() if file.name[0] != "." and file.is_file()), key=natural_key)
        if found := [_loose(file) for file in files if file.suffix.lower() in (META, COLLECTION)]:
            return collected(found)
        if archives := [file for file in files if file.name.lower().endswith(_ARCHIVES)]:
            return [recording for archive in archives for recording in _archived(archive)]
        if arrays := [file for file in files if file.suffix.lower() in ARRAYS]:
            return [array_recording(file, outputs, patterns) for file in arrays]
        advice = f" {_describe(min(files), example)}" if files else ""
        raise InputError(f"{path} holds no {META} file and no .sigmf archive.{advice}")
    if path.name.lower().endswith(_ARCHIVES):
        return _archived(path)
    if path.suffix.lower() in (META, COLLECTION):
        return collected([_loose(path)], _loose)
    if path.suffix.lower() in ARRAYS and not path.with_suffix(META).exists():
        return [array_recording(path, outputs, patterns)]
    named = path.with_name(path.name + META)
    if path.is_file() and not named.exists():  # the samples themselves
        named = path.with_suffix(META)
        if not named.exists():
            raise InputError(f"{path} has no metadata to say what its samples are. {_describe(path, example)}")
        recording = _loose(named)
        general = recording.metadata.get("global") if isinstance(recording.metadata, dict) else None
        if path.suffix.lower() != DATA and isinstance(general, dict) and general.get("core:dataset") != path.name:
            raise InputError(f'{named} is not about {path.name}. To make it so, set "core:dataset": "{path.name}".')
        return [recording]
    return [_loose(path.with_suffix(META) if path.suffix.lower() == DATA else named)]


def _describe(samples: Path, example: dict[str, Any]) -> str:
    general = example | {"core:version": "1.2.0", "core:dataset": samples.name}
    document = {"global": general, "captures": [{"core:sample_start": 0}]}
    return (
        f"For bare samples such as a GNU Radio file sink's, save this as {samples.with_suffix(META)}, with the true "
        f"data type, channel count and sample rate:\n{json.dumps(document, ensure_ascii=False)}\n"
        "Unless it was recorded during --step, give `captures` one core:sample_start for each pattern in the file."
    )


def _loose(path: Path) -> Recording:
    def beside(name: str) -> Dataset | None:
        file = path.with_name(name)
        return Dataset(str(file), file, 0, file.stat().st_size) if file.is_file() else None

    return Recording(path, path, _parsed(read_text(path, _MOST_METADATA_BYTES), path), beside)


def _parsed(text: str | bytes, path: Path) -> Any:
    try:
        return json.loads(text, parse_float=_number)
    except json.JSONDecodeError as fault:
        raise InputError(f"{path}, line {fault.lineno}: not valid JSON ({fault.msg}).") from None
    except (ValueError, RecursionError):
        raise InputError(f"{path} is not valid JSON. Save it as UTF-8.") from None


def _number(text: str) -> int | float:
    """MATLAB writes a million as 1.0E+6, which to JSON is a whole number like any other."""
    return int(value) if (value := float(text)).is_integer() else value


def _archived(path: Path) -> list[Recording]:
    try:
        members = _members(path)
    except (tarfile.TarError, zipfile.BadZipFile, lzma.LZMAError, zlib.error, OSError, EOFError, RuntimeError) as fault:
        raise InputError(f"{path} is damaged, or is no SigMF archive ({excerpt(fault)}). Copy it again.") from None

    def recording(name: PurePosixPath, member: Dataset) -> Recording:
        shown = path / str(name).lstrip("/")
        if member.size > _MOST_METADATA_BYTES:
            raise InputError(f"{shown} is larger than the limit of {_MOST_METADATA_BYTES // MIB} MiB for metadata.")
        metadata = _parsed(member.read(0, member.size), shown)
        return Recording(shown, path, metadata, lambda other: members.get(name.with_name(other)))

    names = sorted((name for name in members if name.suffix.lower() in (META, COLLECTION)), key=natural_key)
    if not (found := collected([recording(name, members[name]) for name in names if name.name[0] != "."])):
        raise InputError(f"{path} is an archive with no {META} file in it.")
    return found


def _members(path: Path) -> dict[PurePosixPath, Dataset]:
    """Its plain files. Links are not followed, and no name is ever used as a path on disk."""
    content: Path | bytes = path
    with open_input(path) as file:
        head = file.read(6)
    if head.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(path) as zipped:
            _check_size(path, sum(entry.file_size for entry in zipped.infolist()), len(zipped.infolist()))
            whole = {entry.filename: zipped.read(entry) for entry in zipped.infolist() if not entry.is_dir()}
        return {PurePosixPath(name): Dataset(f"{path}/{name}", data, 0, len(data)) for name, data in whole.items()}
    if head.startswith((b"\x1f\x8b", b"\xfd7zXZ")):
        with gzip.open(path) if head[0] == 0x1F else lzma.open(path) as packed:
            content = packed.read(_MOST_DECOMPRESSED_BYTES + 1)
        _check_size(path, len(content), 0)
    members = {}
    with io.BytesIO(content) if isinstance(content, bytes) else open_input(path) as file:
        for count, entry in enumerate(tarfile.TarFile(fileobj=file)):  # which notices if the file is cut short
            _check_size(path, 0, count)
            if entry.isreg() and not entry.issparse():
                members[PurePosixPath(entry.name)] = Dataset(
                    f"{path}/{entry.name}", content, entry.offset_data, entry.size
                )
    return members


def _check_size(path: Path, decompressed_bytes: int, members: int) -> None:
    if decompressed_bytes > _MOST_DECOMPRESSED_BYTES:
        raise InputError(
            f"{path} holds more than the limit of {_MOST_DECOMPRESSED_BYTES // MIB} MiB for a compressed archive. "
            "Decompress it: a plain .sigmf archive may be any length."
        )
    if members > _MOST_MEMBERS:
        raise InputError(f"{path} holds more than the limit of {_MOST_MEMBERS:,} files. Import it in parts.")
