"""The `vna` sounder: one VNA, switched through every pair of a user antenna and a microstrip."""

from collections import deque
from collections.abc import Iterable
from contextlib import ExitStack
from typing import Annotated

import numpy as np
from pydantic import Field

from dmactl.drivers.analysers.switch import Switch, check_destinations
from dmactl.drivers.analysers.vna import open_analyser
from dmactl.drivers.analysers.vna_plan import SweepPlan
from dmactl.drivers.visa_link import VisaLink
from dmactl.equipment import Description, DMAArray, Reading, Sounder
from dmactl.errors import InputError
from dmactl.settings import Backend, Bench, Decibels, OneOrEach, Seconds, SounderSettings, SwitchSettings

# Not every analyser has a zero span. Points this close see one channel, so their spread is the noise.
_POINT_SPACING_HZ = 100
_POOLED = 8  # captures whose repeated sweeps give the noise over a band
_LEAST_RELATIVE_VARIANCE = 1e-14  # about the rounding of a reply


class VnaSounderSettings(SounderSettings):
    """`gain`, `phase` and `delay` describe the cables, switches and amplifier on the way to each user antenna."""

    points: int = Field(11, ge=3, le=1001)
    """Readings of each path, 100 Hz apart. Their mean is the capture, and their spread its noise. With `link.subbands`,
    a sweep has one point in each instead."""
    gain: OneOrEach[Annotated[Decibels, Field(ge=-200, le=200)]] = (0.0,)
    """Of the cables, switches and amplifier that feed an antenna. It is divided out."""
    phase: OneOrEach[float] = (0.0,)
    """Of the same, in degrees at the carrier."""
    delay: OneOrEach[Annotated[Seconds, Field(le=1e-3)]] = (0.0,)
    """Of the same."""


class VnaSounder(Sounder):
    """Antennas are numbered user by user, from 0. The channel must hold still for one whole capture.

    With `link.subbands`, a sweep has a point in each, and the last path is swept twice to show the noise.
    """

    hears_link_noise = False
    slow_captures = True

    def __init__(self, bench: Bench, array: DMAArray, seed: int) -> None:
        settings, vna = bench.sounder, bench.vna
        assert isinstance(settings, VnaSounderSettings)
        self._mask = bench.system.antenna_mask
        self._antenna_count, self._output_count = int(self._mask.sum()), bench.array.outputs
        carrier_hz, subbands = bench.array.frequency, bench.link.subbands
        points = subbands if subbands > 1 else settings.points
        spacing_hz = bench.link.bandwidth / subbands if subbands > 1 else _POINT_SPACING_HZ
        plan = SweepPlan.about(carrier_hz, spacing_hz * (points - 1), points)
        hertz = np.linspace(plan.start_hz, plan.stop_hz, points)
        self._frequencies_hz = hertz if subbands > 1 else None
        self._feed = _feed_gains(settings, self._antenna_count, hertz - carrier_hz)
        self._repeats: deque[float] = deque(maxlen=_POOLED)  # the variance of a point, as each showed it
        links: dict[str, VisaLink] = {}
        self._antennas = _switch(vna.antenna_switch, "antenna", self._antenna_count, links)
        self._microstrips = _switch(vna.microstrip_switch, "microstrip", self._output_count, links)
        if self._antennas and self._microstrips and (both := self._antennas.names & self._microstrips.names):
            address, name = min(both)
            raise InputError(f"switch {name} at {address} is in both vna.antenna_switch and vna.microstrip_switch.")
        with ExitStack() as opening:
            self._analyser = opening.enter_context(open_analyser(vna, plan))
            for link in links.values():
                opening.enter_context(link).connect()
            self._opened = opening.pop_all()

    def describe(self) -> Description:
        return self._analyser.describe()

    def close(self) -> None:
        self._opened.close()

    def capture(self, index: int) -> Reading:
        sweeps, hertz = [], self._frequencies_hz
        for _ in _walk(self._antennas, self._antenna_count):
            for _ in _walk(self._microstrips, self._output_count):
                sweeps.append(self._analyser.sweep())
                if hertz is not None and len(sweeps) == self._antenna_count * self._output_count:
                    self._repeats.append(np.mean(abs(self._analyser.sweep() - sweeps[-1]) ** 2) / 2)
        samples = np.reshape(sweeps, (self._antenna_count, self._output_count, -1)) / self._feed[:, None]
        points = np.zeros((*self._mask.shape, *samples.shape[1:]), complex)  # [U,N,O,points]
        points[self._mask] = samples
        if hertz is None:
            outputs, variance = points.mean(-1).mT, samples.var(-1, ddof=1).mean(0) / samples.shape[-1]
        else:
            outputs = points.transpose(3, 0, 2, 1)
            variance = np.full(self._output_count, np.mean(self._repeats) * np.mean(abs(self._feed) ** -2))
        floor = max(_LEAST_RELATIVE_VARIANCE * np.mean(abs(samples) ** 2), np.finfo(float).tiny)
        return Reading(outputs, np.maximum(variance, floor), frequencies_hz=hertz)


def _walk(switch: Switch | None, count: int) -> Iterable[int]:
    return switch.step_through(count) if switch else range(count)


def _switch(settings: SwitchSettings | None, noun: str, count: int, links: dict[str, VisaLink]) -> Switch | None:
    key = f"vna.{noun}_switch"
    if settings is None:
        if count > 1:
            raise InputError(
                f"the vna sounder needs {key} to step through {count} {noun}s. Describe the switches in the bench "
                "file; `dmactl emulate --vna` serves virtual ones."
            )
        return None
    check_destinations(settings, key, count, noun)
    return Switch(settings, links)


def _feed_gains(settings: VnaSounderSettings, antennas: int, offsets_hz: np.ndarray) -> np.ndarray:
    """[all antennas,F] complex gain that S21 has on top of the channel's, that far [F] from the carrier."""
    for key, values in (("gain", settings.gain), ("phase", settings.phase), ("delay", settings.delay)):
        if len(values) not in (1, antennas):
            raise InputError(f"sounder.{key} has {len(values)} values for {antennas} antennas. Give one, or one each.")
    gains = np.broadcast_to(10 ** (np.array(settings.gain) / 20) * np.exp(1j * np.radians(settings.phase)), antennas)
    return gains[:, None] * np.exp(-2j * np.pi * np.outer(settings.delay, offsets_hz))


_TEMPLATE = """\
# The analyser and its switches are described under `vna`.
points: 11    # readings of each path; their mean is the capture and their spread the noise
gain: 0 dB    # of the cables, switches and amplifier, which is divided out; one value, or one for each user antenna
phase: 0      # degrees, likewise
delay: 0 ns   # likewise. It matters with link.subbands, where each sweep keeps a point in every subband
"""

BACKEND = Backend(VnaSounderSettings, VnaSounder, template=_TEMPLATE, depends_on=("vna",))
