"""Which files an output may take the place of: an empty one, or one of the kind being written.

A kind is told by the contents, since names lie. `atomic_write` asks for every file; a long job also asks beforehand.
"""

import csv
import re
from collections.abc import Iterable
from pathlib import Path

from dmactl.errors import InputError
from dmactl.readers import EXPORT_MARK, FORMAT_VERSIONS, AnyPath, open_arrays, open_input, read_text
from dmactl.settings import Bench
from dmactl.store.keys import SPACING_KEYS

FIGURE_SUFFIXES = (".png", ".pdf", ".svg")
_HEAD_BYTES = 1 << 16
_OTHER_FORMATS = re.compile(r"\.([ct]sv|txt|json|ya?ml|xlsx?|ods|npy|h5|hdf5?|nc|s[0-9]+p|png|pdf|svg|html?|hex|bin)")
# Each is how our writer begins that kind, so a photograph, a paper or a radio's recording is none of them.
_SIGNATURES = {
    "figure": rb"\x89PNG.{,100}Software\0Matplotlib|%PDF-1\.\d\n%\xac\xdc \xab\xba\n|<\?xml.{,2000}Matplotlib v",
    "codebook export": rb"(//|;) " + EXPORT_MARK.encode(),
    "report": rb"\s*<!doctype html>.*?dmactl</title>",
    "pilot waveform": rb'\s*\{.*"core:recorder": "dmactl"',
}
# For a file without our `format` key: the documented keys that it must have, and the others that it may.
_ARRAY_KEYS = {
    "captures": ({"captures", "probes", "noise_variance"}, {"codes", "times", "noise_covariance"}),
    "statistics": ({"receive_basis", "transmit_basis", "coupling"}, set()),
    "calibration": ({"response", "codes", "volts"}, {"frequency_hz", "outputs", *SPACING_KEYS}),
    "design": ({"weights", "covariances"}, {"codes", "volts", "frequency_hz"}),
}


def file_kind(path: AnyPath) -> str | None:
    """Such as "design", "figure" or "bench". None for a file that is damaged, or holds more than we would write."""
    with open_input(path) as file:
        head = file.read(_HEAD_BYTES)
    for kind, signature in _SIGNATURES.items():
        if re.match(signature, head, re.DOTALL):
            return kind
    for recognise in (_array_kind, _bench_kind):
        try:
            return recognise(path)
        except InputError:
            continue
    return None


def _array_kind(path: AnyPath) -> str | None:
    with open_arrays(path) as file:
        if "provenance" in file and (stamp := file.text("format")) in FORMAT_VERSIONS:
            return stamp
        keys = set(file.variables)
    return next((kind for kind, (needed, more) in _ARRAY_KEYS.items() if needed <= keys <= needed | more), None)


def _bench_kind(path: AnyPath) -> str | None:
    """Also one too broken to load, which is when it is replaced."""
    text = read_text(path, 4 * _HEAD_BYTES)
    sections, defaults = re.findall(r"(?m)^(\w+):", text), re.sub(r"#.*|\s", "", text) == "{}"
    named = re.search(r"bench.*\.ya?ml$", Path(path).name, re.IGNORECASE)
    return "bench" if Bench.model_fields.keys() & sections or defaults or (named and len(sections) < 2) else None


def holds_anything(path: AnyPath) -> bool:
    return Path(path).is_file() and Path(path).stat().st_size > 0


def check_replaceable(path: AnyPath, kind: str | None) -> None:
    """InputError if writing a `kind` file would destroy anything else, which may have cost bench time, or if the
    name of a file of arrays promises a format that it would not have."""
    if not holds_anything(path) or (found := file_kind(path)) == kind:
        if kind in FORMAT_VERSIONS and _OTHER_FORMATS.fullmatch(suffix := Path(path).suffix.lower()):
            raise InputError(
                f"{path}: a {kind} file is written as NumPy's .npz or MATLAB's .mat, not as {suffix}. Name it "
                f"{Path(path).with_suffix('.npz')}."
            )
        return
    if found is None:
        raise _kept(path, f"a {kind} file that this dmactl could have written")
    new = f"a {kind} file" if kind else "one of another kind"
    raise InputError(f"{path} is a {found} file, and {new} would replace it. Choose another name.")


def check_table_replaceable(path: AnyPath, header: Iterable[str]) -> None:
    """InputError unless a CSV file with these columns loses none of the present file's, such as someone's notes."""
    if not holds_anything(path):
        return
    check_replaceable(path, None)
    with open_input(path) as file:
        line = file.readline(_HEAD_BYTES).decode("utf-8-sig", "replace")
    present, columns = next(csv.reader(line.splitlines()[:1]), []), list(header)
    if present[:1] != columns[:1] or not set(present) <= set(columns):
        raise _kept(path, "an earlier copy of this table")


def _kept(path: AnyPath, wanted: str) -> InputError:
    return InputError(f"{path} exists, and is not {wanted}, so it is kept. Choose another name, or move it away.")
