"""The manual is true: its examples run, its links lead somewhere, and its references match the code.

On each page, and in each route of start.md, `sh` and `python` blocks run in order in one empty folder. A `yaml`
block that starts with `# NAME.yaml` is saved under that name. `console` blocks need equipment or files of the reader's,
so their commands are only parsed.
"""

import os
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from command_line import as_a_program, commands, run_here

import dmactl

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.DOTALL | re.MULTILINE)
RUN = ("sh", "python", "yaml")
PLAIN_COMMAND = re.compile(r"(dmactl|rm) [\w .,:=/%+-]*( #.*)?")


def examples():
    """By name, the blocks that share a folder."""
    texts = {page.name: page.read_text("utf-8") for page in PAGES}
    texts |= {route.splitlines()[0]: route for route in texts.pop("start.md").split("\n## ")[1:]}
    found = {name: [each for each in BLOCK.findall(text) if each[0] in RUN] for name, text in texts.items()}
    return {name.lower().replace(" ", "-"): blocks for name, blocks in found.items() if blocks}


def in_a_shell(text, folder):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    options = {"cwd": folder, "env": os.environ | {"PATH": path}, "text": True, "capture_output": True}
    return subprocess.run(["bash", "-e", "-c", text], check=False, **options)


def steps(kind, text, folder):
    """Run a block, and yield how each part of it ended. Only what needs a shell or a process gets one."""
    lines = text.splitlines()
    if kind == "python":
        yield as_a_program(lambda: exec(text, {"__name__": "__main__"}), ["-c"], folder)
    elif all(map(PLAIN_COMMAND.fullmatch, lines)):
        for line in lines:
            program, *arguments = shlex.split(line, comments=True)
            here = program == "dmactl" and "--detach" not in arguments
            yield run_here(arguments, folder) if here else in_a_shell(line, folder)
    else:
        yield in_a_shell(text, folder)


@pytest.mark.slow
@pytest.mark.parametrize("name", examples())
def test_the_examples_run(name, tmp_path):
    try:
        for kind, text in examples()[name]:
            if kind != "yaml":
                for done in steps(kind, text, tmp_path):
                    assert done.returncode == 0, f"{text}\n{done.stdout}{done.stderr}"
            elif named := re.match(r"# (\S+\.yaml)\n", text):
                (tmp_path / named[1]).write_text(text, encoding="utf-8")
                dmactl.load_bench(tmp_path / named[1])
    finally:
        for bench in tmp_path.rglob("*.yaml"):  # stops a detached emulator
            bench.unlink()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", BLOCK.sub("", page.read_text("utf-8"))):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_commands_that_are_not_run_are_real(page):
    text, known = page.read_text("utf-8"), commands()
    for kind, block in BLOCK.findall(text):
        for line in re.findall(r"^[ $]*dmactl (.*)", block, re.MULTILINE) if kind == "console" else ():
            name, *arguments = shlex.split(line, comments=True)
            known[name].make_context(name, arguments)
    prose = BLOCK.sub("", text)
    assert set(re.findall(r"`dmactl ([a-z]+)", prose)) <= set(known)
    if page.name != "figures.md":  # whose flags are the benchmarks'
        flags = {flag for each in known.values() for option in each.params for flag in option.opts}
        assert set(re.findall(r"`(?:dmactl [^`]*?)?(--[a-z][\w-]*)", prose)) <= flags | {"--help", "--gain"}


def test_pages_that_the_code_names_exist():
    folders = ("dmactl", "calibration", "drivers", "firmware_interface", "sims", "examples", "benchmarks")
    code = "".join(path.read_text("utf-8") for folder in folders for path in (ROOT / folder).rglob("*.py"))
    assert [name for name in re.findall(r"docs/[\w-]+\.md", code) if not (ROOT / name).exists()] == []


def test_the_references_are_current():
    for name, text in runpy.run_path(str(ROOT / "docs/generate.py"))["pages"]().items():
        assert (ROOT / "docs" / name).read_text("utf-8") == text, f"{name} is out of date: run `make reference`"


def test_help_lists_each_command_under_one_job(tmp_path):
    listed = re.findall(r"^  ([a-z]+)  +\S", run_here(["--help"], tmp_path).stdout, re.MULTILINE)
    assert sorted(listed) == sorted(commands())
