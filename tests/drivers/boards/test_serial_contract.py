"""The contract suite on the virtual board, over a pseudo-terminal."""

import pytest
from serial_benches import make_bench, on_board

from dmactl.sims.virtual.board import serve_board
from dmactl.testing import ArrayContract

BENCHES = {
    "8x8x8": make_bench(),
    "16x16x16 bipolar": make_bench((16, 16), 16, (-10, 10), 0),
    "one long microstrip": make_bench((1, 700), 10),
    "one bit": make_bench((3, 2), 1),
}


@pytest.mark.parametrize("plain", BENCHES.values(), ids=BENCHES)
@pytest.mark.parametrize("text", [False, True], ids=["framed", "text"])
class TestVirtualBoard(ArrayContract):
    @pytest.fixture
    def bench(self, plain, text):
        with serve_board(plain, text=text) as board:
            yield on_board(plain, board)
