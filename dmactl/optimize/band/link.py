"""One transmission for T draws at each of F frequencies, rated by their mean rate. Units are as in `links`."""

import math

import numpy as np

from dmactl.model import BandChannel, Objective, System, adjoint
from dmactl.optimize.links import Uplink
from dmactl.optimize.sampled import MeasuredLink, SeenSnapshots

_DARK = 1e-9  # of the strongest stream, or combination of outputs
_MODES = 8  # of each user's, that stand for what the outputs do not hear


class BandLink(MeasuredLink):
    """Its combiners are [F,O,M], and its fields [F,M,r]."""

    def __init__(self, channel: BandChannel, system: System, objective: Objective) -> None:
        super().__init__(system, objective)
        # [F,M,T,U,N], so that a combiner meets all its draws in one product.
        self._columns = np.divide(channel.snapshots.transpose(1, 3, 0, 2, 4), math.sqrt(system.noise_unit_w), order="C")
        band, size, self._draws, users, antennas = self._columns.shape
        if self._draws > 1:
            by_user = np.moveaxis(self._columns, 3, 1).reshape(band, users, size, -1)
            self._modes = _strongest(by_user)  # [F,U,M,R]
            along = (adjoint(self._modes) @ by_user).reshape(band, users, -1, self._draws, antennas)
            self._gains = adjoint(along) @ along / self._draws  # [F,U,R,N,N] from the antennas to each mode

    def see(self, combiner: np.ndarray) -> SeenSnapshots:
        band, outputs, size = combiner.shape
        channel = (combiner @ self._columns.reshape(band, size, -1)).reshape(band, outputs, self._draws, -1)
        return SeenSnapshots(channel.swapaxes(1, 2).reshape(band * self._draws, outputs, -1), combiner)

    def field(self, uplink: Uplink) -> np.ndarray:
        """Of one draw, the signal itself. Of several, as `SampledLink.field` has it, at each frequency."""
        band, size, draws = self._columns.shape[:3]
        if draws == 1:
            streams = (self._columns[:, :, 0].swapaxes(1, 2) @ uplink.transmit).swapaxes(1, 2).reshape(band, size, -1)
            power = (abs(uplink.transmit) ** 2).sum(1).ravel()
            return streams[..., power > _DARK * power.max()]
        strengths = np.einsum("furij,uji->fur", self._gains, self.covariances(uplink)).real.clip(min=0)
        typical = (self._modes * np.sqrt(strengths)[:, :, None]).swapaxes(1, 2).reshape(band, size, -1)
        combiner, inverse = uplink.outputs.combiner, uplink.inverse  # type: ignore[attr-defined]
        weighted = adjoint(inverse @ uplink.sent).reshape(band, -1, combiner.shape[1])  # type: ignore[attr-defined]
        slope = self._columns.reshape(band, size, -1) @ weighted / draws
        signal, directions = np.linalg.eigh(combiner @ slope)
        noise = np.vecdot(
            directions.mT, (inverse.reshape(band, draws, *inverse.shape[1:]).mean(1) @ directions).mT
        ).real
        scales = np.where(signal > _DARK * signal.max(), signal * noise, np.inf) ** -0.5
        heard = np.linalg.qr(adjoint(combiner @ typical))[0]
        return np.concatenate([slope @ directions * scales[:, None], typical - typical @ heard @ adjoint(heard)], -1)


def _strongest(columns: np.ndarray) -> np.ndarray:
    """[...,M,R] orthonormal, and close to the strongest directions of columns [...,M,n]: by subspace iteration."""
    modes = columns[..., :: -(-columns.shape[-1] // _MODES)]
    for _ in range(2):
        modes = np.linalg.qr(columns @ (adjoint(columns) @ modes))[0]
    return modes
