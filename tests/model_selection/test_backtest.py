import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import harlearn as hl
from harlearn import metrics
from harlearn.exceptions import NonStationaryWarning
from harlearn.model_selection import backtest, diebold_mariano
from tests.cases import every_model_in_full_runs, make, series


def by_hand(name, X, window, refit_every, step):
    rows = []
    for count, origin in enumerate(range(108, len(X), step)):
        if count % (refit_every or 1000) == 0:
            model = make(name).fit(X[origin - (window or origin) : origin])
        else:
            model.update(X[origin - step : origin])
        horizon = 3 if origin + 3 <= len(X) else 1
        mean, (lower, upper) = (
            model.forecast(horizon, n_paths=300),
            model.forecast_interval(horizon, n_paths=300),
        )
        quantiles = model.forecast_quantiles(horizon, metrics.WIS_LEVELS, n_paths=300)
        wis = metrics.weighted_interval_score(X.loc[mean.index], quantiles, average=False)
        for h in sorted({1, horizon}):
            for column in X:
                cells = [
                    table.loc[mean.index[h - 1], column] for table in (X, mean, lower, upper, wis)
                ]
                rows.append([X.index[origin - 1], mean.index[h - 1], h, column, *cells])
    names = ["origin", "time", "horizon", "series", "observed", "forecast", "lower", "upper", "wis"]
    return pd.DataFrame(rows, columns=names)


def check(name, window=None, refit_every=1, step=1, n_jobs=None):
    options = {"window": window, "refit_every": refit_every, "step": step}
    result = backtest(make(name), series(), 108, (1, 3), n_paths=300, n_jobs=n_jobs, **options)
    expected = by_hand(name, series(), **options)
    pd.testing.assert_frame_equal(result[expected.columns], expected, check_dtype=False)
    np.testing.assert_allclose(result.iloc[:, -3:].sum(axis=1), result["wis"], 1e-6, 1e-9)


@every_model_in_full_runs
def test_every_model_equals_the_loop_by_hand(name):
    check(name, refit_every=2, step=5)


@pytest.mark.parametrize("window", [None, 60])
@pytest.mark.parametrize("refit_every", [1, 5, None])
@pytest.mark.parametrize("n_jobs", [None, 2])
def test_every_schedule_equals_the_loop_by_hand(window, refit_every, n_jobs):
    check("pipeline-log", window, refit_every, n_jobs=n_jobs)


@pytest.mark.filterwarnings("ignore::harlearn.exceptions.FutureCovariateWarning")
def test_gaps_covariates_and_arrays():
    X = series()
    X.iloc[[99, 104], 0] = np.nan
    X = X.drop(X.index[110])
    model = hl.AR(exog=["b", "c"])
    result = backtest(model, X, "2021-05-11", (2,), refit_every=None, quantiles=[0.5])
    expected = model.fit(X[:100]).predict(X, horizon=2)["a"]
    assert result["origin"][0] == pd.Timestamp("2021-05-11")
    assert ((result["time"] - result["origin"]).dt.days == 2).all()
    assert_allclose(result["forecast"], expected[result["time"]])
    assert result["crps"].isna().equals(result["observed"].isna()) and "q0.5" in result
    dated, plain = (backtest(hl.AR(), x, 0.9) for x in (series()["a"], series()["a"].to_numpy()))
    assert_allclose(plain["crps"], dated["crps"])
    assert plain["time"].tolist() == list(range(108, 120))


def test_warnings_progress_and_mistakes(capsys):
    explosive = hl.AR.from_params([1.1]).simulate(60, 1, random_state=0)[0]
    with pytest.warns(NonStationaryWarning) as caught:
        backtest(hl.AR(), explosive, 55, n_jobs=2, progress=True)
    assert len(caught) == 1 and "5/5" in capsys.readouterr().err
    with pytest.raises(ValueError, match="initial=60 gives 60 training rows out of 60"):
        backtest(hl.AR(), explosive, 60)


def test_diebold_mariano():
    a, b = np.random.default_rng(0).gamma(2, size=(2, 80))
    paired = stats.ttest_rel(a, b, alternative="less")
    assert diebold_mariano(a, b, alternative="less")[:2] == pytest.approx(tuple(paired))
    hac = {"maxlags": 3, "kernel": "uniform", "use_correction": False}
    t = sm.OLS(a - b, np.ones(80)).fit(cov_type="HAC", cov_kwds=hac).tvalues[0]
    assert diebold_mariano(a, b, 4).statistic == pytest.approx(t * np.sqrt((81 - 8 + 12 / 80) / 80))
    assert diebold_mariano(a, a).p_value == 1


def test_diebold_mariano_holds_its_size_for_overlapping_forecasts():
    shocks = np.random.default_rng(0).normal(size=(600, 2, 203))
    losses = sum(shocks[..., lag : lag + 200] for lag in range(4)) ** 2
    sizes = [np.mean([diebold_mariano(a, b, h).p_value < 0.05 for a, b in losses]) for h in (1, 4)]
    assert sizes[0] > 0.15 and sizes[1] == pytest.approx(0.05, abs=0.03)
