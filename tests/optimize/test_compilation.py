"""Compiling is announced and paid once. Most of this is shown on a toy kernel, which compiles quickly."""

import os
import shutil
import subprocess
import sys

import pytest

from dmactl.optimize import prepare_optimiser
from dmactl.optimize.kernels import compiler

CALLEE = "from compiler import helper\n@helper\ndef answer():\n    return {}\n"
CALLER = """
from callee import answer
from compiler import kernel
@kernel()
def ask():
    return answer()
@kernel()
def never_called():
    return "cannot be compiled".no_such_thing()
print(ask())
"""


def start(*arguments, env=None):
    command = [sys.executable, "-B", *map(str, arguments)]
    return subprocess.Popen(command, env=env, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


@pytest.fixture
def toy(tmp_path):
    """toy() starts a process that prints a kernel's answer. It can keep its cache only beside the kernel."""
    shutil.copy(compiler.__file__, tmp_path)
    (tmp_path / "callee.py").write_text(CALLEE.format(1), encoding="utf-8")
    (tmp_path / "caller.py").write_text(CALLER, encoding="utf-8")
    no_folder = str(tmp_path / "caller.py")
    env = os.environ | {"NUMBA_CACHE_DIR": "", "HOME": no_folder, "XDG_CACHE_HOME": no_folder}
    return lambda: start(tmp_path / "caller.py", env=env)


@pytest.mark.slow
def test_a_second_process_compiles_nothing():
    prepare_optimiser()
    assert start("-c", "import dmactl.optimize as o; o.prepare_optimiser(); print('loaded')").communicate() == (
        "loaded\n",
        "",
    )


@pytest.mark.slow
def test_processes_may_compile_together_and_an_edit_to_a_callee_is_noticed(toy, tmp_path):
    together = [process.communicate() for process in (toy(), toy())]
    assert [output for output, _ in together] == ["1\n", "1\n"]
    assert any("Compiling the optimiser" in errors and " s: ask." in errors for _, errors in together)
    assert toy().communicate() == ("1\n", "")
    (tmp_path / "callee.py").write_text(CALLEE.format(2), encoding="utf-8")
    assert toy().communicate()[0] == "2\n"


@pytest.mark.skipif(os.name == "nt", reason="Windows finds a cache folder without HOME")
@pytest.mark.slow
def test_with_nowhere_to_write_it_still_runs_and_says_what_to_set(toy, tmp_path):
    (tmp_path / "__pycache__").touch()
    output, errors = toy().communicate()
    assert output == "1\n" and "NUMBA_CACHE_DIR" in errors
