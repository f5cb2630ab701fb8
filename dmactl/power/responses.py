"""What a pattern does to the one output: amplitude = direct + Σₘ features[m] · field[m].

A pattern is held as states [...,M], each an index into `codes`.
"""

from abc import ABC, abstractmethod

import numpy as np

from dmactl.model import Calibration, Geometry

_BLIND_STATES, _CALIBRATED_STATES = 14, 32  # of a varactor, that are searched
_REACH = 15  # elements to either side, along a microstrip, that may load one
_LOADING, _FAR_LOADING = 0.1, 0.025  # the size expected of a neighbour's, and of any other's
_CURVE_SPREAD, _CURVE_STATES = 0.5, 2.0  # how far a real curve may lie from its guess, and over how many states
_OVERSAMPLING = 2


class Response(ABC):
    """`shape` is what is unknown of the board itself: [P] complex numbers, which are fitted with the field."""

    codes: np.ndarray  # [Q] rising
    size: tuple[int, int]  # (K, L)
    waves: np.ndarray  # [G,M,R] a field is mostly made of a few of G waves, each with R unknown amplitudes
    guesses: np.ndarray  # [n,P] shapes to start from, the likeliest first
    shape_precision: np.ndarray  # [P,P] about the guess
    rounds = 16  # of probes, that a search divides its budget into

    @abstractmethod
    def features(self, states: np.ndarray, shape: np.ndarray) -> np.ndarray:
        """[T,M] for states [T,M]."""

    @abstractmethod
    def slopes(self, states: np.ndarray, shape: np.ndarray, field: np.ndarray) -> np.ndarray:
        """[T,P] the amplitudes' derivatives by `shape`."""

    @abstractmethod
    def changes(self, states: np.ndarray, shape: np.ndarray, fields: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For states [B,M] and fields [M,D]: the amplitudes [B,D], and [B,M,Q,D] what each single change adds."""

    def states_of(self, codes: np.ndarray) -> np.ndarray:
        """[...,M] nearest to codes [...,K,L]."""
        return np.searchsorted((self.codes[1:] + self.codes[:-1]) / 2, codes.reshape(*codes.shape[:-2], -1))

    def codes_of(self, states: np.ndarray) -> np.ndarray:
        return self.codes[states].reshape(*states.shape[:-1], *self.size)


class Uncalibrated(Response):
    """All elements follow one curve w(state), and load their neighbours alike all along a microstrip.

    Element l has the feature wₗ · (1 + Σₙ κ[n − l] · wₙ). The shape is κ, and then the curve if it has over two states.
    """

    def __init__(self, geometry: Geometry, nominal: Calibration) -> None:
        self.size, length = geometry.shape, geometry.elements
        self.codes, self.waves = _spread_codes(nominal), _strip_waves(geometry)
        offsets = np.array([n for n in range(-_REACH, _REACH + 1) if 0 < abs(n) < length], int)
        self._pairs = (np.arange(length)[:, None] - np.arange(length) == offsets[:, None, None]) * 1.0  # [offset,n,l]
        count = len(self.codes) if len(self.codes) > 2 else 0  # of two states, the field takes up any curve
        apart = np.subtract.outer(np.arange(count), np.arange(count)) / _CURVE_STATES
        covariance = np.diag(np.r_[(_LOADING / offsets) ** 2 + _FAR_LOADING**2, np.zeros(count)])
        covariance[len(offsets) :, len(offsets) :] = _CURVE_SPREAD**2 * (np.exp(-(apart**2) / 2) + 0.02 * np.eye(count))
        self.shape_precision = np.linalg.inv(covariance)
        curves = np.zeros((1, 0))
        if count:
            along = np.linspace(0, 1, count)
            resonances = [1 / (1 + 8j * (along - centre)) for centre in (0.75, 0.25)]
            curves = np.array([nominal.response_at(self.codes)[0, 0], *resonances])
            curves = (curves - curves.mean(1, keepdims=True)) / curves.std(1, keepdims=True)
        self.guesses = np.c_[np.zeros((len(curves), len(offsets)), complex), curves]

    def _parts(self, states: np.ndarray, shape: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The curve [Q], κ as a matrix [n,l], and each element's weight and loading [T·K,L]."""
        count = len(self._pairs)
        curve = shape[count:] if len(shape) > count else np.array([-1, 1 + 0j])
        mutual, weights = np.tensordot(shape[:count], self._pairs, 1), curve[states].reshape(-1, self.size[1])
        return curve, mutual, weights, 1 + weights @ mutual

    def features(self, states: np.ndarray, shape: np.ndarray) -> np.ndarray:
        *_, weights, loading = self._parts(states, shape)
        return (weights * loading).reshape(states.shape)

    def slopes(self, states: np.ndarray, shape: np.ndarray, field: np.ndarray) -> np.ndarray:
        curve, mutual, weights, loading = self._parts(states, shape)
        count, length, field = len(states), self.size[1], field.reshape(self.size)
        weights = weights.reshape(count, *self.size)
        driven = weights * field
        slopes = (weights.swapaxes(1, 2) @ driven).reshape(count, -1) @ self._pairs.reshape(-1, length**2).T
        if len(shape) == len(self._pairs):
            return slopes
        by_weight = loading.reshape(driven.shape) * field + (driven.reshape(-1, length) @ mutual.T).reshape(
            driven.shape
        )
        by_state = np.zeros((count, len(curve)), complex)
        np.add.at(by_state, (np.arange(count)[:, None], states), by_weight.reshape(count, -1))
        return np.c_[slopes, by_state]

    def changes(self, states: np.ndarray, shape: np.ndarray, fields: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        curve, mutual, weights, loading = self._parts(states, shape)
        weights, loading = (each.reshape(-1, *self.size, 1) for each in (weights, loading))
        fields = fields.reshape(*self.size, -1)
        by_weight = (loading * fields + mutual @ (weights * fields)).reshape(*states.shape, 1, -1)
        return (weights * loading * fields).sum((1, 2)), (curve - curve[states][..., None])[..., None] * by_weight


class Calibrated(Response):
    """The calibration says what each pattern does, so only the incident field is unknown."""

    rounds = 8  # fewer will do, and each costs more

    def __init__(self, geometry: Geometry, calibration: Calibration) -> None:
        self.size, self._calibration = geometry.shape, calibration
        self.codes = calibration.coarse_codes(_CALIBRATED_STATES)
        # Several outputs are joined by cables that no calibration has seen.
        self.waves = _plane_waves(geometry) if geometry.outputs == 1 else _strip_waves(geometry)
        self.guesses, self.shape_precision = np.zeros((1, 0), complex), np.zeros((0, 0))
        self._settings = calibration.settings_at(self.codes).reshape(-1, len(self.codes))
        self._scale = 1 / calibration.response_at(self.codes).std(-1).mean()
        self._seen: dict[bytes, np.ndarray] = {}  # a coupled model solves a matrix for each pattern

    def features(self, states: np.ndarray, shape: np.ndarray) -> np.ndarray:
        if new := {key: each for each in states if (key := each.tobytes()) not in self._seen}:
            combiners = self._calibration.realise(self.codes_of(np.array(list(new.values())))).matrix
            self._seen.update(zip(new, combiners.sum(-2) * self._scale, strict=True))
        return np.array([self._seen[each.tobytes()] for each in states])

    def slopes(self, states: np.ndarray, shape: np.ndarray, field: np.ndarray) -> np.ndarray:
        return np.zeros((len(states), 0), complex)

    def changes(self, states: np.ndarray, shape: np.ndarray, fields: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        tuning = self._calibration.tuning(self.codes_of(states), fields * self._scale)
        each = (tuning.change(element, options) for element, options in enumerate(self._settings))
        added = [(scales * column.sum(-1)[..., None])[..., None] * row[..., None, :] for scales, column, row in each]
        return tuning.values.sum(-2), np.stack(added, 1)


def _spread_codes(nominal: Calibration) -> np.ndarray:
    """Halfway between even steps along the nominal curve and even steps of bias, since the real curve is unknown."""
    if len(nominal.codes) <= _BLIND_STATES:
        return nominal.codes
    along, count = np.searchsorted(nominal.codes, nominal.coarse_codes(64)), len(nominal.codes)
    share = (np.interp(np.arange(count), along, np.linspace(0, 1, len(along))) + np.linspace(0, 1, count)) / 2
    places = np.interp(np.linspace(0, 1, _BLIND_STATES), share, np.arange(count))
    return nominal.codes[np.unique(places.round().astype(int))]


def _strip_waves(geometry: Geometry) -> np.ndarray:
    """Every rate of phase along a microstrip, since the guide adds its own, with an amplitude for each microstrip."""
    strips, length = geometry.shape
    turns = np.outer(np.arange(_OVERSAMPLING * length) / (_OVERSAMPLING * length), np.arange(length))
    return np.array([np.kron(np.eye(strips), wave[:, None]) for wave in np.exp(2j * np.pi * turns)])


def _plane_waves(geometry: Geometry) -> np.ndarray:
    """From every direction in front of the array."""
    extents = np.ptp(geometry.positions, axis=0)
    sines = [np.linspace(-1, 1, 2 * min(int(np.ceil(1.5 * _OVERSAMPLING * each)), 24) + 1) for each in extents]
    grid = np.stack(np.meshgrid(*(each * (len(each) > 1) for each in sines)), -1).reshape(-1, 2)
    return np.exp(2j * np.pi * grid[np.hypot(*grid.T) <= 1] @ geometry.positions.T)[..., None]
