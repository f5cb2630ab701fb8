"""Write the manual's reference pages from the code. `make reference` runs this, and a test keeps them current."""

import ast
import dataclasses
import inspect
import itertools
import json
import math
import re
import textwrap
import typing
from enum import EnumType
from functools import cache
from importlib.metadata import distribution
from pathlib import Path

import typer
from pydantic import BaseModel

import dmactl
from dmactl.cli.app import application
from dmactl.cli.help import JOBS
from dmactl.drivers.analysers.scpi_vna import VnaProfile
from dmactl.drivers.analysers.switch import SwitchProfile
from dmactl.drivers.profile import Profile
from dmactl.drivers.sources.visa_settings import SourceProfile
from dmactl.settings.fields import OneOrEach

ONE_OR_EACH = OneOrEach.__metadata__[0].func
NOTE = "<!-- Written by `make reference`. Edit the code, or docs/generate.py. -->"
SHARED = ("--bench", "--set", "--json", "--trace")
UNITS = {"frequency": "Hz", "voltage": "V", "time": "s", "length": "m"}

COMMANDS = """# Commands

The exit status is 0 when the job is done, 1 when the equipment or the job failed, and 2 for bad input, after which
nothing was written or sent. A job cut short by Ctrl-C or SIGTERM gives 1, except that those are how `run` and `emulate`
normally end. With `--json`, a job that fails prints `{"error": …}`. EE is in Mbit/J everywhere.

A flag that takes one value and is given twice keeps the last, with a warning. One that says what to act on, such as
`--microstrip`, is refused. Every command takes these:"""

BENCH = """# Bench keys

The bench file describes your equipment and link, and `dmactl init` writes a commented one. Commands read `--bench`, or
else `./bench.yaml`, or else use the defaults: the paper's system on the twin. `--set` overrides any key.

```yaml
# bench.yaml
array: {microstrips: 4, elements: 16, frequency: 5.8 GHz}
link: {users: 2, antennas: [4, 2], max_power: [15 dBm, 100 mW]}
```

```sh
dmactl doctor --set array.bias.max=12V
```

- Quantities carry units. `3.5e9`, `3.5 GHz` and `3,5 GHz` mean the same. A bare number is in hertz, volts, seconds or
  metres. A bare power is refused, and so is `1,500`, which could be 1.5 or 1500.
- Paths are relative to the file, and in `--set` to the working folder.
- An unknown or repeated key is an error. So is an empty file, whose contents may have been lost: `{}` is every default.
- Microstrips, elements and users count from 0.
- A key marked * takes one value for all users, antennas or outputs, or a list with one for each.
- The twin is SMV1405 varactors in resonant elements on lossy guides, in front of a
  [3GPP channel model](studies.md#the-channel-model). Its keys size imperfections that the controller cannot see."""

PROFILES = """## Instrument profiles

A profile is a YAML file with one model's commands. Copy the nearest from [`drivers/profiles`](../drivers/profiles), and
give its path as `profile`. A command is one line of ASCII, with only the fields that its key names. All kinds have:"""

API = """# Python names

Every public name, with what its result holds. `help(dmactl.NAME)` gives defaults, axes and units, and
[From Python](python.md) has examples."""


