"""Models that users write: as the manual shows, fitted directly, or from the larger parts."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import harlearn as hl
from harlearn.base import (
    Estimation,
    Fit,
    ModelProcess,
    SeriesModel,
    SimpleModel,
    lagged_rows,
)
from harlearn.distributions import Normal
from harlearn.exceptions import BoundaryWarning
from harlearn.model_selection import backtest
from harlearn.process import DirectProcess, Shifted, StepwiseProcess
from tests import manual_model
from tests.cases import series
from tests.manual_model import ThresholdAR, TwoSlopes
from tests.panels import wide


def test_the_manuals_model_is_short_and_uses_public_names():
    lines = [line for line in manual_model.SOURCE.splitlines() if line.strip()]
    assert len(lines) <= 42 and not re.search(r"\b_[a-z]", manual_model.SOURCE)


def test_the_manuals_model_recovers_its_parameters_and_their_errors():
    truth = ThresholdAR.from_process(TwoSlopes(0.0, 0.2, 0.8, -0.3, 1.0))
    y = truth.simulate(3000, 1, random_state=0)[0]
    model = ThresholdAR(np.mean(y < 0)).fit(y)
    assert (np.abs(model.params_ - truth.params_) < 3 * model.bse_).all()
    gap = y[:-1] - np.quantile(y[:-1], model.quantile)
    ols = sm.OLS(y[1:], np.column_stack([gap**0, gap.clip(min=0), gap.clip(max=0)])).fit()
    assert_allclose(model.bse_[:3], ols.bse, rtol=2e-3)
    assert_allclose(model.standard_errors("white")[:3], ols.HC0_se, rtol=2e-3)


def test_a_curved_mean_is_not_taken_for_a_linear_one():
    model = ThresholdAR.from_process(TwoSlopes(0.0, 0.0, 0.9, -0.9, 1.0)).update([0.0])
    assert_allclose(model.forecast(2), [0, 0.9 * np.sqrt(2 / np.pi)], atol=0.02)


@dataclass(frozen=True)
class WithPrice(StepwiseProcess):
    intercept: float
    slope: float
    effect: float
    scale: float
    memory = 1

    def step(self, past, exog):
        return Shifted(self.intercept + self.slope * past + self.effect * exog, Normal(self.scale))

    def parameters(self):
        return vars(self)

    def is_stationary(self):
        return abs(self.slope) < 1


class PricedAR(SimpleModel):
    def __init__(self, exog=None):
        self.exog = exog

    def estimate(self, rows):
        past, exog, target = lagged_rows(rows, 1, 4)
        ols = sm.OLS(target, np.column_stack([past**0, past, exog])).fit()
        return Fit.of(WithPrice(*ols.params, ols.resid.std()), rows)


def test_the_defaults_match_the_built_in_autoregression():
    """In covariates of each series' own, in exact many-step means, and in spreads after a gap."""
    X = wide(values=["units", "price"])
    own, built_in = (kind(exog="price").fit(X[:100]) for kind in (PricedAR, hl.AR))
    assert_allclose(own.forecast(5, X[100:]), built_in.forecast(5, X[100:]))
    assert_allclose(own.predict_variance(X[103:]), built_in.predict_variance(X[103:]))
    assert_allclose(own.aic_, built_in.aic_)


@dataclass(frozen=True)
class StepRegressions(DirectProcess):
    """A regression of each step ahead on the last value. It has no recursion to run."""

    #: Steps x (intercept, slope, scale).
    table: np.ndarray
    memory = 1

    def _from(self, last, steps):
        intercept, slope, scale = self.table[steps].T[..., None]
        return Shifted(intercept + slope * last, Normal(), scale + 0 * last)

    def one_step(self, rows):
        return self._from(np.vstack([[np.nan], rows.y[:-1]]), [0])

    def each_step(self, rows, horizon):
        return self._from(rows.y[-horizon - 1], np.arange(horizon))

    def parameters(self):
        return {"slope_1": self.table[0, 1]}

    def is_stationary(self):
        return True


