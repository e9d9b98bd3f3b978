"""All origins at once must give what a future from each origin gives."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

import harlearn as hl
from harlearn.base._state import to_rows
from harlearn.process._paths import Draws
from tests.cases import series

LEVELS = np.array([0.1, 0.5, 0.8])
DRAWS = Draws(50, 0, may_be_rough=True)
ROOT = hl.VarianceStabilizer("fourth-root")


@pytest.mark.parametrize(
    "model",
    [
        hl.HAR(season_length=7),
        hl.HAR((1, 3), volatility="adaptive"),
        hl.PanelHAR((1, 3), shared_lags=(1,)),
        hl.ExponentialSmoothing(season_length=7),
        hl.ExponentialSmoothing(exog="c"),
        hl.DirectHAR(season_length=7),
        hl.make_pipeline(ROOT, hl.DirectHAR(power=1)),
        hl.make_pipeline(ROOT, hl.HAR((1, 3))),
        hl.INGARCH(),
        hl.make_pipeline(ROOT, hl.Difference(7), hl.AR(2)),
    ],
    ids=lambda model: " ".join(repr(model).split())[:50],
)
@pytest.mark.parametrize("has_gaps", [False, True])
def test_each_origin_gets_its_own_future(model, has_gaps):
    X = series().astype(float)
    X.iloc[[78, 79, 100], 0] *= np.nan if has_gaps else 1
    state = clone(model).fit(X[:70]).update(X[70:])._state
    rows = to_rows(state.history.current, state.roles)
    origins = np.array([70, 80, 83, 115])
    for columns, process in state.stack.parts:
        own = rows.columns(columns)
        tables = process.rolling(own, origins, np.arange(1, 10), DRAWS, LEVELS)
        means = process.rolling(own, origins, np.arange(1, 10), DRAWS)
        for place, origin in enumerate(origins):
            count = min(9, len(X) - origin)
            future = process.future(own.from_origin(origin, count), count, DRAWS)
            expected = future.quantiles(LEVELS)
            assert np.isfinite(expected).all()
            assert_allclose(tables[:, :count, place], expected, rtol=1e-8)
            assert_allclose(means[:count, place], future.mean(), rtol=1e-8)
        # So must the one-step distributions of the latest rows alone.
        latest, whole = process.predictive_from(own, 79), process.predictive(own)
        assert_allclose(latest.mean(), whole.mean()[79:], rtol=1e-8)
        assert_allclose(latest.cdf(own.y[79:]), whole.cdf(own.y)[79:], rtol=1e-8)