def table(heads, rows):
    lines = [heads, ["---"] * len(heads), *([cell.replace("|", "\\|") for cell in row] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def flag_row(command, parameter):
    inside = parts(inspect.signature(command.callback, eval_str=True).parameters[parameter.name].annotation)
    choices = [member.value for each in inside if isinstance(each, EnumType) for member in each]
    if not parameter.opts[0].startswith("--"):
        return f"`{parameter.metavar or parameter.name.upper()}`", parameter.help or ""
    value = "" if parameter.is_flag else parameter.metavar or ("|".join(choices) if choices else "N")
    default = getattr(parameter.default, "value", parameter.default)
    usual = "" if default is None or parameter.is_flag else f" Default: {default}."
    return f"`{', '.join((*parameter.opts, *parameter.secondary_opts))} {value}".strip() + "`", parameter.help + usual


def commands_page():
    commands = typer.main.get_command(application()).commands
    yield COMMANDS
    plain = commands["read"]
    yield table(("Flag", "Meaning"), [flag_row(plain, each) for each in plain.params if each.opts[0] in SHARED])
    for job, names in JOBS.items():
        yield f"## {job}"
        for name in names:
            yield f"### `{name}`"
            for paragraph in inspect.cleandoc(commands[name].help).split("\n\n"):
                yield f"```console\n{paragraph[2:]}\n```" if paragraph.startswith("\b") else paragraph
            if rows := [flag_row(commands[name], each) for each in commands[name].params if each.opts[0] not in SHARED]:
                yield table(("Give", "Meaning"), rows)
            if commands[name].epilog:
                yield commands[name].epilog


@cache
def descriptions(model):
    """The string that follows each field, by its name. Parsed here, so that no command pays for it at start-up."""
    found = {}
    for each in reversed(model.__mro__[: model.__mro__.index(BaseModel)]):
        for field, text in itertools.pairwise(ast.parse(textwrap.dedent(inspect.getsource(each))).body[0].body):
            if isinstance(field, ast.AnnAssign) and isinstance(text, ast.Expr):
                found[field.target.id] = " ".join(text.value.value.split())
    return found


def parts(annotation):
    """A type, and all the types and validators inside it."""
    yield annotation
    for inner in typing.get_args(annotation):
        yield from parts(inner)


def section_of(field):
    return next(
        (each for each in parts(field.annotation) if isinstance(each, type) and issubclass(each, BaseModel)), None
    )


def as_typed(value):
    return f"`{value if isinstance(value, str) and value.isprintable() else json.dumps(value)}`"


def shown_default(field, inside):
    if field.is_required():
        return "required"
    value = field.default[0] if isinstance(field.default, tuple) and len(field.default) == 1 else field.default
    if value is None or value in ((), {}, ""):
        return ""
    kinds = [getattr(getattr(each, "func", None), "keywords", {}).get("kind") for each in inside]
    kind = next(filter(None, kinds), None)
    if isinstance(value, bool | str):
        return as_typed(value)
    if kind in UNITS:
        power = 0 if not value or kind in ("voltage", "length") else math.floor(math.log10(value) / 3)
        return f"{value / 1000**power:g} {('', 'k', 'M', 'G', 'n', 'µ', 'm')[power]}{UNITS[kind]}"
    return {"level": f"{value:g} dB", "fraction": f"{100 * value:g} %"}.get(kind, f"{value:g}")


def key_rows(model, names, prefix=""):
    for name in names:
        field = model.model_fields[name]
        inside = [*parts(field.annotation), *field.metadata]
        section = section_of(field)
        many = any(typing.get_origin(each) is tuple for each in inside)
        choices = [word for each in inside if typing.get_origin(each) is typing.Literal for word in each.__args__]
        if section is None or name in descriptions(model):
            if name not in descriptions(model):
                raise ValueError(f"{model.__name__}.{name} has no description. Put a string on the line below it.")
            one_or_each = any(getattr(each, "func", None) is ONE_OR_EACH for each in inside)
            listed = f"One of {', '.join(map(as_typed, choices))}. " if len(choices) > 1 else ""
            default = "`true`" if name == "dtr" else shown_default(field, inside)  # it depends on the platform
            yield f"`{prefix}{name}`" + " *" * one_or_each, default, listed + descriptions(model)[name]
        if section and name not in ("ports", "antenna_switch", "setup"):  # whose keys stand under another name
            yield from key_rows(section, section.model_fields, f"{prefix}{name}{'[]' * many}.")


def key_table(model, without=None):
    """Its keys, less those that it takes unchanged from the class `without`."""
    known = descriptions(without) if without else {}
    names = [name for name in model.model_fields if name not in known or known[name] != descriptions(model)[name]]
    rows = list(key_rows(model, [name for name in names if not (without and name == "bias")]))
    return table(("Key", "Default", "Meaning"), rows) if rows else None


def bench_page():
    yield BENCH
    for name, field in dmactl.Bench.model_fields.items():
        yield f"## `{name}`"
        model = section_of(field)
        yield key_table(model) if model else descriptions(dmactl.Bench)[name]
        for entry in sorted(distribution("dmactl").entry_points.select(group=f"dmactl.{name}s"), key=lambda e: e.name):
            if own := key_table(entry.load().settings, model):
                yield from (f"### `{name}` with `backend: {entry.name}`", own)
    yield from (PROFILES, key_table(Profile))
    for title, model in (
        ("A bias source", SourceProfile),
        ("An analyser", VnaProfile),
        ("A switch box", SwitchProfile),
    ):
        yield from (f"### {title}", key_table(model, Profile))


def members(kind):
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    return ", ".join(f"`{field.name}`" for field in fields if not field.name.startswith("_"))


def api_page():
    functions, classes = [], []
    for name in dmactl.__all__:
        thing = getattr(dmactl, name)
        summary = " ".join(inspect.getdoc(thing).split("\n\n")[0].split())
        if inspect.isclass(thing):
            classes.append((f"`{name}`", summary, members(thing)))
            continue
        signature = inspect.signature(thing)
        given = [each.name + "=" * (each.default is not each.empty) for each in signature.parameters.values()]
        result = signature.return_annotation
        if isinstance(result, str):  # of a module that postpones its annotations
            result = inspect.unwrap(thing).__globals__.get(result, result)
        public = getattr(result, "__name__", None) in dmactl.__all__
        holds = f"A `{result.__name__}`" if public else members(result)
        functions.append((f"`{name}({', '.join(given)})`", summary, holds))
    yield from (API, table(("Function", "Does", "Result"), functions), table(("Class", "Is", "Fields"), classes))


def pages():
    made = {"commands.md": commands_page(), "bench.md": bench_page(), "api.md": api_page()}
    return {name: re.sub(r" +\|", " |", "\n\n".join((NOTE, *parts))) + "\n" for name, parts in made.items()}


if __name__ == "__main__":
    for name, text in pages().items():
        Path(__file__).with_name(name).write_text(text, encoding="utf-8")
