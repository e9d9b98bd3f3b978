"""sample_weight on the linear models."""

import numpy as np
import pandas as pd
import pytest
import sklearn
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize, stats
from sklearn.base import clone
from sklearn.metrics import check_scoring
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit

import harlearn as hl

RNG = np.random.default_rng(0)
DAYS = pd.date_range("2020", periods=300)
Y = pd.Series(hl.AR.from_params([0.6], 8, errors="t").simulate(300, 1, 0)[0], DAYS, name="y")
W = pd.Series(RNG.gamma(2, size=300), DAYS)
PAIR = pd.DataFrame({"y": Y, "z": Y.shift().bfill() + RNG.normal(size=300)})


@pytest.mark.parametrize("model", [hl.HAR((1, 5)), hl.RealizedHAR((1, 5)), hl.VectorHAR((1, 5))])
def test_least_squares_matches_statsmodels(model):
    X = PAIR if isinstance(model, hl.VectorHAR) else PAIR[["y"]]
    windows = [X[name].rolling(n).mean().shift() for name in X for n in (1, 5)]
    oracle = sm.WLS(Y[5:], sm.add_constant(np.transpose(windows))[5:], W[5:])
    fitted = clone(model).fit(X, sample_weight=7 * W)
    count = 1 + len(windows)
    assert_allclose(fitted.params_[:count], oracle.fit().params)
    assert_allclose(fitted.bse_[:count], oracle.fit().bse)
    assert_allclose(fitted.standard_errors("white")[:count], oracle.fit(cov_type="HC0").bse)


def test_heavy_tails_maximise_the_weighted_likelihood():
    weights = (W[1:] / W[1:].mean()).to_numpy()

    def loss(p):
        return -weights @ stats.t.logpdf(Y[1:], p[3], p[0] + p[1] * Y[:-1].to_numpy(), p[2])

    model = hl.AR(errors="t").fit(Y, sample_weight=W)
    best = optimize.minimize(loss, model.params_ * 1.02, method="Nelder-Mead")
    assert model.loglik_ == pytest.approx(-best.fun, abs=1e-3)
    hessian = sm.tools.numdiff.approx_hess(model.params_.to_numpy(), loss)
    assert_allclose(model.bse_, np.sqrt(np.diag(np.linalg.inv(hessian))), rtol=0.01)


@pytest.mark.parametrize(
    "model",
    [
        hl.AR(),
        hl.AR(errors="two-piece-t"),
        hl.AR(errors="two-piece-t", method="stepwise"),
        hl.AR(errors="empirical"),
        hl.AR(errors="t", volatility="gjr"),
        hl.AR(parameter_uncertainty=True),
        hl.AutoHAR(2, 6),
        hl.VectorHAR((1,)),
        hl.RealizedHAR((1, 3), weights="variance"),
    ],
)
@pytest.mark.parametrize("has_gap", [False, True])
def test_rows_with_no_weight_are_as_if_cut_off(model, has_gap):
    X = PAIR.mask((DAYS[50] == DAYS)[:, None] & np.array([has_gap, False]))
    cut = clone(model).fit(X[:200])
    weighted = clone(model).fit(X, sample_weight=3.0 * (np.arange(300) < 200))
    assert_allclose(weighted.params_, cut.params_, rtol=2e-3, atol=2e-4)
    assert_allclose(weighted.loglik_, cut.loglik_, atol=1e-3)
    assert_allclose(weighted.nobs_, cut.nobs_)


def test_weights_follow_their_rows():
    expected = hl.AR(robust=True).fit(Y.drop(DAYS[9]), sample_weight=W.drop(DAYS[9]).to_numpy())
    backwards = Y.drop(DAYS[9])[::-1]
    for weights in (W, W[backwards.index].to_numpy(), W.mask(DAYS[0] == DAYS)):
        assert hl.AR(robust=True).fit(backwards, None, weights).params_.equals(expected.params_)
    assert expected.coef_ != hl.AR(robust=True).fit(backwards).coef_


@pytest.mark.parametrize("is_routed", [False, True])
def test_weights_pass_through_pipelines_and_searches(is_routed):
    def by_hand(rows):
        return hl.AR().fit(np.log(Y[rows]), sample_weight=W[rows])

    with sklearn.config_context(enable_metadata_routing=is_routed):
        model = hl.AR()
        if is_routed:
            model.set_fit_request(sample_weight=True).set_score_request(sample_weight=True)
        pipeline = hl.make_pipeline(hl.VarianceStabilizer("log"), model)
        given = {"sample_weight" if is_routed else "ar__sample_weight": W}
        search = GridSearchCV(pipeline, {"ar__lags": [1]}, cv=TimeSeriesSplit(2)).fit(Y, **given)
        assert_allclose(search.best_estimator_.params_, by_hand(slice(None)).params_)
        scores = by_hand(slice(200)).score_samples(np.log(Y[200:])) - np.log(Y[200:])
        # In scikit-learn 1.6 the default scorer has its own requests, and sees none in a pipeline.
        is_scored = is_routed and not hasattr(check_scoring(pipeline), "set_score_request")
        expected = np.average(scores, weights=W[200:] if is_scored else None)
        assert search.cv_results_["split1_test_score"][0] == pytest.approx(expected)
        inner = GridSearchCV(model, {"lags": [1]}, cv=TimeSeriesSplit(2))
        outer = hl.make_pipeline(hl.VarianceStabilizer("log"), inner)
        outer.fit(Y, **{"sample_weight" if is_routed else "gridsearchcv__sample_weight": W})
        assert_allclose(outer.params_, search.best_estimator_.params_)


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (W[1:].to_numpy(), "X has 300 rows"),
        (-W, "not negative"),
        (W.mask(W > 5), "finite"),
        (0 * W, "all zero"),
        (np.arange(300) < 3, "too short"),
        (["a"] * 300, "must hold numbers"),
    ],
)
def test_bad_weights_are_named(weights, message):
    with pytest.raises(ValueError, match=message):
        hl.AR().fit(Y, sample_weight=weights)


def test_a_pipeline_says_if_its_model_takes_no_weights():
    with pytest.raises(TypeError, match="Only the linear models"):
        hl.make_pipeline(hl.Difference(), hl.Naive()).fit(Y, naive__sample_weight=W)
