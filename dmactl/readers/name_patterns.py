"""`--names`: what the parts of files' names mean, as in `cell_tune{volts}V`."""

import re
import unicodedata
from collections.abc import Mapping
from pathlib import Path

from dmactl.errors import InputError
from dmactl.readers.text import excerpt

WHOLE = r"(?<![0-9])[0-9]{1,9}(?![0-9])"
_MOST_STARS = 3


def plain_name(text: str) -> str:
    return unicodedata.normalize("NFKC", text).lower().replace("−", "-").replace("–", "-").strip()


def name_fields(pattern: str, path: Path, fields: Mapping[str, str]) -> dict[str, str] | None:
    """The text of each field in the file's name; None if the name has another form. `*` stands for any text.

    fields: a regular expression for each field that the pattern may hold.
    """
    parts = re.split(r"(\{[^{}]*\}|\*)", plain_name(pattern))
    used = [part[1:-1] for part in parts[1::2] if part != "*"]
    if not used or len(set(used) & set(fields)) < len(used) or parts.count("*") > _MOST_STARS:
        raise InputError(
            f"--names {excerpt(pattern)}: write a file's name with some of {{{'}, {'.join(fields)}}} in it, each "
            f"once. Up to {_MOST_STARS} times, * may stand for text that means nothing."
        )
    found = []
    for star in (".*", ".*?"):
        marks = {"*": star} | {f"{{{field}}}": f"(?P<{field}>{fields[field]})" for field in used}
        form = "".join(marks.get(part) or re.escape(part) for part in parts)
        match = re.fullmatch(form, plain_name(path.stem)) or re.fullmatch(form, plain_name(path.name))
        found.append(match and match.groupdict())
    if found[0] != found[1]:
        raise InputError(f"{path} fits --names {excerpt(pattern)} in two ways. Write out more of the name, for a *.")
    return found[0]
