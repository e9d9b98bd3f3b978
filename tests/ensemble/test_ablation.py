"""The ablation benchmark replaces private names, so it must keep up with them."""

import numpy as np

from benchmarks import ablation
from harlearn import AutoForecaster


def test_every_variant_runs_and_only_a_member_in_use_matters():
    y = 100 + np.random.default_rng(0).normal(size=30).cumsum()
    found = ablation.each_variant(lambda: AutoForecaster().fit(y).forecast(2))
    assert np.isfinite(list(found.values())).all()
    matters = {
        name
        for name in ablation.DEFAULT_MEMBERS
        if not np.array_equal(found[f"The member `{name}`"], found[ablation.FULL])
    }
    assert matters == {"smoothing", "direct", "har"}
