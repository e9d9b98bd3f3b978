"""A changing scale, empirical errors and parameter uncertainty."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.preprocessing import StandardScaler

import harlearn as hl
from harlearn import metrics
from harlearn.distributions import ERROR_FAMILIES, Empirical
from harlearn.exceptions import DataWarning, NonStationaryWarning
from tests import data
from tests.cases import series


@pytest.mark.parametrize(
    ("errors", "loglik", "expected"),
    [
        ("normal", -2808.06, {"omega": 0.0075, "alpha": 0.0439, "beta": 0.9253}),
        ("t", -2762.01, {"alpha": 0.0531, "beta": 0.9048, "df": 9.90}),
    ],
)
def test_har_garch_matches_arch_9(errors, loglik, expected):
    model = hl.HAR(errors=errors, volatility="garch").fit(np.log(data.realized_variance()))
    assert model.loglik_ == pytest.approx(loglik, abs=0.01)
    assert_allclose(model.params_[list(expected)], list(expected.values()), rtol=5e-3)


def test_garch_forecasts_and_standard_errors_match_arch():
    from arch.data import sp500
    from arch.univariate import ARX, GARCH

    y = 100 * sp500.load()["Adj Close"].pct_change().dropna().to_numpy()
    peer = ARX(y, lags=1, volatility=GARCH()).fit(disp="off", cov_type="classic")
    model = hl.AR(volatility="garch").fit(y)
    assert_allclose(model.bse_, peer.std_err, rtol=0.01)
    assert_allclose(
        model.predict_variance(y)[100:], peer.conditional_volatility[100:] ** 2, rtol=2e-3
    )
    expected = peer.forecast(horizon=8).variance.iloc[-1]
    assert_allclose(model.forecast_variance(8, n_paths=100_000), expected, rtol=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("volatility", "values"),
    [
        ("garch", {"omega": 0.1, "alpha": 0.15, "beta": 0.75}),
        ("adaptive", {"scale_recent": 0.5, "scale_sin_1": 0.0, "scale_cos_1": 0.0}),
    ],
)
@pytest.mark.parametrize("kind", [hl.AR, hl.PanelHAR])
def test_recovery_and_coverage_many_steps_ahead(kind, volatility, values):
    settings = {"errors": "t", "volatility": volatility, "season_length": 9, "n_harmonics": 1}
    truth = hl.AR.from_params(
        [0.5], 0, {"df": 7}, season_coef=[0, 0], volatility_params=values, **settings
    )
    y = truth.simulate(*((6000, 1) if kind is hl.AR else (600, 10)), random_state=0).T
    model = kind(1, **settings).fit(y)
    found = pd.DataFrame(model.params_).T.mean() if kind is hl.AR else model.params_.mean()
    assert_allclose(found[["lag_1", *values]], [0.5, *values.values()], atol=0.08)
    lower, upper = model.forecast_interval(6, 0.9)
    paths = np.stack([truth.update(own).simulate(6, 3000, 1) for own in y.T], axis=-1)
    assert_allclose(((lower < paths) & (paths < upper)).mean(axis=(0, 2)), 0.9, atol=0.035)


def test_the_adaptive_scale_finds_the_level_and_the_season():
    rng, y = np.random.default_rng(0), np.zeros(4000)
    for t in range(1, len(y)):
        y[t] = (
            0.5 * y[t - 1]
            + np.exp(0.15 * y[t - 1] + 0.4 * np.sin(2 * np.pi * t / 20)) * rng.normal()
        )
    found = hl.AR(volatility="adaptive", season_length=20).fit(y).params_
    expected = [0.15 * y.std(), 0.4, 0, 0]
    assert_allclose(
        found[["scale_level", "scale_sin_1", "scale_cos_1", "scale_recent"]], expected, atol=0.06
    )


@pytest.mark.parametrize("errors", [*ERROR_FAMILIES, "empirical"])
@pytest.mark.parametrize("volatility", ["garch", "adaptive"])
def test_every_family_gains_from_a_changing_scale_in_a_batch(errors, volatility):
    values = {"omega": 0.1, "alpha": 0.25, "beta": 0.7}
    X = hl.AR.from_params([0.5], volatility="garch", volatility_params=values).simulate(500, 2, 0).T
    model = hl.AR(errors=errors, volatility=volatility).fit(X)
    assert (model.loglik_ > hl.AR().fit(X).loglik_ + 15).all()
    assert model.error_distribution_[0].var() == pytest.approx(1)


def test_garch_on_korean_cases_matches_the_reference():
    cases = data.korea()["confirmed"].diff()["2020-03-01":"2023-05-31"].clip(lower=0)
    z = np.log1p(cases).diff(7)
    fits = [hl.AR(15, "t", volatility=kind).fit(z[:-180]) for kind in (None, "garch")]
    covered = [metrics.coverage(z[-180:], *fit.predict_interval(z[-180:], 0.9)) for fit in fits]
    assert_allclose(covered, [0.95, 0.91], atol=0.021)
    assert_allclose([fit.score(z[-180:]) for fit in fits], [0.68, 0.93], atol=0.03)


@pytest.mark.parametrize("count", [30, 1500])
def test_empirical_errors_are_the_plain_kernel_estimate(count):
    sample = np.random.default_rng(1).gamma(2, size=count)
    points = stats.zscore(sample)
    width = 0.9 * min(stats.iqr(points) / 1.349, 1) * count**-0.2
    z = np.quantile(points, [0.05, 0.3, 0.6, 0.95])
    kernels = stats.norm.cdf(z[:, None], points / np.hypot(1, width), width).sum(axis=1)
    found = Empirical.from_sample(sample).cdf(sample.mean() + sample.std() * z)
    assert_allclose(found, (kernels + stats.t.cdf(z, 4)) / (count + 1), atol=2e-3)


def test_empirical_errors_follow_the_sample_and_have_tails():
    sample = np.random.default_rng(0).gamma(2, size=20_000)
    errors, x = Empirical.from_sample(sample), np.linspace(-30, 60, 400_001)
    assert_allclose(
        errors.ppf([0.2, 0.5, 0.9, 0.99]), stats.gamma(2).ppf([0.2, 0.5, 0.9, 0.99]), rtol=0.03
    )
    moments = [np.trapezoid(errors.pdf(x) * x**power, x) for power in range(3)]
    assert_allclose(moments, [1, sample.mean(), errors.var() + errors.mean() ** 2], rtol=1e-3)
    assert errors.logpdf(2 * sample.max()) > -25


@pytest.mark.slow
def test_parameter_uncertainty_restores_coverage_on_30_rows():
    paths = hl.AR.from_params([0.5, 0.3]).simulate(134, 600, 0)[:, 100:].T
    covered = {}
    for flag in (False, True):
        with pytest.warns(NonStationaryWarning):
            model = hl.AR(2, parameter_uncertainty=flag).fit(paths[:30])
        lower, upper = model.forecast_interval(4, n_paths=1024)
        covered[flag] = ((lower < paths[30:]) & (paths[30:] < upper)).mean(axis=1)
    assert (covered[False] < 0.925).all() and (
        (covered[True] > 0.92) & (covered[True] < 0.98)
    ).all()


def test_one_uncertain_step_is_the_textbook_prediction_interval():
    import statsmodels.api as sm

    y = hl.AR.from_params([0.5]).simulate(25, 1, 0)[0]
    peer = sm.OLS(y[1:], sm.add_constant(y[:-1])).fit().get_prediction([1, y[-1]])
    bounds = hl.AR(parameter_uncertainty=True).fit(y).forecast_interval(1)
    assert_allclose(np.ravel(bounds), peer.conf_int(obs=True)[0], rtol=0.01)


def test_uncertain_counts_are_wider_and_keep_their_mean():
    y = hl.INGARCH.from_params(20, 0.5, 0.3).simulate(30, 1, 0)[0]
    plain, wide = (hl.INGARCH(parameter_uncertainty=flag).fit(y) for flag in (False, True))
    assert_allclose(wide.forecast(4), plain.forecast(4))
    assert (wide.forecast_variance(4) > 1.03 * plain.forecast_variance(4)).all()


@pytest.mark.filterwarnings("ignore::harlearn.exceptions.NonStationaryWarning")
@pytest.mark.parametrize("model", [hl.HAR(), hl.VectorHAR((1, 14)), hl.INGARCH(9)])
def test_barely_more_rows_than_parameters_warns(model):
    with pytest.warns(DataWarning, match="fewer than 3 rows for each parameter"):
        model.fit(series()[:30])


@pytest.mark.parametrize("model", [hl.HAR, hl.PanelHAR])
@pytest.mark.parametrize("n_rows", [40, 120])
def test_newtons_steps_find_the_adaptive_scale_that_scipy_does(model, n_rows, monkeypatch):
    model = model((1, 3), season_length=7, n_harmonics=1, volatility="adaptive")
    with monkeypatch.context() as patched:
        patched.setattr("scipy.optimize.minimize", None)
        quick = model.fit(series()[:n_rows]).params_
    monkeypatch.setattr("harlearn._core.optimize.newton._MAX_STEPS", 0)
    assert_allclose(quick, model.fit(series()[:n_rows]).params_, rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_garch_follows_a_scale_that_dies_away_and_keeps_a_positive_constant(seed):
    sizes = np.geomspace(100, 0.1, 400)
    y = sizes * np.random.default_rng(seed).normal(size=400)
    model = hl.AR(volatility="garch").fit(y)
    assert model.converged_ and model.params_["omega"] > 0
    assert 0.05 < np.sqrt(model.forecast_variance(1).item()) < 0.4


@pytest.mark.parametrize("volatility", ["garch", "gjr"])
@pytest.mark.parametrize("errors", ["normal", "two-piece-normal"])
def test_many_step_variances_are_exact(volatility, errors):
    rng, y, variance = np.random.default_rng(0), np.zeros(800), 1.0
    for t, z in enumerate(
        np.where(rng.random(799) < 0.65, -1.2, 0.65) * np.abs(rng.normal(size=799)) + 0.44
    ):
        error = np.sqrt(variance) * z
        y[t + 1], variance = (
            0.4 * y[t] + error,
            0.1 + (0.05 + 0.1 * (error < 0)) * error**2 + 0.78 * variance,
        )
    steps = StandardScaler(), hl.Difference(), hl.AR(1, errors, volatility=volatility)
    model = hl.make_pipeline(*steps).fit(y.cumsum())
    exact = model.forecast_variance(6, random_state=1)
    assert_allclose(model.forecast_variance(6, random_state=2), exact, rtol=1e-12)
    assert_allclose(model.simulate(6, 200_000, 0).var(axis=0), exact, rtol=0.015)
