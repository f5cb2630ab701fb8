"""What `dmactl export` wrote as text. The file's own account of its layout is used, and not the bench's."""

import csv
import re
from collections.abc import Mapping

import numpy as np

from dmactl.equipment import checked_codes
from dmactl.errors import InputError, warn
from dmactl.model import MOST_BEAMS, BitOrder, Codebook, unpack_codes
from dmactl.readers.numerals import parse_real
from dmactl.readers.shapes import check_shape
from dmactl.readers.text import AnyPath, excerpt, open_input, read_text
from dmactl.settings import MOST_ELEMENTS, RATING_CAUTION, ArraySettings

EXPORT_MARK = "dmactl codebook, format"
_VERSION, _MOST_BYTES, _HEAD_BYTES = 1, 1 << 27, 1 << 16
_STAMPED = re.compile(rf"(?m)^\s*(?://|;) {EXPORT_MARK} ([0-9]{{1,9}})")
_HEADING = re.compile(r'(?im)^(?=.*\bbeam\b)(?=.*\bm0_e0\b)[\w "]*([,;\t])')
_BIT_ORDERS: dict[str, BitOrder] = {"msb": "msb", "lsb": "lsb"}


def read_export(path: AnyPath, array: ArraySettings) -> Codebook | None:
    """None if the file is no export."""
    with open_input(path) as file:
        head = file.read(_HEAD_BYTES).replace(b"\0", b"").decode("ascii", "ignore").replace("\r", "\n")
    stamp, heading = _STAMPED.search(head), _HEADING.search(head)
    if not (stamp or heading):
        return None
    if stamp and int(stamp[1]) > _VERSION:
        raise InputError(f"{path} has format version {stamp[1]}, but this dmactl reads {_VERSION}. Upgrade dmactl.")
    text = "\n".join(read_text(path, _MOST_BYTES).splitlines())
    try:
        codes, aims_deg, facts = _from_table(text, heading[1]) if heading else _from_words(text)
        _check_meaning(path, codes.shape, facts, array)
    except InputError:
        raise
    except (ValueError, LookupError, OverflowError, csv.Error) as fault:
        reason = f"it lacks {fault}" if isinstance(fault, KeyError) else fault
        raise InputError(f"{path} is not as `dmactl export` wrote it: {reason}. Export it again.") from None
    checked = []
    for beam, frame in enumerate(codes):
        try:
            checked.append(checked_codes(frame, array))
        except InputError as fault:
            raise InputError(f"{path}, beam {beam}: {fault}") from None
    return Codebook(np.array(checked), aims_deg, facts.get("nominal") == "1")


def _check_meaning(path: AnyPath, shape: tuple[int, ...], facts: Mapping[str, str], array: ArraySettings) -> None:
    check_shape(str(path), shape, "BKL", {"K": array.microstrips, "L": array.elements})
    bias, (bits, lowest, highest) = array.bias, (_number(facts[key]) for key in ("bits", "lowest", "highest"))
    if bits != bias.bits or max(abs(lowest - bias.min), abs(highest - bias.max)) > bias.step_volts / 4:
        raise InputError(
            f"{path} was made for another bias range: {bits:g} bits, {lowest:g} to {highest:g}. This bench has "
            f"{bias.bits} bits, {bias.named()}. Use the bench that it was made for. {RATING_CAUTION}"
        )
    if not array.works_at(made_for_hz := _number(facts["frequency_hz"])):
        warn(f"{path} was made for {made_for_hz / 1e9:g} GHz, but array.frequency is {array.frequency / 1e9:g} GHz.")


def _number(text: str) -> float:
    if (value := parse_real(text.strip().replace(",", "."))) is None or not abs(value) < 2**53:
        raise ValueError(f"{excerpt(text)} is not a number")
    return value


def _code(text: str) -> int:
    """Strict, since 1,000 may be one or a thousand."""
    if not (found := re.fullmatch(r"\s*\+?([0-9]{1,9})(?:[.,]0{1,2})?\s*", text)):
        raise ValueError(f"{excerpt(text)} is not a code in plain digits")
    return int(found[1])


