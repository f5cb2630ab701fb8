"""Phase retrieval: the field, and the board's shape, that explain the levels read so far.

A level is |amplitude| over a floor, times a slow drift. The field's prior is a sum of waves whose powers are learnt
from the same readings, so a channel of few paths takes few readings, and a rich one loses nothing.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag, cho_factor, cho_solve, solve_triangular

from dmactl.power.responses import Response

NEPERS = np.log(10) / 20  # in a decibel
_DRIFT_TERMS, _DRIFT_DB, _JUMP_DB = 6, 0.7, 3.0
_TAILS = 5.0  # degrees of freedom of the errors' Student distribution, which lets an outlier go
_LEAST_SCATTER, _LEAST_MISMATCH, _LEAST_DIFFUSE = 0.01, 0.01, 0.02
_MOST_MISMATCH = 0.45  # of the amplitude that the elements give
_NEAREST = 0.1  # the share of the mismatch that is left at the centre
_FLOOR_SPREAD = 0.7  # of the floor's amplitude, beside that of a usual reading
_PROJECTIONS, _TRIES = 25, 5


@dataclass(frozen=True, eq=False)
class Evidence:
    """T readings, as amplitudes of about 1."""

    states: np.ndarray  # [T,M]
    amplitudes: np.ndarray  # [T]
    at_floor: np.ndarray  # [T] the truth may be anything lower
    drift: np.ndarray  # [T,D] nepers that each term of the drift adds, at its expected size
    distance: np.ndarray  # [T] from the centre, near which the fit should be best. A random pattern is at 1
    most_scatter: float  # as repeated readings show
    least_power: float  # of the field, over all elements, as the spread of the readings shows


@dataclass(frozen=True, eq=False)
class Fit:
    field: np.ndarray  # [M+1], with the direct path last
    shape: np.ndarray  # [P]
    guess: np.ndarray  # [P] the mean of the shape's prior
    powers: np.ndarray  # [G+3] of each wave, then of an earlier field, of each element alone, and of the direct path
    earlier: np.ndarray  # [M] the field that an earlier search found, with a mean power of 1; or zeros
    nuisance: np.ndarray  # [1+D] the floor's amplitude, and the drift's terms
    scatter: float = 0.08  # of a reading, as a share of its amplitude
    mismatch: float = 0.3  # the amplitude that the model misses at a random pattern
    cost: float = np.inf  # −log of the readings' probability, by which fits are compared
    root: np.ndarray | None = None  # upper Cholesky factor of the precision of the field's real and imaginary parts

    def draws(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """[M+1,count] fields that explain the readings about as well."""
        assert self.root is not None
        real, imaginary = np.split(solve_triangular(self.root, rng.standard_normal((len(self.root), count))), 2)
        return self.field[:, None] + real + 1j * imaginary


def drift_terms(sittings: np.ndarray, span: int) -> np.ndarray:
    """[T,D] slow cosines over `span` readings, and a step for each sitting after the first."""
    order = np.arange(1, _DRIFT_TERMS + 1)
    slow = _DRIFT_DB * np.cos(np.pi * np.outer(np.arange(len(sittings)) / span, order)) / order
    return NEPERS * np.c_[slow, _JUMP_DB * (sittings[:, None] >= np.unique(sittings)[1:])]


def fresh_fits(
    response: Response, seen: Evidence, guess: np.ndarray, count: int, rng: np.random.Generator
) -> list[Fit]:
    """Starts from the `count` single waves that explain most, by alternating projections."""
    features, waves = response.features(seen.states, guess), response.waves
    elements = features.shape[1]
    through = np.concatenate([features @ waves, np.ones((len(waves), len(features), 1))], -1)  # [G,T,R+1]
    through = through * (weights := 1 / np.hypot(seen.amplitudes, 1))[:, None]
    floor = max(0.8 * np.quantile(seen.amplitudes, 0.1) * rng.random() ** 0.3, 0.05)
    above = np.sqrt(np.maximum(seen.amplitudes**2 - floor**2, 0))
    target, adjoint = (above * weights)[:, None], through.conj().swapaxes(1, 2)
    solver = np.linalg.solve(adjoint @ through + 0.3 * np.diag([elements] * waves.shape[2] + [1]), adjoint)
    solved = rng.standard_normal((len(waves), through.shape[2], _TRIES, 2)) @ [1, 1j]
    for _ in range(_PROJECTIONS):
        fitted = through @ solved
        solved = solver @ (fitted * (target / (abs(fitted) + 1e-12)))
    errors = ((abs(through @ solved) - target) ** 2).sum(1)
    fits = []
    for wave in np.argsort(errors.min(1))[:count]:
        amplitudes = solved[wave, :, errors[wave].argmin()]
        power = max(2 * np.mean(abs(amplitudes[:-1]) ** 2), 0.02 / elements)
        powers = np.r_[np.full(len(waves), 0.3 / len(waves)), 0, 0.1, 0] * power
        powers[wave], powers[-1] = 0.5 * power, 0.3 + abs(amplitudes[-1]) ** 2
        field = np.r_[waves[wave] @ amplitudes[:-1], amplitudes[-1]]
        fits.append(Fit(field, guess, guess, powers, np.zeros(elements, complex), np.array([floor])))
    return fits


def refine(response: Response, seen: Evidence, fit: Fit, steps: int) -> Fit:
    """Gauss–Newton steps, each followed by a step of the waves' powers and of the errors' sizes."""
    terms = 1 + seen.drift.shape[1]
    fit = replace(fit, nuisance=np.r_[fit.nuisance, np.zeros(terms)][:terms])
    for _ in range(steps):
        fit = _step(response, seen, fit)
    return fit


def _step(response: Response, seen: Evidence, fit: Fit) -> Fit:
    size = 2 * len(fit.field)
    field_precision = np.linalg.inv(_field_covariance(response, fit))
    others = np.diag(np.r_[_FLOOR_SPREAD**-2, np.ones(len(fit.nuisance) - 1)])
    prior = block_diag(_as_real(field_precision), _as_real(response.shape_precision), others)
    features, amplitude, level, errors = _predict(response, seen, fit)
    variance = fit.scatter**2 * seen.amplitudes * level + fit.mismatch**2 * (_NEAREST + seen.distance)

    def cost(errors: np.ndarray, fit: Fit) -> float:
        return (_TAILS + 1) / 2 * np.log1p(errors**2 / variance / _TAILS).sum() + _offset(fit) @ prior @ _offset(
            fit
        ) / 2

    gain = np.exp(2 * seen.drift @ fit.nuisance[1:]) / level
    turned = (gain * amplitude.conj())[:, None]
    by_field, by_shape = turned * features, turned * response.slopes(seen.states, fit.shape, fit.field[:-1])
    columns = by_field.real, -by_field.imag, by_shape.real, -by_shape.imag
    slopes = np.c_[*columns, gain * fit.nuisance[0], level[:, None] * seen.drift]
    trust = (_TAILS + 1) / (_TAILS + errors**2 / variance) * ~(seen.at_floor & (errors == 0))
    slopes *= (roots := np.sqrt(trust / variance))[:, None]
    factor = cho_factor(slopes.T @ slopes + prior, check_finite=False)
    step = cho_solve(factor, slopes.T @ (roots * errors) - prior @ _offset(fit), check_finite=False)
    least = cost(errors, fit)
    for share in (1, 0.4, 0.1, 0.02):
        moved = _moved(fit, share * step)
        if (lower := cost(after := _predict(response, seen, moved)[-1], moved)) < least:
            fit, errors, least = moved, after, lower
            break
    covariance = _inverse(factor[0])
    determinants = np.log(factor[0].diagonal()).sum() - np.linalg.slogdet(field_precision)[1]
    # Errors of a fit are smaller than those of a prediction, by the share of the readings that it has used up.
    free = max(1 - (len(prior) - np.vdot(covariance, prior)) / len(errors), 0.15)
    usual = float(np.linalg.norm(fit.field[:-1]) * features[: len(features) // 4 + 2, :-1].std(0).mean())
    scatter, mismatch = _error_sizes(seen, fit, level, trust * errors**2 / free, variance, usual)
    return replace(
        fit,
        powers=_next_powers(response, seen, fit, field_precision, covariance[:size, :size]),
        scatter=scatter,
        mismatch=mismatch,
        cost=least + determinants + np.log(variance).sum() / 2,
        root=factor[0][:size, :size],
    )


def _predict(response: Response, seen: Evidence, fit: Fit) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The features [T,M+1], and [T] each of: complex amplitude, level, and error."""
    features = np.c_[response.features(seen.states, fit.shape), np.ones(len(seen.states))]
    amplitude = features @ fit.field
    level = (np.hypot(abs(amplitude), fit.nuisance[0]) + 1e-12) * np.exp((seen.drift @ fit.nuisance[1:]).clip(-20, 20))
    errors = seen.amplitudes - level
    return features, amplitude, level, np.where(seen.at_floor, np.minimum(errors, 0), errors)


