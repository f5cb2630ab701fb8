"""How long a source's number lags the pattern, from steps between a strong pattern and a weak one."""

import numpy as np

from dmactl.errors import DmactlError, warn
from dmactl.measuring.levels import Lag, LevelReader, never_moves

_SCOUTS, _MOST_SCOUTS = 5, 14
_ORDER = 0, 0, 1, 1, 0, 1, 1, 0  # strong and weak, in an order that no delay turns into itself
_CLEAR_DB, _LEAST_DB = 8.0, 2.5  # contrasts: one that ends the scouting, and the least that can be timed
_PROMPT = 0.8  # of a step's amplitude, that the first reading after it must show
_AT_ONCE = 4  # readings that follow a step with no wait
_WAITS_S = 0.03, 0.1, 0.25, 0.5, 1.0, 1.5, 2.2, 3.0, 4.0  # after the step, for those that follow
_SCATTERS = 3.0  # times the usual change between settled readings, within which one counts as settled
_STEPS, _MOST_STEPS = 2, 5
_MARGIN = 1.25  # a source that updates on its own clock is later at some moments than at others


def find_lag(reader: LevelReader, codes: np.ndarray, rng: np.random.Generator, most: int) -> Lag:
    """Set the reader's lag, in at most `most` readings, with patterns drawn from these [Q] codes.

    The first reading is through the pattern that the array holds. A source with no lag takes about 14 readings, none
    of which is wasted. The array is left on a probe.
    """
    limit = len(reader.levels) + most
    scouts = _scout(reader, codes, rng, min(_MOST_SCOUTS, most - len(_ORDER)))
    if _follows(reader, scouts, Lag(), limit):
        lag = Lag()
    elif settled := _time_steps(reader, scouts, codes, rng, limit):
        lag = _cheapest(reader, *settled, limit)
    else:
        values = {each.db for each in reader.levels if not np.isnan(each.db)}
        if len(values) < 2:
            raise (
                never_moves(reader.levels) if values else DmactlError(f"the source gave no number: {reader.last_fault}")
            )
        warn(
            f"no step between patterns moved the number by {_LEAST_DB:g} dB, so its lag is unknown, and is taken as "
            "none. If it is a mean over time, set sounder.lag to twice that time, or raise sounder.captures."
        )
        lag = Lag()
    reader.set_lag(lag)
    return lag


def _scout(
    reader: LevelReader, codes: np.ndarray, rng: np.random.Generator, most: int
) -> list[tuple[float, np.ndarray]]:
    """Levels with their patterns. Probes draw nearer to the pattern found while only that holds the link up."""
    found, share = reader.array.read(), 1.0
    scouts = [(reader.take(found, "lag"), found)]
    while len(scouts) < most and (len(scouts) < _SCOUTS or not _contrast(scouts) >= _CLEAR_DB):
        pattern = np.where(rng.random(found.shape) < share, rng.choice(codes, found.shape), found)
        scouts.append((reader.take(pattern, "lag"), pattern))
        if np.isnan(scouts[-1][0]) and not np.isnan(scouts[0][0]):
            share *= 0.7
    return [each for each in scouts if not np.isnan(each[0])]


def _contrast(scouts: list[tuple[float, np.ndarray]]) -> float:
    db = [level for level, _ in scouts if not np.isnan(level)]
    return max(db) - min(db) if db else 0.0


def _extremes(scouts: list[tuple[float, np.ndarray]]) -> list[np.ndarray]:
    return [choose(scouts, key=lambda each: each[0])[1] for choose in (max, min)]


