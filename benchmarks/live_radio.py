"""What the zmq sounder costs, and whether each capture shows its own pattern, on the default bench at 1 MS/s.

The virtual radio runs in another process, so this one's CPU time is the sounder's. It needs two idle cores.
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


def timed(job, items):
    """Each item's result, the median seconds for one, and the share of a core that all took."""
    results, moments, cpu = [], [time.perf_counter()], time.process_time()
    for item in items:
        results.append(job(item))
        moments.append(time.perf_counter())
    return results, np.median(np.diff(moments)), (time.process_time() - cpu) / (moments[-1] - moments[0])


def is_wrong(reading, truth):
    """Whether some user's gains are further from the truth, turned by its carrier's phase, than noise allows."""
    turned = truth * np.exp(1j * np.angle((reading.outputs * truth.conj()).sum((1, 2), keepdims=True)))
    error = (abs(reading.outputs - turned) ** 2).mean((1, 2))
    return (error > 3 * reading.noise_variance.mean() + TOLERANCE * (abs(truth) ** 2).mean((1, 2))).any()


def measure(bench, latency_s, count):
    shared, (ours, theirs) = multiprocessing.RawArray("q", bench.array.safe_codes.size), multiprocessing.Pipe()
    radio = multiprocessing.Process(target=publish, args=(bench, shared, latency_s, theirs), daemon=True)
    radio.start()
    array, drops, events = SharedArray(bench.array, shared), Drops(), logging.getLogger("dmactl.events")
    events.handlers, events.level = [drops], logging.INFO
    patterns = probe_codes(nominal_calibration(bench.array), count, np.random.default_rng(0))
    with open_sounder(change_bench(bench, ours.recv()), array) as sounder:

        def through(codes):
            array.apply(codes)
            return sounder.capture(0)

        survey = sounder.survey()
        listening = timed(time.sleep, [1.0])[2]
        captures, each_s, sounding = timed(through, patterns)
        held_s = timed(sounder.capture, range(100))[1]
    ours.send(None)
    radio.join()
    hardware = twin_hardware(bench)
    truths = hardware.combiner(patterns)[:, None] @ hardware.incident(open_scene(bench, 0).snapshot(0))
    wrong = sum(is_wrong(*pair) for pair in zip(captures, truths, strict=True))
    assert all(map(is_wrong, captures[1:], truths)), "the pattern before must count as wrong"
    frame_s = design_pilots(bench.system, bench.sounder.pilot_symbols).frame_samples / bench.sounder.sample_rate
    frames = (each_s - latency_s - bench.array.bias.settle) / frame_s
    return (
        f"| {latency_s * 1e3:.0f} ms | {survey.latency_s * 1e3:.1f} ms | {wrong} of {count} | {frames:.1f} | "
        f"{held_s / frame_s:.1f} | {listening:.0%} | {sounding:.0%} | {drops.count} |"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sample-rate", default="1MHz")
    parser.add_argument("--latency", type=float, nargs="+", default=[0, 45, 200], help="in ms")
    options = parser.parse_args()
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
