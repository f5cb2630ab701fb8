import pytest
from hypothesis import given, strategies as st

from dmactl.control.schedule import Schedule
from dmactl.equipment.clock import VirtualClock
from dmactl.settings.schedule import ScheduleSettings


def starts_and_skips(work_s, failures=None, **settings):
    clock = VirtualClock()
    schedule, starts, skips = Schedule(ScheduleSettings(**settings), clock), [], []
    for seconds, failed in zip(work_s, failures or [0] * len(work_s), strict=True):
        schedule.wait(lambda: False)
        starts.append(clock.now())
        clock.sleep(seconds)
        skips.append(schedule.advance(failed))
    return starts, skips


def test_an_overrun_skips_slots_and_stays_on_the_grid():
    starts, skips = starts_and_skips([3, 25, 1, 9.5], every=10)
    assert starts == pytest.approx([0, 10, 40, 50])
    assert skips == [0, 2, 0, 0]


@given(st.lists(st.floats(0, 3), min_size=1, max_size=30))
def test_lateness_never_adds_up(work_s):
    starts, skips = starts_and_skips(work_s, every=0.7)
    assert starts == pytest.approx([0.7 * (n + sum(skips[:n])) for n in range(len(work_s))])


def test_back_off_doubles_to_a_ceiling_and_ends_with_a_success():
    starts, _ = starts_and_skips([0] * 6, [1, 2, 3, 4, 0, 0], every=0, backoff=10)
    assert starts == pytest.approx([0, 10, 30, 70, 130, 130])


def test_a_wait_ends_when_the_loop_should_stop():
    clock = VirtualClock()
    schedule = Schedule(ScheduleSettings(every=3600), clock)
    schedule.advance()
    schedule.wait(lambda: clock.now() > 1)
    assert clock.now() < 1.2