def _follows(reader: LevelReader, scouts: list[tuple[float, np.ndarray]], lag: Lag, limit: int) -> bool:
    """Whether, after this wait, the first reading of the strongest and of the weakest pattern is like the second."""
    if _contrast(scouts) < _LEAST_DB or len(reader.levels) + len(_ORDER) > limit:
        return False
    patterns, db = _extremes(scouts), []
    for which in _ORDER:
        reader.hold(patterns[which])
        reader.wait(lag.seconds)
        db.append(reader.take(patterns[which], "lag"))
    weak, first = np.array(_ORDER) == 1, np.diff(_ORDER, prepend=-1) != 0
    amplitudes = np.nan_to_num(10 ** ((np.array(db) - max(level for level, _ in scouts)) / 20))  # a lost link is weak
    step = np.median(amplitudes[~weak]) - np.median(amplitudes[weak])
    fallen = amplitudes[~weak].mean() - amplitudes[weak & first].mean()
    # In a mean of powers, what is left of the strong pattern shows most in the weak one.
    left_over = amplitudes[weak & first].mean() - amplitudes[weak & ~first].mean()
    risen = amplitudes[~weak & first].mean() - amplitudes[weak].mean()
    apart = amplitudes[~weak].min() > amplitudes[weak].max()
    return bool(apart and min(fallen, risen) > _PROMPT * step and left_over < (1 - _PROMPT) * step)


def _time_steps(
    reader: LevelReader, scouts: list[tuple[float, np.ndarray]], codes: np.ndarray, rng: np.random.Generator, limit: int
) -> tuple[int, float, list[tuple[float, np.ndarray]]] | None:
    """The most readings and seconds that a clear step took to settle, and each pattern's settled level."""
    settled: list[tuple[float, np.ndarray]] = []
    lags: list[tuple[int, float]] = []
    trials = _extremes(scouts) if _contrast(scouts) >= _LEAST_DB else [reader.levels[0].codes]
    while len(lags) < _STEPS and len(settled) < _MOST_STEPS and len(reader.levels) + _AT_ONCE + len(_WAITS_S) <= limit:
        if lags:
            pattern = settled[-2][1]  # back again
        else:
            pattern = trials.pop(0) if trials else rng.choice(codes, reader.array.settings.shape)
        db, seconds = _trace(reader, pattern, brief=not settled)
        final = float(np.median(db[-3:]))
        if settled and abs(step := final - settled[-1][0]) >= _LEAST_DB:
            # One stray reading among settled ones is an outlier.
            away = ~(abs(db - final) <= max(0.15 * abs(step), 1.5, _SCATTERS * np.median(abs(np.diff(db[-6:])))))
            at = next(n for n in range(len(db)) if not away[n] and away[n:].sum() <= 1)
            lags.append((at, seconds[at]))
        settled.append((final, pattern))
    if not lags:
        return None
    return max(at for at, _ in lags), max(s for _, s in lags), [each for each in settled if not np.isnan(each[0])]


def _trace(reader: LevelReader, pattern: np.ndarray, *, brief: bool) -> tuple[np.ndarray, list[float]]:
    """Levels after a step, and when each was asked for. `brief` wants only the last few."""
    reader.hold(pattern)
    began, db, seconds = reader.timeline.now(), [], []
    for due in (_WAITS_S[-2],) * _AT_ONCE + _WAITS_S[-1:] if brief else (0,) * _AT_ONCE + _WAITS_S:
        reader.wait(max(began + due - reader.timeline.now(), 0))
        seconds.append(reader.timeline.now() - began)
        db.append(reader.take(pattern, "discarded"))
    return np.array(db), seconds


def _cheapest(
    reader: LevelReader, readings: int, seconds: float, settled: list[tuple[float, np.ndarray]], limit: int
) -> Lag:
    """Waiting costs none of the budget. But some sources lag by a count of readings, however long we wait."""
    if readings == 0:
        return Lag()
    wait_s = _MARGIN * max(seconds, _WAITS_S[0])
    for trial_s in (0.0, wait_s, min(3 * wait_s, wait_s + 1)):
        if _follows(reader, settled, Lag(trial_s), limit):
            return Lag(round(_MARGIN * trial_s + min(trial_s, _WAITS_S[1]), 2))  # a short wait can afford more
    return Lag(readings=readings) if readings < _AT_ONCE else Lag(round(trial_s, 2), readings * (readings == _AT_ONCE))
