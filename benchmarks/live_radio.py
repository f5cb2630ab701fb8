"""What the zmq sounder costs, and whether each capture shows its own pattern, on the default bench at 1 MS/s.

The virtual radio runs in another process, so this one's CPU time is the sounder's. It needs two idle cores.
With --load, a third process keeps one of them busy.
"""

import argparse
import logging
import multiprocessing
import time

import numpy as np
from threadpoolctl import threadpool_limits

from dmactl.calibration.nominal import nominal_calibration
from dmactl.csi.probes import probe_codes
from dmactl.equipment import Description, open_sounder
from dmactl.equipment.array import DMAArray
from dmactl.measuring import sound_patterns
from dmactl.radio import design_pilots
from dmactl.readers.settings_file import load_bench
from dmactl.settings.bench import change_bench
from dmactl.sims.twin import twin_hardware
from dmactl.sims.twin.scene import open_scene
from dmactl.sims.virtual.radio import VirtualRadio, serve_radio

MESSAGE_SAMPLES = 500
TOLERANCE = 0.01  # of a user's power


class SharedArray(DMAArray):
    """Its codes are in memory that the radio's process reads."""

    def __init__(self, settings, shared):
        super().__init__(settings)
        self._codes = np.frombuffer(shared, np.int64).reshape(settings.shape)

    def describe(self):
        return Description("shared memory", simulated=True)

    def write_frame(self, codes):
        self._codes[:] = codes

    def read_frame(self):
        return self._codes.copy()

    def close(self):
        pass


class Drops(logging.Handler):
    count = 0

    def emit(self, record):
        self.count += record.kind == "dropped"


def publish(bench, shared, latency_s, pipe):
    codes, message_s = SharedArray(bench.array, shared).read_frame, MESSAGE_SAMPLES / bench.sounder.sample_rate
    with threadpool_limits(1), serve_radio(VirtualRadio(bench, codes, latency_s, 0, message_s)) as overrides:
        pipe.send(overrides)
        pipe.recv()


def spin():
    while True:
        pass


class Stopwatch:
    """Called after each capture."""

    def __init__(self):
        self.laps = []

    def __call__(self, *_):
        self.laps.append((time.perf_counter(), time.process_time()))

    def medians(self):
        """The seconds that one took, and those of the processor."""
        return np.median(np.diff(self.laps, axis=0), axis=0)


def is_wrong(outputs, variance, truth):
    """Whether some user's gains are further from the truth, turned by its carrier's phase, than noise allows."""
    turned = truth * np.exp(1j * np.angle((outputs * truth.conj()).sum((1, 2), keepdims=True)))
    error = (abs(outputs - turned) ** 2).mean((1, 2))
    return (error > 3 * variance.mean() + TOLERANCE * (abs(truth) ** 2).mean((1, 2))).any()


def measure(bench, latency_s, count):
    shared, (ours, theirs) = multiprocessing.RawArray("q", bench.array.safe_codes.size), multiprocessing.Pipe()
    radio = multiprocessing.Process(target=publish, args=(bench, shared, latency_s, theirs), daemon=True)
    radio.start()
    array, drops, events = SharedArray(bench.array, shared), Drops(), logging.getLogger("dmactl.events")
    events.handlers, events.level = [drops], logging.INFO
    table, changing, holding = nominal_calibration(bench.array), Stopwatch(), Stopwatch()
    patterns = probe_codes(table, count, np.random.default_rng(0))
    with open_sounder(change_bench(bench, ours.recv()), array) as sounder:
        survey, began = sounder.survey(), time.process_time()
        time.sleep(1)
        listening = time.process_time() - began
        found = sound_patterns(array, sounder, table, patterns, on_capture=changing)
        for index in range(100):
            holding(sounder.capture(index))
    (each_s, processor_s), held_s = changing.medians(), holding.medians()[0]
    ours.send(None)
    radio.join()
    hardware = twin_hardware(bench)
    truths = hardware.combiner(patterns)[:, None] @ hardware.incident(open_scene(bench, 0).snapshot(0))
    wrong = sum(map(is_wrong, found.captures, found.noise_variance, truths))
    assert all(map(is_wrong, found.captures[1:], found.noise_variance[1:], truths)), "the pattern before must be wrong"
    frame_s = design_pilots(bench.system, bench.sounder.pilot_symbols).frame_samples / bench.sounder.sample_rate
    frames = (each_s - latency_s - bench.array.bias.settle) / frame_s
    return (
        f"| {latency_s * 1e3:.0f} ms | {survey.latency_s * 1e3:.1f} ms | {wrong} of {count} | {frames:.1f} | "
        f"{held_s / frame_s:.1f} | {listening:.0%} | {processor_s / each_s:.0%} | {drops.count} |"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sample-rate", default="1MHz")
    parser.add_argument("--latency", type=float, nargs="+", default=[0, 45, 200], help="in ms")
    parser.add_argument("--load", action="store_true", help="keep one core busy meanwhile")
    options = parser.parse_args()
    if options.load:
        multiprocessing.Process(target=spin, daemon=True).start()
    keys = {"sounder.backend": "zmq", "sounder.sample_rate": options.sample_rate, "twin.coherence": 10**9}
    bench = load_bench(None, keys | {"sounder.captures": 1000})
    print(
        "| Latency | Found | Of another pattern | Frames a capture, beyond latency and settling | Frames a capture, "
        "pattern held | Core, listening | Core, sounding | Drops |\n|---|---|---|---|---|---|---|---|"
    )
    with threadpool_limits(1):
        for milliseconds in options.latency:
            print(measure(bench, milliseconds / 1e3, min(200, int(8000 / (milliseconds + 1)))), flush=True)


if __name__ == "__main__":
    main()
