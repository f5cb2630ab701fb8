"""The outputs' covariance under plane waves, which is linear in the waves' powers, from the probe patterns' far fields.

Two elements' correlation then depends only on the offset between them. So the far fields at 2L − 1 angles say all, and
the cost grows with M, not with M².
"""

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from dmactl.csi.scaling import ScaledCaptures

_KEPT_NUMBERS = 1 << 25  # products of far fields, 128 MB. Those of further captures are worked out at each use
_CHUNK_SHARE = 4  # real numbers in a chunk, for each complex one that is usual: a long product is a quick one


class FarFields(Protocol):
    """Of some captures. Waves' powers [U,across,along] become weights, and those the signal of each chunk in turn."""

    beams: np.ndarray  # [angles] the power that all patterns together take from each

    def weights(self, powers: np.ndarray) -> np.ndarray:
        """[P,U,angles] for each of P pairs of outputs, of which the first is an output with itself."""

    def chunks(self) -> Iterator[tuple[ScaledCaptures, np.ndarray]]:
        """Each with the products of its far fields."""

    def signal(self, products: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """[O,O,U,T]."""

    def by_weights(self, products: np.ndarray, slope: np.ndarray) -> np.ndarray:
        """The slope of a misfit whose Hermitian slope by the signal is [O,O,U,T]. Chunks' slopes add."""

    def by_powers(self, by_weights: np.ndarray) -> np.ndarray:
        """[U,across,along]."""


def far_fields(captures: ScaledCaptures, across: np.ndarray, along: np.ndarray) -> FarFields:
    """For waves with these phase steps, in turns."""
    return (_OneAperture if np.ptp(captures.blocks) == 0 else _ManyApertures)(captures, across, along)


def kept_captures(captures: ScaledCaptures) -> int:
    """How many captures of a coupled array are quick to go through again and again."""
    return _KEPT_NUMBERS // (len(captures.probes) ** 2 * _angles(captures))


class _OneAperture:
    """All outputs hear the same elements, so one real weight for each angle serves all pairs.

    A Hermitian matrix is held as its real part plus its imaginary part, which makes each use one real product.
    """

    def __init__(self, captures: ScaledCaptures, across: np.ndarray, along: np.ndarray) -> None:
        self._across, self._along = _to_few_angles(_strips(captures), across), _to_few_angles(captures.shape[1], along)
        each = len(captures.probes) ** 2 * _angles(captures)
        self._fields = [(chunk, _fields(chunk)) for chunk in captures.chunks(each // _CHUNK_SHARE)]
        self.beams = np.sum([(abs(fields) ** 2).sum((0, 1)) for _, fields in self._fields], axis=0)
        kept = np.cumsum([chunk.count for chunk, _ in self._fields]) <= kept_captures(captures)
        self._kept = [self._products(fields) for _, fields in self._fields[: kept.sum()]]

    def weights(self, powers: np.ndarray) -> np.ndarray:
        return (self._across @ powers @ self._along.T).astype(np.float32).reshape(1, len(powers), -1)

    def chunks(self) -> Iterator[tuple[ScaledCaptures, np.ndarray]]:
        for number, (chunk, fields) in enumerate(self._fields):
            yield chunk, self._kept[number] if number < len(self._kept) else self._products(fields)

    def signal(self, products: np.ndarray, weights: np.ndarray) -> np.ndarray:
        count, outputs, _, angles = products.shape
        packed = ((weights[0] / 2) @ products.reshape(count, -1, angles).swapaxes(1, 2)).T.copy()
        packed = packed.reshape(outputs, outputs, -1, count)
        signal = np.empty(packed.shape, np.complex64)
        signal.real, signal.imag = packed + packed.swapaxes(0, 1), packed - packed.swapaxes(0, 1)
        return signal

    def by_weights(self, products: np.ndarray, slope: np.ndarray) -> np.ndarray:
        packed = (slope.real + slope.imag).transpose(2, 3, 0, 1).reshape(slope.shape[2], -1)
        return packed @ products.reshape(-1, products.shape[-1])

    def by_powers(self, by_weights: np.ndarray) -> np.ndarray:
        return self._across.T @ by_weights.reshape(len(by_weights), len(self._across), -1) @ self._along

    @staticmethod
    def _products(fields: np.ndarray) -> np.ndarray:
        """[T,O,O,angles]."""
        outputs, count, angles = fields.shape
        products = np.empty((count, outputs, outputs, angles), np.float32)
        for product, field in zip(products, fields.swapaxes(0, 1), strict=True):
            real, imaginary = field.real.copy(), field.imag.copy()
            np.multiply((real + imaginary)[:, None], real, out=product)
            product += (imaginary - real)[:, None] * imaginary
        return products


class _ManyApertures:
    """Outputs hear blocks of elements that stand apart, so each of the P pairs k ≥ k′ has its own complex weights."""

    def __init__(self, captures: ScaledCaptures, across: np.ndarray, along: np.ndarray) -> None:
        self._outputs, strips = len(captures.probes), _strips(captures)
        self._rows, self._columns = np.nonzero(np.tri(self._outputs, dtype=bool))
        apart = strips * (captures.blocks[self._rows] - captures.blocks[self._columns])
        self._across = (phasors(apart, across)[:, None] * _to_few_angles(strips, across)).reshape(-1, len(across))
        self._along = _to_few_angles(captures.shape[1], along)
        self._fields = [
            (chunk, np.ascontiguousarray(_fields(chunk).swapaxes(1, 2)))
            for chunk in captures.chunks(len(self._rows) * _angles(captures))
        ]
        self.beams = np.sum([(abs(fields) ** 2).sum((0, 2)) for _, fields in self._fields], axis=0)
        self._first = self._products(self._fields[0][1])

    def weights(self, powers: np.ndarray) -> np.ndarray:
        spectra = (self._across @ (powers @ self._along.T)).astype(np.complex64)
        return spectra.reshape(len(powers), len(self._rows), -1).swapaxes(0, 1)

    def chunks(self) -> Iterator[tuple[ScaledCaptures, np.ndarray]]:
        for number, (chunk, fields) in enumerate(self._fields):
            yield chunk, self._products(fields) if number else self._first

    def signal(self, products: np.ndarray, weights: np.ndarray) -> np.ndarray:
        lower = weights @ products
        signal = np.empty((self._outputs, self._outputs, *lower.shape[1:]), np.complex64)
        signal[self._columns, self._rows], signal[self._rows, self._columns] = lower.conj(), lower
        return signal

    def by_weights(self, products: np.ndarray, slope: np.ndarray) -> np.ndarray:
        mirrored = np.where(self._rows == self._columns, 1, 2).astype(np.float32)[:, None, None]
        return products @ (mirrored * slope[self._columns, self._rows]).swapaxes(1, 2)

    def by_powers(self, by_weights: np.ndarray) -> np.ndarray:
        by_spectra = by_weights.transpose(2, 0, 1).reshape(by_weights.shape[2], len(self._across), -1)
        return (self._across.T @ by_spectra).real @ self._along

    def _products(self, fields: np.ndarray) -> np.ndarray:
        """[P,angles,T] each output's far field times the conjugate of each earlier one's, and of its own."""
        conjugates = fields.conj()
        products = np.empty((len(self._rows), *fields.shape[1:]), fields.dtype)
        for row, field in enumerate(fields):
            np.multiply(field, conjugates[: row + 1], out=products[row * (row + 1) // 2 :][: row + 1])
        return products


def phasors(offsets: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """[offsets, steps]. The steps divide a turn evenly, so few phasors differ."""
    turn = np.exp(2j * np.pi * steps).astype(np.complex64)
    return turn[offsets[:, None] * np.arange(len(steps)) % len(steps)]


def _strips(captures: ScaledCaptures) -> int:
    """In a block."""
    return captures.probes.shape[-1] // captures.shape[1]


def _angles(captures: ScaledCaptures) -> int:
    return (2 * _strips(captures) - 1) * (2 * captures.shape[1] - 1)


def _to_few_angles(size: int, steps: np.ndarray) -> np.ndarray:
    """[2·size − 1, steps] real weights of evenly spaced waves that give each wave's correlations at every offset."""
    by_offset = phasors(np.fft.ifftshift(np.arange(1 - size, size)), steps)
    return np.ascontiguousarray(np.fft.fft(by_offset, axis=0, norm="forward").real)


def _fields(chunk: ScaledCaptures) -> np.ndarray:
    """[O,T,angles] each output's response to the waves of `_to_few_angles`. A transform of prime length is slower."""
    outputs, count, _ = chunk.probes.shape
    strips, elements = _strips(chunk), chunk.shape[1]
    across, along = (phasors(np.arange(size), np.fft.fftfreq(2 * size - 1)) for size in (strips, elements))
    fields = (chunk.probes.reshape(-1, elements) @ along).reshape(outputs, count, strips, -1)
    return (across.T @ fields if strips > 1 else fields).reshape(outputs, count, -1)
