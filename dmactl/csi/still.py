"""The channel that holds still, in phase too, as it does for a VNA in a lab. Then 2L captures are enough to find it."""

import numpy as np

from dmactl.core import adjoint
from dmactl.csi.likelihood import Looks


def fit_still(fitted: Looks, held_out: Looks) -> tuple[np.ndarray, np.ndarray]:
    """Covariances [U,M,M] of the one channel that best fits all of `fitted`, and its misfit [U] to `held_out`.

    Least squares for each microstrip, with a prior of unit power for what the probes miss. Where the channel fades, the
    result is nonsense, and loses to the other fits on held-out captures.
    """
    probes = fitted.probes.astype(complex)
    channels = []  # each [K,L,N]
    for user in range(len(fitted.antennas)):
        weighted = probes.conj() / fitted.noise[:, None, user]
        normal = weighted @ probes.swapaxes(1, 2) + np.eye(probes.shape[1])
        channels.append(np.linalg.solve(normal, weighted @ fitted.outputs[:, :, user].swapaxes(1, 2)))
    found = np.array(channels, np.complex64)
    predicted = (found.swapaxes(2, 3) @ held_out.probes).transpose(1, 2, 0, 3)
    residual = (abs(held_out.outputs - predicted) ** 2).sum(1) / held_out.antennas[:, None]  # [K,U,T]
    variance = held_out.noise * np.maximum(1, (residual / held_out.noise).mean((0, 2)))[:, None]
    columns = found.reshape(len(found), -1, found.shape[-1]) / np.sqrt(fitted.antennas, dtype=np.float32)[:, None, None]
    return columns @ adjoint(columns), (np.log(variance) + residual / variance).mean((0, 2))
