"""Totals, thresholds and tidy tables."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import harlearn as hl
from harlearn import metrics
from harlearn.model_selection import backtest
from harlearn.process._dependence import Copula
from tests import data
from tests.cases import N_TRAIN, RING, every_model_in_full_runs, fitted, series


def correlated(n_rows, width, correlation, seed=0):
    rng = np.random.default_rng(seed)
    shocks = np.sqrt(correlation) * rng.normal(size=(n_rows, 1)) + np.sqrt(
        1 - correlation
    ) * rng.normal(size=(n_rows, width))
    for row in range(1, n_rows):
        shocks[row] += 0.5 * shocks[row - 1]
    return shocks


@every_model_in_full_runs
def test_the_table_agrees_with_the_other_methods_and_with_paths(name):
    model = fitted(name)
    table = model.forecast_table(
        3, 0.8, quantiles=[0.5], groups={"ab": ["a", "b"]}, thresholds=[30, 62.5]
    )
    assert list(table)[:4] == ["series", "time", "horizon", "forecast"]
    assert list(table)[4:] == ["lower_80", "upper_80", "q0.5", "above_30", "above_62.5"]
    wide = table.pivot(index="time", columns="series")
    assert wide.index.equals(model.forecast(3).index)
    assert_allclose(wide["forecast"], model.forecast(3).eval("ab = a + b").sort_index(axis=1))
    assert_allclose(wide["upper_80"][list("abc")], model.forecast_interval(3, 0.8)[1])
    paths = model.simulate(3, 10_000, 1)
    assert_allclose(wide["above_30"][list("abc")], (paths > 30).mean(axis=0), atol=0.03)
    assert_allclose(
        wide["above_62.5"]["ab"], (paths[..., :2].sum(axis=2) > 62.5).mean(axis=0), atol=0.03
    )
    totals = model.forecast_table(3, 0.8, cumulative="mean", groups="total").iloc[-1]
    assert totals["upper_80"] == pytest.approx(
        np.quantile(paths.sum(axis=(1, 2)) / 3, 0.9), rel=0.02
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("n_rows", "width", "correlation"),
    [(2000, 2, 0.4), (400, 30, 0.3), (150, 2000, 0.02), (300, 20, 0)],
)
@pytest.mark.filterwarnings("ignore::harlearn.exceptions.NonStationaryWarning")
def test_a_total_has_its_true_spread(n_rows, width, correlation):
    model = hl.AR().fit(correlated(n_rows, width, correlation))
    total = model.forecast_table(3, 0.9, groups="total", n_paths=2000).query("series == 'total'")
    variance = width * (1 + (width - 1) * correlation) * np.cumsum(0.25 ** np.arange(3))
    covered = (
        2 * stats.norm.cdf((total["upper_90"] - total["lower_90"]) / 2 / np.sqrt(variance)) - 1
    )
    assert_allclose(covered, 0.9, atol=0.035)


def test_unrelated_series_stay_so_and_blocks_are_found():
    rng = np.random.default_rng(0)
    for shape in [(40, 500), (500, 40), (60, 3)]:
        loadings = Copula.fit(rng.normal(size=shape)).loadings[1]
        assert np.abs(loadings @ loadings.T).mean() < 0.02
    blocks = np.hstack([correlated(600, 4, 0.6, seed) for seed in (1, 2)]) * [
        1,
        1,
        1,
        -1,
        1,
        1,
        1,
        1,
    ]
    found = np.corrcoef(hl.AR().fit(blocks).simulate(1, 20_000, 0)[:, 0].T)
    assert_allclose(found[0], [1, 0.6, 0.6, -0.6, 0, 0, 0, 0], atol=0.09)


def test_shared_shocks_keep_counts_whole_and_each_margin():
    counts = np.random.default_rng(0).poisson(np.exp(1 + 0.5 * correlated(300, 4, 0.8)))
    model = hl.INGARCH(family="negative-binomial").fit(counts)
    paths = model.simulate(2, 40_000, 0)
    assert (paths % 1 == 0).all() and np.corrcoef(paths[:, 0].T)[0, 1] > 0.15
    assert_allclose(
        (paths[:, 0] <= 3).mean(axis=0), model.predict_cdf(np.full((1, 4), 3))[0], atol=0.01
    )


def test_shared_shocks_reach_a_coupled_models_own_intervals():
    model = hl.STARMA(ma=(), weights=RING).fit(correlated(500, 3, 0.8) @ (np.eye(3) + 0.3 * RING))
    assert_allclose(model.simulate(4, 50_000, 0).var(axis=0), model.forecast_variance(4), rtol=0.03)


@pytest.mark.parametrize(
    ("kind", "horizon"),
    [("counts", 1), ("counts", 4), ("starma", 1), ("starma", 4)],
)
@pytest.mark.slow
def test_the_chickenpox_total_is_covered(kind, horizon):
    from sklearn.preprocessing import StandardScaler

    counts, geography = data.chickenpox()
    model = hl.SpatialINGARCH(geography=geography, season_length=52)
    if kind == "starma":
        model = hl.make_pipeline(
            hl.VarianceStabilizer(), StandardScaler(), hl.STARMA(geography=geography)
        )
    options = {
        "refit_every": None,
        "coverage": 0.9,
        "groups": "total",
        "n_paths": 4000,
        "progress": False,
    }
    total = backtest(model, counts, len(counts) - 104, (horizon,), **options).query(
        "series == 'total'"
    )
    assert metrics.coverage(total["observed"], total["lower"], total["upper"]) >= 0.83


def test_bad_groups():
    for groups, message in [
        ({"north": ["a", "z"]}, "'north' names the unknown series 'z'"),
        ({"a": ["b", "c"]}, "'a' clashes with a series"),
        ({"north": ["a", "a"]}, "each only once"),
        (["a", "b"], "'total', or a dict"),
    ]:
        with pytest.raises(ValueError, match=message):
            fitted("HAR").forecast_table(2, groups=groups)


def test_several_horizons_in_one_call():
    model, test = fitted("HAR"), series()[N_TRAIN:]
    for call in (
        model.predict,
        model.score_samples,
        lambda X, **k: model.predict_interval(X, **k)[1],
        lambda X, **k: model.predict_quantiles(X, [0.1, 0.9], **k),
    ):
        both = call(test, horizon=[1, 5])
        five = both[5] if both.columns.nlevels == 1 else both.xs(5, axis=1, level="horizon")
        assert_allclose(five, call(test, horizon=5))
        assert_allclose(
            call(test.to_numpy(), horizon=[1, 5])[..., 1], call(test.to_numpy(), horizon=5)
        )


def test_a_shared_shock_that_lasts_widens_later_totals():
    rng = np.random.default_rng(0)
    lasting = np.convolve(rng.normal(size=1003), np.ones(4) / 2, "valid")[:, None]
    first, later = Copula.fit((0.4 * lasting + rng.normal(size=(1000, 30))) / 1.077).loadings
    assert (first @ first.T).mean() == pytest.approx(0.16 / 1.16, abs=0.03)
    assert (later @ later.T).mean() == pytest.approx(0.44 / 1.44, abs=0.05)


def test_a_total_follows_the_large_series_that_move_together():
    """Among many small ones that do not, which an average over the series would listen to."""
    sizes = np.r_[np.full(4, 100.0), np.ones(36)]
    later = np.hstack([correlated(100, 4, 0.9, seed=1), correlated(100, 36, 0, seed=2)]) * sizes
    model = hl.AR().fit(correlated(300, 40, 0) * sizes).update(later)
    spread = model.simulate(1, 4000, 0).sum(axis=2).std()
    assert spread == pytest.approx(100 * np.sqrt(4 + 12 * 0.9), rel=0.2)  # apart, it is 200


def test_a_total_widens_once_the_series_move_together_and_narrows_again():
    apart, together = correlated(400, 20, 0), correlated(60, 20, 0.5, seed=1)
    model = hl.AR().fit(apart[:300])

    def spread():
        return model.simulate(1, 4000, 0).sum(axis=2).std()

    assert spread() == pytest.approx(np.sqrt(20), rel=0.1)
    own = model.update(together).forecast_variance(1)
    assert spread() == pytest.approx(np.sqrt(20 * (1 + 19 * 0.5)), rel=0.3)
    assert_allclose(model.simulate(1, 4000, 0).var(axis=0), own, rtol=0.1)
    model.update(correlated(100, 20, 0, seed=2))
    assert spread() == pytest.approx(np.sqrt(20), rel=0.1)
