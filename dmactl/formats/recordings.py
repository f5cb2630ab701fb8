"""SigMF: recordings of the K outputs in, pilot waveforms out. Samples stay on disk until they are asked for."""

import json
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Self

import numpy as np

from dmactl.core import InputError, warn
from dmactl.formats.output import atomic_write
from dmactl.formats.text import AnyPath, excerpt, read_text

_DATATYPE = re.compile(r"c(f32|f64|[iu]32|[iu]16)_[lb]e|c[iu]8(_[lb]e)?")
# So many samples at exactly the peak are no accident, if the peak is at least so many steps of the converter.
_PLATEAU, _FINE_STEPS = 6, 100


@dataclass(frozen=True, eq=False)
class Segment:
    """An unbroken stretch of all K outputs. Samples are fractions of full scale."""

    files: tuple[Path, ...]  # the .sigmf-meta of each recording
    channels: tuple[int, ...]  # of each recording; together they are the outputs
    datatype: str
    first: int
    length: int
    sample_rate_hz: float | None
    unix_time: float | None  # of the first sample

    def __str__(self) -> str:
        return f"{self.files[0]}, samples {self.first} to {self.first + self.length - 1}"

    def part(self, start: int, stop: int) -> Self:
        start, stop = (min(max(edge, 0), self.length) for edge in (start, stop))
        later = self.unix_time + start / self.sample_rate_hz if self.unix_time and self.sample_rate_hz else None
        return replace(self, first=self.first + start, length=stop - start, unix_time=later)

    def samples(self) -> np.ndarray:
        """[K,length]."""
        from sigmf import SigMFFile

        blocks = []
        # Opened afresh each time: a campaign may have more files than a process may keep open.
        with warnings.catch_warnings(action="ignore"):
            for file, channels in zip(self.files, self.channels, strict=True):
                layout = {"core:datatype": self.datatype, "core:num_channels": channels}
                stream = SigMFFile(global_info=layout, data_file=data_file(file), skip_checksum=True)
                blocks.append(stream.read_samples(self.first, self.length).reshape(self.length, channels))
            return np.hstack(blocks).T.astype(complex, order="C")

    def fault(self, outputs: np.ndarray, period: int) -> str | None:
        """Why `outputs`, read by `samples`, cannot be trusted. A clean signal may repeat after `period` samples."""
        kind, bits = self.datatype[1], int(self.datatype[2:].partition("_")[0])
        step = 0.0 if kind == "f" else 2.0 ** (1 - bits)
        for output, samples in enumerate(outputs):
            sizes = abs(samples.view(float))
            if not np.isfinite(sizes).all():
                return f"output {output} is NaN or infinite at sample {self.first + np.isfinite(samples).argmin()}"
            if (samples == samples[0]).all():
                return f"output {output} is constant, so its receiver is off"
            peak, place = sizes.max(), sizes.argmax()
            at_rail = step > 0 and peak >= 1 - step
            # A 12-bit converter in 16-bit words, or any in floats, clips below the data type's own limit.
            at_plateau = peak >= _FINE_STEPS * step and (sizes[place : place + 2 * period] == peak).sum() >= _PLATEAU
            if at_rail or at_plateau:
                return f"output {output} is clipped at sample {self.first + place // 2}"
        return None


def data_file(metadata_file: Path) -> Path:
    return metadata_file.with_suffix(".sigmf-data")


def read_recordings(paths: Sequence[AnyPath], outputs: int) -> list[Segment]:
    """The capture segments of these recordings, in order. A folder stands for its recordings, sorted by name.

    Recordings with fewer channels than there are outputs are taken in groups: the first has the first outputs.
    """
    segments: list[Segment] = []
    group: list[list[Segment]] = []
    for path in (file for given in paths for file in _metadata_files(Path(given))):
        group.append(_segments(path))
        channels = sum(recording[0].channels[0] for recording in group)
        if channels == outputs:
            segments += _side_by_side(group)
            group = []
    if group:
        raise InputError(
            f"{group[0][0].files[0]}: the recordings from here on have {channels} channels in all, but the array has "
            f"{outputs} outputs. Record one channel for each microstrip, and say how many in core:num_channels."
        )
    return segments


def _metadata_files(path: Path) -> list[Path]:
    if not path.is_dir():
        if path.name.lower().endswith((".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip", ".sigmf-collection")):
            raise InputError(f"{path} is an archive or a collection. Unpack it, and name its folder of recordings.")
        if path.suffix.lower() == ".sigmf-meta":
            return [path]
        return [path.with_name(f"{path.name.removesuffix('.sigmf-data')}.sigmf-meta")]
    found = [file for file in path.iterdir() if file.suffix.lower() == ".sigmf-meta" and file.name[0] != "."]
    if not found:
        raise InputError(f"{path} holds no .sigmf-meta file.")
    return sorted(found, key=lambda file: re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), file.name.lower()))


