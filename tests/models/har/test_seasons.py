"""Built-in seasons, against sines made by hand."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import harlearn as hl
from harlearn.exceptions import DataWarning
from tests.cases import make, series


def with_waves(X, length=7.5):
    angles = 2 * np.pi * np.arange(len(X)) / length
    return X.assign(sine=np.sin(angles), cosine=np.cos(angles))


@pytest.mark.parametrize(
    "name",
    [
        "HAR",
        "AR",
        "AutoHAR",
        "VectorHAR",
        "BayesianHAR",
        "PanelHAR",
        "RegressorHAR",
        "pipeline-mean",
    ],
)
def test_a_season_equals_sines_by_hand_across_gaps_and_updates(name):
    X = series()
    by_hand, kept = with_waves(X), X.index.delete([30, 31, 95])
    steps = {"variancestabilizer__columns": list(X)} if hasattr(make(name), "steps") else {}
    ours = make(name, season_length=7.5, n_harmonics=1).fit(X.loc[kept[:88]])
    other = make(name, exog=["sine", "cosine"]).set_params(**steps).fit(by_hand.loc[kept[:88]])
    # A covariate is carried over a gap, where the season goes on, so the hand-made one has rows.
    blanked = by_hand.copy()
    blanked.iloc[[30, 31, 95], :3] = np.nan
    other.fit(blanked[:90]).update(blanked[90:110])
    ours.update(X.loc[kept[88:107]])
    assert_allclose(ours.forecast(9), other.forecast(9, by_hand[110:]), rtol=1e-6)
    assert_allclose(ours.predict(X[100:]), other.predict(by_hand[100:]), rtol=1e-6)


def test_a_short_whole_season_has_an_effect_for_each_step():
    rng = np.random.default_rng(0)
    for length in (4, 7):
        y = pd.Series(np.tile(rng.normal(size=length), 30) + rng.normal(size=30 * length))
        dummies = pd.get_dummies(y.index % length, dtype=float).iloc[:, 1:].add_prefix("d")
        by_hand = hl.AR(exog=list(dummies)).fit(dummies.assign(y=y))
        assert hl.AR(season_length=length).fit(y).loglik_ == pytest.approx(by_hand.loglik_)


def test_auto_grows_with_the_seasons_of_each_series():
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(300, 3)))
    X.iloc[:140, 1], X.iloc[:230, 2] = np.nan, np.nan
    model = hl.AR(season_length=52.18).fit(X)
    assert model.params_.filter(like="sin").count(axis=1).tolist() == [3, 2, 1]
    assert_allclose(model.forecast(5)[1], hl.AR(season_length=52.18).fit(X[1].dropna()).forecast(5))
    with pytest.warns(DataWarning, match="shorter than one season of 365.25"):
        assert hl.AR(season_length=(7, 365.25)).fit(X[0]).season_coef_.shape == (6,)


@pytest.mark.parametrize("kind", [hl.INGARCH, hl.AR])
def test_seasonal_coefficients_are_recovered(kind):
    first = (3, 0.4, 0.2) if kind is hl.INGARCH else ([0.4],)
    truth = kind.from_params(*first, season_coef=[0.3, -0.2], season_length=12.5)
    y = truth.simulate(4000, 1, 0)[0]
    model = kind(season_length=12.5, n_harmonics=1).fit(y)
    # The paths begin after the rows that a model with no data starts from.
    assert np.hypot(*model.season_coef_) == pytest.approx(np.hypot(0.3, 0.2), abs=0.05)


def test_one_seasonal_count_series_needs_no_geography():
    y, settings = series()["a"], {"windows": (1, 3), "season_length": 7, "n_harmonics": 2}
    single = hl.INGARCH(0, 0, family="negative-binomial-1", **settings).fit(y)
    assert hl.SpatialINGARCH(**settings).fit(y).loglik_ == pytest.approx(single.loglik_)
