"""The search: rounds of probes, each chosen by a fit of all the readings before it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dmactl.power.fitting import NEPERS, Evidence, Fit, drift_terms, fresh_fits, refine
from dmactl.power.proposing import nulling_probes, rising_probes, scattered, strongest
from dmactl.power.readings import Level, Read, floor_db, known, scatter_db
from dmactl.power.responses import Response

_SMALLEST_ROUND = 6
_RANDOM_SHARE = 0.25  # of the readings, before the first fit
_FIRST_SPREAD, _LAST_SPREAD = 0.8, 0.2
_RESTARTS_UNTIL = 0.7  # of the readings
_FEWEST_TO_FIT, _REPEATS = 6, 4
_MISLED_DB = 3.0  # below the best tenth of all readings, at which the fit's choice is no place to probe
_WIDEST_DB = 60.0  # from the usual reading. Anything beyond is a source's way to say nothing
_REMEMBERED = "field", "shape", "powers"


@dataclass(frozen=True, eq=False)
class Found:
    """What a search ends with. Nothing in it has been confirmed."""

    finalists: list[np.ndarray]  # [K,L] codes: the fit's choice, and then the pattern that read best
    memory: Mapping[str, np.ndarray]  # for the next search on this board


class Search:
    """`levels` are the readings so far, and `read` adds each new one to them. So a search can be taken up anywhere.

    sign: 1 raises the number, and −1 lowers it. cost: how many readings one new pattern takes.
    """

    def __init__(
        self,
        response: Response,
        read: Read,
        levels: Sequence[Level],
        rng: np.random.Generator,
        sign: int = 1,
        cost: int = 1,
    ) -> None:
        self._response, self._read, self._levels, self._rng, self._sign = response, read, levels, rng, sign
        self._reach = 1.0  # shrinks while probes lose the link, or sink to the floor
        self._usual_db: float | None = None
        self._cost, self._guesses, self._restarts = cost, response.guesses, 0

    def run(
        self, start: np.ndarray, budget: int, memory: Mapping[str, np.ndarray] | None = None, enough_db: float = np.nan
    ) -> Found:
        """Read until `levels` holds `budget`, or the best pattern reads `enough_db`. `start` is [K,L] codes."""
        response, rng = self._response, self._rng
        centre, fit = response.states_of(start), self._recalled(memory)
        each_round = max(budget // self._cost // response.rounds, _SMALLEST_ROUND)
        for _ in range(min(_REPEATS - len(known(self._levels)), budget // 25)):  # they show the scatter
            self._read(start, "probe")
        random_until = 2 * each_round * self._cost if fit else _RANDOM_SHARE * budget
        while len(self._levels) < budget and (len(self._levels) < random_until or not self._can_fit()):
            centre = self._best_read(centre)
            self._probe(scattered(response, centre, _SMALLEST_ROUND, self._reach, rng), budget)
        misled = False
        while self._can_fit():
            done = len(self._levels) / budget
            fit = self._refit(fit, centre, budget, restart=done < _RESTARTS_UNTIL or misled)
            centre = self._next_centre(fit, centre, final=done >= 1)
            if done >= 1:
                break
            level = self._read(response.codes_of(centre), "best")
            if self._sign * (level - enough_db) >= 0:
                break
            others = np.quantile([each.db for each in known(self._levels)], 0.9)
            if misled := np.isnan(level) or (self._sign > 0 and level < others - _MISLED_DB):
                centre = self._best_read(centre)
            spread = _FIRST_SPREAD * (_LAST_SPREAD / _FIRST_SPREAD) ** done
            probes = (rising_probes if self._sign > 0 else nulling_probes)(
                response, fit, centre, each_round, spread, rng
            )
            self._probe(np.where(rng.random(probes.shape) < self._reach, probes, centre), budget)
        finalists = [response.codes_of(each) for each in (centre, self._best_read(centre))]
        if fit is None:
            return Found(finalists, {})
        return Found(
            finalists, {"usual_db": np.array(self._usual_db), **{key: getattr(fit, key) for key in _REMEMBERED}}
        )

    def _probe(self, probes: np.ndarray, budget: int) -> None:
        first = len(self._levels)
        for states in probes:
            if len(self._levels) < budget:
                self._read(self._response.codes_of(states), "probe")
        db = np.array([each.db for each in known(self._levels)])
        floor = floor_db(db) if self._sign > 0 else -np.inf
        if (db > floor).any() and (new := [each.db for each in self._levels[first:] if each.role == "probe"]):
            lost = np.mean(~(np.array(new) > floor))
            self._reach = float(np.clip(self._reach * (0.6 if lost > 0.6 else 1.5 if lost < 0.3 else 1), 0.1, 1))

    def _can_fit(self) -> bool:
        db = [each.db for each in known(self._levels)]
        return len(db) >= _FEWEST_TO_FIT and len(set(db)) > 1

    def _best_read(self, otherwise: np.ndarray) -> np.ndarray:
        """By the median, for a pattern that was read more than once."""
        readings: dict[bytes, list[Level]] = {}
        for each in known(self._levels):
            readings.setdefault(each.codes.astype(np.int64).tobytes(), []).append(each)
        if not readings:
            return otherwise
        best = max(readings.values(), key=lambda same: sorted(self._sign * x.db for x in same)[(len(same) - 1) // 2])
        return self._response.states_of(best[0].codes)

    def _next_centre(self, fit: Fit, centre: np.ndarray, *, final: bool) -> np.ndarray:
        """A null is too narrow for the fit to place, so there the readings choose."""
        return (
            strongest(self._response, fit, centre, self._rng, final=final)
            if self._sign > 0
            else self._best_read(centre)
        )

    def _refit(self, fit: Fit | None, centre: np.ndarray, budget: int, *, restart: bool) -> Fit:
        response, seen = self._response, self._evidence(centre if fit else None, budget)
        fits = [refine(response, seen, fit, 4)] if fit else []
        if restart or not fits:
            for _ in range(1 if fits else max(len(self._guesses), 2)):
                guess = self._guesses[self._restarts % len(self._guesses)]
                self._restarts += 1
                starts = fresh_fits(response, seen, guess, 1 if fits else 2, self._rng)
                fits += [refine(response, seen, each, 8) for each in starts]
        return min(fits, key=lambda each: each.cost)

    def _evidence(self, centre: np.ndarray | None, budget: int) -> Evidence:
        levels = known(self._levels)
        db, states = np.array([x.db for x in levels]), self._response.states_of(np.array([x.codes for x in levels]))
        if self._usual_db is None:
            self._usual_db = float(np.median(db))
        distance = np.ones(len(db))
        if centre is not None:
            apart = abs(states - centre).mean(1)
            distance = apart / abs(np.arange(len(self._response.codes))[:, None] - centre).mean()
        amplitudes = np.exp(NEPERS * (db - self._usual_db).clip(-_WIDEST_DB, _WIDEST_DB))
        drift = drift_terms(np.array([each.sitting for each in levels]), budget)
        scatter = NEPERS * scatter_db(levels)
        first = amplitudes[: max(int(_RANDOM_SHARE * budget), _FEWEST_TO_FIT)]
        spread = np.subtract(*np.quantile(first, [0.9, 0.1])) / 2.56  # a standard deviation that no outlier moves
        power = 2 * max(spread**2 - scatter**2, scatter**2 / 2)  # half of it moves the phase alone
        return Evidence(states, amplitudes, db <= floor_db(db), drift, distance, 1.5 * scatter, power)

    def _recalled(self, memory: Mapping[str, np.ndarray] | None) -> Fit | None:
        """The board is as it was. The field may be, or it may have kept only its directions, or nothing."""
        if not memory or any(name not in memory for name in _REMEMBERED):
            return None
        field, shape, powers = (memory[name] for name in _REMEMBERED)
        if len(powers) != len(self._response.waves) + 3 or len(shape) != self._response.guesses.shape[1]:
            return None
        power = np.mean(abs(field[:-1]) ** 2)
        powers = np.r_[powers[:-3] / 3 + power / 3 / len(powers), power / 2, power / 10, powers[-1] + 0.3]
        self._guesses, self._usual_db = shape[None], float(memory["usual_db"])
        return Fit(field, shape, shape, powers, field[:-1] / np.sqrt(power), np.array([0.1]))
