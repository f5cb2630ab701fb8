"""SigMF: recordings of the K outputs in, pilot waveforms out. Samples stay on disk until they are asked for."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from itertools import pairwise
from pathlib import Path
from typing import Any, Self

import numpy as np

from dmactl.errors import InputError, warn
from dmactl.readers.recordings.names import recording_order, told_places
from dmactl.readers.recordings.recording import DATA, Dataset, Recording
from dmactl.readers.recordings.sigmf_files import find_recordings
from dmactl.readers.text import AnyPath, excerpt

# Radios' own programs leave the byte order out, and all run on little-endian machines.
_DATATYPE = re.compile(r"c(?P<kind>f(?=32|64)|[iu](?=32|16|8))(?P<bits>64|32|16|8)(_(?P<order>[lb])e)?")
_PHASE, _CHANNEL = "spatial:phase_offset", "spatial:channel_index"
_SCALING = re.compile(r"(?i)^(?!antenna:).*(gain|attenuation|scal(e|ing))")
_KNOWN_EXTENSIONS = ("spatial", "antenna", "capture_details", "signal", "traceability")


@dataclass(frozen=True, eq=False)
class Track:
    """One recording's share of a segment."""

    recording: Recording
    dataset: Dataset
    channels: int
    origin: int  # the byte at which sample number 0 would lie, were the segment to reach back that far
    fields: dict[str, Any]  # the recording's and the segment's


@dataclass(frozen=True, eq=False)
class Segment:
    """An unbroken stretch of all K outputs. Samples are fractions of full scale."""

    tracks: tuple[Track, ...]  # their channels together are the outputs
    stored: np.dtype  # of a sample's real or imaginary part
    first: int  # as the metadata count, from core:offset
    length: int
    sample_rate_hz: float | None
    unix_time: float | None  # of the first sample
    frequency_hz: float | None

    def __str__(self) -> str:
        return f"{self.path}, samples {self.first} to {self.first + self.length - 1}"

    @property
    def path(self) -> Path:
        return self.tracks[0].recording.path

    @property
    def files(self) -> list[Path]:
        """All that it is read from."""
        contents = (each for track in self.tracks for each in (track.recording.file, track.dataset.content))
        return [content for content in contents if isinstance(content, Path)]

    @property
    def step(self) -> float:
        """Between two values of an integer type; zero for floats."""
        return 0.0 if self.stored.kind == "f" else 2.0 ** (1 - 8 * self.stored.itemsize)

    def part(self, start: int, stop: int) -> Self:
        start, stop = (min(max(edge, 0), self.length) for edge in (start, stop))
        later = self.unix_time + start / self.sample_rate_hz if self.unix_time and self.sample_rate_hz else None
        return replace(self, first=self.first + start, length=stop - start, unix_time=later)

    def samples(self) -> np.ndarray:
        """[K,length]."""
        blocks = []
        for track in self.tracks:
            size = 2 * self.stored.itemsize * track.channels
            data = track.dataset.read(track.origin + self.first * size, self.length * size)
            blocks.append(np.frombuffer(data, self.stored).reshape(self.length, 2 * track.channels))
        with np.errstate(invalid="ignore"):  # bytes that are no samples may spell a signalling NaN
            parts = np.hstack(blocks).astype(float) * (self.step or 1) - (self.stored.kind == "u")
            offsets = [track.fields.get(_PHASE, 0) for track in self.tracks for _ in range(track.channels)]
            return np.ascontiguousarray(parts.view(complex).T) * np.exp(-1j * np.radians(offsets))[:, None]


def data_file(metadata_file: Path) -> Path:
    return metadata_file.with_suffix(DATA)


