"""One fresh reading for each pattern, whatever the source's lag."""

from collections import deque

import numpy as np
import pytest
from one_number import SHAPE, Room, Scripted, bench

import dmactl
from dmactl.equipment import VirtualClock
from dmactl.measuring import Lag, LevelReader, Timeline, find_lag


class Meter:
    """Reports the mean power over `window_s`, renewed every `period_s`, and `late` queries after it was asked."""

    def __init__(self, seed, window_s=0.0, period_s=0.0, late=0):
        self.room, self.clock, self.array = Room(seed), VirtualClock(), dmactl.open_array(bench())
        self.window_s, self.period_s = window_s, period_s
        self.array.apply(np.eye(*SHAPE))
        self.changes = [(-99.0, self.room.true(self.array.read()))]
        self.queue = deque([self.changes[0][1]] * late)
        apply = self.array.apply

        def noted(codes):
            self.changes.append((self.clock.now(), self.room.true(codes)))
            return apply(codes)

        self.array.apply = noted
        self.reader = LevelReader(self.array, Scripted(self), Timeline(self.clock))

    def __call__(self):
        self.clock.sleep(0.002)
        end = self.clock.now() // self.period_s * self.period_s if self.period_s else self.clock.now()
        times, db = np.transpose(self.changes)
        seen = db[np.searchsorted(times, np.linspace(end - self.window_s, end, 40)) - 1]
        self.queue.append(10 * np.log10(np.mean(10 ** (seen / 10))))
        return float(np.round(self.queue.popleft() + 0.4 * self.room.rng.standard_normal()))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "lag",
    [{}, {"late": 1}, {"late": 2}, {"window_s": 0.2}, {"window_s": 1.0, "period_s": 1.0}, {"period_s": 0.05}],
    ids=str,
)
def test_readings_belong_to_their_pattern(lag, seed):
    meter, rng = Meter(seed, **lag), np.random.default_rng(seed)
    with meter.array:
        found = find_lag(meter.reader, np.arange(2), rng, 100)
        errors = [meter.reader.read(each) - meter.room.true(each) for each in rng.integers(2, size=(30, *SHAPE))]
    assert np.std(errors) < 1
    assert found == Lag(readings=lag["late"]) if "late" in lag else found.seconds < 4
    assert (found == Lag()) == (not lag)


def reading(function):
    return LevelReader(dmactl.open_array(bench()), Scripted(function), Timeline(VirtualClock()), Lag())


def test_a_repeated_value_of_many_digits_is_no_reading():
    rng = np.random.default_rng(0)
    values = iter([*rng.normal(size=20), 1.234, 1.234])
    reader = reading(lambda: next(values))
    *_, fresh, stale = (reader.read(each) for each in rng.integers(2, size=(22, *SHAPE)))
    assert fresh == 1.234 and np.isnan(stale)


def test_a_number_that_freezes_is_named():
    reader = reading(lambda: -70.0)
    with pytest.raises(dmactl.EquipmentError, match="never moves: 60 different patterns all read -70"):
        for each in np.random.default_rng(0).integers(2, size=(60, *SHAPE)):
            reader.read(each)
