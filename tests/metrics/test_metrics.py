import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit

import harlearn as hl
from harlearn import metrics
from tests.cases import N_TRAIN, every_model_in_full_runs, fitted, series


def test_ensemble_crps_matches_scoringrules(scoringrules):
    rng = np.random.default_rng(0)
    for samples in (rng.normal(size=(50, 7, 3)), rng.poisson(3, (51, 7, 3)).astype(float)):
        y = rng.poisson(2, (7, 3)).astype(float)
        peer = scoringrules.crps_ensemble(y, samples, m_axis=0, estimator="nrg", backend="numpy")
        assert_allclose(metrics.crps(y, samples, average=False), peer)


def test_the_weighted_interval_score_is_its_definition(scoringrules):
    rng, alpha = np.random.default_rng(0), np.array([0.1, 0.5])
    y, q = rng.normal(size=40), np.sort(rng.normal(size=(40, 5)), axis=1)
    parts = [
        scoringrules.interval_score(y, q[:, i], q[:, 4 - i], a, backend="numpy")
        for i, a in enumerate(alpha)
    ]
    expected = (np.abs(y - q[:, 2]) / 2 + alpha / 2 @ np.array(parts)) / 2.5
    levels = [0.05, 0.25, 0.5, 0.75, 0.95]
    assert_allclose(metrics.weighted_interval_score(y, q, levels, average=False), expected)
    assert_allclose(scoringrules.crps_quantile(y, q, np.array(levels), backend="numpy"), expected)
    with pytest.raises(ValueError, match="0.5 and pairs that sum to 1"):
        metrics.weighted_interval_score(y, q, [0.1, 0.2, 0.5, 0.6, 0.9])


@pytest.mark.parametrize("horizon", [1, 3])
def test_scorers_match_scoringrules_closed_forms(horizon, scoringrules):
    x = series()["a"] + 0.25
    model, test = hl.AR().fit(x[:N_TRAIN]), x[N_TRAIN:]
    c, (phi,), scale = model.intercept_, model.coef_, model.error_params_["scale"]
    powers = phi ** np.arange(horizon)
    mean = (c * powers.sum() + phi**horizon * x.shift(horizon))[N_TRAIN:].to_numpy()
    sd, y = scale * np.linalg.norm(powers), test.to_numpy()
    expected = {
        "log_score": scoringrules.logs_normal(y, mean, sd).mean(),
        "crps": scoringrules.crps_normal(y, mean, sd).mean(),
        "rmse": np.sqrt(np.mean((y - mean) ** 2)),
        "mae": np.abs(y - mean).mean(),
        "mape": np.abs(mean / y - 1).mean(),
        "rrse": np.sqrt(np.mean((y - mean) ** 2) / y.var()),
        "ssf": np.sum((y - mean) ** 2),
        "coverage": abs(np.mean(np.abs(y - mean) < stats.norm.ppf(0.975) * sd) - 0.95),
    }
    for name, loss in expected.items():
        score = metrics.make_scorer(name, horizon=horizon)(model, test)
        assert -score == pytest.approx(loss, rel=2e-4 if name == "crps" else 1e-9)


def test_count_scores_match_scoringrules(scoringrules):
    x = series()["a"]
    model, test = hl.INGARCH().fit(x[:N_TRAIN]), x[N_TRAIN:]
    mean, y = model.predict(test).to_numpy(), test.to_numpy()
    assert metrics.log_score(model, test) == pytest.approx(
        scoringrules.logs_poisson(y, mean).mean()
    )
    ranked = scoringrules.crps_poisson(y, mean).mean()
    assert -metrics.make_scorer("crps")(model, test) == pytest.approx(ranked, rel=1e-3)


def test_the_two_step_log_score_of_counts_is_the_sum_over_the_step_between():
    model, between = hl.INGARCH.from_params(2, 0.6).update([7]), np.arange(80)
    exact = stats.poisson.pmf(between, 2 + 0.6 * 7) @ stats.poisson.pmf(4, 2 + 0.6 * between)
    assert model.score_samples([9, 4], horizon=2)[1] == pytest.approx(np.log(exact), abs=0.02)


@every_model_in_full_runs
def test_every_scorer_takes_every_model_in_any_column_order(name):
    test = series()[N_TRAIN : N_TRAIN + 4]
    for metric in metrics.SCORER_NAMES:
        scorer = metrics.make_scorer(metric, horizon=2)
        score = scorer(fitted(name), test)
        assert -np.inf < score <= 0
        assert metric == "crps" or scorer(fitted(name), test.iloc[::-1, ::-1]) == pytest.approx(
            score
        )


@pytest.mark.slow
def test_a_search_needs_no_y_and_compares_counts_with_continuous_models():
    pipeline = hl.SeriesPipeline([("model", hl.AR())])
    grid = {"model": [hl.AR(fit_intercept=False), hl.INGARCH(1, 0, family="negative-binomial")]}
    scoring = metrics.make_scorer(metrics.crps, horizon=4)
    search = GridSearchCV(pipeline, grid, scoring=scoring, cv=TimeSeriesSplit(2), n_jobs=2)
    assert isinstance(search.fit(series()["a"]).best_params_["model"], hl.INGARCH)


def test_labels_are_matched_and_missing_cells_skipped():
    X = series()
    forecast = (X + np.array([1, 2, 3])).iloc[::-1, ::-1].copy()
    assert metrics.mae(X, forecast) == 2
    forecast["c"] = np.nan
    assert metrics.ssf(X, forecast) == 120 * 5 and metrics.coverage(X, X - 1, forecast - 2) == 0.5
    assert metrics.rrse(X, X * 0 + X.mean()) == pytest.approx(1)
    calls = {
        "different row labels": lambda: metrics.mae(X, X.shift(freq="D")),
        "have shape": lambda: metrics.rmse([1, 2], [1, 2, 3]),
        "none can be scored": lambda: metrics.mae([1], [np.nan]),
        "one is zero": lambda: metrics.mape([0, 1], [1, 1]),
        "metric must be one of": lambda: metrics.make_scorer("r2"),
    }
    for message, call in calls.items():
        with pytest.raises(ValueError, match=message):
            call()


def test_qlike_mase_and_a_function_of_ones_own():
    from sklearn.metrics import mean_pinball_loss, r2_score
    from sktime.performance_metrics.forecasting import mean_absolute_scaled_error

    train, test, model = series()[:N_TRAIN], series()[N_TRAIN:], fitted("HAR")
    predicted = model.predict(test)
    peer = np.mean(
        [mean_absolute_scaled_error(test[c], predicted[c], y_train=train[c], sp=7) for c in test]
    )
    assert -metrics.make_scorer("mase", season_length=7)(model, test) == pytest.approx(peer)
    from sklearn.metrics import mean_gamma_deviance

    cells = test.to_numpy().ravel(), predicted.to_numpy().ravel()
    assert metrics.qlike(test, predicted) == pytest.approx(mean_gamma_deviance(*cells) / 2)
    assert metrics.make_scorer(r2_score, greater_is_better=True)(model, test) == r2_score(*cells)
    median_loss = metrics.make_scorer(mean_pinball_loss, quantiles=[0.5])
    assert -median_loss(model, test) == pytest.approx(metrics.mae(test, predicted) / 2)
