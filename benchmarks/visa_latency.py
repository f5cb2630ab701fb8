"""What one exchange with an instrument costs on loopback, with and without the link's cures for delayed ACKs.

python benchmarks/visa_latency.py
"""

import socket
import threading
import time
from collections.abc import Callable
from unittest.mock import patch

from dmactl.drivers.sources.visa_settings import SourceProfile
from dmactl.drivers.visa_link import VisaLink

EXCHANGES = 40
WITHOUT_ERROR_QUEUE = SourceProfile.load("qdac2").model_copy(update={"error_queue": None})


def serve(listener: socket.socket) -> None:
    """An instrument that sets no socket option, and writes the reply to `pieces?` apart from its line ending."""
    client, _ = listener.accept()
    with client, client.makefile("rb") as lines:
        for line in lines:
            if line.startswith(b"pieces?"):
                client.sendall(b"1")
                client.sendall(b"\n")
            elif b"?" in line:
                client.sendall(b"QDAC-II\n")


def milliseconds(exchange: Callable[[VisaLink], object]) -> float:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=serve, args=(listener,), daemon=True).start()
        address = f"TCPIP::127.0.0.1::{listener.getsockname()[1]}::SOCKET"
        with VisaLink(address, WITHOUT_ERROR_QUEUE, "@py", 5) as link:
            link.connect()
            began = time.perf_counter()
            for _ in range(EXCHANGES):
                exchange(link)
            return 1e3 * (time.perf_counter() - began) / EXCHANGES


def main() -> None:
    cases: dict[str, Callable[[VisaLink], object]] = {
        "commands together with their query": lambda link: link.ask("level?", after=["level 1"]),
        "a command, then a query": lambda link: (link.errors(after=["level 1"]), link.ask("level?")),
        "over 4 kB of commands and a query": lambda link: link.ask("level?", after=["level 1"] * 600),
        "a reply written in two pieces": lambda link: link.ask("pieces?"),
    }
    print(f"{'ms for':38}{'plain socket':>13}{'dmactl':>9}")
    for name, exchange in cases.items():
        with patch.object(VisaLink, "_switch_on"):
            plain = milliseconds(exchange)
        print(f"{name:38}{plain:13.2f}{milliseconds(exchange):9.2f}", flush=True)


if __name__ == "__main__":
    main()
