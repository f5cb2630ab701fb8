"""How kernels are compiled: once, for one signature, and kept on disk."""

import hashlib
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import event

from dmactl.optimize import kinds

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, but NaN and infinity keep their meaning, so a failure still shows.
# The GIL is released, so that a job's other thread can feed the board's watchdog.
_OPTIONS = {"nogil": True, "fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy", "no_cfunc_wrapper": True}
_SOURCES = (*sorted(Path(__file__).parent.glob("*.py")), Path(kinds.__file__))
_DIGEST = hashlib.sha256(b"".join(path.read_bytes() for path in _SOURCES)).hexdigest()


def helper(function: Function) -> Function:
    """Compile a function that only kernels call. It is cached inside them."""
    return numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)


def kernel(*argument_types: Any) -> Callable[[Function], Function]:
    """Compile a function that Python calls, or load it from the cache."""

    def compile_function(function: Function) -> Function:
        # numba notices edits to a kernel's own file only. It names cache files after the function, so this name
        # makes an edit to any of the sources count.
        function.__qualname__ += f"_{_DIGEST[:8]}"
        try:
            return numba.njit(argument_types, cache=True, **_OPTIONS)(function)
        except (RuntimeError, OSError):  # no folder to write to, or a full disk
            _say_once("The compiled optimiser cannot be kept for next time. Set NUMBA_CACHE_DIR to a writable folder.")
            return numba.njit(argument_types, **_OPTIONS)(function)

    return compile_function


@cache
def _say_once(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


class _Announcer(event.Listener):
    started: float | None = None

    def on_start(self, compilation: event.Event) -> None:
        if self.started is None:
            self.started = time.monotonic()
            _say_once("Compiling the optimiser. This happens once, and usually takes under a minute.")

    def on_end(self, compilation: event.Event) -> None:
        """Only the total is told."""


@contextmanager
def announcing() -> Iterator[None]:
    """Tell standard error if anything is really compiled meanwhile, and how long it took."""
    announcer = _Announcer()
    with event.install_listener("numba:compile", announcer):
        yield
    if announcer.started is not None:
        _say_once(f"Compiled in {time.monotonic() - announcer.started:.0f} s.")
