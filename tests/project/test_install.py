"""The installed product, away from the checkout. Only its dependencies are borrowed from this environment."""

import json
import shutil
import subprocess
import sys
import venv
import zipfile
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow


def run(*command, **options):
    done = subprocess.run([*map(str, command)], capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def wheel(root, system_tool, tmp_path_factory):
    """Built by pip from a git+file URL, of a repository that holds the checkout's tracked files as they are now."""
    git, scratch = system_tool("git"), tmp_path_factory.mktemp("wheel")
    copy = scratch / "repository"
    for name in run(git, "ls-files", cwd=root).splitlines():
        (copy / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(root / name, copy / name)
    for step in ("init", "add .", "-c user.name=test -c user.email=test@example.org commit -m copy"):
        run(git, *step.split(), cwd=copy)
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", scratch, f"git+{copy.as_uri()}")
    return next(scratch.glob("dmactl-*.whl"))


def test_the_wheel_has_one_top_level_name_and_all_its_data(wheel, root):
    names = zipfile.ZipFile(wheel).namelist()
    assert {name.split("/")[0] for name in names if ".dist-info/" not in name} == {"dmactl"}
    profiles = {f"dmactl/{path.relative_to(root)}" for path in (root / "drivers").rglob("*.yaml")}
    assert profiles
    assert profiles <= set(names)


def lend_compiled_kernels(root, packages):
    """Spares a compilation. numba takes them only if the installed sources have the same contents and dates."""
    for cache in {path.parent for path in (root / "dmactl").rglob("*.nbi")}:
        installed = packages / cache.relative_to(root)
        shutil.copytree(cache, installed, ignore=shutil.ignore_patterns("*.pyc"), dirs_exist_ok=True)
        for source in cache.parent.glob("*.py"):
            shutil.copystat(source, installed.parent / source.name)


def test_the_installed_command_runs_beside_a_users_own_calibration_module(wheel, root, tmp_path):
    venv.create(tmp_path / "env")
    python = tmp_path / "env/bin/python"
    run(sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", wheel)
    packages = Path(run(python, "-c", "import sysconfig; print(sysconfig.get_path('purelib'))").strip())
    (packages / "borrowed.pth").write_text("\n".join(path for path in sys.path if path.endswith("-packages")))
    lend_compiled_kernels(root, packages)
    for name in ("calibration", "drivers", "sims", "firmware_interface"):
        (tmp_path / f"{name}.py").write_text("raise RuntimeError('the user\\'s own module was imported')")
    where = run(python, "-c", "import dmactl.calibration as c; print(c.__file__)", cwd=tmp_path)
    assert where.startswith(str(packages))
    # `-m` puts the working folder first on the path, which is the harder case.
    result = json.loads(run(python, "-m", "dmactl", "run", "--cycles=2", "--json", cwd=tmp_path))
    assert [cycle["state"] != "failed" for cycle in result["cycles"]] == [True, True]
    assert (tmp_path / result["report"]).is_relative_to(tmp_path / "runs")
    assert "Cycles: 2" in run(tmp_path / "env/bin/dmactl", "status", result["folder"], cwd=tmp_path)
