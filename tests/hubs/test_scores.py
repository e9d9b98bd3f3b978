"""Scoring submissions beside backtests."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import harlearn as hl
from harlearn import metrics
from harlearn.exceptions import DataWarning
from harlearn.hubs import Vintages, score_hubverse, to_hubverse
from harlearn.model_selection import backtest, leaderboard
from harlearn.plotting import plot_backtest, plot_revisions
from tests import data
from tests.hubs.tables import WEEKS, releases, truth, vintages

X = truth()
PARTS = ["overprediction", "underprediction", "dispersion"]


def submitted(n_rows, frame=X, **settings):
    forecast = hl.Naive().fit(frame[:n_rows]).forecast_distribution(3)
    date = frame.index[n_rows]
    return to_hubverse(forecast, date, "cases", **settings)


ROWS = submitted(30)


def test_the_parts_are_those_of_the_interval_scores():
    rng = np.random.default_rng(0)
    y, quantiles = rng.normal(size=50), np.sort(rng.normal(size=(50, 23)))
    expected = np.array([quantiles[:, 11] - y, y - quantiles[:, 11], 0 * y]).clip(0) / 2
    for place, level in enumerate(metrics.WIS_LEVELS[:11]):
        lower, upper = quantiles[:, place], quantiles[:, -1 - place]
        expected += np.array([lower - y, y - upper, level * (upper - lower)]).clip(0)
    parts = metrics.wis_parts(y, quantiles, average=False)
    assert_allclose([parts[name] for name in PARTS], expected / 11.5, atol=1e-12)
    total = sum(metrics.wis_parts(y, quantiles).values())
    assert total == pytest.approx(metrics.weighted_interval_score(y, quantiles))


@pytest.mark.parametrize(
    "index",
    [
        WEEKS,
        WEEKS.to_period("W-SAT"),
        WEEKS.tz_localize("US/Eastern"),
        pd.date_range("2020-01-31", periods=40, freq="ME"),
        pd.date_range("2020-01-01", periods=40, freq="MS"),
        pd.date_range("2020-01-01", periods=40),
    ],
)
def test_our_own_submissions_score_as_our_backtest(index):
    frame = X.set_axis(index)
    scores = score_hubverse([submitted(n_rows, frame) for n_rows in range(35, 40)], frame)
    results = backtest({"submission": hl.Naive()}, frame, 35, 3, quantiles=0.5)
    results["forecast"] = results["q0.5"]
    assert_frame_equal(scores, results[scores.columns], check_dtype=False)


def test_files_and_folders_stand_beside_a_backtest(tmp_path):
    for team, factor in {"a-high": 1.3, "b-low": 0.7}.items():
        (tmp_path / team).mkdir()
        for n_rows in range(25, 36):
            rows = submitted(n_rows)
            rows["value"] *= factor
            path = tmp_path / team / f"{WEEKS[n_rows].date()}-{team}"
            if n_rows % 2:
                rows.to_csv(path.with_suffix(".csv"), index=False)
            else:
                rows.to_parquet(path.with_suffix(".parquet"))
    published = vintages(releases(X))
    scores = score_hubverse(tmp_path, published)
    results = pd.concat([backtest(hl.Naive(), published, 20, 3), scores])
    board = leaderboard(results, baseline="model")
    assert board.index[0] == "model" and (board["p_value"][1:] < 0.01).all()
    assert board.loc[["a-high", "b-low"], PARTS].idxmax(axis=1).tolist() == PARTS[:2]
    assert_allclose(board[PARTS].sum(axis=1), board["wis"])
    labels = plot_backtest(results)[0].get_legend_handles_labels()[1]
    assert labels == ["model", "a-high", "b-low", "observed"]


@pytest.mark.parametrize(
    "rows",
    [
        ROWS.astype(str),
        ROWS.astype({"location": int}),
        ROWS.sample(frac=1, random_state=0),
        ROWS.drop(columns="horizon"),
        ROWS.drop(columns=["target_end_date", "target"]),
        ROWS.rename(columns={"reference_date": "origin_date", "target_end_date": "target_date"}),
        pd.concat([ROWS, ROWS[:23].assign(location="US"), ROWS[:1].assign(output_type="mean")]),
        pd.concat([ROWS, ROWS[:23].assign(horizon=-1, target_end_date=WEEKS[29].date())]),
        submitted(30, n_samples=5),
    ],
)
def test_other_spellings_score_alike(rows):
    assert_frame_equal(score_hubverse(rows, X), score_hubverse(ROWS, X))


def test_samples_names_targets_and_first_horizons():
    expected = score_hubverse(ROWS, X)
    drawn = submitted(30, quantiles=(), n_samples=4000).assign(model_id="team")
    scores = score_hubverse([drawn, ROWS.assign(target="deaths")], X, target="cases")
    assert set(scores["model"]) == {"team"}
    assert_allclose(scores["wis"], expected["wis"], rtol=0.08)
    from_one = ROWS.assign(horizon=ROWS["horizon"] + 1, reference_date=WEEKS[29])
    assert_frame_equal(score_hubverse(from_one, X, first_horizon=1), expected)


def test_doubtful_comparisons_are_said():
    with pytest.warns(DataWarning, match="other quantiles than the hubs' 23"):
        scores = score_hubverse(submitted(30, quantiles=[0.1, 0.5, 0.9]), X, coverage=0.8)
    assert len(scores) == 9
    with pytest.warns(DataWarning, match="'06' are not among the observed.*'CA' have no"):
        assert len(score_hubverse(ROWS, X.rename(columns={"06": "CA"}))) == 6


@pytest.mark.parametrize(
    ("rows", "observed", "message"),
    [
        (ROWS, X[:30], "No forecast has an observed value"),
        (ROWS, X.set_axis(list("abc"), axis=1), "by the hub's codes"),
        (ROWS, releases(X).rename(columns={"site": "location"}), "Vintages or long_to_wide"),
        (ROWS, X.reset_index(drop=True), "needs dates"),
        ([ROWS, ROWS], X, "twice"),
        ([ROWS, ROWS.assign(target="deaths")], X, r"which of \['cases', 'deaths'\]"),
        (ROWS.drop(3), X, "pairs that sum to 1"),
        (ROWS.assign(value=np.nan), X, "no finite numbers"),
        (ROWS.drop(columns="location"), X, "need the column"),
        (X, X, "not in the hubverse layout"),
        ([], X, "no quantiles or samples"),
    ],
)
def test_bad_input_is_named(rows, observed, message):
    with pytest.raises(ValueError, match=message):
        score_hubverse(rows, observed)


def test_the_hubs_ensemble_gets_its_published_scores():
    path = data.shared_path("covidhub/2026-01-10-CovidHub-ensemble.csv")
    table = pd.read_parquet(data.shared_path("covidhub/time-series.parquet"))
    table = table.query("target == 'wk inc covid hosp' and location != 'US'")
    scores = score_hubverse(path, Vintages(table, "target_end_date", "location", "observation"))
    assert len(scores) == 52 * 4
    assert leaderboard(scores).loc["CovidHub-ensemble", "wis"] == pytest.approx(31.720, abs=5e-4)


def test_the_plot_of_revisions_shows_the_pattern():
    shares = [[0.6, 0.8, 1], [0.9, 0.95, 1]]
    ax = plot_revisions(vintages(releases(X, shares)))
    assert ax.get_legend_handles_labels()[1] == ["each series", "common", "01"]
    assert_allclose(ax.lines[-1].get_ydata(), [60, 90, 100], atol=0.2)
    flat = plot_revisions(vintages(releases(X)), WEEKS[20], series="02")
    assert_allclose(flat.lines[-1].get_ydata(), 100)


def test_a_file_that_cannot_be_read_is_named(tmp_path):
    ROWS.to_csv(tmp_path / "2024-08-03-a-b.csv", encoding="utf-16")
    with pytest.raises(ValueError, match="2024-08-03-a-b.csv cannot be read.*UTF-8"):
        score_hubverse(tmp_path, X)
