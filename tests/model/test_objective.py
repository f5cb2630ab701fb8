"""Each user's rate, and what the objectives make of rates and power."""

import numpy as np
import pytest

from dmactl.errors import InputError
from dmactl.model import Objective
from dmactl.model.link import Link

LINK = Link((1, 1), (1.0, 2.0), (0.5, 0.25), 10.0, 1e6, 1.0, 0.0)


def test_the_last_user_is_decoded_first_under_the_others_interference():
    rates = LINK.rates(np.array([3.0, 2j]).reshape(2, 1, 1), np.array([1.0, 2.0]).reshape(2, 1, 1))
    assert rates == pytest.approx(np.log2([1 + 9, 1 + 8 / (1 + 9)]))


def test_only_energy_efficiency_counts_what_is_radiated():
    rates, radiated_w = np.array([4.0, 2.0]), np.array([1.0, 2.0])
    assert LINK.drawn_w(radiated_w) == 20
    assert Objective.named("ee", LINK)(rates, radiated_w) == pytest.approx(6 / 20)
    assert Objective.named("se", LINK)(rates, radiated_w) == Objective.named("se", LINK)(rates, 0 * radiated_w)
    with pytest.raises(InputError, match="no objective 'eee'"):
        Objective.named("eee", LINK)
