"""YAML as lists, mappings and text. Scalars stay text, so `1e9`, `010`, `no` and `12:30` mean what their key says."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import yaml

from dmactl.errors import InputError
from dmactl.readers.text import excerpt

KeyPath = tuple[str | int, ...]

NULLS = ("", "~", "null", "Null", "NULL")
_DEEPEST = 32
_MOST_VALUES = 200_000  # once aliases are expanded; long text counts as several
_PLAIN_TAGS = {f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool", "seq", "map")}
_QUOTED = re.compile(r'"([^"\n]*)"')
_WINDOWS_PATH = re.compile(r"(?:[A-Za-z]:|\.{1,2}|\\)\\.*|.*\.[A-Za-z][A-Za-z0-9]{1,9}")
_INNER_TAB = re.compile(r"(?m)^([ \t]*+)(.*)$")


@dataclass
class Document:
    """What a YAML text holds, and the line (from 1) of each key and list item."""

    value: Any = None
    lines: dict[KeyPath, int] = field(default_factory=dict)


def parse_yaml(text: str, place: Callable[[int], str], scalar: Callable[[str], str] = str) -> Document:
    """`place(line)` starts each message. Every scalar but null goes through `scalar`."""
    # PyYAML refuses tabs between words and on blank lines, where YAML allows them.
    text = _INNER_TAB.sub(lambda line: line[1] + line[2].replace("\t", " ") if line[2] else "", text)
    try:
        root = yaml.compose(text, _Loader)
    except yaml.MarkedYAMLError as fault:
        raise InputError(_syntax_message(fault, text, place)) from None
    except yaml.reader.ReaderError as fault:
        line = text.count("\n", 0, fault.position) + 1
        raise InputError(f"{place(line)}: there is a control character. Remove it.") from None
    except RecursionError:
        raise InputError(f"{place(1)}: nested more than the limit of {_DEEPEST} levels deep.") from None
    builder = _Builder(place, scalar)
    return Document(builder.build(root, ()), builder.lines) if root else Document()


class _Loader(yaml.BaseLoader):
    def scan_flow_scalar(self, style: str) -> yaml.ScalarToken:
        """Take "C:\\temp\\new.npz" as typed: YAML would find a tab and a line break in it."""
        quoted = _QUOTED.match(self.buffer, self.pointer)
        if not (quoted and "\\" in quoted[1].replace("\\\\", "") and _WINDOWS_PATH.fullmatch(quoted[1])):
            return super().scan_flow_scalar(style)
        start = self.get_mark()
        self.forward(len(quoted[0]))
        return yaml.ScalarToken(quoted[1], False, start, self.get_mark(), style)


def _syntax_message(fault: yaml.MarkedYAMLError, text: str, place: Callable[[int], str]) -> str:
    problem, context = fault.problem or "", fault.context or ""
    # An unclosed bracket or quote, or a missing colon, is noticed on a later line than the one at fault.
    starts_earlier = any(word in context for word in ("flow", "quoted", "simple key"))
    mark = (fault.context_mark if starts_earlier else fault.problem_mark) or fault.problem_mark
    line = mark.line if mark else 0
    if "\\t" in problem:
        advice = "Indent with spaces, not tabs."
    elif "escape" in problem:
        advice = "Put text with backslashes in single quotes."
    elif "single document" in context:
        problem, advice = "a second document starts", "Remove the '---'."
    else:
        advice = "Check the indentation, brackets and quotes, and that a space follows each colon."
    found = "".join(text.split("\n")[line : line + 1]).strip()
    return f"{place(line + 1)}: {excerpt(found)} is not valid YAML ({problem}). {advice}"


class _Builder:
    """Expands the node graph, within limits that stop an alias bomb."""

    def __init__(self, place: Callable[[int], str], scalar: Callable[[str], str]) -> None:
        self._place, self._scalar = place, scalar
        self._values = 0
        self.lines: dict[KeyPath, int] = {}

    def build(self, node: yaml.Node, path: KeyPath, depth: int = 0) -> Any:
        self._values += 1 + len(node.value) // 100
        if depth > _DEEPEST:
            raise self._error(node, f"nested more than the limit of {_DEEPEST} levels deep.")
        if self._values > _MOST_VALUES:
            raise self._error(node, f"with its aliases expanded, this is past the limit of {_MOST_VALUES:,} values.")
        if node.tag not in _PLAIN_TAGS:
            raise self._error(node, f"the tag {excerpt(node.tag)} is not allowed. Put text with '!' in quotes.")
        if isinstance(node, yaml.ScalarNode):
            return None if node.style is None and node.value in NULLS else self._scalar(node.value)
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, path, depth + 1)
        self.lines.update({(*path, index): item.start_mark.line + 1 for index, item in enumerate(node.value)})
        return [self.build(item, (*path, index), depth + 1) for index, item in enumerate(node.value)]

    def _mapping(self, node: yaml.MappingNode, path: KeyPath, depth: int) -> dict[str, Any]:
        own: dict[str, Any] = {}
        for key, value in _rejoin_decimal_commas(node.value):
            if not isinstance(key, yaml.ScalarNode):
                raise self._error(key, "a key must be a name. Put text that starts with a bracket in quotes.")
            if key.value in own:
                first = self.lines[*path, key.value]
                raise self._error(key, f"the key {excerpt(key.value)} is repeated (first on line {first}). Keep one.")
            self.lines[*path, key.value] = key.start_mark.line + 1
            own[key.value] = self.build(value, (*path, key.value), depth)
        merged = own.pop("<<", [])
        for other in merged if isinstance(merged, list) else [merged]:
            if not isinstance(other, dict):
                raise self._error(node, "'<<' must be followed by the alias of a mapping.")
            own = other | own
        return own

    def _error(self, node: yaml.Node, message: str) -> InputError:
        return InputError(f"{self._place(node.start_mark.line + 1)}: {message}")


def _rejoin_decimal_commas(pairs: list[tuple[yaml.Node, yaml.Node]]) -> Iterator[tuple[yaml.Node, yaml.Node]]:
    """Inside braces, YAML reads `frequency: 3,5 GHz` as `frequency: 3` and a key `5 GHz` with no value."""
    waiting = list(reversed(pairs))
    while waiting:
        key, value = waiting.pop()
        if waiting and _is_split_number(value, *waiting[-1]):
            decimals, _ = waiting.pop()
            value = yaml.ScalarNode(value.tag, f"{value.value},{decimals.value}", value.start_mark, decimals.end_mark)
        yield key, value


def _is_split_number(whole: yaml.Node, next_key: yaml.Node, next_value: yaml.Node) -> bool:
    return (
        all(isinstance(node, yaml.ScalarNode) and node.style is None for node in (whole, next_key, next_value))
        and whole.value[-1:].isdigit()
        and next_key.value[:1].isdigit()
        and next_value.value == ""
        and next_key.start_mark.index == whole.end_mark.index + 1
    )
