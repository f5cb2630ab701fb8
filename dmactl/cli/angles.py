"""Angles as they are typed: one, a list, or a range."""

from dmactl.errors import InputError

_MOST_ANGLES = 4096


def parse_angle(flag: str, typed: str) -> float:
    from dmactl.readers import parse_real

    degrees = parse_real(typed.strip().removesuffix("°").removesuffix("deg").strip())
    if degrees is None:
        raise InputError(f"{flag}: '{typed}' is not an angle. Write degrees, such as -20 or 12.5.")
    return degrees


def parse_angles(flag: str, typed: str) -> list[float]:
    """Degrees, from angles and ranges with commas between them. A range is FIRST:LAST:STEP, and includes its last."""
    angles: list[float] = []
    for part in typed.split(","):
        numbers = [parse_angle(flag, each) for each in part.split(":")]
        angles += numbers if len(numbers) == 1 else _range(flag, part, numbers)
        if len(angles) > _MOST_ANGLES:
            raise InputError(f"{flag} has more angles than the limit of {_MOST_ANGLES:,}.")
    return angles


def _range(flag: str, typed: str, numbers: list[float]) -> list[float]:
    form = "A range is FIRST:LAST:STEP, such as -30:30:10."
    if len(numbers) != 3 or not numbers[2]:
        raise InputError(f"{flag}: '{typed}' needs a first angle, a last, and a step that is not 0. {form}")
    first, last, step = numbers
    steps = abs((last - first) / step)
    if not steps < _MOST_ANGLES:
        raise InputError(f"{flag}: '{typed}' has more angles than the limit of {_MOST_ANGLES:,}.")
    # MATLAB's FIRST:STEP:LAST nearly always fails this.
    if abs(steps - round(steps)) > 1e-6 or (step < 0 and first < last):
        raise InputError(f"{flag}: steps of {step:g}° from {first:g}° do not end at {last:g}°. {form}")
    count = round(steps)
    return [round(first + (last - first) * at / max(count, 1), 9) + 0.0 for at in range(count + 1)]
