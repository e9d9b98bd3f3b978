"""Means, variances and bounds in the original units."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.preprocessing import FunctionTransformer, PowerTransformer

import harlearn as hl
from harlearn import metrics
from harlearn.exceptions import NonStationaryWarning
from tests import data


def test_true_means_are_lognormal_at_every_step():
    y = np.exp(hl.AR.from_params([0.7]).simulate(300, 1, 0)[0])
    model = hl.make_pipeline(hl.VarianceStabilizer("log"), hl.AR(), point="mean").fit(y)
    truth = stats.lognorm(
        np.sqrt(model[-1].forecast_variance(5)), scale=np.exp(model[-1].forecast(5))
    )
    assert_allclose(model.forecast(5), truth.mean(), rtol=1e-5)
    assert_allclose(model.forecast_variance(5), truth.var(), rtol=5e-3)
    factor = np.exp(model.params_["scale"] ** 2 / 2)
    assert_allclose(model.predict(y), factor * np.exp(model[-1].predict(np.log(y))), rtol=1e-5)


def test_heavy_tails_are_cut_at_the_stated_quantiles():
    known = hl.AR.from_params([0.5], errors="t", error_params={"df": 2, "scale": 0.3})
    model = hl.SeriesPipeline.from_params(
        hl.VarianceStabilizer("log"), known, history=[1.0], point="mean"
    )
    values = np.exp(0.3 * stats.t(2).ppf(np.clip(metrics.crps_levels(100_000), 0.005, 0.995)))
    assert model.forecast(1)[0] == pytest.approx(values.mean(), rel=0.01)
    spreads = np.sqrt([model.forecast_variance(4, random_state=seed) for seed in range(3)])
    assert spreads[0, 0] == pytest.approx(values.std(), rel=0.03)
    assert (spreads.max(axis=0) < 2.5 * spreads.min(axis=0)).all()
    assert (spreads < 3 * model.forecast_interval(4)[1]).all()


@pytest.mark.slow
def test_true_means_lower_qlike_as_the_reference_has_it():
    from harlearn.model_selection import backtest

    found = {}
    for point in ("back-transformed", "mean"):
        model = hl.make_pipeline(hl.VarianceStabilizer("log"), hl.HAR(), point=point)
        options = {"step": 3, "window": 1000, "cumulative": "mean", "n_paths": 2, "progress": False}
        results = backtest(model, data.realized_variance(), 1002, (1, 5, 22), **options)
        found[point] = [
            metrics.qlike(t["observed"], t["forecast"]) for _, t in results.groupby("horizon")
        ]
    assert_allclose(
        list(found.values()), [[0.1268, 0.1166, 0.2170], [0.1203, 0.1029, 0.1788]], rtol=0.02
    )


def test_powers():
    x = np.array([0.0, 16, 81])
    assert_allclose(hl.VarianceStabilizer("fourth-root").fit_transform(x), [0, 2, 3])
    cube = hl.VarianceStabilizer(1 / 3, offset=1).fit(x)
    assert_allclose(cube.inverse_transform(cube.transform(x)), x, atol=1e-12)
    with pytest.raises(ValueError, match="'log' stands for 0"):
        hl.VarianceStabilizer(0).fit(x)


@pytest.mark.parametrize(
    "step",
    [
        hl.VarianceStabilizer("log1p"),
        hl.VarianceStabilizer("anscombe"),
        hl.VarianceStabilizer(0.25, offset=1),
        hl.LogDifference(offset=2),
        FunctionTransformer(np.log1p, np.expm1),
    ],
    ids=repr,
)
def test_a_series_with_no_negative_value_gets_no_negative_result(step):
    counts = np.random.default_rng(0).poisson(0.7, 200)
    model = hl.make_pipeline(step, hl.AR()).fit(counts)
    results = model.forecast_interval(3)[0], model.simulate(3), model.predict_interval(counts)[0]
    assert [np.nanmin(result) for result in results] == [0, 0, 0]
    assert model.fit(counts - 0.2).forecast_interval(3)[0].min() < 0


def test_an_infinite_bound_names_the_power_transform():
    y = np.exp(hl.AR.from_params([0.8]).simulate(1000, 1, 0)[0] * 0.6 - 0.5)
    with pytest.warns(NonStationaryWarning, match="power transform has a bounded range"):
        hl.make_pipeline(PowerTransformer(), hl.AR()).fit(y).predict_interval(y, 0.99)
