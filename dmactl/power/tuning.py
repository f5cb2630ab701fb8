"""One tuning within a budget of readings: search, choose a finalist, and confirm it against the pattern found."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dmactl.power.readings import Level, Read
from dmactl.power.responses import Response
from dmactl.power.search import Search
from dmactl.power.turns import MeanLevel, read_in_turns

_FEWEST_ROUNDS, _MOST_ROUNDS, _READINGS_A_ROUND = 3, 12, 60  # of the confirmation, and the budget that buys one
_PLAYOFF_ROUNDS, _PLAYOFF_FROM = 2, 80  # and the least budget that has a play-off
_PLAYOFF_LEAD_DB = 1.5  # by which the readings must overrule the fit


@dataclass(frozen=True, eq=False)
class Tuned:
    codes: np.ndarray  # [K,L] the better of the candidate and the pattern found
    replaced: bool  # whether that is the candidate
    found: MeanLevel
    candidate: MeanLevel
    memory: Mapping[str, np.ndarray]

    @property
    def level(self) -> MeanLevel:
        return self.candidate if self.replaced else self.found


def tune(
    response: Response,
    read: Read,
    levels: Sequence[Level],
    found: np.ndarray,
    budget: int,
    rng: np.random.Generator,
    *,
    sign: int = 1,
    cost: int = 1,
    least_gain_db: float = 0.0,
    memory: Mapping[str, np.ndarray] | None = None,
    enough_db: float = np.nan,
) -> Tuned:
    """`read` adds to `levels`, which end up at most `budget` long, unless they were nearly so to begin with.

    found: the [K,L] codes to beat. sign: −1 lowers the number. cost: how many readings one new pattern takes.
    memory: of an earlier tuning. enough_db: a level at which to stop searching.
    """
    rounds = int(np.clip(budget // cost // _READINGS_A_ROUND, _FEWEST_ROUNDS, _MOST_ROUNDS))
    playoff = _PLAYOFF_ROUNDS * (budget // cost >= _PLAYOFF_FROM)
    searching = budget - 2 * cost * (rounds + playoff) - (cost - 1)
    search = Search(response, read, levels, rng, sign, cost).run(found, searching, memory, enough_db)
    candidate, rival = search.finalists
    if playoff and not np.array_equal(candidate, rival) and len(levels) < searching + cost:
        first, second = read_in_turns(read, search.finalists, playoff)
        if second.count > 1 and (not first.count or sign * (second.db - first.db) > _PLAYOFF_LEAD_DB):
            candidate = rival
    before, after = read_in_turns(read, [found, candidate], rounds)
    gain = after.above(before)
    # A link that only the candidate holds up is a gain too, though of no known size.
    wins = sign * gain.db > max(gain.margin_db(), least_gain_db) or (sign > 0 and not before.count and after.count > 1)
    replaced = bool(wins and after.count > rounds / 2 and not np.array_equal(candidate, found))
    return Tuned(candidate if replaced else found, replaced, before, after, search.memory)
