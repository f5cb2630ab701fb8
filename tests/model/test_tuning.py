"""One element's change, against the model solved afresh."""

import numpy as np
import pytest
from optimize_cases import make_network, make_system, make_table

SYSTEM = make_system()


@pytest.mark.parametrize("model", [make_table(SYSTEM), make_network(SYSTEM)], ids=["table", "network"])
@pytest.mark.parametrize(("patterns", "directions"), [((), 3), ((2,), 0)])
def test_rank_one_changes_follow_the_combiner(model, patterns, directions):
    rng = np.random.default_rng(0)
    fields = rng.standard_normal((20, directions, 2)) @ [1, 1j] if directions else None
    codes = rng.choice(model.codes, (*patterns, 4, 5))
    tuning, settings = model.tuning(codes, fields), model.settings_at(model.codes).reshape(20, -1)
    for element in rng.integers(20, size=30):
        places = rng.integers(len(model.codes), size=patterns)
        tuning.set(element, settings[element, places])
        codes[..., element // 5, element % 5] = model.codes[places]
    assert np.allclose(tuning.values, model.combiner(codes) @ (np.eye(20) if fields is None else fields))
