"""Alarms, and tests for interventions."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from sklearn.base import clone

import harlearn as hl
from harlearn.diagnostics import alarms, intervention_test
from tests import data
from tests.cases import N_TRAIN, every_model_in_full_runs, fitted, series

pytestmark = pytest.mark.filterwarnings("ignore::harlearn.exceptions.LastRowsWarning")


def test_the_2011_outbreak_is_flagged_for_nine_weeks():
    table = data.read("ecoli_nrw")
    model = hl.INGARCH(family="negative-binomial").fit(table.cases[table.year < 2011])
    year = table.cases[table.year == 2011]
    found = alarms(model, year).set_index(table.week[year.index])
    assert found.alarm.loc[:35].loc[lambda x: x].index.tolist() == list(range(21, 30))
    assert found.threshold.loc[21:29].max() < 35 < model.predict_quantiles(year, 0.99).max().item()


@every_model_in_full_runs
def test_alarms_equal_a_loop_that_blanks_each_one(name):
    model, X = fitted(name), series().astype(float)
    X.iloc[N_TRAIN + 3 : N_TRAIN + 6, 1] *= 4
    X = X[: N_TRAIN + 9]
    found = alarms(model, X, 0.999)
    assert found["alarm"]["b"].iloc[N_TRAIN + 3]
    blanked = X.mask(found["alarm"])
    thresholds = model.predict_interval(blanked, 0.998)[1]
    assert_allclose(found["threshold"], thresholds, rtol=1e-6)
    assert found["alarm"].equals(thresholds < X)
    # Neither later rows, nor where X begins, change anything.
    part = alarms(model, X[N_TRAIN : N_TRAIN + 5], 0.999)
    assert_allclose(part["threshold"], found["threshold"][N_TRAIN : N_TRAIN + 5], rtol=1e-6)


@pytest.mark.parametrize(
    "truth",
    [
        hl.AR.from_params([0.6]),
        hl.INGARCH.from_params(200, 0.4, 0.3, family="negative-binomial", size=10),
    ],
    ids=["AR", "INGARCH"],
)
def test_alarms_start_at_their_nominal_rate(truth):
    flags = alarms(truth, truth.simulate(4000, 1, 0)[0], 0.95)["alarm"].to_numpy()
    assert 0.035 < flags[1:][~flags[:-1]].mean() < 0.065


def test_alarms_take_arrays_gaps_and_rows_newest_first():
    model, y = hl.AR().fit(series()["a"][:N_TRAIN]), series()["a"][N_TRAIN:].astype(float)
    y.iloc[4], y.iloc[8] = np.nan, 500
    table = alarms(model, y)
    assert table.columns.tolist() == ["observed", "expected", "threshold", "alarm"]
    assert table.alarm.iloc[8] and not table.alarm.iloc[4]
    assert alarms(model, y[::-1])[::-1].equals(table)
    assert alarms(model, y.to_numpy()).equals(table.reset_index(drop=True))
    with pytest.raises(ValueError, match="one number"):
        alarms(model, y, [0.9, 0.99])
    with pytest.raises(ValueError, match="aggregate"):
        alarms(hl.RealizedHAR((1,), aggregate=3).fit(series()["a"]), y)


#: From interv_detect in tscount 1.4.3, with init.method="firstobs". Its derivatives treat the
#: first rows differently, which moves the statistic by a few percent.
TSCOUNT = [
    (0, 1.0, 84, 42.194),
    (0, 0.8, 100, 62.134),
    (0, 0.0, 100, 84.555),
    (1, 1.0, 83, 30.979),
    (1, 0.8, 99, 50.038),
    (1, 0.0, 100, 94.567),
]


@pytest.mark.parametrize(("mean_lags", "decay", "when", "statistic"), TSCOUNT)
def test_campylobacter_agrees_with_tscount(mean_lags, decay, when, statistic):
    cases = data.read("campylobacter_quebec", index_col="period")["cases"]
    test = intervention_test(hl.INGARCH(1, mean_lags), cases, decay=decay, n_paths=19)
    assert (test.when, test.position, test.p_value) == (when, when - 1, 0.05)
    assert test.statistic == pytest.approx(statistic, rel=0.065)


@pytest.mark.parametrize("decay", [0, 0.7, 1])
def test_a_linear_model_equals_a_regression_at_each_date(decay):
    y = series()["a"][:50]
    plain = sm.OLS(y, sm.add_constant(y.shift()), missing="drop").fit()

    def with_effect(row):
        shape = np.r_[np.zeros(row), float(decay) ** np.arange(50 - row)]
        return sm.OLS(y, sm.add_constant(np.c_[y.shift(), shape]), missing="drop").fit()

    best = min(range(2, 50), key=lambda row: with_effect(row).ssr)
    test = intervention_test(hl.AR(), y, decay=decay, n_paths=1)
    assert test.when == y.index[best] and test.covariate[test.when] == 1
    assert test.effect == pytest.approx(with_effect(best).params.iloc[-1], rel=1e-6)
    assert test.statistic == pytest.approx(49 * (1 - with_effect(best).ssr / plain.ssr), rel=1e-6)
    at_date = intervention_test(hl.AR(), y, str(y.index[20].date()), decay, n_paths=1)
    refit = hl.AR(exog="intervention").fit(pd.concat([y, at_date.covariate], axis=1))
    assert at_date.position == 20 and at_date.effect == pytest.approx(refit.exog_coef_[0], rel=1e-6)


@pytest.mark.parametrize("link", ["identity", "log"])
def test_the_score_of_a_count_model_is_close_to_the_likelihood_ratio(link):
    settings = {"link": link, "exog": 1}
    truth = hl.INGARCH.from_params(
        *((4, 0.3, 0.4) if link == "identity" else (0.8, 0.3, 0.4)),
        exog_coef=[0.5 if link == "identity" else 0.04],
        **settings,
    )
    step = 1.0 * (np.arange(1500) >= 700)
    y = truth.simulate(1500, 1, 0, exog=step)[0].ravel()
    gain = hl.INGARCH(**settings).fit(np.c_[y, step]).loglik_ - hl.INGARCH(link=link).fit(y).loglik_
    test = intervention_test(hl.INGARCH(link=link), y, 700, n_paths=1)
    assert test.statistic == pytest.approx(2 * gain, rel=0.25)


@pytest.mark.parametrize(
    "model",
    [
        hl.make_pipeline(hl.LogDifference(), hl.AR(2)),
        hl.BayesianAR(1, "normal", n_draws=100, random_state=0),
        hl.HAR((1, 3), "t", season_length=7),
        hl.INGARCH(1, 0, family="zero-inflated-negative-binomial", link="log"),
    ],
    ids=["difference", "Bayesian", "t", "zeros"],
)
def test_a_shift_is_found_across_gaps(model):
    y = np.random.default_rng(0).poisson(np.repeat([40, 120], 60)).astype(float)
    y[[0, 30, 31, 100]] = np.nan
    with hl.exceptions.collected_warnings():
        test = intervention_test(clone(model), y, n_paths=19)
    assert (test.when, test.p_value) == (60, 0.05) and test.effect > 0


def test_intervention_refusals():
    X = series()
    for arguments, reason in [
        ((hl.AR(), X), "takes one series.*wald_test"),
        ((hl.AR(), X["a"], "1990-01-01"), "label of a row of X"),
        ((hl.AR(), X["a"].to_numpy(), 120), "from 0 to 119"),
        ((hl.AR(3), X["a"], X.index[1]), "the lags use up"),
        ((hl.AR(), X["a"], None, 1.5), "decay must be"),
        ((hl.ExponentialSmoothing(), X["a"]), "no fitted recursion"),
        ((hl.RealizedHAR(), X["a"]), "no fitted recursion"),
    ]:
        with pytest.raises(ValueError, match=reason):
            intervention_test(*arguments)
