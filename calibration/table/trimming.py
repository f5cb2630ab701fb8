"""Trimming a table to patterns of the whole array."""

import numpy as np

from dmactl.model import Calibration

_DOUBT = 0.2  # how far the gains may be out before trimming


def trim_gains(table: Calibration, path: np.ndarray, codes: np.ndarray, s21: np.ndarray) -> np.ndarray:
    """[K,L] factors with which the table best predicts s21 [P,K] for patterns [P,K,L].

    An element was swept with its neighbours parked, but in use they load the guide otherwise. That error builds up
    along the guide, so each microstrip gets one complex factor that is a parabola in the element's place.
    """
    elements = path.shape[1]
    basis = np.polynomial.legendre.legvander(np.linspace(-1, 1, elements), min(2, elements - 1))
    parts = table.weights(codes) * path
    factors = np.ones(path.shape, complex)
    for strip in range(len(path)):
        # Centring keeps leakage, which no bias changes, out of the gains.
        terms, misses = parts[:, strip] @ basis, s21[:, strip] - parts[:, strip].sum(-1)
        terms, misses = terms - terms.mean(0), misses - misses.mean()
        left = misses - terms @ np.linalg.lstsq(terms, misses)[0]
        noise = np.vdot(left, left).real / (len(left) - 1 - basis.shape[1])
        normal = terms.conj().T @ terms + noise / _DOUBT**2 * np.eye(basis.shape[1])
        factors[strip] += basis @ np.linalg.lstsq(normal, terms.conj().T @ misses)[0]
    return factors
