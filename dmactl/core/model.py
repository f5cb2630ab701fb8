"""The one array model: codes in, a combiner out. A table, a coupled network and the twin's boards all implement it."""

from typing import Protocol

import numpy as np

from dmactl.core.errors import InputError


class ArrayModel(Protocol):
    """What an array does to the incident field. Its outputs' noise follows, by `output_noise`."""

    @property
    def coupled(self) -> bool:
        """False if each output hears its own microstrip alone, so that `weights` is the whole combiner."""

    def combiner(self, codes: np.ndarray, frequency_hz: float | None = None) -> np.ndarray:
        """The paper's Q [...,K,M] for codes [...,K,L], at the carrier unless a frequency is given."""

    def weights(self, codes: np.ndarray) -> np.ndarray:
        """[...,K,L] the per-element view: the entries of Q that join each element to its own microstrip's output."""


def realised(model: ArrayModel, codes: np.ndarray) -> np.ndarray:
    """All that codes [...,K,L] do, in its smallest form: weights [...,K,L], or combiners [...,K,M] if coupled."""
    codes = np.asarray(codes)
    if codes.dtype.kind not in "iuf" or codes.ndim < 2 or (codes != np.rint(codes)).any():
        raise InputError("an array model takes a design's codes, [K,L] whole numbers, and not its weights.")
    codes = codes.astype(np.int64)
    return model.combiner(codes) if model.coupled else model.weights(codes)


def block_diagonal(weights: np.ndarray) -> np.ndarray:
    """Combiners [...,K,M] for weights [...,K,L]."""
    *leading, strips, elements = weights.shape
    blocks = np.zeros((*leading, strips * strips, elements), np.result_type(weights, float))
    blocks[..., :: strips + 1, :] = weights
    return blocks.reshape(*leading, strips, strips * elements)


def own_weights(combiner: np.ndarray) -> np.ndarray:
    """[...,K,L] the diagonal blocks of combiners [...,K,M]."""
    strips = np.arange(combiner.shape[-2])
    return combiner.reshape(*combiner.shape[:-1], len(strips), -1)[..., strips, strips, :]
