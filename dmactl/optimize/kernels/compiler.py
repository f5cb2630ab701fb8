"""How kernels are compiled: when first needed, for one signature, and kept on disk."""

import hashlib
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache, cached_property, update_wrapper
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from dmactl.optimize import kinds

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, but NaN and infinity keep their meaning, so a failure still shows.
# The GIL is released, so that a job's other thread can feed the board's watchdog.
_OPTIONS = {"nogil": True, "fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy", "no_cfunc_wrapper": True}
_SOURCES = (*sorted(Path(__file__).parent.glob("*.py")), Path(kinds.__file__))


def helper(function: Function) -> Function:
    """Compile a function that only kernels call. It is cached inside them."""
    return numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)


class Kernel:
    """A function that Python calls. Its first call compiles it, or loads it from the cache."""

    def __init__(self, function: Callable[..., Any], argument_types: tuple[Any, ...]) -> None:
        update_wrapper(self, function)
        self._function, self._types, self._label = function, argument_types, function.__name__.replace("_", " ")
        # numba notices edits to a kernel's own file only. It names cache files after the function, so this name
        # makes an edit to any of the sources count.
        function.__qualname__ += f"_{_digest(Path(function.__code__.co_filename).parent)}"

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        return self.compiled(*arguments, **named)

    @cached_property
    def compiled(self) -> Callable[..., Any]:
        with announcing(self._label):
            try:
                return numba.njit(self._types, cache=True, **_OPTIONS)(self._function)
            except (RuntimeError, OSError):  # no folder to write to, or a full disk
                _say_once(
                    "The compiled optimiser cannot be kept for next time. Set NUMBA_CACHE_DIR to a writable folder."
                )
                return numba.njit(self._types, **_OPTIONS)(self._function)

    def load(self, number: int, count: int) -> None:
        """Now, as one of so many."""
        self._label = f"{self._function.__name__.replace('_', ' ')} ({number} of {count})"
        _ = self.compiled


def kernel(*argument_types: Any) -> Callable[[Function], Function]:
    """Make a function a `Kernel`. Other kernels cannot call it."""

    def made(function: Function) -> Function:
        return cast(Function, Kernel(function, argument_types))

    return made


def load_kernels(candidates: Iterable[object]) -> None:
    """Compile or load each `Kernel` among these now, so that no later call waits."""
    kernels = list(dict.fromkeys(each for each in candidates if isinstance(each, Kernel)))
    for number, each in enumerate(kernels, 1):
        each.load(number, len(kernels))


@cache
def _digest(folder: Path) -> str:
    """Of the sources that all kernels share, and the compiled ones in this folder."""
    beside = (path.read_bytes() for path in sorted(folder.glob("*.py")))
    own = [source for source in beside if b"from numba" in source or b"compiler import" in source]
    return hashlib.sha256(b"".join([*(path.read_bytes() for path in _SOURCES), *own])).hexdigest()[:8]


@cache
def _say_once(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


class _Announcer(event.Listener):
    started: float | None = None

    def on_start(self, compilation: event.Event) -> None:
        if self.started is None:
            self.started = time.monotonic()
            _say_once("Compiling the optimiser. This happens once for each part, and takes under a minute as a rule.")

    def on_end(self, compilation: event.Event) -> None:
        """Only a whole kernel's time is told."""


@contextmanager
def announcing(part: str = "") -> Iterator[None]:
    """Tell standard error if anything is really compiled meanwhile, and how long it took."""
    announcer = _Announcer()
    with event.install_listener("numba:compile", announcer):
        yield
    if announcer.started is not None:
        _say_once(f"Compiled in {time.monotonic() - announcer.started:.0f} s: {part}.")
