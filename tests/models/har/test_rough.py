"""The formula that a guard uses in place of a linear member's paths."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import harlearn as hl
from harlearn.base._state import to_rows
from harlearn.process._paths import Draws

LEVELS = np.array([0.1, 0.5, 0.9])
HORIZON = 8


def panel(shared_weight):
    """The errors are larger in the second half of each season, and in the last rows."""
    rng = np.random.default_rng(0)
    scale = np.exp(0.4 * np.sin(np.arange(600) * np.pi / 6))[:, None]
    scale[-5:] *= 2
    shocks = scale * (rng.normal(size=(600, 8)) + rng.normal(size=(600, 1)))
    common = shocks.mean(axis=1, keepdims=True)
    own = lfilter([1], [1, -0.3], shocks - common, axis=0)
    return 50 + own + lfilter([1], [1, -0.3 - shared_weight], common, axis=0)


def rough_quantiles(model):
    state = model._state
    rows = to_rows(state.history.current, state.roles)
    blank = np.full((HORIZON, rows.y.shape[1]), np.nan)
    rows = type(rows)(np.vstack([rows.y, blank]), np.zeros((len(rows.y) + HORIZON, 0)))
    ((_, process),) = state.stack.parts
    draws = [Draws(None, seed, may_be_rough=True) for seed in (0, 1)]
    first, second = (process.future(rows, HORIZON, own).quantiles(LEVELS) for own in draws)
    assert_allclose(first, second)  # so no paths went into them
    return np.moveaxis(first, 0, -1)


ADAPTIVE = {"season_length": 12, "volatility": "adaptive"}


@pytest.mark.parametrize(
    ("model", "X"),
    [
        (hl.HAR((1, 3), **ADAPTIVE), panel(0.6)[:, :1]),
        (hl.HAR((1, 3), errors="empirical", **ADAPTIVE), panel(0)[:, :1]),
        (hl.PanelHAR((1,), shared_lags=(1,)), panel(0.6)),
        (hl.PanelHAR((1,), shared_lags=(1,), **ADAPTIVE), panel(0.6)),
        (hl.make_pipeline(hl.Difference(2), hl.PanelHAR((1,), **ADAPTIVE)), panel(0).cumsum(0)),
    ],
)
def test_it_is_near_the_quantiles_of_paths(model, X):
    paths = model.fit(X).simulate(HORIZON, 20_000, random_state=0)
    expected = np.moveaxis(np.quantile(paths, LEVELS, axis=0), 0, -1)
    found = rough_quantiles(model)
    width = np.ptp(expected, axis=-1, keepdims=True)
    assert (np.abs(found - expected) / width).max() < 0.05
    assert_allclose(found[0], model.forecast_quantiles(1, LEVELS)[0])