def _from_table(text: str, separator: str) -> tuple[np.ndarray, np.ndarray | None, Mapping[str, str]]:
    lines = [line for line in text.splitlines() if line.strip(' \t,;"') and not re.match(r'"?(#|sep=)', line)]
    first = next(at for at, line in enumerate(lines) if _HEADING.match(line))
    names, *cells = csv.reader(lines[first:], delimiter=separator, skipinitialspace=True)
    names = [name.strip().lower() for name in names]
    width = max(at for at, name in enumerate(names) if name) + 1
    if len(set(filter(None, names))) < sum(map(bool, names)):
        raise ValueError("a column is there twice")
    if not 0 < len(cells) <= MOST_BEAMS or any(len(row) < width or any(row[len(names) :]) for row in cells):
        raise ValueError(f"it needs from 1 to {MOST_BEAMS:,} rows, each with a cell under every heading")
    rows = sorted((dict(zip(names, row, strict=False)) for row in cells), key=lambda row: _number(row["beam"]))
    if [_number(row["beam"]) for row in rows] != list(range(len(rows))):
        raise ValueError("its beams must be numbered from 0, each once")
    if any(_number(row[key]) != _number(rows[0][key]) for row in rows for key in ("bits", "lowest", "highest")):
        raise ValueError("its rows are for different bias ranges")
    places = [found.groups() for name in names if (found := re.fullmatch("m([0-9]{1,5})_e([0-9]{1,5})", name))]
    strips, elements = np.array(places, int).max(0) + 1
    codes = np.array([[[_code(row[f"m{k}_e{n}"]) for n in range(elements)] for k in range(strips)] for row in rows])
    aims = None
    if any(row.get("azimuth_deg", "").strip() for row in rows):
        aims = np.array([[_number(row["azimuth_deg"]), _number(row["elevation_deg"])] for row in rows])
    return codes, aims, rows[0]


def _from_words(text: str) -> tuple[np.ndarray, np.ndarray | None, Mapping[str, str]]:
    comments = "\n".join(re.findall(r"(?m)^[ \t]*(?://|;)(.*)", text))
    body = re.sub(r"(?m)^[ \t]*;.*|//.*|/\*(?s:.*?)(?:\*/|\Z)", "", text)
    facts = dict(re.findall(r"\b([a-z_]+)=(\S+)", comments))
    beams, strips, elements, places, bits = (
        int(facts[key]) for key in ("beams", "microstrips", "elements", "places", "bits")
    )
    if not (0 < beams <= MOST_BEAMS and 0 < places <= 4 * MOST_ELEMENTS and 0 < bits <= 16):
        raise ValueError("its sizes are impossible")
    order = np.array(" ".join(re.findall(r"places of microstrip [0-9]+:(.*)", comments)).split(), np.int64)
    if not len(order) == len(set(order) & set(range(places))) == strips * elements:
        raise ValueError("its comments do not give each element a place of its own")
    if "{" in body:
        words = re.findall(r"[^\s{},]+", body[body.find("{") : body.rfind("}")])
        values = [int(word, 0) for word in words]
    else:
        body = re.sub(r"memory_initialization_(radix\s*=\s*16\s*;|vector\s*=)", "", body.lower())
        words = re.findall(r"[^\s,;]+", body)
        values = [int(word, 16) for word in words]
    word, bit_order, size = facts["word"], _BIT_ORDERS[facts["bit_order"]], -(-places * bits // 8)
    each, width = {"code": (places, bits), "bytes": (size, 8), "frame": (1, places * bits)}[word]
    short = "{" not in body and any(len(word) < -(-width // 4) for word in words)  # as when the file is cut off
    if len(values) != beams * each or short or any(value >> width for value in values):
        raise ValueError(f"it has {len(values)} words, where {beams * each} of {width} bits each are needed")
    if word == "code":
        frames = np.reshape(values, (beams, places))
    else:
        if word == "bytes":
            data = [bytes(values[beam * size : (beam + 1) * size]) for beam in range(beams)]
        elif bit_order == "lsb":
            data = [value.to_bytes(size, "little") for value in values]
        else:
            data = [(value << -width % 8).to_bytes(size, "big") for value in values]
        frames = np.array([unpack_codes(frame, places, bits, bit_order) for frame in data])
    aims = re.findall(r"beam [0-9]+: azimuth (\S+) elevation (\S+)", comments)
    aims_deg = np.array([list(map(_number, aim)) for aim in aims]) if len(aims) == beams else None
    return frames[:, order.reshape(strips, elements)], aims_deg, facts
