"""What virtual instruments share: a line server on loopback, a command table and an error queue."""

import re
import selectors
import socket
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

from dmactl.errors import DmactlError

Reply = str | bytes | None

_LONGEST_LINE = 1 << 16
_SEND_TIMEOUT_S = 5.0
_QUEUE_LENGTH = 20


class ScpiError(Exception):
    """Raised by a command; its text goes to the error queue."""


class ScpiInstrument:
    """Like a real instrument, it is silent about a bad message and queues an error instead."""

    def __init__(self, identity: str, commands: Mapping[str, Callable[..., Reply]]) -> None:
        """`commands` maps a pattern for a whole message to a function of the pattern's groups."""
        self.identity = identity
        self.errors: list[str] = []
        common: dict[str, Callable[..., Reply]] = {
            r"\*IDN\?": lambda: self.identity,
            r"\*CLS": self.errors.clear,
            r"SYST:ERR\?": lambda: self.errors.pop(0) if self.errors else '+0,"No error"',
        }
        self._commands = [(re.compile(f":?{key}", re.IGNORECASE), act) for key, act in {**commands, **common}.items()]

    def respond(self, message: str) -> Reply:
        try:
            for pattern, act in self._commands:
                if match := pattern.fullmatch(message):
                    return act(*match.groups())
            raise ScpiError('-113,"Undefined header"')
        except ScpiError as fault:
            self.errors.append(str(fault))
        except DmactlError as fault:  # the twin cannot show what is asked of it
            self.errors.append(f'-300,"{ascii(str(fault))[1:-1]}"')
        del self.errors[_QUEUE_LENGTH:]
        return None


def number_within(text: str, lowest: float, highest: float) -> float:
    """A command's numeric argument, checked as an instrument would."""
    try:
        number = float(text)
    except ValueError:
        raise ScpiError('-104,"Data type error"') from None
    if not lowest <= number <= highest:
        raise ScpiError('-222,"Data out of range"')
    return number


@contextmanager
def serve_lines(respond: Callable[[str], Reply], greeting: bytes = b"") -> Iterator[str]:
    """Answer lines on a free loopback port, from one thread. Yields the VISA address."""
    stop, stopped = socket.socketpair()
    with socket.create_server(("127.0.0.1", 0)) as listener, stop, stopped:
        thread = threading.Thread(target=_serve, args=(listener, stopped, respond, greeting), daemon=True)
        thread.start()
        try:
            yield f"TCPIP::127.0.0.1::{listener.getsockname()[1]}::SOCKET"
        finally:
            stop.send(b"x")
            thread.join()


def _serve(listener: socket.socket, stopped: socket.socket, respond: Callable[[str], Reply], greeting: bytes) -> None:
    unread: dict[socket.socket, bytearray] = {}
    with selectors.DefaultSelector() as selector:
        selector.register(listener, selectors.EVENT_READ)
        selector.register(stopped, selectors.EVENT_READ)
        while stopped not in (ready := {key.fileobj for key, _ in selector.select()}):
            for client in [client for client in unread if client in ready]:
                if not _answer(client, unread[client], respond):
                    selector.unregister(client)
                    del unread[client]
                    client.close()
            if listener in ready:
                client, _ = listener.accept()
                client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                client.settimeout(_SEND_TIMEOUT_S)
                selector.register(client, selectors.EVENT_READ)
                unread[client] = bytearray()
                client.send(greeting)
    for client in unread:
        client.close()


def _answer(client: socket.socket, unread: bytearray, respond: Callable[[str], Reply]) -> bool:
    """Answer the whole lines that have arrived. False once the client has gone."""
    try:
        received = client.recv(_LONGEST_LINE)
        *lines, unread[:] = (unread + received).split(b"\n")
        for line in lines:
            reply = respond(line.decode("latin-1").strip())
            if reply is not None:
                client.sendall((reply.encode("latin-1") if isinstance(reply, str) else reply) + b"\n")
    except OSError:
        return False
    return bool(received) and len(unread) < _LONGEST_LINE
