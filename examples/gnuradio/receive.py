#!/usr/bin/env python3
"""Publish K receivers' samples for dmactl's `zmq` sounder. Run it with the Python that has GNU Radio."""

import argparse
import signal
import threading

from gnuradio import blocks, channels, gr, zeromq

SAMPLE = gr.sizeof_gr_complex


def radio(options):
    """A block with one complex output for each microstrip, in order: one clock, one oscillator, one fixed gain."""
    # ---- SWAP THIS BLOCK for your USRP, Pluto or Soapy source. README.md has the lines for each. ----
    return TwinThroughChannelModel(options.twin, options.channels, options.taps)
    # ---- END OF THE BLOCK TO SWAP ----


class TwinThroughChannelModel(gr.hier_block2):
    """In place of a device: the stream of `dmactl emulate --radio`, with noise, clock errors and echoes."""

    key = "dmactl twin"  # passed on, so that results say that the sounder was simulated

    def __init__(self, address, count, taps):
        super().__init__("twin", gr.io_signature(0, 0, 0), gr.io_signature(count, count, SAMPLE))
        if not address:
            raise SystemExit("Give --twin the sounder.address of `dmactl emulate --radio`, or put a device in radio().")
        source = zeromq.sub_source(SAMPLE, count, address, 100, True, -1, self.key)
        outputs = blocks.vector_to_streams(SAMPLE, count)
        self.connect(source, outputs)
        for output in range(count):
            model = channels.channel_model(
                1e-5, frequency_offset=0.005, epsilon=1.00002, taps=taps, noise_seed=output + 1
            )
            self.connect((outputs, output), model, (self, output))


def flowgraph(options):
    graph, device = gr.top_block("dmactl receiver"), radio(options)
    vectors = blocks.streams_to_vector(SAMPLE, options.channels)
    key = getattr(device, "key", "")
    sink = zeromq.pub_sink(SAMPLE, options.channels, options.address, 100, not options.no_tags, -1, key)
    for output in range(options.channels):
        graph.connect((device, output), (vectors, output))
    graph.connect(vectors, sink)
    return graph, sink


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--channels", type=int, required=True, help="array.microstrips")
    parser.add_argument("--address", default="tcp://127.0.0.1:5555", help="where to publish: sounder.address")
    parser.add_argument("--sample-rate", type=float, default=1e6, help="sounder.sample_rate, in hertz")
    parser.add_argument("--frequency", type=float, default=3.5e9, help="array.frequency, in hertz")
    parser.add_argument("--gain", type=float, default=30, help="of every receiver, in dB")
    parser.add_argument("--device", default="", help="the device's address or arguments")
    parser.add_argument("--twin", metavar="ADDRESS", help="until there is a device: the emulator's sounder.address")
    parser.add_argument("--taps", type=complex, nargs="+", default=[1], help="with --twin: echoes, such as 1 0 0.5j")
    parser.add_argument("--no-tags", action="store_true", help="send bare samples, in which drops are harder to see")
    graph, sink = flowgraph(parser.parse_args())

    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    graph.start()
    print(sink.last_endpoint(), flush=True)
    while not stop.wait(0.2):
        pass
    graph.stop()
    graph.wait()


if __name__ == "__main__":
    main()
