"""A room made of GNU Radio's channel models, one from each user to each output. Run it with GNU Radio's Python.

Arguments: the outputs, the sample rate, the noise's RMS, and each user's pilot file. It prints its address. Each line
that it reads is JSON taps [U,K,delays,2], which it answers once they are in force.
"""

import json
import sys

from gnuradio import blocks, channels, gr, zeromq

SAMPLE = gr.sizeof_gr_complex
outputs, rate, noise, files = int(sys.argv[1]), float(sys.argv[2]), float(sys.argv[3]), sys.argv[4:]
graph, vectors = gr.top_block(), blocks.streams_to_vector(SAMPLE, outputs)
sums, models = [blocks.add_cc() for _ in range(outputs)], {}
for user, file in enumerate(files):
    paced = blocks.throttle(SAMPLE, rate)
    paced.set_max_noutput_items(1024)
    graph.connect(blocks.file_source(SAMPLE, file, True), paced)
    for output in range(outputs):
        # Each user has a carrier offset of its own. The noise is added once at each output.
        model = channels.channel_model(noise * (user == 0), 0.011 - 0.017 * user, 1.0, [0] * 8, noise_seed=output + 1)
        graph.connect(paced, model, (sums[output], user))
        models[user, output] = model
for output in range(outputs):
    graph.connect(sums[output], (vectors, output))
sink = zeromq.pub_sink(SAMPLE, outputs, "tcp://127.0.0.1:*", 100, True)
graph.connect(vectors, sink)
graph.start()
print(sink.last_endpoint(), flush=True)
for line in sys.stdin:
    taps = json.loads(line)
    for (user, output), model in models.items():
        model.set_taps([complex(*tap) for tap in taps[user][output]])
    print(flush=True)
graph.stop()
graph.wait()