def _error_sizes(
    seen: Evidence, fit: Fit, level: np.ndarray, squares: np.ndarray, variance: np.ndarray, size: float
) -> tuple[float, float]:
    """Each part of the variance grows or shrinks by how the errors compare with it, where it matters.

    size: the amplitude that the elements give at a random pattern.
    """
    parts = np.array([seen.amplitudes * level, _NEAREST + seen.distance]) / variance * ~seen.at_floor
    growth = ((parts @ (squares / variance) + 1e-9) / (parts.sum(1) + 1e-9)).clip(0.5, 2) ** 0.5
    scatter = min(fit.scatter * growth[0], seen.most_scatter)
    mismatch = min(fit.mismatch * growth[1], _MOST_MISMATCH * size)
    return max(scatter, _LEAST_SCATTER), max(mismatch, _LEAST_MISMATCH)


def _field_covariance(response: Response, fit: Fit) -> np.ndarray:
    columns = (response.waves * np.sqrt(fit.powers[:-3])[:, None, None]).swapaxes(0, 1).reshape(len(fit.earlier), -1)
    covariance = columns @ columns.conj().T + fit.powers[-3] * np.outer(fit.earlier, fit.earlier.conj())
    return block_diag(covariance + fit.powers[-2] * np.eye(len(columns)), fit.powers[-1])


