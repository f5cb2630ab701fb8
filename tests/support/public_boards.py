"""How three published boards behave, each modelled on its own source and sharing no code with dmactl."""

import re
from contextlib import closing, contextmanager

import numpy as np

import dmactl
from dmactl.sims.virtual.pty_port import PtyPort
from dmactl.sims.virtual.socket_port import SocketPort


class Board:
    """`heard` has each read of the line, and `patterns` each [K,L] pattern that reached the elements."""

    over_tcp = False

    def __init__(self):
        self.heard, self.patterns, self.pending = [], [], b""
        self.spoil_in = self.spoil_out = lambda data: data

    def __call__(self, data):
        self.heard.append(data)
        answer = self.take(self.spoil_in(data))
        return answer and self.spoil_out(answer)


class OpenSourceRis(Board):
    """Software/uC Firmware/main.c. Whatever is not a command is met with silence."""

    def take(self, data):
        *lines, self.pending = (self.pending + data).split(b"\n")
        return b"".join(map(self.obey, map(bytes.upper, lines)))

    def obey(self, line):
        if re.fullmatch(rb"!0X[0-9A-F]{64}", line):
            self.patterns.append(np.array(list(f"{int(line[3:], 16):0256b}"), int).reshape(16, 16))
            return b"#OK\n"
        number = int("".join(map(str, self.patterns[-1].flat)), 2) if self.patterns else 0
        return {b"?PATTERN": b"#0X%064X\n" % number, b"?SERIALNO": b"#SerNo:  12\n"}.get(line, b"")


class Leonardo(Board):
    """metasurface_control: its sketch, and the map from cells to pins in its Python."""

    PINS = np.add.outer(
        [0, 24, 48, 72], [1, 0, 3, 2, 5, 4, 7, 6, 9, 8, 11, 10, 16, 17, 12, 15, 14, 13, 19, 18, 23, 20, 21, 22]
    ).reshape(8, 12)

    def take(self, data):
        self.pending, answer = self.pending + data, b""
        while self.pending:
            count = self.pending[0]
            length = 1 if count > 128 else 1 + 12 * count
            if len(self.pending) < length:
                break
            for first in range(1, length, 12):
                pins = f"{int.from_bytes(self.pending[first : first + 12]):096b}"
                self.patterns.append(np.array(list(pins), int)[self.PINS])
            self.pending, answer = self.pending[length:], answer + (b"\x15" if count > 128 else b"\x06")
        return answer


class OpenRis(Board):
    """control/socket-server-tiles.py, and the steps of sendset.m and mapbits_singletile.m undone."""

    over_tcp = True

    def take(self, data):
        if len(data) != 1025:
            return b""
        digits = data[2:].replace(b";", b" ").split()
        if len(digits) < 512 or not all(map(bytes.isdigit, digits)):
            return None
        assert data[:2] == b"01"
        pairs = np.rot90(np.array(digits, int).reshape(16, 32), 2)
        assert not pairs[:, 1::2].any()
        self.patterns.append(np.fliplr(pairs[:, ::2].T))
        return b"a"


MODELS = {"opensourceris": OpenSourceRis, "metasurface-control": Leonardo, "openris": OpenRis}


@contextmanager
def public_board(name, folder, changes=None):
    """Yields the bench that `init --board` writes, pointed at the model, and the model."""
    board = MODELS[name]()
    with closing(SocketPort(board, lambda: None, "tcp") if board.over_tcp else PtyPort(board)) as port:
        path = dmactl.init_bench(folder / "bench.yaml", board=name, values={"array.port": port.path})
        yield dmactl.load_bench(path, {"array.bias.settle": 0, "array.boot_time": 20, **(changes or {})}), board


def once(spoil, when=lambda data: True):
    """Spoils the first data for which `when` holds, and passes all other."""
    left = [spoil]
    return lambda data: left.pop()(data) if left and when(data) else data
