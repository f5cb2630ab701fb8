"""For benchmarks: the reference rig's one-bit boards, served from this process, with their truth at hand.

    with served("medium", folder) as (lab, bench):
        dmactl.calibrate(bench, folder / "cal.npz")
        print(lab.counts, true_peak_deg(lab, codes), lab.true_dbm(codes))

It needs ../shared/rig. The bench file is `folder / "bench.yaml"`, just as the rig writes it.
"""

import io
import socketserver
import threading
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from unittest import mock

import numpy as np
from boards import import_rig

import dmactl

LAB_BOARDS = ("weak", "medium", "strong")


def lab_board(name: str, bit_order: str = "msb"):
    """The rig's `Lab`: a board with its modem, VNA and turntable."""
    import_rig()
    import lab

    return lab.Lab(lab.Switched(lab.BOARDS[name]), bit_order)


@contextmanager
def served(name: str, folder: Path, keys: dict | None = None, bit_order: str = "msb") -> Iterator[tuple]:
    """(the Lab, its bench with these dotted `keys` set), while the board and the instruments listen on loopback."""
    made, servers, ready = lab_board(name, bit_order), [], threading.Event()
    import lab

    class Server(socketserver.ThreadingTCPServer):
        def serve_forever(self) -> None:
            servers.append(self)
            if len(servers) == 2:
                ready.set()
            super().serve_forever(0.05)

    with mock.patch.object(socketserver, "ThreadingTCPServer", Server), redirect_stdout(io.StringIO()):
        threading.Thread(target=lab.serve, args=(made, folder), daemon=True).start()
        if not ready.wait(60):
            raise TimeoutError("the rig did not start.")
    try:
        yield made, dmactl.load_bench(folder / "bench.yaml", keys or {})
    finally:
        for server in servers:
            server.shutdown()
            server.server_close()


def true_peak_deg(lab, codes: np.ndarray) -> float:
    """Where the turntable would find the strongest signal."""
    degrees, feed = np.arange(-90, 90.01, 0.1), lab.feed(codes)
    return float(degrees[np.argmax([abs(feed @ lab.probe_field(each)) for each in degrees])])


def turn_to(lab, degrees: float) -> None:
    """Put the turntable there at once, without the bench knowing."""
    lab.travel = (degrees, degrees, 0.0)
