"""The order of recordings, from the channel and pattern numbers in their names, whichever comes first."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise, permutations
from pathlib import Path, PurePath

from dmactl.errors import InputError
from dmactl.readers.name_patterns import WHOLE, name_fields

_TOKEN = re.compile(r"[0-9]+|[^\W\d_]+")
_CHANNEL = re.compile(r"c|ch|chan|channel|rx|receiver|out|output|ant|antenna|port|k|ms|strip|microstrip")
_PATTERN = re.compile(r"p|pat|patt|pattern|probe|step|cap|capture|snap|snapshot|state|config")


@dataclass(frozen=True)
class _Field:
    """A part of the names that is not the same in all."""

    label: str  # the word before it
    values: tuple[int | str, ...]

    @property
    def classes(self) -> tuple[int, ...]:
        """For each name, its value's rank by first appearance."""
        ranks = {value: rank for rank, value in enumerate(dict.fromkeys(self.values))}
        return tuple(ranks[value] for value in self.values)


def natural_key(path: PurePath) -> str:
    """Sorts names with their numbers in numerical order."""
    return re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), str(path).lower())


def recording_order(paths: Sequence[Path], together: int, *, listed: bool = False) -> list[int]:
    """Indices of `paths`, pattern by pattern. `together` recordings hold one pattern's outputs between them.

    Names that say nothing leave the order as it is. Channels that the user has `listed` one by one keep their order
    too, since the cables may be crossed. InputError if the names can be read in two ways, or show a gap.
    """
    fields, order = _fields(paths), list(range(len(paths)))
    if len(paths) <= together:
        named = [field for field in fields if _CHANNEL.fullmatch(field.label)]
        return sorted(order, key=named[0].values.__getitem__) if named and not listed else order
    channel = _channel_field(paths, fields, together) if together > 1 and len(fields) > 1 else None
    if channel is None and together > 1:
        return order
    columns: list[list[int]] = [[] for _ in range(together)]
    for index, column in enumerate(channel.classes if channel else [0] * len(paths)):
        columns[column].append(index)
    if channel and not listed:
        columns.sort(key=lambda column: channel.values[column[0]])
    for field in fields:
        numbers = [[field.values[index] for index in column] for column in columns]
        if _PATTERN.fullmatch(field.label) and len(set(numbers[0])) == len(numbers[0]):
            _check_complete(paths, field, numbers)
            columns = [sorted(column, key=field.values.__getitem__) for column in columns]
            break
    else:
        if channel and (rests := _rests(fields, channel)):
            ranks = _Field("", rests).classes
            columns = [sorted(column, key=ranks.__getitem__) for column in columns]
    return [index for row in zip(*columns, strict=True) for index in row]


def told_places(paths: Sequence[Path], pattern: str) -> dict[int, tuple[int, str]]:
    """The pattern's number and the output's key for each name that fits `--names`, by its index."""
    found = [name_fields(pattern, path, {"pattern": WHOLE, "output": rf"{WHOLE}|[a-z]+"}) for path in paths]
    places = {i: (int(f.get("pattern", 0)), natural_key(Path(f.get("output", "")))) for i, f in enumerate(found) if f}
    if not places or len(set(places.values())) < len(places):
        raise InputError(f'--names "{pattern}" fits no recording, or two alike. One is named {paths[0].name}.')
    numbers = [
        [number for number, output in places.values() if output == key] for key in {k for _, k in places.values()}
    ]
    _check_complete(paths, _Field("pattern ", ()), numbers)
    return places


def _fields(paths: Sequence[Path]) -> list[_Field]:
    names = [_TOKEN.findall(str(path.with_suffix("")).lower()) for path in paths]
    alike = len({len(tokens) for tokens in names}) == 1
    if not alike:  # then only numbers with one label in every name can be matched up
        labelled = [{word: int(number) for word, number in pairwise(tokens) if number.isdecimal()} for tokens in names]
        common = [word for word in labelled[0] if all(word in each for each in labelled)]
        fields = [_Field(word, tuple(each[word] for each in labelled)) for word in common]
    else:
        columns = list(zip(*names, strict=True))
        fields = [
            _Field(before[0], tuple(map(int, column))) if all(map(str.isdecimal, column)) else _Field("", column)
            for before, column in pairwise([("",), *columns])
        ]
    return [field for field in fields if len(set(field.values)) > 1]


def _rests(fields: list[_Field], channel: _Field) -> tuple[str, ...] | None:
    """What is left of each name without its channel, if that is the same for every channel."""
    others = [field.values for field in fields if field.classes != channel.classes]
    rests = tuple(str(values) for values in zip(*others, strict=True))
    each_once = len(set(zip(rests, channel.values, strict=False))) == len(channel.values)
    return rests if each_once and set(Counter(rests).values()) == {len(set(channel.values))} else None


def _channel_field(paths: Sequence[Path], fields: list[_Field], together: int) -> _Field | None:
    def fits(field: _Field) -> bool:
        counts = Counter(field.values).values()
        return len(counts) == together and len(set(counts)) == 1

    # A channel's number comes again for each pattern; one that never does is a running number.
    named = [field for field in fields if _CHANNEL.fullmatch(field.label) and len(set(field.values)) < len(paths)]
    unnamed = [field for field in fields if not _PATTERN.fullmatch(field.label) and fits(field)]
    choices = [field for field in named if fits(field)] or [field for field in unnamed if _rests(fields, field)]
    if len({field.classes for field in choices}) > 1 or (choices and _only_a_stem(paths, choices[0], unnamed)):
        form = re.sub(r"[0-9]+([^0-9]+)[0-9]+(?=[^0-9]*$)", r"{{{0}}}\1{{{1}}}", re.sub("[{}]", "*", paths[-1].stem))
        forms = [f'--names "{form.format(*fields)}"' for fields in permutations(("output", "pattern"))]
        raise InputError(f"{paths[-1]}: either number in such names could be the channel. Add {' or '.join(forms)}.")
    if not choices and named:
        counts = ", ".join(f"{count} of {named[0].label}{value}" for value, count in Counter(named[0].values).items())
        raise InputError(
            f"{paths[0].parent}: each pattern needs {together} recordings for the array's outputs, but there are "
            f"{counts}. Add those that are missing, or correct array.microstrips."
        )
    return choices[0] if choices else None


def _only_a_stem(paths: Sequence[Path], chosen: _Field, others: list[_Field]) -> bool:
    """In rx_3_0, "rx" may name the recording and not the number after it."""
    rivals = any(field.classes != chosen.classes for field in others)
    return rivals and chosen.label in ("rx", "out", "output") and not re.search(rf"(?i){chosen.label}\d", str(paths[0]))


def _check_complete(paths: Sequence[Path], field: _Field, numbers: Sequence[Sequence[int | str]]) -> None:
    everywhere = sorted({int(number) for column in numbers for number in column})
    step = min((later - earlier for earlier, later in pairwise(everywhere)), default=1)
    gaps = [earlier + step for earlier, later in pairwise(everywhere) if later - earlier > step]
    lacking = [number for column in numbers for number in set(everywhere) - set(column)]
    # Numbers far apart, such as times, give an order and no count.
    if lacking or (gaps and everywhere[-1] - everywhere[0] < 2 * step * len(everywhere)):
        raise InputError(
            f"{paths[0].parent}: a recording of {field.label}{min(lacking or gaps)} is missing, so those after it "
            "would be taken for the wrong patterns. Record it, or number the files without a gap."
        )
