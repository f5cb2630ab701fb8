"""What an array does to the incident field: the paper's Q, from M elements to O outputs."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from dmactl.model.band import chebyshev

_FEW_SOLVES = 200  # patterns times frequencies, up to which interpolating saves nothing
_NODES = 5, 7, 9, 13, 17, 25, 33, 49, 65
_NEGLIGIBLE = 1e-5  # −50 dB, well below any calibration's error


class CoupledWeights(np.ndarray):
    """[...,K,L] the per-element view of a coupled array. It gives no rate: that takes the model and the codes.

    Slices and copies keep this type. What is calculated from them is a plain array.
    """

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()] if return_scalar else np.asarray(array)


@dataclass(frozen=True, eq=False)
class Combiner:
    """Q as its G diagonal blocks, so that what is zero costs nothing.

    Where each output hears only its own elements there are O blocks of one row. A coupled array is one whole block.
    """

    blocks: np.ndarray  # [...,G,O/G,M/G]

    @classmethod
    def of_weights(cls, weights: np.ndarray, outputs: int | None = None) -> Self:
        """Of weights [...,K,L], whose microstrips feed that many outputs in turn: by default, one each."""
        return cls(weights.reshape(*weights.shape[:-2], outputs or weights.shape[-2], 1, -1))

    @classmethod
    def of_matrix(cls, matrix: np.ndarray) -> Self:
        """Of Q [...,O,M]."""
        return cls(matrix[..., None, :, :])

    @property
    def matrix(self) -> np.ndarray:
        """Q [...,O,M]."""
        return block_diagonal(self.blocks)

    @property
    def gram(self) -> np.ndarray:
        """[...,O,O] QQᴴ."""
        return block_diagonal(self.blocks @ adjoint(self.blocks))

    @property
    def gains(self) -> np.ndarray:
        """[...,O] the diagonal of `gram`."""
        return np.vecdot(self.blocks, self.blocks).real.reshape(*self.blocks.shape[:-3], -1)

    @property
    def correlated(self) -> bool:
        """Whether outputs share elements, and so the elements' noise."""
        return self.blocks.shape[-2] > 1

    def weights(self, shape: tuple[int, int]) -> np.ndarray:
        """[...,K,L] the per-element view: the entries that join each element to the output that it feeds."""
        *leading, groups, rows, _ = self.blocks.shape
        own = np.einsum("...iij->...ij", self.blocks.reshape(*leading, groups, rows, rows, -1))
        return own.reshape(*leading, *shape).view(CoupledWeights if self.correlated else np.ndarray)

    def apply(self, snapshots: np.ndarray) -> np.ndarray:
        """[T,U,O,N] channel at the outputs, for snapshots [T,U,M,N]. The combiner is one for all, or one for each."""
        groups, _, columns = self.blocks.shape[-3:]
        outputs = self.blocks[..., None, :, :, :] @ snapshots.reshape(*snapshots.shape[:2], groups, columns, -1)
        return outputs.reshape(*outputs.shape[:2], -1, snapshots.shape[-1])


class ArrayModel(ABC):
    """Codes in, a combiner out. A table, a coupled network and the twin's boards all answer this."""

    @abstractmethod
    def realise(self, codes: np.ndarray, frequency_hz: float | None = None) -> Combiner:
        """All that codes [...,K,L] do, at the carrier unless a frequency is given."""

    def over(self, codes: np.ndarray, frequencies_hz: np.ndarray) -> Combiner:
        """All that codes [...,K,L] do at each of [F] frequencies: its blocks are [...,F,G,O/G,M/G].

        An array changes slowly with frequency, so many of them are interpolated from as few as give −50 dB.
        """

        def solved(some: np.ndarray, at: np.ndarray) -> np.ndarray:
            return np.stack([self.realise(some, float(hertz)).blocks for hertz in at], -4)

        codes, frequencies_hz = np.asarray(codes), np.asarray(frequencies_hz, float)
        patterns = codes.reshape(-1, *codes.shape[-2:])
        if len(patterns) * len(frequencies_hz) > _FEW_SOLVES:
            trial = patterns[:: -(-len(patterns) // 2)]
            checked = np.linspace(0, len(frequencies_hz) - 1, 6).astype(int)
            exact = solved(trial, frequencies_hz[checked]).reshape(len(trial), len(checked), -1)
            for count in (count for count in _NODES if count < len(frequencies_hz)):
                nodes, shares = chebyshev(frequencies_hz, count)
                error = shares[checked] @ solved(trial, nodes).reshape(len(trial), count, -1) - exact
                if np.vdot(error, error).real <= _NEGLIGIBLE * np.vdot(exact, exact).real:
                    blocks = solved(codes, nodes)
                    spread = shares @ blocks.astype(complex).reshape(*blocks.shape[:-3], -1).view(float)
                    return Combiner(spread.view(complex).reshape(*spread.shape[:-1], *blocks.shape[-3:]))
        return Combiner(solved(codes, frequencies_hz))

    def combiner(self, codes: np.ndarray, frequency_hz: float | None = None) -> np.ndarray:
        """[...,O,M] from the incident field to the outputs, for codes [...,K,L]."""
        return self.realise(codes, frequency_hz).matrix

    def weights(self, codes: np.ndarray) -> np.ndarray:
        """[...,K,L] each element's weight at the output that it feeds, for codes [...,K,L]."""
        return self.realise(codes).weights(np.shape(codes)[-2:])  # type: ignore[arg-type]


def adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(-1, -2)


def block_diagonal(blocks: np.ndarray) -> np.ndarray:
    """[...,G·R,G·C] for blocks [...,G,R,C]."""
    *leading, groups, rows, columns = blocks.shape
    whole = np.zeros((*leading, groups, rows, groups, columns), np.result_type(blocks, float))
    np.einsum("...grgc->...grc", whole)[...] = blocks
    return whole.reshape(*leading, groups * rows, groups * columns)