def _next_powers(
    response: Response, seen: Evidence, fit: Fit, precision: np.ndarray, covariance: np.ndarray
) -> np.ndarray:
    """A damped fixed-point step towards the likeliest powers: what each wave explains, over what chance would."""
    (rr, ri), (ir, ii) = (np.hsplit(half, 2) for half in np.vsplit(covariance, 2))
    pull, chance = precision @ fit.field, precision - precision @ (rr + ii + 1j * (ir - ri)) @ precision
    columns = response.waves.swapaxes(0, 1).reshape(len(fit.earlier), -1)
    columns = np.c_[columns, fit.earlier]

    def by_power(each_column: np.ndarray, each_element: np.ndarray) -> np.ndarray:
        each_wave = each_column[:-1].reshape(len(response.waves), -1).sum(1)
        return np.r_[each_wave, each_column[-1], each_element[:-1].sum(), each_element[-1]].clip(1e-12)

    explained = by_power(abs(pull[:-1].conj() @ columns) ** 2, abs(pull) ** 2)
    expected = by_power((columns.conj() * (chance[:-1, :-1] @ columns)).sum(0).real, chance.diagonal().real)
    powers = fit.powers * (explained / expected).clip(0.3, 3) ** 0.5
    # From few readings, "all is noise" is as likely as any one field, and a fit that settles there never leaves.
    powers[:-1] *= max(seen.least_power / len(fit.earlier) / powers[:-1].sum(), 1)
    total = powers[:-1].sum()
    # No power may die out: the next readings may need it.
    powers[:-3] = np.maximum(powers[:-3], _LEAST_DIFFUSE * total / len(response.waves))
    powers[-2:] = np.maximum(powers[-2:], (_LEAST_DIFFUSE * total, 0.01))
    return powers


def _inverse(upper: np.ndarray) -> np.ndarray:
    """Of the matrix that has this Cholesky factor."""
    from scipy.linalg.lapack import dpotri

    half = np.triu(dpotri(upper)[0])
    return half + np.triu(half, 1).T


def _as_real(precision: np.ndarray) -> np.ndarray:
    """Of a circular complex normal's real and imaginary parts."""
    return 2 * np.block([[precision.real, -precision.imag], [precision.imag, precision.real]])


def _offset(fit: Fit) -> np.ndarray:
    """All the unknowns as real numbers, less their priors' means."""
    shape = fit.shape - fit.guess
    return np.r_[fit.field.real, fit.field.imag, shape.real, shape.imag, fit.nuisance]


def _moved(fit: Fit, step: np.ndarray) -> Fit:
    parts = np.split(step, np.cumsum([len(fit.field)] * 2 + [len(fit.shape)] * 2))
    field, shape = fit.field + parts[0] + 1j * parts[1], fit.shape + parts[2] + 1j * parts[3]
    return replace(fit, field=field, shape=shape, nuisance=fit.nuisance + parts[4])
