"""Every candidate of a search is scored on the same rows, in the same units."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import harlearn as hl
from tests.cases import N_TRAIN, every_model, fitted, floats, series, tags

COUNTS = np.random.default_rng(0).negative_binomial(0.3, 0.4, 200)
CANDIDATES = [
    hl.AR(),
    hl.AR(errors="two-piece-normal"),
    hl.BayesianAR(errors="normal", n_draws=100, random_state=0),
    hl.make_pipeline(hl.VarianceStabilizer(), hl.AR()),
    hl.make_pipeline(hl.LogDifference(offset=1), hl.AR(volatility="garch")),
    hl.Naive(),
]


@pytest.mark.filterwarnings("ignore::harlearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("model", CANDIDATES, ids=repr)
@pytest.mark.parametrize("horizon", [1, 2])
def test_on_counts_the_probabilities_sum_to_one(model, horizon):
    model.fit(COUNTS)
    scores = [
        model.score_samples([1] * (horizon - 1) + [k], horizon=horizon)[-1] for k in range(60)
    ]
    assert np.exp(scores).sum() == pytest.approx(1, abs=2e-3)


def test_a_probability_is_the_normal_mass_even_far_out():
    model = hl.AR().fit(COUNTS)
    normal = stats.norm(model.forecast(1)[0], model.params_["scale"])
    assert model.score([0]) == pytest.approx(normal.logcdf(0.5))
    assert model.score([2]) == pytest.approx(np.log(normal.cdf(2.5) - normal.cdf(1.5)))
    assert model.score([80]) == pytest.approx(normal.logsf(79.5))


@every_model
def test_every_observed_row_after_a_gap_is_scored(name):
    test = series()[N_TRAIN + 4 :]
    test = test.mask(np.isin(np.arange(len(test)), [3, 9, 10])[:, None] & np.ones(3, bool))
    scores = fitted(name).score_samples(test)
    assert np.array_equal(np.isfinite(scores), test["a"].notna())
    blank = series()[N_TRAIN:95] * np.nan
    spread = floats(np.subtract(*fitted(name).predict_interval(blank, 0.8)[::-1]))
    assert not tags(name).widens_after_gaps or (spread[-1].sum() > 1.02 * spread[0].sum())


@pytest.mark.parametrize(
    "steps", [[], [hl.Difference()], [hl.LogDifference(), hl.Difference(3)]], ids=repr
)
def test_after_a_gap_a_row_has_the_score_of_a_forecast_over_it(steps):
    y = series()["a"] + 0.25
    model = hl.make_pipeline(*steps, hl.AR(2)).fit(y[:90])
    for gap in (1, 4):
        after = model.score_samples(y[90 + gap :]).iloc[0]
        assert after == pytest.approx(model.score_samples(y[90:], horizon=gap + 1).iloc[gap])


@pytest.mark.parametrize(
    ("truth", "steps"),
    [
        (hl.AR.from_params([0.6, 0.3]), [hl.Difference(2)]),
        (hl.INGARCH.from_params(9, 0.6, 0.3), []),
        (hl.INGARCH.from_params(9, 0.6, 0.3), [hl.Difference()]),
    ],
)
def test_errors_around_scattered_gaps_have_their_stated_variance(truth, steps):
    model = hl.SeriesPipeline.from_params(
        *steps, truth, history=[90.0, 180, 270, 360, 450] if steps else [90.0]
    )
    y = model.simulate(6000, 1, 0)[0]
    holed = np.where(np.random.default_rng(0).random(len(y)) < 0.3, np.nan, y)
    squares = (y - model.predict(holed)) ** 2 / model.predict_variance(holed)
    assert np.nanmean(squares[1:][np.isnan(holed[:-1])]) == pytest.approx(1, abs=0.12)


@pytest.mark.parametrize("errors", ["normal", "t"])
def test_a_batchs_many_step_score_is_the_sum_of_its_series(errors):
    X = series() + 0.25
    batch = hl.AR(errors=errors).fit(X[:90]).score_samples(X[90:95], horizon=4)
    alone = [hl.AR(errors=errors).fit(X[c][:90]).score_samples(X[c][90:95], horizon=4) for c in X]
    assert_allclose(batch, sum(alone))
