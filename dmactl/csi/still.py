"""The channel that holds still, in phase too, as it does for a VNA in a lab. Then 2L captures are enough to find it."""

import numpy as np

from dmactl.csi.likelihood import Covariance
from dmactl.csi.model import orthogonal_columns
from dmactl.csi.scaling import ScaledCaptures
from dmactl.model import adjoint


def fit_still(fitted: ScaledCaptures, held_out: ScaledCaptures) -> tuple[Covariance, np.ndarray]:
    """The covariance of the one channel that best fits all of `fitted`, and its misfit [U] to `held_out`.

    Least squares, with a prior of unit power for what the probe patterns miss. Where the channel fades, the result is
    nonsense, and loses to the other fits on held-out captures.
    """
    _, antennas, users, _ = fitted.outputs.shape
    blocks = np.unique(fitted.blocks)  # each is a problem of its own
    problems, unknowns = len(blocks), fitted.probes.shape[-1]
    probes = fitted.probes.astype(complex).reshape(problems, -1, unknowns)
    channels = np.zeros((users, fitted.elements // unknowns, unknowns, antennas), np.complex64)
    for user, channel in enumerate(channels):
        weighted = adjoint(probes) * (1 / fitted.noise[:, user].reshape(problems, 1, -1))
        outputs = fitted.outputs[:, :, user].swapaxes(1, 2).reshape(problems, -1, antennas)
        channel[blocks] = np.linalg.solve(weighted @ probes + np.eye(unknowns), weighted @ outputs)
    fields = channels.reshape(users, -1, antennas)
    predicted = held_out.to_outputs(fields).transpose(2, 3, 0, 1)
    residual = (abs(held_out.outputs - predicted) ** 2).sum(1) / held_out.antennas[:, None]  # [O,U,T]
    variance = held_out.noise * np.maximum(1, (residual / held_out.noise).mean((0, 2)))[:, None]
    factor = orthogonal_columns(fields / np.sqrt(fitted.antennas, dtype=np.float32)[:, None, None])
    return Covariance(factor, np.zeros(users, np.float32)), (np.log(variance) + residual / variance).mean((0, 2))
