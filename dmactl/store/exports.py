"""A codebook for other tools, in the board's order. Each file says how it is laid out, so that it reads back."""

import re
import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from dmactl.errors import InputError
from dmactl.model import Codebook, FrameLayout, in_wire_order, pack_codes
from dmactl.readers import EXPORT_MARK, AnyPath
from dmactl.settings import ArraySettings
from dmactl.store.codebooks import write_codebook
from dmactl.store.output import atomic_write, write_csv

_SUFFIXES = (".csv", ".mat", ".h", ".mem", ".coe")


def write_export(
    path: AnyPath,
    book: Codebook,
    array: ArraySettings,
    layout: FrameLayout,
    provenance: Mapping[str, Any],
    *,
    packed: bool,
) -> str:
    """In the format that the name's ending gives. Returns how the codes lie in it, as sentences."""
    suffix, bits = Path(path).suffix.lower(), array.bias.bits
    if suffix not in _SUFFIXES:
        raise InputError(f"{path}: the name's ending gives an export's format. Use {', '.join(_SUFFIXES)}.")
    frames = np.array([in_wire_order(codes, layout.order, layout.places, array.bias.safe_code) for codes in book.codes])
    if suffix == ".mat":
        origin = {**provenance, "weights": "nominal"} if book.nominal else provenance
        write_codebook(path, book, array, origin, frames=frames, order=layout.order)
        return "`codes` is [beam, microstrip, element], and `frames` is [beam, place] in the board's order."
    if suffix == ".csv":
        _write_table(path, book, array, layout, frames)
        return "Each row is a beam, with its codes in the board's order. Column m2_e5 is microstrip 2, element 5."
    end = "highest" if layout.bit_order == "msb" else "lowest"
    if suffix == ".h":
        word = "bytes" if packed else "code"
        meaning = f"Bytes are filled from their {end} bit." if packed else "Each entry is one code."
        meaning = f"Each row is a beam's frame, from place 0. {meaning}"
        body = _c_lines(Path(path).stem, frames, bits, layout, packed=packed)
    else:
        word, width = ("frame", bits * layout.places) if packed else ("code", bits)
        values = [_as_number(frame, bits, layout) for frame in frames] if packed else frames.ravel().tolist()
        place = f"a beam, with place 0 in its {end} bits" if packed else f"a code, at beam * {layout.places} + place"
        meaning = f"Its depth is {len(values)}, and its width {width} bits. Each word is {place}."
        body = [f"{value:0{-(-width // 4)}X}" for value in values]
    if suffix == ".coe":
        body = ["memory_initialization_radix=16;", "memory_initialization_vector=", ",\n".join(body) + ";"]
    comments = [f"{';' if suffix == '.coe' else '//'} {line}" for line in _stamp(book, array, layout, word, meaning)]
    with atomic_write(path) as file:
        file.write("\n".join([*comments, *body, ""]).encode("ascii"))
    return meaning


def _array_facts(book: Codebook, array: ArraySettings) -> dict[str, Any]:
    """What gives the codes their meaning."""
    bias = array.bias
    facts = {"bits": bias.bits, "lowest": float(bias.min), "highest": float(bias.max)}
    return facts | {"frequency_hz": float(array.frequency), "nominal": int(book.nominal)}


def _stamp(book: Codebook, array: ArraySettings, layout: FrameLayout, word: str, meaning: str) -> list[str]:
    sizes = {"beams": len(book), "microstrips": array.microstrips, "elements": array.elements, "places": layout.places}
    groups = sizes | {"word": word, "bit_order": layout.bit_order}, _array_facts(book, array)
    lines = [f"{EXPORT_MARK} 1", meaning, "dmactl reads this file back by the lines below."]
    lines += [" ".join(f"{key}={value}" for key, value in group.items()) for group in groups]
    for strip, places in enumerate(layout.order):
        lines += [f"places of microstrip {strip}: {part}" for part in textwrap.wrap(" ".join(map(str, places)), 80)]
    aims = [] if book.aims_deg is None else book.aims_deg.tolist()
    return lines + [f"beam {at}: azimuth {aim[0]} elevation {aim[1]}" for at, aim in enumerate(aims)]


def _as_number(frame: np.ndarray, bits: int, layout: FrameLayout) -> int:
    data = pack_codes(frame, bits, layout.bit_order)
    if layout.bit_order == "lsb":
        return int.from_bytes(data, "little")
    return int.from_bytes(data, "big") >> -len(frame) * bits % 8


def _c_lines(stem: str, frames: np.ndarray, bits: int, layout: FrameLayout, *, packed: bool) -> list[str]:
    name = re.sub(r"^(?![a-z])", "dma_", re.sub(r"[^a-z0-9]", "_", stem.lower()))
    macro, width = name.upper(), 8 if packed or bits <= 8 else 16
    rows = [list(pack_codes(frame, bits, layout.bit_order)) for frame in frames] if packed else frames.tolist()
    sizes = {"BEAMS": len(rows), "PLACES": layout.places, "BITS": bits, "LENGTH": len(rows[0])}
    lines = [f"#ifndef DMACTL_{macro}_H", f"#define DMACTL_{macro}_H", "", "#include <stdint.h>", ""]
    lines += [f"#define {macro}_{key} {value}" for key, value in sizes.items()]
    lines += ["", f"static const uint{width}_t {name}_frames[{macro}_BEAMS][{macro}_LENGTH] = {{"]
    for row in rows:
        text = "{" + ", ".join(f"0x{value:0{width // 4}X}" for value in row) + "},"
        lines += textwrap.wrap(text, 101, initial_indent=" " * 4, subsequent_indent=" " * 5)
    return [*lines, "};", "", "#endif"]


def _write_table(path: AnyPath, book: Codebook, array: ArraySettings, layout: FrameLayout, frames: np.ndarray) -> None:
    names = [f"spare_{place}" for place in range(layout.places)]
    for (strip, element), place in np.ndenumerate(layout.order):
        names[place] = f"m{strip}_e{element}"
    facts = _array_facts(book, array)
    aims = [[None, None]] * len(book) if book.aims_deg is None else book.aims_deg.tolist()
    rows = ([at, *aims[at], *frame, *facts.values()] for at, frame in enumerate(frames.tolist()))
    write_csv(path, ["beam", "azimuth_deg", "elevation_deg", *names, *facts], rows)
