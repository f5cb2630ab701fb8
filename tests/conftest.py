"""Fixtures for all tests."""

import atexit
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# Tests run in parallel processes, whose BLAS threads would only fight each other.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Each has its own equipment locks too, since the names of pseudo-terminals and ports pass from one to another.
os.environ["DMACTL_LOCK_DIR"] = tempfile.mkdtemp(prefix="dmactl-locks-")
atexit.register(shutil.rmtree, os.environ["DMACTL_LOCK_DIR"], ignore_errors=True)

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=60, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

ROOT = Path(__file__).resolve().parents[1]


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """One more than the cores, since many tests mostly wait for virtual equipment."""
    from joblib import cpu_count

    return cpu_count() + 1


def _missing(reason):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@pytest.fixture(scope="session")
def root():
    """The checkout."""
    return ROOT


@pytest.fixture(scope="session")
def shared():
    """The folder of reference data beside the checkout."""
    folder = ROOT.parent / "shared"
    if not (folder / "score.py").exists():
        _missing("needs the reference data in ../shared")
    return folder


@pytest.fixture(scope="session")
def first_release(tmp_path_factory, system_tool):
    """A folder that holds the package `dmactl` as it was when every format had version 1."""
    return _unpacked("221ce97", tmp_path_factory.mktemp("first-release"), system_tool)


@pytest.fixture(scope="session")
def second_release(tmp_path_factory, system_tool):
    """The same, of the release whose formats go up to version 2."""
    return _unpacked(
        "13af331",
        tmp_path_factory.mktemp("second-release"),
        system_tool,
        "calibration",
        "drivers",
        "firmware_interface",
        "sims",
    )


def _unpacked(commit, folder, system_tool, *siblings):
    command = [system_tool("git"), "archive", commit, "dmactl", *siblings]
    archive = subprocess.run(command, cwd=ROOT, capture_output=True, check=False)
    if archive.returncode:
        _missing("needs the project's git history")
    subprocess.run([system_tool("tar"), "-x"], cwd=folder, input=archive.stdout, check=True)
    for name in siblings:  # as the wheel installs them
        (folder / name).rename(folder / "dmactl" / name)
    return folder


@pytest.fixture(scope="session")
def system_tool():
    """system_tool("avr-gcc") is that program's path; an absolute name may be any file."""

    def find(name):
        found = name if Path(name).is_absolute() and Path(name).exists() else shutil.which(name)
        return found or _missing(f"needs {name} from a system package: see .ci/run")

    return find


def _checked(done, status):
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == status, done.stdout + done.stderr
    return done


@pytest.fixture
def cli(tmp_path):
    """cli("read", "--json", status=0) runs the command in tmp_path, in this process, and checks how it ended."""
    from command_line import run_here

    return lambda *arguments, status=0, **options: _checked(run_here(arguments, tmp_path, **options), status)


@pytest.fixture
def cli_process(tmp_path):
    """As `cli`, in a process of its own: for locks between processes, time limits, and what happens at start-up."""

    def run(*arguments, status=0, **options):
        command = [sys.executable, "-m", "dmactl", *map(str, arguments)]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False, **options)
        return _checked(done, status)

    return run
