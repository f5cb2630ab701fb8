"""Numbers as they are typed: one, a list, or a range."""

from collections.abc import Callable

from dmactl.errors import InputError

_MOST_VALUES = 4096


def parse_angle(flag: str, typed: str) -> float:
    from dmactl.readers import parse_real

    degrees = parse_real(typed.strip().removesuffix("°").removesuffix("deg").strip())
    if degrees is None:
        raise InputError(f"{flag}: '{typed}' is not an angle. Write degrees, such as -20 or 12.5.")
    return degrees


def parse_angles(flag: str, typed: str) -> list[float]:
    return parse_series(flag, typed, parse_angle)


def _parse_number(flag: str, typed: str) -> float:
    from dmactl.readers import parse_real

    if (number := parse_real(typed.strip())) is None:
        raise InputError(f"{flag}: '{typed}' is not a number. Write a list such as 0,10,20, or a range such as 0:20:5.")
    return number


def parse_series(flag: str, typed: str, parse: Callable[[str, str], float] = _parse_number) -> list[float]:
    """From numbers and ranges with commas between them. A range is FIRST:LAST:STEP, and includes its last."""
    values: list[float] = []
    for part in typed.split(","):
        numbers = [parse(flag, each) for each in part.split(":")]
        values += numbers if len(numbers) == 1 else _range(flag, part, numbers)
        if len(values) > _MOST_VALUES:
            raise InputError(f"{flag} has more values than the limit of {_MOST_VALUES:,}.")
    return values


def _range(flag: str, typed: str, numbers: list[float]) -> list[float]:
    form = "A range is FIRST:LAST:STEP, such as -30:30:10."
    if len(numbers) != 3 or not numbers[2]:
        raise InputError(f"{flag}: '{typed}' needs a first value, a last, and a step that is not 0. {form}")
    first, last, step = numbers
    steps = abs((last - first) / step)
    if not steps < _MOST_VALUES:
        raise InputError(f"{flag}: '{typed}' has more values than the limit of {_MOST_VALUES:,}.")
    # MATLAB's FIRST:STEP:LAST nearly always fails this.
    if abs(steps - round(steps)) > 1e-6 or (step < 0 and first < last):
        raise InputError(f"{flag}: steps of {step:g} from {first:g} do not end at {last:g}. {form}")
    count = round(steps)
    return [round(first + (last - first) * at / max(count, 1), 9) + 0.0 for at in range(count + 1)]
