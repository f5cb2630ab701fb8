"""The reference rig's board, which shares no code with dmactl: packed bits over TCP, with no read-back."""

import importlib
from contextlib import closing

import numpy as np
import pytest

from dmactl.sims.virtual.socket_port import SocketPort


@pytest.mark.slow
@pytest.mark.parametrize("bit_order", ["msb", "lsb"])
@pytest.mark.parametrize("name", ["weak", "medium", "strong"])
def test_doctor_sets_no_frame_and_push_lands_every_bit(name, bit_order, shared, cli, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(shared / "rig")
    rig = importlib.import_module("lab")
    lab, heard = rig.Lab(rig.Switched(rig.BOARDS[name]), bit_order), []
    np.savetxt(tmp_path / "order.csv", lab.order, "%d", ",")
    with closing(SocketPort(lambda data: heard.append(data) or lab.latch(data), lambda: None, "tcp")) as port:
        keys = {"build": lab.board.build, "bit_order": bit_order, "here": "", "port": 0}
        bench = rig.BENCH.format(board=port.path.rpartition(":")[2], **keys)
        (tmp_path / "bench.yaml").write_text(bench[: bench.index("sounder:")], encoding="utf-8")
        cli("doctor")
        assert not heard
        for digit in range(7):  # together, these patterns spell each element's number
            codes = np.arange(96).reshape(6, 16) >> digit & 1
            np.savez(tmp_path / "pattern.npz", codes=codes)
            cli("push", "pattern.npz")
            assert np.array_equal(lab.codes.ravel(), codes.ravel())
    assert lab.counts["frames"] == 7
