"""A console that closes, with a stand-in for kernel32 that calls the handler as Windows would."""

import subprocess
import sys

PROGRAM = """
import ctypes, os, signal, sys, threading, time, types
from dmactl.cli.windows import stop_when_console_closes

handlers = []
ctypes.WINFUNCTYPE = ctypes.CFUNCTYPE
ctypes.WinDLL = lambda name: types.SimpleNamespace(SetConsoleCtrlHandler=lambda handler, add: handlers.append(handler))
sys.platform = "win32"
signal.signal(signal.SIGTERM, signal.default_int_handler)
stop_when_console_closes()
assert not handlers[0](0), "Ctrl-C is left to Python"
try:
    threading.Thread(target=lambda: (handlers[0](2), os._exit(1)), daemon=True).start()
    while True:
        time.sleep(0.01)
except KeyboardInterrupt:
    time.sleep(0.05)
    print("parked")
"""


def test_the_main_thread_cleans_up_before_the_handler_returns():
    done = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True, timeout=60)
    assert (done.stdout, done.returncode) == ("parked\n", 0), done.stderr
