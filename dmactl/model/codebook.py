"""A numbered set of beams, and the antenna pattern that any codes give."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dmactl.errors import InputError
from dmactl.model.calibration import Calibration

MOST_BEAMS = 4096
_SAME_DEG = 0.051  # angles are printed to a tenth of a degree


@dataclass(frozen=True, eq=False)
class Codebook:
    """Beams are numbered from 0, in the order of `codes`."""

    codes: np.ndarray  # [B,K,L]
    aims_deg: np.ndarray | None = None  # [B,2] the azimuth and elevation that each was made for, if that is known
    nominal: bool = False  # they were made without a calibration

    def __len__(self) -> int:
        return len(self.codes)

    def name(self, beam: int) -> str:
        """Such as "beam 2 (azimuth 30°)"."""
        return f"beam {beam}" if self.aims_deg is None else f"beam {beam} ({aim_name(*self.aims_deg[beam])})"

    def pick(self, beam: int | None, azimuth_deg: float | None = None, elevation_deg: float | None = None) -> int:
        """The number of the one beam that is meant. InputError if there is none, or several."""
        angles = np.array([azimuth_deg, elevation_deg], float)
        given = [angle is not None for angle in (azimuth_deg, elevation_deg)]
        by_number = f"--beam, from 0 to {len(self) - 1}"
        if not any(given):
            if (beam is None and len(self) > 1) or not 0 <= (beam or 0) < len(self):
                by_angle = "" if self.aims_deg is None else ", or with --azimuth"
                raise InputError(f"it holds {len(self)} beams. Choose one with {by_number}{by_angle}.")
            return beam or 0
        if beam is not None:
            raise InputError("choose its beam by number or by angle, not both.")
        if self.aims_deg is None:
            raise InputError(f"it does not say where its beams point. Choose one with {by_number}.")
        gaps = np.linalg.norm((self.aims_deg - angles)[:, given], axis=-1)
        nearest = int(gaps.argmin())
        if not gaps[nearest] <= _SAME_DEG:
            raise InputError(f"it has no beam at that angle. The nearest is {self.name(nearest)}: --beam {nearest}.")
        if len(alike := np.flatnonzero(gaps == gaps[nearest])) > 1:
            raise InputError(
                f"{self.name(alike[0])} and {self.name(alike[1])} both fit. Give --azimuth and --elevation, or --beam."
            )
        return nearest


def aim_name(azimuth_deg: float, elevation_deg: float) -> str:
    return f"azimuth {azimuth_deg:z.4g}°" + (f", elevation {elevation_deg:.4g}°" if elevation_deg else "")


def array_response(
    calibration: Calibration, codes: ArrayLike, azimuth_deg: ArrayLike, elevation_deg: ArrayLike = 0.0
) -> np.ndarray:
    """The antenna pattern of codes [...,K,L]: complex outputs [...,O,*angles] for a unit plane wave from each angle.

    The angles broadcast against each other. `steer` aims the sum of the O outputs.
    """
    geometry, codes = calibration.geometry, np.asarray(codes)
    if geometry is None:
        raise InputError("this calibration does not say where its elements are. Use `load_calibration(bench)`.")
    if codes.shape[-2:] != geometry.shape:
        raise InputError(f"codes have shape {list(codes.shape)}, but the array is {list(geometry.shape)}.")
    fields = geometry.steering(np.radians(azimuth_deg), np.radians(elevation_deg))
    return np.tensordot(calibration.combiner(codes), fields, (-1, -1))
