"""A seeded slice of the robustness sweep."""

import pytest

from benchmarks import robustness
from tests import data


@pytest.mark.parametrize("position", [3, 8, 14, 19, 27])
@pytest.mark.slow
def test_nothing_crashes_and_only_the_poisson_is_silently_wild(position):
    data.shared_path("carparts.csv")
    results = robustness.sweep([list(robustness.windows(1))[position]])
    assert len(results) > 20 and not (results["status"] == "crashed").any()
    assert results.query("status == 'silent wild'")["model"].str.endswith("poisson").all()
