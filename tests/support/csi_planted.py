"""Planted channels, captures of them, and a measure of error, written without dmactl.csi."""

import numpy as np

from dmactl.model.values import Captures, Statistics
from dmactl.settings.bench import Bench, change_bench

GAIN = 1e-12


def bench_of(strips=4, elements=4, users=2, antennas=2, **keys):
    sizes = {"array.microstrips": strips, "array.elements": elements, "link.users": users, "link.antennas": antennas}
    return change_bench(Bench(), sizes | keys)


def gaussian(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def plant(bench, rng):
    """Random unitary bases, so no angular structure, and a coupling matrix that is no outer product."""
    users, elements, antennas = bench.system.snapshot_shape
    receive, transmit = (np.linalg.qr(gaussian(rng, users, size, size))[0] for size in (elements, antennas))
    mode, column = np.indices((elements, antennas))
    coupling = np.exp(-0.6 * mode - column) * (1 + (mode == column))
    return Statistics(receive, transmit, np.tile(GAIN * coupling / coupling.mean(), (users, 1, 1)))


def fades(statistics, count, rng):
    """[T,U,M,N]."""
    entries = gaussian(rng, count, *statistics.coupling.shape) * np.sqrt(statistics.coupling)
    return statistics.receive_basis @ entries @ statistics.transmit_basis.conj().swapaxes(1, 2)


def lorentzian_probes(bench, count, rng):
    return (1j + np.exp(2j * np.pi * rng.random((count, *bench.array.shape)))) / 2


def capture(snapshots, bench, rng, snr_db=10.0, probes=None):
    probes = lorentzian_probes(bench, len(snapshots), rng) if probes is None else probes
    by_strip = snapshots.reshape(len(snapshots), bench.link.users, *bench.array.shape, -1)
    outputs = np.einsum("tkl,tukln->tukn", probes, by_strip)
    variance = (abs(probes) ** 2).sum(-1) * GAIN / 10 ** (snr_db / 10)
    return Captures(outputs + gaussian(rng, *outputs.shape) * np.sqrt(variance)[:, None, :, None], probes, variance)


def covariance(channel):
    """[U,M·N,M·N] covariance of each user's entries, from statistics or from snapshots."""
    if isinstance(channel, np.ndarray):
        rows = channel.reshape(*channel.shape[:2], -1).swapaxes(0, 1)
        return rows.swapaxes(1, 2) @ rows.conj() / len(channel)
    bases = np.array([np.kron(u, v.conj()) for u, v in zip(channel.receive_basis, channel.transmit_basis, strict=True)])
    return (bases * channel.coupling.reshape(len(bases), 1, -1)) @ bases.conj().swapaxes(1, 2)


def errors(found, truth):
    """[U] relative errors of the covariances."""
    found, truth = covariance(found), covariance(truth)
    return np.linalg.norm(found - truth, axis=(1, 2)) / np.linalg.norm(truth, axis=(1, 2))


def assert_valid(statistics, bench):
    """The paper's form: unitary bases, powers that are not negative, and nothing on antennas that a user lacks."""
    assert statistics.coupling.shape == bench.system.snapshot_shape
    assert (statistics.coupling >= 0).all() and np.isfinite(statistics.coupling).all()
    for bases in (statistics.receive_basis, statistics.transmit_basis):
        assert np.allclose(bases.conj().swapaxes(1, 2) @ bases, np.eye(bases.shape[-1]), atol=1e-9)
    by_antenna = (abs(statistics.transmit_basis) ** 2 * statistics.coupling.sum(1)[:, None]).sum(-1)
    assert not by_antenna[~bench.system.antenna_mask].any()
