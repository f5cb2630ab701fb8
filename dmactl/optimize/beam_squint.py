"""How a beam moves and dims towards the edges of the link's band."""

from dataclasses import dataclass

import numpy as np

from dmactl.model import Calibration, decibels
from dmactl.optimize.beam_pattern import Target, angles_deg, find_lobes, received_power
from dmactl.settings import ArraySettings


@dataclass(frozen=True)
class Squint:
    """A beam at one edge of the band, against the same codes at the carrier."""

    frequency_hz: float
    azimuth_deg: float  # by which its peak has moved
    elevation_deg: float
    gain_db: float  # the change towards the target


def squint(
    model: Calibration, codes: np.ndarray, array: ArraySettings, target: Target, bandwidth_hz: float
) -> tuple[Squint, ...]:
    """At the lower edge and the upper, for the outputs added together. Empty if the model is not known there."""
    edges_hz = array.frequency - bandwidth_hz / 2, array.frequency + bandwidth_hz / 2
    if model.spectrum is None or not all(map(model.spectrum.band.covers, edges_hz)):
        return ()

    def beam(frequency_hz: float) -> tuple[np.ndarray, float]:
        """The angles of the lobe that is nearest to the target, and the power from the target."""
        scale, summed = frequency_hz / array.frequency, model.combiner(codes, frequency_hz).sum(0)
        there = array.model_copy(
            update={key: getattr(array, key) * scale for key in ("element_spacing", "microstrip_spacing")}
        )
        distance = target.distance and target.distance * scale
        lobes = find_lobes(summed, there, target.direction, distance, 4).directions
        peak = lobes[np.linalg.norm(lobes - target.direction, axis=1).argmin()]
        return np.array(angles_deg(peak)), received_power(summed[None], there, target.direction, distance)[0]

    (centre, power), *edges = map(beam, (array.frequency, *edges_hz))
    return tuple(
        Squint(hertz, *(angles - centre).tolist(), float(decibels(its_power, power)))  # type: ignore[call-arg]
        for hertz, (angles, its_power) in zip(edges_hz, edges, strict=True)
    )
