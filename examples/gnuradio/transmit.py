#!/usr/bin/env python3
"""Loop the pilots that `dmactl sound --plan` wrote. Run it with the Python that has GNU Radio."""

import argparse
import json
import signal
import threading
from pathlib import Path

from gnuradio import blocks, gr, zeromq

SAMPLE = gr.sizeof_gr_complex


def radio(options, count, sample_rate):
    """A block with one complex input for each antenna, user by user. All must start together, on one clock."""
    # ---- SWAP THIS BLOCK for your USRP, Pluto or Soapy sink. README.md has the lines for each. ----
    return Loopback(options.device or "tcp://127.0.0.1:5556", count, sample_rate)
    # ---- END OF THE BLOCK TO SWAP ----


def gain_db(options):
    """It has no default, since 0 dB is a USRP's lowest power and a Pluto's highest."""
    if options.gain is None:
        raise SystemExit("Give --gain. Start low: on a Pluto, 0 dB is full power, so try --gain -50.")
    return options.gain


class Loopback(gr.hier_block2):
    """In place of a device: publishes what the antennas would send, as vectors, at the sample rate."""

    def __init__(self, address, count, sample_rate):
        super().__init__("loopback", gr.io_signature(count, count, SAMPLE), gr.io_signature(0, 0, 0))
        vectors = blocks.streams_to_vector(SAMPLE, count)
        for antenna in range(count):
            self.connect((self, antenna), (vectors, antenna))
        sink = zeromq.pub_sink(SAMPLE, count, address, 100, True)
        self.connect(vectors, blocks.throttle(SAMPLE * count, sample_rate), sink)
        print(sink.last_endpoint(), flush=True)


def flowgraph(options):
    graph, antennas, rates = gr.top_block("dmactl users"), [], set()
    for path in options.pilots:
        general = json.loads(path.with_suffix(".sigmf-meta").read_text(encoding="utf-8"))["global"]
        count = general["core:num_channels"]
        rates.add(general["core:sample_rate"])
        streams = blocks.vector_to_streams(SAMPLE, count)
        graph.connect(blocks.file_source(SAMPLE * count, str(path.with_suffix(".sigmf-data")), True), streams)
        antennas += [(streams, antenna) for antenna in range(count)]
    if len(rates) > 1:
        raise SystemExit("These pilots are for different sample rates. Take them all from one plan.")
    device = radio(options, len(antennas), rates.pop())
    for number, antenna in enumerate(antennas):
        graph.connect(antenna, (device, number))
    return graph


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pilots", type=Path, nargs="+", help="each user's file, such as plan/user0.sigmf-data")
    parser.add_argument("--frequency", type=float, default=3.5e9, help="array.frequency, in hertz")
    parser.add_argument("--gain", type=float, help="in dB, for the power that --plan printed. A device needs it")
    parser.add_argument("--device", default="", help="the device's address or arguments")
    graph = flowgraph(parser.parse_args())

    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    graph.start()
    while not stop.wait(0.2):
        pass
    graph.stop()
    graph.wait()


if __name__ == "__main__":
    main()
