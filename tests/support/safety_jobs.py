"""A job in a process of its own, and equipment whose every output a test can see."""

import subprocess
import sys
import textwrap
import time
from contextlib import contextmanager

from serial_benches import make_bench, on_board

from dmactl.settings.bench import change_bench
from dmactl.sims.virtual.bias_sources import serve_bias_sources
from dmactl.sims.virtual.board import serve_board

SMALL = make_bench((2, 2), volts=(0, 10))

_PRELUDE = """\
import sys, time
import numpy as np
from dmactl import Bench, ParkedError, open_array
from dmactl.equipment.reservation import reserve_array
bench = Bench.model_validate_json(sys.argv[1])
CODES = np.full(bench.array.shape, 200)
def say(word):
    print(word, flush=True)
"""


@contextmanager
def served(kind, changes=None):
    """Yields a bench that reaches a `framed` board, a `text` board or `visa` sources, and that equipment."""
    if kind == "visa":
        with serve_bias_sources(SMALL) as sources:
            yield change_bench(SMALL, sources.overrides | {"array.timeout": 20} | (changes or {})), sources
    else:
        with serve_board(SMALL, text=kind == "text") as board:
            yield on_board(SMALL, board, changes), board


@contextmanager
def job(bench, code, folder):
    """Run `code`, which has `bench`, `CODES` and `say`, until it says "ready". It is killed afterwards."""
    command = [sys.executable, "-c", _PRELUDE + textwrap.dedent(code), bench.model_dump_json()]
    with subprocess.Popen(command, cwd=folder, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout.readline() == "ready\n"
            yield process
        finally:
            process.kill()


def wait_until(condition):
    """pytest's timeout ends a wait that is in vain."""
    while not condition():
        time.sleep(0.01)