def _segments(path: Path) -> list[Segment]:
    from sigmf.sigmffile import dtype_info

    general, captures = _metadata(path)
    data = data_file(path)
    if not data.is_file() or not data.stat().st_size:
        raise InputError(f"{data} is missing or empty. A recording is a .sigmf-meta and a .sigmf-data of one name.")
    kind, channels = dtype_info(general["core:datatype"]), general.get("core:num_channels", 1)
    count, spare_bytes = divmod(data.stat().st_size, kind["sample_size"] * channels)
    if spare_bytes:
        raise InputError(
            f"{data} does not hold a whole number of {general['core:datatype']} samples of {channels} channels. "
            "It is cut short, or its metadata are wrong."
        )
    starts = [capture.get("core:sample_start", -1) for capture in captures]
    if not all(type(start) is int for start in starts) or min(np.diff([-1, *starts, count])) < 1:
        raise InputError(f"{path}: each core:sample_start must be a whole number, rising, and below {count}.")
    rate = general.get("core:sample_rate")
    return [
        Segment((path,), (channels,), general["core:datatype"], start, stop - start, rate, _unix_time(path, capture))
        for capture, start, stop in zip(captures, starts, [*starts[1:], count], strict=True)
    ]


def _metadata(path: Path) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """The global object and the capture segments, with the fields that we use checked."""
    text = read_text(path)
    try:
        document = json.loads(text)
        general, captures = dict(document["global"]), [dict(capture) for capture in document.get("captures", [])]
    except json.JSONDecodeError as fault:
        raise InputError(f"{path}, line {fault.lineno}: not valid JSON ({fault.msg}).") from None
    except (KeyError, TypeError, ValueError, RecursionError):
        raise InputError(f"{path} is not SigMF metadata: it needs an object `global` and a list `captures`.") from None
    datatype, channels = general.get("core:datatype"), general.get("core:num_channels", 1)
    if not isinstance(datatype, str) or not _DATATYPE.fullmatch(datatype):
        raise InputError(f"{path}: core:datatype is {excerpt(datatype)}. Complex samples are needed, as in cf32_le.")
    if type(channels) is not int or channels < 1:
        raise InputError(f"{path}: core:num_channels is {excerpt(channels)}, but must be a whole number from 1.")
    rate = general.get("core:sample_rate", 1)
    if type(rate) not in (int, float) or not 0 < rate < 1e15:
        raise InputError(f"{path}: core:sample_rate is {excerpt(rate)}, but must be a number of samples a second.")
    foreign = general.get("core:dataset", f"{path.stem}.sigmf-data") != f"{path.stem}.sigmf-data"
    if foreign or general.get("core:trailing_bytes") or any(capture.get("core:header_bytes") for capture in captures):
        raise InputError(f"{path} describes a non-conforming dataset. Save the bare samples as {path.stem}.sigmf-data.")
    return general, captures or [{"core:sample_start": 0}]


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
    """Recordings made at the same time, as one. Radios often stop their channels a little apart."""
    layouts = [[(part.first, part.datatype, part.sample_rate_hz) for part in recording] for recording in group]
    for recording, layout in zip(group, layouts, strict=True):
        if layout != layouts[0]:
            raise InputError(
                f"{recording[0].files[0]} and {group[0][0].files[0]} are taken as outputs recorded together, but "
                "their segments, data types or sample rates differ. Check core:num_channels and the files' order."
            )
    return [
        replace(
            parts[0],
            files=tuple(part.files[0] for part in parts),
            channels=tuple(part.channels[0] for part in parts),
            length=min(part.length for part in parts),
        )
        for parts in zip(*group, strict=True)
    ]


def write_recording(path: AnyPath, samples: np.ndarray, sample_rate_hz: float, description: str) -> None:
    """Samples [channels,count] as cf32_le, in the .sigmf-meta file `path` and the .sigmf-data beside it."""
    from sigmf import SigMFFile

    general = {"core:datatype": "cf32_le", "core:num_channels": len(samples), "core:sample_rate": sample_rate_hz}
    recording = SigMFFile(global_info=general | {"core:description": description, "core:recorder": "dmactl"})
    recording.add_capture(0)
    with atomic_write(data_file(Path(path))) as file:
        file.write(samples.T.astype("<c8").tobytes())
    with atomic_write(path) as file:
        file.write(recording.dumps().encode("utf-8"))
