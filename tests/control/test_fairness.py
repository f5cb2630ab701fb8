import numpy as np
import pytest

from dmactl import Bench
from dmactl.control.fairness import aimed_link, corrected, rate_warnings
from dmactl.measuring import Mean
from dmactl.model import Performance
from dmactl.settings import change_bench

SYSTEM = change_bench(Bench(), {"link.users": 2, "link.min_rate": "4 Mbit/s"}).system
SHORT = [Mean(9.0, 0.02, 200, 200), Mean(3.2, 0.02, 200, 200)]


def predicted(*rates):
    return Performance(1.0, 1.0, 1.0, rates)


def test_a_user_who_measures_short_is_aimed_higher():
    carried = {}
    for _ in range(3):
        carried = corrected(SYSTEM, carried, SHORT, predicted(9.0, 4.0))
    assert np.divide(aimed_link(SYSTEM, carried).min_rate, aimed_link(SYSTEM, {}).min_rate) == pytest.approx(
        [1, 1.25], 0.01
    )


def test_only_the_candidate_says_what_cannot_be_met():
    assert [code for code, _ in rate_warnings(SYSTEM, {}, SHORT, predicted(5.0, 4.1))] == ["min_rate_missed"]
    assert "3.5 Mbit/s" in dict(rate_warnings(SYSTEM, {}, SHORT, predicted(3.5, 3.5)))["min_rate_unmet"]
    assert not rate_warnings(SYSTEM, {}, [SHORT[0], Mean(3.95, 0.1, 200, 200)], predicted(5.0, 4.1))
