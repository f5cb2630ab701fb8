"""The example flowgraphs, headless under the real GNU Radio."""

import os
import re
import subprocess
from contextlib import contextmanager

import numpy as np
import pytest
import zmq
from small_bench import small_bench

import dmactl
from dmactl.drivers.radio.messages import parse_message
from dmactl.settings.bench import change_bench
from dmactl.sims.twin import twin_hardware
from dmactl.sims.twin.referee import TwinReferee
from dmactl.store.stored import write_calibration

ANY_PORT = "tcp://127.0.0.1:*"
pytestmark = pytest.mark.slow  # GNU Radio keeps the wall clock


@pytest.fixture
def gnuradio(system_tool, root, tmp_path):
    """gnuradio(*arguments) runs the system's Python on them, and gives the first line that it prints."""
    system_tool("gnuradio-config-info")

    @contextmanager
    def running(*arguments):
        command = [system_tool("/usr/bin/python3"), "-B", *map(str, arguments)]
        options = {"cwd": root / "examples/gnuradio", "env": os.environ | {"HOME": str(tmp_path)}}
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **options) as process:
            try:
                yield next((line.strip() for line in process.stdout if not line.startswith("gr::")), "")  # its own log
            finally:
                process.terminate()

    return running


@pytest.mark.parametrize(("model", "flags"), [("simple", ["--no-tags"]), ("coupled", [])])
@pytest.mark.filterwarnings("ignore:the stream's latency grew", "ignore:the pilots' timing jumped")  # under load
def test_a_run_through_the_receive_flowgraph_reaches_the_genie(gnuradio, tmp_path, model, flags):
    # The fades that a live stream catches differ from run to run. From 100, even the sim sounder may miss 95 %.
    bench = small_bench({"twin.model": model, "twin.drift": 0, "sounder.captures": 400})
    write_calibration(tmp_path / "cal.npz", twin_hardware(bench).table())
    bench = change_bench(bench, {"calibration": tmp_path / "cal.npz"})
    with dmactl.emulate(bench, radio=True, latency="0 ms", seed=1) as served:
        twin = served.overrides["sounder.address"]
        with gnuradio("receive.py", "--channels", 2, "--twin", twin, "--address", ANY_PORT, *flags) as address:
            assert address.startswith("tcp://") and address != twin
            through = change_bench(served.bench, {"sounder.address": address, "sounder.timeout": 10})
            run = dmactl.run(through, cycles=1, out=tmp_path / "run")
        assert np.array_equal(served.codes(), run.design().codes)
    truth = TwinReferee(bench, 1)(run.design(), 0)
    print(f"{truth.true_ee / truth.genie_ee:.1%} of the genie's EE; untuned, {truth.untuned_ee / truth.genie_ee:.1%}")
    assert truth.true_ee > 0.95 * truth.genie_ee > truth.untuned_ee
    assert run.starts[0].simulated == ("array", "sounder")


def test_the_transmit_flowgraph_loops_every_antenna_in_step(gnuradio, tmp_path):
    dmactl.plan_sounding(small_bench(), tmp_path, sample_rate="100 kHz")
    files = [tmp_path / f"user{user}.sigmf-data" for user in range(2)]
    frame = np.hstack([np.fromfile(file, "<c8").reshape(-1, 2) for file in files])
    with (
        gnuradio("transmit.py", *files, "--device", ANY_PORT) as address,
        zmq.Context() as context,
        context.socket(zmq.SUB) as socket,
    ):
        socket.rcvtimeo = 60_000
        socket.subscribe(b"")
        socket.connect(address)
        messages = [parse_message(socket.recv()) for _ in range(5)]
    for message in messages:
        sent = message.values.reshape(-1, 4)
        assert np.array_equal(sent, frame[(message.offset + np.arange(len(sent))) % len(frame)])


TAGGED_SINK = """
import time, pmt
from gnuradio import blocks, gr, zeromq
kinds = "u8 s8 u16 s16 u32 s32 u64 s64 f32 f64 c32 c64".split()
values = [getattr(pmt, f"init_{kind}vector")(3, [1, 2, 3]) for kind in kinds]
values += [pmt.PMT_T, pmt.PMT_F, pmt.PMT_NIL, pmt.from_long(7), pmt.from_long(1 << 40), pmt.from_complex(1j)]
values += [pmt.make_tuple(pmt.from_uint64(5), pmt.from_double(0.5)), pmt.to_pmt({"a": [1, "b"], "c": (2.5, None)})]
values += [pmt.cons(pmt.intern("x"), pmt.make_vector(2, pmt.PMT_T))]
tags = [gr.python_to_tag({"offset": at, "key": pmt.intern("k"), "value": value}) for at, value in enumerate(values)]
graph, sink = gr.top_block(), zeromq.pub_sink(8, 1, "tcp://127.0.0.1:*", 100, True)
graph.connect(blocks.vector_source_c(range(50), True, 1, tags), blocks.throttle(8, 1e5), sink)
graph.start()
print(sink.last_endpoint(), flush=True)
time.sleep(400)
"""


def test_every_kind_of_tag_that_gnu_radio_writes_is_stepped_over(gnuradio):
    with gnuradio("-c", TAGGED_SINK) as address, zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.rcvtimeo = 60_000
        socket.subscribe(b"")
        socket.connect(address)
        data = next(data for data in iter(socket.recv, None) if len(data) > 5000)
    message = parse_message(data)
    assert len(data) - message.values.nbytes > 1000, "it has tags"
    assert np.array_equal(message.values, (message.offset + np.arange(len(message.values))) % 50)


def test_the_lines_for_real_devices_name_only_what_gnu_radio_has(gnuradio, root):
    """No device is opened."""
    blocks = re.findall(r"```python\n(.*?)```", (root / "examples/gnuradio/README.md").read_text("utf-8"), re.DOTALL)
    names = []
    for block in blocks:
        made = re.search(r"device = (\w+\.\w+)\(", block)[1]
        names += [made, *(f"{made}.{method}" for method in re.findall(r"device\.(\w+)\(", block))]
    assert len(blocks) == 6
    with gnuradio("-c", f"from gnuradio import iio, soapy, uhd; print(len([{', '.join(names)}]))") as printed:
        assert printed == str(len(names))
