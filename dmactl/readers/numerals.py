"""Numbers as instruments, MATLAB, NumPy and spreadsheets write them."""

import cmath
import math
import re

_DIGITS = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:e[+-]?[0-9]+)?"
_REAL = re.compile(rf"[+-]?{_DIGITS}")
_IMAGINARY_UNIT_FIRST = re.compile(rf"j\*?({_DIGITS})$")
_SPACE_BY_SIGN = re.compile(r" {0,9}([+-]) {0,9}")
_PLAIN = str.maketrans({"−": "-", "–": "-", ",": ".", "E": "e"})
_LONGEST = 100


def parse_real(text: str) -> float | None:
    """A finite number with a decimal point or a decimal comma; None if the text is anything else."""
    plain = text.strip().translate(_PLAIN)
    if len(plain) > _LONGEST or not _REAL.fullmatch(plain):
        return None
    number = float(plain)
    return number if math.isfinite(number) else None


def parse_complex(text: str) -> complex | None:
    """`1+2i`, `1 - 2j`, `(1+-2j)`, `1+j2`, `-i`, `0,5+1,5i` or a real number; None unless it is finite."""
    plain = _SPACE_BY_SIGN.sub(r"\1", text.strip().lower().translate(_PLAIN))
    plain = plain.replace("+-", "-").replace("i", "j").replace("*j", "j")
    # To Python (0.5) is a half; to a spreadsheet it is minus a half.
    if len(plain) > _LONGEST or "_" in plain or ("(" in plain and "j" not in plain):
        return None
    try:
        number = complex(_IMAGINARY_UNIT_FIRST.sub(r"\1j", plain))
    except ValueError:
        return None
    return number if cmath.isfinite(number) else None
