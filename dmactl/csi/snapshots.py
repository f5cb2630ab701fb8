"""Whole snapshots of the channel, averaged into the paper's U, V and Ω."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dmactl.csi.checks import Caveat, check_finite, check_shape, silent_user_caveats
from dmactl.csi.model import eigenmodes, squared_distance, squared_size, transmit_bases
from dmactl.csi.quality import (
    DECIBELS_PER_NAT,
    NOISE_FLOOR,
    Estimate,
    Quality,
    estimate_with,
    in_second_half,
    roughness_caveats,
)
from dmactl.errors import InputError
from dmactl.model import BandChannel, Statistics, System, adjoint

_KEPT_OF_A_BAND, _KEPT_SUBCARRIERS = 1024, (16, 64)  # snapshots at all its frequencies; the fewest and most of those
_CHUNK_NUMBERS = 1 << 20
_MOST_BASIS_NUMBERS = 1 << 25  # U·M²: 32 users of 1024 elements, or 2 of 4096


def average_snapshots(snapshots: np.ndarray, system: System) -> Statistics:
    """U and V are the eigenvectors of the mean G Gᴴ and Gᴴ G over snapshots [T,U,M,N]; Ω is the mean |Uᴴ G V|²."""
    check_shape("the snapshots", snapshots, "TUMN", system.snapshot_shape)
    users, elements, antennas = system.snapshot_shape
    if users * elements**2 > _MOST_BASIS_NUMBERS:
        raise InputError(
            f"the statistics of {users} users at {elements} elements are too large: users × elements² may be at most "
            f"{_MOST_BASIS_NUMBERS:,}. Use fewer users or a smaller array."
        )
    check_finite("snapshot", snapshots)
    at_array, at_users = np.zeros((users, elements, elements), complex), np.zeros((users, antennas, antennas), complex)
    for chunk in _chunks(snapshots, system):
        columns, rows = chunk.reshape(users, elements, -1), chunk.reshape(users, -1, antennas)
        at_array += columns @ adjoint(columns)
        at_users += adjoint(rows) @ rows
    receive, transmit = eigenmodes(at_array)[1], transmit_bases(at_users, system.antennas)
    return Statistics(receive, transmit, _mean_gains(snapshots, receive, transmit, system))


def fit_snapshots(snapshots: np.ndarray, system: System) -> Estimate:
    """`average_snapshots`, with each half of the snapshots held out from an average of the other to judge it."""
    statistics = average_snapshots(snapshots, system)
    heard = statistics.coupling.sum((1, 2)) > 0
    caveats = silent_user_caveats(heard, "the snapshots hold only zeros for it. Check that user's part of the file")
    if len(snapshots) == 1:
        text = "there is only 1 snapshot, so these are the statistics of a channel that holds still."
        return estimate_with(statistics, None, [*caveats, Caveat("one_snapshot", text)])

    second = in_second_half(len(snapshots))
    halves = [average_snapshots(snapshots[half], system) for half in (~second, second)]
    gains = [_held_out_gain(snapshots[half], fit, system) for half, fit in zip((second, ~second), halves, strict=True)]
    error = np.sqrt(squared_distance(*halves) / 4 / np.where(heard, squared_size(statistics), np.nan))
    quality = Quality(np.where(heard, np.mean(gains, axis=0), np.nan), error, np.full(system.users, np.nan))
    caveats += roughness_caveats(quality, f"{len(snapshots)} snapshots are too few", "Give more snapshots")
    return estimate_with(statistics, quality, caveats)


def fit_band_snapshots(channel: BandChannel, system: System) -> Estimate:
    """`fit_snapshots` of all subcarriers together. An even selection of them stays, so that designs suit the band."""
    fit = fit_snapshots(channel.snapshots.reshape(-1, *system.snapshot_shape), system)
    count = min(
        len(channel.frequencies_hz), int(np.clip(_KEPT_OF_A_BAND // len(channel.snapshots), *_KEPT_SUBCARRIERS))
    )
    kept = channel.thinned(count, _KEPT_OF_A_BAND // count)
    kept = replace(kept, snapshots=kept.snapshots.astype(complex) * system.antenna_mask[:, None])
    return replace(fit, statistics=replace(fit.statistics, band=kept))


def _chunks(snapshots: np.ndarray, system: System) -> Iterator[np.ndarray]:
    """[U,M,T,N] in double precision, with the columns that pad a user set to zero."""
    size = max(16, _CHUNK_NUMBERS // snapshots[0].size)
    for first in range(0, len(snapshots), size):
        chunk = np.array(snapshots[first : first + size].transpose(1, 2, 0, 3), complex, order="C")
        chunk *= system.antenna_mask[:, None, None]
        yield chunk


def _mean_gains(snapshots: np.ndarray, receive: np.ndarray, transmit: np.ndarray, system: System) -> np.ndarray:
    """[U,M,N] mean power of the snapshots' entries in these bases."""
    users, elements, antennas = system.snapshot_shape
    total = np.zeros(system.snapshot_shape)
    for chunk in _chunks(snapshots, system):
        turned = (adjoint(receive) @ chunk.reshape(users, elements, -1)).reshape(users, -1, antennas) @ transmit
        total += (abs(turned) ** 2).reshape(chunk.shape).sum(2)
    return total / len(snapshots)


def _held_out_gain(snapshots: np.ndarray, fit: Statistics, system: System) -> np.ndarray:
    """[U] dB by which `fit` explains the snapshots better than independent entries of the same power do."""
    observed = _mean_gains(snapshots, fit.receive_basis, fit.transmit_basis, system)
    entries = fit.coupling.shape[1] * np.array(system.antennas)
    power = np.maximum((observed + fit.coupling).sum((1, 2)) / entries / 2, np.finfo(float).tiny)[:, None, None]
    expected, observed = fit.coupling / power + NOISE_FLOOR, observed / power
    nats = (observed - np.log(expected) - observed / expected) * system.antenna_mask[:, None]
    return DECIBELS_PER_NAT * nats.sum((1, 2)) / entries
