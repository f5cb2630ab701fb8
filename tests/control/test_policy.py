from dataclasses import replace

import numpy as np
import pytest

from dmactl.control.policy import SoundingPolicy
from dmactl.model import Captures
from dmactl.run_store import Cycle, Tracking

POLICY = SoundingPolicy(adaptive=True, captures=200, probe_share=0.02)
PROBE_S = 0.005
OLD, NEW = np.zeros(1), np.ones(1)


def probes(count):
    return Captures(np.zeros((count, 1, 1, 1)), np.ones((count, 1, 1)), np.ones((count, 1))) if count > 0 else None


def play(changes):
    """Cycles of 1 s. How many probes each took, and how many it fitted."""
    state, taken, fitted = Tracking(), [], []
    for index, change in enumerate(changes):
        count = max(POLICY.probes_due(state, change), 0)
        state, batch = POLICY.after_probing(state, change, probes(count), count * PROBE_S)
        state = POLICY.after_period(state, Cycle(index, "kept", 0, period_s=1, full_sounding=change == "large"))
        taken.append(count)
        fitted.append(0 if batch is None else len(batch.captures))
    return taken, fitted


def test_a_quiet_channel_is_probed_for_its_share_of_the_time_and_fitted_in_batches():
    taken, fitted = play(["large"] + ["none"] * 51)
    assert taken == [200, 0] + [4] * 50
    assert {index: count for index, count in enumerate(fitted) if count} == {0: 200, 26: 100, 51: 100}


def test_a_drift_completes_the_batch_and_later_cycles_pay_for_it():
    taken, fitted = play(["large", "none", "none", "slight"] + ["none"] * 24)
    assert (taken[3], fitted[3]) == (96, 100)
    assert taken[4:] == [0] * 23 + [4]


def test_a_jump_drops_the_probes_from_before_it_and_any_debt():
    assert play(["large", "none", "none", "large"])[1] == [200, 0, 0, 200]
    assert play(["large", "slight", "large", "none", "none"])[0] == [200, 100, 200, 0, 4]


def test_a_failed_cycle_earns_nothing_and_no_credit_buys_more_than_a_sounding():
    assert POLICY.after_period(Tracking(), Cycle(0, "failed", 0, period_s=60)).probe_credit_s == 0
    assert POLICY.probes_due(Tracking(probe_credit_s=1e3, seconds_per_probe=PROBE_S), "none") == 200


@pytest.mark.parametrize(
    ("change", "happened", "reference"),
    [
        ("none", "", OLD),
        ("none", "refitted overtaken", None),
        ("none", "refitted", OLD),
        ("none", "refitted replaced", NEW),
        ("slight", "refitted", NEW),
        ("large", "refitted replaced", NEW),
        ("slight", "", None),
        ("large", "refitted replaced overtaken", None),
    ],
)
def test_what_is_watched_next(change, happened, reference):
    flags = {name: name in happened for name in ("refitted", "replaced", "overtaken")}
    assert POLICY.next_reference(Tracking(reference=OLD), change, NEW, **flags) is reference
    assert replace(POLICY, adaptive=False).next_reference(Tracking(reference=OLD), change, NEW, **flags) is None
