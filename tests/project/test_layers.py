"""Imports point left only, and light commands stay light."""

import ast
import subprocess
import sys
import tomllib

import pytest

import dmactl

LAYERS = [
    {"core"},
    {"formats", "csi", "optimize", "firmware_interface"},
    {"calibration", "drivers"},
    {"control"},
    {"sims", "report"},
    {"api"},
    {"cli", "testing"},
    {"__main__"},
]
RANK = {package: rank for rank, layer in enumerate(LAYERS) for package in layer}
SIBLINGS = ("calibration", "drivers", "firmware_interface", "sims")


def sources(root):
    """Each source file, with the parts of its installed name below `dmactl`."""
    for folder in ("dmactl", *SIBLINGS):
        for path in (root / folder).rglob("*.py"):
            yield path, path.relative_to(root / "dmactl" if folder == "dmactl" else root).with_suffix("").parts


def imported_packages(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, "write imports in full"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        yield from (f"{name}.dmactl".split(".")[1] for name in names if name.split(".")[0] == "dmactl")


def violations(package, source):
    def allowed(other):
        # The controller finds equipment through entry points. A name from the top of dmactl may come from any layer.
        return RANK.get(other, len(LAYERS)) < RANK[package] and (package, other) != ("control", "drivers")

    return [other for other in imported_packages(source) if other != package and not allowed(other)]


def test_imports_point_left_only(root):
    files = [(path, parts[0]) for path, parts in sources(root) if parts != ("__init__",)]
    assert {package for _, package in files} == set(RANK)
    found = {str(path): violations(package, path.read_text(encoding="utf-8")) for path, package in files}
    assert {path: others for path, others in found.items() if others} == {}


@pytest.mark.parametrize(
    "source",
    ["def f():\n from dmactl.sims.twin import X", "import dmactl.drivers.x", "from dmactl import run", "import dmactl"],
)
def test_the_rule_catches_a_wrong_import(source):
    assert violations("control", source)


def test_every_package_is_shipped(root):
    listed = tomllib.loads((root / "pyproject.toml").read_text(encoding="utf-8"))["tool"]["setuptools"]["packages"]
    assert set(listed) == {".".join(("dmactl", *parts[:-1])) for _, parts in sources(root)}


def test_every_public_name_resolves_and_is_in_the_manual(root):
    manual = (root / "docs/python.md").read_text(encoding="utf-8")
    assert [name for name in dmactl.__all__ if f"`{name}" not in manual or not getattr(dmactl, name).__doc__] == []


@pytest.mark.parametrize(
    ("arguments", "heavy"),
    [
        ("--help", {"scipy", "cvxpy", "numba", "matplotlib"}),
        *((command, {"cvxpy", "numba"}) for command in ("push weights.csv", "read", "safe", "doctor", "init")),
    ],
)
def test_light_commands_import_nothing_heavy(tmp_path, arguments, heavy):
    (tmp_path / "weights.csv").write_text("0.5+0.1j,0.5j,1j,0.2j,1j,1j,1j,0.3j\n" * 8)
    command = [sys.executable, "-X", "importtime", "-m", "dmactl", *arguments.split()]
    log = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stderr
    imported = {line.split("|")[-1].strip().split(".")[0] for line in log.splitlines()}
    assert "typer" in imported
    assert not imported & heavy
