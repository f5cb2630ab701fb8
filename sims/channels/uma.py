"""Rays of one outdoor user in 3GPP TR 38.901 V19.2 UMa NLoS: section 7.5, steps 1 and 4 to 8.

The report describes a downlink, so its angles of departure (ASD, ZSD) belong to the array, and its angles of arrival
(ASA, ZSA) to the user. Every constant here is the report's, as Sionna 2.2.0 has it. Angles are in degrees until
`draw_rays` returns them.
"""

from dataclasses import dataclass

import numpy as np

# Table 7.2-1: a 120° sector of a hexagonal cell.
_SITE_DISTANCE_M, _NEAREST_M = 500.0, 35.0
_STATION_HEIGHT_M, _USER_HEIGHT_M = 25.0, 1.5

# Table 7.5-6.
_LOWEST_GHZ = 6.0  # below it, the spreads are those at 6 GHz
_CLUSTERS, _DELAY_SCALING, _CLUSTER_SHADOWING_DB = 20, 2.3, 3.0
_CLUSTER_ASD, _CLUSTER_ASA, _CLUSTER_ZSA = 1.8, 15.0, 7.0
_SPREAD_CORRELATION = np.array(  # of the logarithms of ASD, ASA, ZSD and ZSA
    [[1.0, 0.4, 0.5, -0.1], [0.4, 1.0, 0.0, 0.0], [0.5, 0.0, 1.0, 0.0], [-0.1, 0.0, 0.0, 1.0]]
)
_WIDEST_AZIMUTH, _WIDEST_ZENITH, _WEAKEST_CLUSTER_DB = 104.0, 52.0, -25.0  # steps 4 and 6

# Tables 7.5-2 and 7.5-4 for 20 clusters, and table 7.5-3.
_AZIMUTH_SCALING, _ZENITH_SCALING = 1.289, 1.178
_RAY_OFFSETS = np.outer([0.0447, 0.1413, 0.2492, 0.3715, 0.5129, 0.6797, 0.8844, 1.1481, 1.5195, 2.1551], [1, -1])
RAYS_IN_A_CLUSTER = _RAY_OFFSETS.size  # they follow each other, and share one delay


@dataclass(frozen=True, eq=False)
class Rays:
    """Each field is [...,R] for R rays. Angles are radians from an array's normal, which is horizontal."""

    power: np.ndarray  # sums to 1
    azimuth: np.ndarray  # at the DMA
    elevation: np.ndarray
    user_azimuth: np.ndarray
    user_elevation: np.ndarray
    delay: np.ndarray  # after the first ray, in r.m.s. delay spreads


def draw_rays(frequency_hz: float, rng: np.random.Generator) -> Rays:
    """A user placed evenly in the sector that the array faces, and turned any way about the vertical."""
    distance_m, bearing = _place_user(rng)
    log_ghz = np.log10(max(frequency_hz / 1e9, _LOWEST_GHZ))
    log_zsd = max(-0.5, 0.9 - 2.1 * distance_m / 1000)  # table 7.5-7
    means = np.array([1.09, 2.04 - 0.25 * log_ghz, log_zsd, 1.445 - 0.2856 * log_ghz])
    deviations = np.array([0.44, 0.17 - 0.03 * log_ghz, 0.49, 0.17])
    spreads = 10 ** (means + deviations * (np.linalg.cholesky(_SPREAD_CORRELATION) @ rng.standard_normal(4)))
    asd, asa, zsd, zsa = np.minimum(spreads, [_WIDEST_AZIMUTH, _WIDEST_AZIMUTH, _WIDEST_ZENITH, _WIDEST_ZENITH])

    powers, delays = _clusters(rng)
    fall = -np.log(powers / powers.max())
    azimuths = 2 / 1.4 * np.sqrt(fall) / _AZIMUTH_SCALING  # a wrapped Gaussian of unit spread
    zeniths = fall / _ZENITH_SCALING  # a Laplacian of unit spread
    tilt = np.degrees(np.arctan2(_STATION_HEIGHT_M - _USER_HEIGHT_M, distance_m))
    zenith_offset = 7.66 * log_ghz - 5.96 - distance_m ** (0.208 * log_ghz - 0.782) * 10 ** (2.03 - 0.13 * log_ghz)

    def angles(centre: float, shape: np.ndarray, spread: float, within_cluster: float) -> np.ndarray:
        clusters = centre + spread * (rng.choice([-1, 1], _CLUSTERS) * shape + rng.standard_normal(_CLUSTERS) / 7)
        offsets = rng.permuted(np.tile(_RAY_OFFSETS.ravel(), (_CLUSTERS, 1)), axis=1)  # couples the rays at random
        return np.radians(clusters[:, None] + within_cluster * offsets).ravel()

    return Rays(
        power=np.repeat(powers, _RAY_OFFSETS.size) / _RAY_OFFSETS.size,
        azimuth=angles(bearing, azimuths, asd, _CLUSTER_ASD),
        elevation=_elevation(angles(90 + tilt + zenith_offset, zeniths, zsd, 3 / 8 * 10**log_zsd)),
        user_azimuth=angles(rng.uniform(-180, 180), azimuths, asa, _CLUSTER_ASA),
        user_elevation=_elevation(angles(90 - tilt, zeniths, zsa, _CLUSTER_ZSA)),
        delay=np.repeat(delays, RAYS_IN_A_CLUSTER),
    )


def _place_user(rng: np.random.Generator) -> tuple[float, float]:
    """Metres along the ground, and degrees of bearing. The sector is a rhombus whose sides leave the mast at ±60°."""
    sides = _SITE_DISTANCE_M / np.sqrt(3) * np.exp(1j * np.radians([60, -60]))
    while abs(place := rng.random(2) @ sides) < _NEAREST_M:
        pass
    return float(abs(place)), float(np.angle(place, deg=True))


def _clusters(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Steps 5 and 6: powers, and delays scaled to an r.m.s. spread of 1. The spread cancels from the powers."""
    delays = rng.standard_exponential(_CLUSTERS)
    powers = np.exp(-(_DELAY_SCALING - 1) * delays)
    powers *= 10 ** (_CLUSTER_SHADOWING_DB * rng.standard_normal(_CLUSTERS) / 10)
    # A cluster that the report removes stays with no power to speak of, so that all users have as many rays.
    powers[powers < powers.max() * 10 ** (_WEAKEST_CLUSTER_DB / 10)] = 1e-20
    return powers / powers.sum(), (delays - delays.min()) / np.sqrt(np.cov(delays, aweights=powers, ddof=0))


def _elevation(zenith: np.ndarray) -> np.ndarray:
    """A zenith angle past either pole folds back."""
    return np.arcsin(np.cos(zenith))