class Direct(SimpleModel):
    def estimate(self, rows):
        y = rows.y[~np.isnan(rows.y)]
        fits = [sm.OLS(y[h:], sm.add_constant(y[:-h])).fit() for h in (1, 2, 3)]
        return Fit.of(StepRegressions(np.array([[*f.params, f.resid.std()] for f in fits])), rows)


def test_a_model_with_no_recursion_has_the_whole_forecast():
    X = series() + 0.25
    model = Direct().fit(X)
    forecast = model.forecast_distribution(3)
    ols = sm.OLS(X["a"].to_numpy()[3:], sm.add_constant(X["a"].to_numpy()[:-3])).fit()
    third = stats.norm(ols.params @ [1, X["a"].iloc[-1]], ols.resid.std())
    assert forecast.interval(0.8)[1]["a"].iloc[2] == pytest.approx(third.ppf(0.9))
    assert forecast.cdf(30)["a"].iloc[2] == pytest.approx(third.cdf(30))
    paths = forecast.paths
    assert_allclose(paths.std(axis=0), np.sqrt(forecast.variance()), rtol=0.03)
    assert np.corrcoef(paths[:, 0, 0], paths[:, 1, 0])[0, 1] == pytest.approx(0.5**0.5, abs=0.03)
    assert np.isfinite(model.score_samples(X[100:103], horizon=3)).all()
    with pytest.warns(BoundaryWarning, match="without standard errors"):
        assert model.bse_.isna().all(axis=None)


@pytest.mark.parametrize("name", ["impulse_response", "lasting_shares"])
def test_its_steps_are_linked_by_either_name_of_the_impulse_response(name, monkeypatch):
    monkeypatch.setattr(StepRegressions, name, lambda self, steps: np.eye(3, 1))
    paths = Direct().fit(series()["a"] + 0.25).forecast_distribution(3).paths
    assert abs(np.corrcoef(paths.T)[0, 1]) < 0.04


@pytest.mark.parametrize("combine", ["quantiles", "mixture"])
def test_it_works_in_pipelines_ensembles_and_backtests(combine):
    members = [("direct", hl.make_pipeline(hl.LogDifference(), Direct())), ("ar", hl.AR())]
    results = backtest(hl.Ensemble(members, combine), series(), 100, 3, step=5, groups="total")
    assert results["observed"].between(results["lower"], results["upper"]).mean() > 0.8


@dataclass(frozen=True)
class Reverting(ModelProcess):
    """Written from `one_step` and `walk`, with its traits as attributes."""

    slope: float
    memory = 1
    has_light_tails = True

    def one_step(self, rows):
        location = np.full(rows.y.shape, np.nan)
        for row in range(1, len(location)):
            last = rows.y[row - 1]
            location[row] = self.slope * np.where(np.isnan(last), location[row - 1], last)
        return Shifted(location, Normal())

    def walk(self, rows, horizon, n_paths, rng):
        values = np.tile(rows.y[-horizon - 1], (n_paths, 1))
        for _ in range(horizon):
            predictive = Shifted(self.slope * values, Normal())
            values = predictive.sample(rng)
            yield predictive, values

    def parameters(self):
        return {"slope": self.slope}

    def is_stationary(self):
        return True


class Halving(Estimation):
    def fit(self, rows):
        return replace(Fit.of(Reverting(0.5), rows), notes=())


class FromParts(SeriesModel):
    def _estimation(self, layout, roles):
        return Halving()


def test_a_model_made_of_an_estimation_and_a_process():
    model = FromParts().fit(np.array([1.0, 3, 2, 5, 8]))
    assert_allclose(model.forecast(3), [4, 2, 1])
    assert_allclose(model.forecast_variance(2), [1, 1.25], rtol=0.05)
    assert Reverting(0.5).traits.has_light_tails