def read_recordings(
    paths: Sequence[AnyPath], outputs: int, sample_rate_hz: float = 1e6, patterns: int = 1, names: str | None = None
) -> list[Segment]:
    """The capture segments of these recordings, in order, without those that are marked as calibration.

    Recordings with fewer channels than there are outputs are taken in groups: as `names` tells, or their metadata, or
    the numbers in their names, or else as they come. The rate and the `patterns` serve files that lack metadata.
    """
    found = [each for given in paths for each in find_recordings(Path(given), outputs, patterns, sample_rate_hz)]
    if names is not None and found:
        places = told_places([each.path for each in found], names)
        if others := [each.path.name for index, each in enumerate(found) if index not in places]:
            warn(f"passed over, since they do not fit --names: {', '.join(others[:12])}.")
        found = [found[index] for index in sorted(places, key=places.__getitem__)]
    if not (recordings := list(filter(None, map(_segments, found)))):
        raise InputError("no recording is named, or all are of a calibration. Give a .sigmf-meta file or a folder.")
    if names is None:
        order = _order([each[0].tracks[0] for each in recordings], outputs, listed=len(paths) > 1)
        recordings = [recordings[index] for index in order]
    segments: list[Segment] = []
    group: list[list[Segment]] = []
    for recording in recordings:
        group.append(recording)
        channels = sum(each[0].tracks[0].channels for each in group)
        if channels == outputs:
            segments += _side_by_side(group)
            group = []
    if group:
        raise InputError(
            f"{group[0][0].path}: the recordings from here on have {channels} channels in all, but the array has "
            f"{outputs} outputs. Record one channel for each microstrip, and say how many in core:num_channels."
        )
    return segments


def unread_field(segments: Sequence[Segment]) -> str:
    """What the metadata say that may change the samples' meaning, and that we cannot apply; empty if nothing."""
    tracks = [track for segment in segments for track in segment.tracks]
    for track in tracks:
        extensions = track.fields.get("core:extensions")
        for each in extensions if isinstance(extensions, list) else ():
            if isinstance(each, dict) and each.get("optional") is False and each.get("name") not in _KNOWN_EXTENSIONS:
                return f"{track.recording.path} requires the extension {excerpt(each.get('name'))}, which is not read"
        for key in filter(_SCALING.match, track.fields | tracks[0].fields):
            if track.fields.get(key) != tracks[0].fields.get(key):
                return f"{track.recording.path}: {excerpt(key)} is not the same throughout, but one full scale must be"
    return ""


def _order(tracks: list[Track], outputs: int, *, listed: bool) -> list[int]:
    """Indices of these recordings, pattern by pattern. A channel's index outranks its place in a collection."""
    paths, widths = [track.recording.path for track in tracks], {track.channels for track in tracks}
    together = outputs // min(widths) if len(widths) == 1 and not outputs % min(widths) else 0
    columns: dict[int, list[int]] = {}
    for index, track in enumerate(tracks):
        place, count = track.recording.stream or (0, 0)
        stated = _whole(paths[index], track.fields, _CHANNEL, 0) if _CHANNEL in track.fields else None
        columns.setdefault(place * (count == together) if stated is None else stated, []).append(index)
    if len(columns) == 1 or together == 1:
        listed = listed or tracks[0].recording.stream is not None
        return recording_order(paths, together, listed=listed) if together else list(range(len(paths)))
    if len(set(map(len, columns.values()))) > 1 or sum(tracks[c[0]].channels for c in columns.values()) != outputs:
        counts = ", ".join(f"{len(column)} of channel {key}" for key, column in sorted(columns.items()))
        raise InputError(f"{paths[0].parent}: by {_CHANNEL} there are {counts}, but the array has {outputs} outputs.")
    rows = [[c[at] for at in recording_order([paths[index] for index in c], 1)] for _, c in sorted(columns.items())]
    return [index for row in zip(*rows, strict=True) for index in row]


def _segments(recording: Recording) -> list[Segment]:
    path = recording.path
    try:
        general = dict(recording.metadata["global"])
        captures = [dict(capture) for capture in recording.metadata.get("captures", [])]
    except (KeyError, TypeError, ValueError):
        raise InputError(f"{path} is not SigMF metadata: it needs an object `global` and a list `captures`.") from None
    stored, channels = _stored_type(path, general), _whole(path, general, "core:num_channels", 1)
    rate = general.get("core:sample_rate")
    if "core:sample_rate" in general and not _is_positive(rate):
        raise InputError(f"{path}: core:sample_rate is {excerpt(rate)}, but must be a number of samples a second.")
    dataset, size = _dataset(recording, general), 2 * stored.itemsize * channels
    offset = _whole(path, general, "core:offset", 0)
    captures = captures or [{"core:sample_start": offset}]
    headers = np.cumsum([_whole(path, capture, "core:header_bytes", 0) for capture in captures], dtype=object)
    count, spare_bytes = divmod(dataset.size - headers[-1] - _whole(path, general, "core:trailing_bytes", 0), size)
    if spare_bytes or count < 1:
        raise InputError(
            f"{dataset.name} does not hold a whole number of {general['core:datatype']} samples of {channels} "
            "channels. It is cut short, or its metadata are wrong."
        )
    if any(type(angle := (general | c).get(_PHASE, 0)) not in (int, float) or not abs(angle) < 1e9 for c in captures):
        raise InputError(f"{path}: {_PHASE} must be a number of degrees.")
    starts = _starts(path, captures, offset, count)
    return [
        Segment(
            (Track(recording, dataset, channels, header - offset * size, general | capture),),
            stored,
            start,
            stop - start,
            rate,
            _unix_time(path, capture),
            capture["core:frequency"] if _is_positive(capture.get("core:frequency")) else None,
        )
        for capture, header, start, stop in zip(captures, headers, starts, [*starts[1:], offset + count], strict=True)
        if "spatial:calibration" not in capture
    ]


