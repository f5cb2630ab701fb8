"""What the fit knows from the bench file alone: where the elements are, and which pairs of them are alike."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from dmactl.model import SPEED_OF_LIGHT
from dmactl.settings import ArraySettings, ProbeSettings, probe_path

_BATCH_ENTRIES = 1 << 21
_REMEMBERED = 8  # frequencies


@dataclass(frozen=True, eq=False)
class Links:
    """n free couplings. Entry (first[i], second[i]) of Y gains the one numbered which[i], times sign[i]."""

    first: np.ndarray
    second: np.ndarray
    which: np.ndarray
    sign: np.ndarray
    air_path: np.ndarray  # [n] wavelengths that each one's wave travels, which sets its change with frequency
    guide_path: np.ndarray  # [n]
    shape: tuple[int, int]  # K and L
    by_offset: bool = False  # whether a pair's coupling depends only on how far apart they are

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    def matrix(self, values: np.ndarray) -> np.ndarray:
        """[M,M] what those [n] values add to Y."""
        return (self._scatter[0] @ values).reshape(self.size, self.size)

    def totals(self, matrix: np.ndarray) -> np.ndarray:
        """[n] Σ matrix_ij over each coupling's entries."""
        return self._scatter[1] @ matrix.ravel()

    def sums(self, u: np.ndarray, x: np.ndarray) -> np.ndarray:
        """[P,K,n] Σ u_i·x_j over each coupling's entries, for u [P,K,M] and x [P,M]."""
        count, size = len(self.air_path), x.shape[1]
        if self.by_offset:
            return self._correlated(u, x)
        if len(self.which) == 2 * count:  # one pair each
            order = self.which.argsort()
            return (
                (u[..., self.first[order]] * (x[:, self.second[order]] * self.sign[order])[:, None])
                .reshape(*u.shape[:2], count, 2)
                .sum(-1)
            )
        batch = max(1, _BATCH_ENTRIES // (size * count))
        return np.concatenate(
            [
                u[at : at + batch] @ (self._gather @ x[at : at + batch].T).T.reshape(-1, size, count)
                for at in range(0, len(x), batch)
            ]
        )

    def _correlated(self, u: np.ndarray, x: np.ndarray) -> np.ndarray:
        """`sums`, from the correlation of u with x over the board."""
        from scipy.fft import fft2, ifft2

        padded = 2 * self.shape[0], 2 * self.shape[1]
        spectra = fft2(u.reshape(*u.shape[:2], *self.shape), padded)
        spectra *= fft2(x.conj().reshape(-1, 1, *self.shape), padded).conj()
        return (ifft2(spectra, overwrite_x=True).reshape(-1, 4 * self.size) @ self._fold).reshape(*u.shape[:2], -1)

    @cached_property
    def _fold(self) -> Any:
        """[2K·2L,n] from each offset to its coupling."""
        from scipy.sparse import csc_array

        apart = np.subtract(np.divmod(self.first, self.shape[1]), np.divmod(self.second, self.shape[1]))
        offsets = np.ravel_multi_index(tuple(apart), (2 * self.shape[0], 2 * self.shape[1]), mode="wrap")
        offsets, example = np.unique(offsets, return_index=True)
        entries = self.sign[example], (offsets, self.which[example])
        return csc_array(entries, shape=(4 * self.size, len(self.air_path)))

    @cached_property
    def _scatter(self) -> tuple[Any, Any]:
        """[M·M,n], and its transpose."""
        from scipy.sparse import csc_array

        entries = self.first * self.size + self.second
        matrix = csc_array((self.sign, (entries, self.which)), shape=(self.size**2, len(self.air_path)))
        return matrix, matrix.T

    @cached_property
    def _gather(self) -> Any:
        from scipy.sparse import csr_array

        count, size = len(self.air_path), self.size
        return csr_array((self.sign, (self.first * count + self.which, self.second)), shape=(size * count, size))


class Layout:
    def __init__(self, array: ArraySettings, probe: ProbeSettings) -> None:
        self.array, self.probe, self.shape = array, probe, array.shape
        strips, elements = array.shape
        self.strip, self.place = np.indices(array.shape).reshape(2, -1)
        self.same_strip = self.strip[:, None] == self.strip  # [M,M]
        self.own_output = array.geometry.feeds[:, self.strip] > 0  # [O,M]
        self.free_paths = array.calibrated_by_patterns  # T is then an unknown for each element, and no guide's formula
        self.neighbours = np.array([np.eye(strips, k=step) for step in (0, -1, 1)])  # [3,K,K]
        self.along_guide = (np.arange(elements) + 0.5) * array.element_spacing  # [L] wavelengths from the port
        self.guide_length = elements * array.element_spacing
        self._positions = positions = array.geometry.positions
        spread = (positions**2).sum(1, keepdims=True)
        # Two tilts of the wave, and its curvature.
        self.aim_basis = 2j * np.pi * np.hstack([positions, (spread - spread.mean()) * _curvature(array, probe)])
        self.air, self.probe_field = lru_cache(_REMEMBERED)(self._air), lru_cache(_REMEMBERED)(self._probe_field)
        self.links = self._links()
        self.sizes = {
            **dict.fromkeys(("across", "along", "guide", "end", "port"), 1),
            **dict.fromkeys(
                ("offset", "slope", "bend", "feed", "path" if self.free_paths else "port_gain"), strips * elements
            ),
            **{"gamma": strips, "aim": 3} | ({} if self.free_paths else {"taps": 3 * elements}),
            **({"states": array.bias.top_code + 1} if array.bias.switched else {"curve": 7}),
            **{name: len(links.air_path) for name, links in self.links.items()},
        }

    def states(self, tuning: np.ndarray) -> np.ndarray:
        """Those of a switch that these tunings stand for."""
        return np.rint((tuning + 1) / 2 * self.array.bias.top_code).astype(int)

    def _air(self, detuning: float) -> dict[str, np.ndarray]:
        """[M,M] mutual admittances of point dipoles that lie along the microstrips, or across them."""
        offsets = self._positions[:, None] - self._positions
        distance = np.linalg.norm(offsets, axis=-1) + np.eye(len(offsets))
        inverse = 1 / (2j * np.pi * (1 + detuning) * distance)
        wave = 1.5 * inverse * np.exp(-1 / inverse) * (1 - np.eye(len(offsets)))
        near = inverse + inverse**2
        return {
            name: wave * ((offsets[..., axis] / distance) ** 2 * (1 + 3 * near) - 1 - near)
            for axis, name in enumerate(("along", "across"))
        }

    def _probe_field(self, detuning: float) -> np.ndarray:
        return probe_path(self.array, self.probe, [self.array.frequency * (1 + detuning)]).ravel()

    def _links(self) -> dict[str, Links]:
        """Couplings for whatever the formulas lack.

        offsets: one for each (|Δk|, |Δl|). skew: the part that is odd in Δk·Δl, as slanted slots have.
        port_echoes, end_echoes: one for each l + l′ within a microstrip. pairs: one for each two neighbours.
        """
        array, size = self.array, len(self.strip)
        up, along = (index[:, None] - index for index in (self.strip, self.place))
        offset = abs(up) * array.elements + abs(along)
        distance = np.hypot(up * array.microstrip_spacing, along * array.element_spacing)
        from_port = self.along_guide[self.place][:, None] + self.along_guide[self.place]
        total, pair = self.place[:, None] + self.place, np.arange(size * size).reshape(size, size)
        none, plus = np.zeros((size, size)), np.ones((size, size))

        def linked(
            mask: np.ndarray, keys: np.ndarray, air: np.ndarray, guide: np.ndarray, sign: np.ndarray = plus
        ) -> Links:
            _, example, which = np.unique(keys[mask], return_index=True, return_inverse=True)
            (first, second), signs = np.nonzero(mask), sign[mask].astype(np.complex64)
            return Links(
                first, second, which, signs, air[mask][example], guide[mask][example], self.shape, keys is offset
            )

        links = {
            "offsets": linked(offset > 0, offset, distance * (up != 0), distance * (up == 0)),
            "skew": linked(up * along != 0, offset, distance, none, np.sign(up * along)),
            "port_echoes": linked(self.same_strip, total, none, from_port),
            "end_echoes": linked(self.same_strip, total, none, 2 * self.guide_length - from_port),
            "pairs": linked(abs(up) + abs(along) == 1, np.minimum(pair, pair.T), distance, none),
        }
        return {name: each for name, each in links.items() if len(each.which)}


def _curvature(array: ArraySettings, probe: ProbeSettings) -> float:
    """Of the probe antenna's wave: wavelengths of delay, one wavelength off its axis."""
    return SPEED_OF_LIGHT / array.frequency / probe.distance / 2
