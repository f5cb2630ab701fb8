"""A virtual VNA and its switches on loopback, wired to the twin."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dmactl.equipment import Turntable
from dmactl.settings import Bench, Destination, probe_path
from dmactl.sims.twin import twin_hardware
from dmactl.sims.twin.scene import Scene, open_scene
from dmactl.sims.twin.turntable import turned_deg
from dmactl.sims.virtual.analyser_pna import VirtualPna
from dmactl.sims.virtual.scpi import serve_lines
from dmactl.sims.virtual.switches import VirtualSwitchBox

_NOISE = 4  # a random stream apart from the scene's and the sim sounder's


@dataclass(frozen=True)
class ServedAnalyser:
    overrides: dict[str, Any]  # dotted bench keys that reach the VNA and its switches


@contextmanager
def serve_analyser(
    bench: Bench,
    read_codes: Callable[[], np.ndarray],
    *,
    seed: int = 0,
    snr_db: float = 40.0,
    turntable: Turntable | None = None,
) -> Iterator[ServedAnalyser]:
    """Serve a VNA that sees the twin holding the [K,L] codes which `read_codes` gives when a sweep is triggered.

    `snr_db` compares one element at its strongest with the noise on one point, for the probe and for the users alike.
    That noise is the analyser's own: each sweep draws it afresh, so mutual coupling does not correlate it.
    """
    box = VirtualSwitchBox()
    microstrips = box.cable(range(bench.array.outputs))
    antennas = box.cable(["probe", *range(sum(bench.system.antennas))])
    air = _Air(bench, seed, snr_db, turntable)

    def measure(frequencies_hz: np.ndarray) -> np.ndarray:
        return air.s21(np.array(read_codes()), box.connected(antennas), box.connected(microstrips), frequencies_hz)

    with serve_lines(VirtualPna(measure).respond) as vna, serve_lines(box.respond, greeting=b"\n") as switches:
        common = {"address": switches, "profile": "minicircuits-modular", "settle": 0}
        yield ServedAnalyser(
            {
                "vna.address": vna,
                "vna.profile": "keysight-pna",
                "vna.library": "@py",
                "vna.microstrip_switch": common | microstrips,
                "vna.antenna_switch": common | antennas,
            }
        )


class _Air:
    """What lies between the VNA's ports. The users' channel is flat, and holds still for the length of a capture."""

    def __init__(self, bench: Bench, seed: int, snr_db: float, turntable: Turntable | None) -> None:
        self._bench, self._seed, self._turntable = bench, seed, turntable
        self._hardware = twin_hardware(bench)
        self._rng = np.random.default_rng([seed, _NOISE])
        table = self._hardware.table()
        peak_weight = _rms(abs(table.response_at(table.coarse_codes())).max(-1))
        self._noise_per_field = peak_weight * 10 ** (-snr_db / 20)
        self._probe_field = _rms(probe_path(bench.array, bench.vna.probe, [bench.array.frequency]))
        self._capture = -1
        self._codes = self._outputs = np.empty(0)
        self._swept: list[tuple[int, int]] = []

    def s21(
        self, codes: np.ndarray, source: Destination | None, microstrip: Destination | None, frequencies_hz: np.ndarray
    ) -> np.ndarray:
        """[F] with noise."""
        signal: np.ndarray | complex
        if source is None or not isinstance(microstrip, int):
            signal, field = 0j, self._probe_field
        elif source == "probe":
            turned = turned_deg(self._bench, self._turntable)
            signal, field = self._hardware.s21(codes, microstrip, frequencies_hz, turned), self._probe_field
        else:
            signal, field = self._user_gain(codes, source, microstrip, frequencies_hz), self._user_field
        noise = self._rng.standard_normal(2 * len(frequencies_hz)).view(complex)
        return signal + noise * (field * self._noise_per_field / np.sqrt(2))

    @cached_property
    def _scene(self) -> Scene:
        return open_scene(self._bench, self._seed)

    @cached_property
    def _user_field(self) -> float:
        return _rms(self._scene.ensemble(0).swapaxes(2, 3)[:, self._bench.system.antenna_mask])

    def _user_gain(self, codes: np.ndarray, antenna: int, microstrip: int, hertz: np.ndarray) -> np.ndarray:
        """[F], or [1] if the twin is narrowband.

        A new capture, and with it the scene's next snapshot, begins with a new pattern or a path swept again.
        Over a band, the sounder sweeps the last path twice.
        """
        bench, path = self._bench, (antenna, microstrip)
        wide = bench.link.subbands > 1
        repeats = wide and path == (sum(bench.system.antennas) - 1, bench.array.outputs - 1)
        hertz = hertz if wide else np.array([bench.array.frequency])
        same = np.array_equal(codes, self._codes) and len(hertz) == len(self._outputs)
        if self._swept.count(path) > repeats or not same:
            channel = self._hardware.incident(self._scene.over(self._capture + 1, hertz))
            outputs = self._hardware.over(codes, hertz).apply(channel)
            self._outputs = outputs.mT[:, bench.system.antenna_mask]  # [F, all antennas, K]
            self._capture, self._codes, self._swept = self._capture + 1, codes, []
        self._swept.append(path)
        return self._outputs[:, antenna, microstrip]


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(abs(values) ** 2)))
