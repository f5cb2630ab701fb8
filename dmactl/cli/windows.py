"""A console that closes on Windows. The process is ended as soon as its handlers return, so `signal` comes too late."""

import signal
import sys
import time
from typing import Any

_CTRL_CLOSE_EVENT = 2
_ALLOWED_S = 5.0  # then Windows ends the process anyway
_registered: list[Any] = []  # Windows holds only the address


def stop_when_console_closes() -> None:
    """Treat it as SIGTERM, and hold Windows off while the main thread leaves the array as it should."""
    if sys.platform == "win32":
        import ctypes

        _registered.append(ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_uint32)(_on_event))
        ctypes.WinDLL("kernel32").SetConsoleCtrlHandler(_registered[-1], True)


def _on_event(event: int) -> bool:
    """On a thread that Windows makes for it. False passes the event on, as Ctrl-C must be."""
    if event != _CTRL_CLOSE_EVENT:
        return False
    signal.raise_signal(signal.SIGTERM)
    time.sleep(_ALLOWED_S)
    return True
