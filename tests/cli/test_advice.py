"""Our own advice works when it is followed."""

import ast
import json
import re
import shlex

import numpy as np
import pytest
from command_line import commands
from small_bench import SMALL_FLAGS

CODES = np.array([[0, 51, 102, 255], [153, 204, 51, 0]])
_SOURCES = ("dmactl", "calibration", "drivers", "firmware_interface", "sims")


def test_every_suggested_command_has_the_flags_that_it_is_given(root):
    flags = {
        name: {flag for each in command.params for flag in (*each.opts, *each.secondary_opts)} | {"--help"}
        for name, command in commands().items()
    }
    suggested = [
        (path.name, line)
        for folder in _SOURCES
        for path in (root / folder).rglob("*.py")
        if "`dmactl " in (source := path.read_text(encoding="utf-8"))
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
        for line in re.findall(r"`dmactl ([a-z][^`]*)", node.value)
    ]
    assert len(suggested) > 30
    wrong = [
        (name, line)
        for name, line in suggested
        if line.split()[0] not in flags or set(re.findall(r"--[a-z-]+", line)) - flags[line.split()[0]]
    ]
    assert not wrong


def advice(message, chosen):
    """The flags that a message offers, up to and with `chosen`; all of them if they are settings."""
    offered = re.findall(r"--[a-z-]+ (?:'[^']*'|[\w.=]*\w)", message)
    assert any(flag.startswith(chosen) for flag in offered), message
    return [word for flag in offered if flag.startswith(chosen) for word in shlex.split(flag)]


def table(values, heading=""):
    return "\n".join([heading, *(",".join(map(str, row)) for row in values)])


VOLTS = CODES * 20 / 255
LONG = np.stack([VOLTS.ravel(), np.linspace(20.1, 21.3, 8)], 1)


@pytest.mark.parametrize(
    ("text", "steps"),
    [
        (table(VOLTS), ["--as volts"]),
        (table(VOLTS.T), ["--rows", "--as volts"]),
        (table(1000 * VOLTS, "volts"), ["--as millivolts"]),
        (table(CODES, "12-bit codes"), ["--as codes"]),
        (table(LONG, "bias (V),temperature"), ["--variable"]),
        (table(VOLTS, "# volts\nnorth,east,south,west"), ["--rows microstrips"]),
    ],
)
def test_the_flags_that_a_refusal_offers_give_the_right_pattern(cli, tmp_path, text, steps):
    (tmp_path / "a.csv").write_text(text)
    line = ["push", "a.csv", "--dry-run", "--json", *SMALL_FLAGS]
    for chosen in steps:
        line += advice(cli(*line, status=2).stderr, chosen)
    done = cli(*line)
    assert json.loads(done.stdout)["codes"] == CODES.tolist()
    assert "The pattern spans 0 to 20 V." in done.stderr


def test_the_settings_that_a_refusal_offers_fit_the_file(cli, tmp_path):
    np.savez(tmp_path / "a.npz", codes=CODES)
    cli("push", "a.npz", *advice(cli("push", "a.npz", status=2).stderr, "--set"))


def test_measure_takes_every_flag_that_a_pattern_may_ask_for():
    push, measure = ({each.opts[0] for each in commands()[name].params} for name in ("push", "measure"))
    assert push - measure == {"design", "--dry-run", "--beam", "--azimuth", "--elevation"}  # measure takes every beam
