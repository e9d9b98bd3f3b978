"""Models saved in every released format still load and give the same results."""

import gzip
import pickle

import pytest
from numpy.testing import assert_allclose

from harlearn._saved import state
from tests.cases import fitted
from tests.saved.write import FOLDER, results


@pytest.mark.parametrize("version", range(1, state.FORMAT_VERSION + 1))
def test_every_format_loads_whole(version):
    with gzip.open(FOLDER / f"format_{version}.pickle.gz") as file:
        saved = pickle.load(file)
    assert len(saved) > 30
    for name, (content, expected) in saved.items():
        for now, then in zip(results(pickle.loads(content)), expected, strict=True):
            if isinstance(then, list):
                assert now == then, name
            else:
                # Standard errors come from differences, which magnify a platform's rounding.
                assert_allclose(now, then, rtol=1e-4, err_msg=name)


@pytest.mark.parametrize("name", ["HAR", "Difference", "pipeline-log"])
def test_a_newer_format_is_refused(name, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(state, "FORMAT_VERSION", 99)
        content = pickle.dumps(fitted(name))
    with pytest.raises(ValueError, match="saved in format 99.*Upgrade harlearn"):
        pickle.loads(content)
