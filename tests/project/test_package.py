"""What is shipped and public, and that light commands stay light. `make layers` checks which way imports point."""

import re
import subprocess
import sys
import tomllib

import pytest

import dmactl

SIBLINGS = ("calibration", "drivers", "firmware_interface", "sims")


def sources(root):
    """Each source file, with the parts of its installed name below `dmactl`."""
    for folder in ("dmactl", *SIBLINGS):
        for path in (root / folder).rglob("*.py"):
            yield path, path.relative_to(root / "dmactl" if folder == "dmactl" else root).with_suffix("").parts


def test_every_package_is_shipped(root):
    listed = tomllib.loads((root / "pyproject.toml").read_text(encoding="utf-8"))["tool"]["setuptools"]["packages"]
    assert set(listed) == {".".join(("dmactl", *parts[:-1])) for _, parts in sources(root)}


def test_every_public_name_resolves_and_is_in_the_manual(root):
    manual = (root / "docs/api.md").read_text(encoding="utf-8")
    assert [name for name in dmactl.__all__ if f"`{name}" not in manual or not getattr(dmactl, name).__doc__] == []


@pytest.mark.parametrize(
    ("arguments", "heavy"),
    [
        ("--help", {"scipy", "cvxpy", "numba", "matplotlib"}),
        *((command, {"cvxpy", "numba"}) for command in ("push weights.csv", "read", "safe", "doctor", "init")),
    ],
)
@pytest.mark.slow
def test_light_commands_import_nothing_heavy(tmp_path, arguments, heavy):
    (tmp_path / "weights.csv").write_text("0.5+0.1j,0.5j,1j,0.2j,1j,1j,1j,0.3j\n" * 8)
    command = [sys.executable, "-X", "importtime", "-m", "dmactl", *arguments.split()]
    log = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stderr
    imported = {line.split("|")[-1].strip().split(".")[0] for line in log.splitlines()}
    assert "typer" in imported
    assert not imported & heavy


@pytest.mark.slow
def test_safe_loads_no_other_command_and_no_estimator(tmp_path):
    code = "import sys, atexit, dmactl.cli as c; atexit.register(lambda: print(*sys.modules)); c.main()"
    done = subprocess.run(
        [sys.executable, "-c", code, "safe"], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert "Parked" in done.stdout
    assert not {"dmactl.cli.run", "dmactl.csi", "dmactl.readers.arrays", "scipy"} & set(done.stdout.split())


def test_packages_are_imported_through_their_init(root):
    reaching = []
    for folder in ("dmactl", "calibration", "drivers", "firmware_interface", "sims"):
        for path in (root / folder).rglob("*.py"):
            own = path.relative_to(root).parts[folder == "dmactl"]
            inner = re.findall(r"(?m)^\s*(?:from|import) dmactl\.(\w+)\.", path.read_text(encoding="utf-8"))
            reaching += [(str(path), package) for package in inner if package != own]
    assert not reaching