def _is_positive(value: Any) -> bool:
    return type(value) in (int, float) and 0 < value < 1e15


def _whole(path: Path, fields: dict[str, Any], key: str, least: int) -> int:
    """An absent field has its least value."""
    value = fields.get(key, least)
    if type(value) is not int or value < least:
        raise InputError(f"{path}: {key} is {excerpt(value)}, but must be a whole number from {least}.")
    return value


def _stored_type(path: Path, general: dict[str, Any]) -> np.dtype:
    datatype = general.get("core:datatype")
    if not isinstance(datatype, str) or not (match := _DATATYPE.fullmatch(datatype)):
        raise InputError(f"{path}: core:datatype is {excerpt(datatype)}. Complex samples are needed, as in cf32_le.")
    return np.dtype(f"{'>' if match['order'] == 'b' else '<'}{match['kind']}{int(match['bits']) // 8}")


def _dataset(recording: Recording, general: dict[str, Any]) -> Dataset:
    name = general.get("core:dataset", data_file(recording.path).name)
    if not isinstance(name, str) or not re.fullmatch(r"(?!\.\.?$)[^/\\\0]{1,255}", name):
        raise InputError(
            f"{recording.path}: core:dataset is {excerpt(name)}, but must name a file in the same folder, with no path."
        )
    if (dataset := recording.beside(name)) is None or not dataset.size:
        raise InputError(
            f"{recording.path.with_name(name)} is missing or empty. A recording is a .sigmf-meta and a .sigmf-data of "
            "one name, unless core:dataset names the samples' file."
        )
    return dataset


def _starts(path: Path, captures: list[dict[str, Any]], offset: int, count: int) -> list[int]:
    """SigMF's sample numbers are absolute, and the file's first sample is number `offset`."""
    starts = [capture.get("core:sample_start", -1) for capture in captures]
    whole = all(type(start) is int for start in starts)
    if whole and 0 <= starts[0] < offset:
        # Some programs count from the file's start all the same. That is plain if no start can be absolute.
        if starts[-1] >= offset:
            raise InputError(
                f"{path}: core:offset is {offset}, and the first core:sample_start lies before that. Add the offset "
                "to every start, or remove core:offset if they count from the start of the file."
            )
        starts = [start + offset for start in starts]
    if not whole or any(later <= earlier for earlier, later in pairwise([offset - 1, *starts, offset + count])):
        raise InputError(f"{path}: each core:sample_start must be a whole number, rising, and below {offset + count}.")
    return starts


def _unix_time(path: Path, capture: dict[str, Any]) -> float | None:
    if "core:datetime" not in capture:
        return None
    try:
        moment = datetime.fromisoformat(capture["core:datetime"])
    except (TypeError, ValueError):
        warn(f"{path}: core:datetime is not a time such as 2030-01-31T12:00:00Z, so the captures have no times.")
        return None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _side_by_side(group: list[list[Segment]]) -> list[Segment]:
    """Recordings made at the same time, as one: the samples that all of them have."""
    layouts = [([part.first for part in each[1:]], each[0].stored, each[0].sample_rate_hz) for each in group]
    begin = max(recording[0].first for recording in group)
    for recording, layout in zip(group, layouts, strict=True):
        if layout != layouts[0] or recording[0].first + recording[0].length <= begin:
            raise InputError(
                f"{recording[0].path} and the recordings beside it are taken as outputs recorded together, but their "
                "segments, offsets, data types or sample rates differ. Check core:num_channels and the files' order."
            )
    return [
        replace(parts[0], tracks=tuple(part.tracks[0] for part in parts)).part(
            begin - parts[0].first, min(part.first + part.length for part in parts) - parts[0].first
        )
        for parts in zip(*group, strict=True)
    ]
