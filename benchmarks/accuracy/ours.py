"""harlearn's entry: one search over a fixed menu of models, on the training part only."""

import numpy as np
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.preprocessing import StandardScaler

import harlearn as hl
from benchmarks.accuracy.tasks import HORIZONS, LEVELS
from harlearn.metrics import make_scorer
from harlearn.model_selection import backtest


def menu(task):
    """Grids over the steps of a pipeline. The same rule builds it for every data set."""
    season, nb = task.season, ["negative-binomial", "negative-binomial-1"]
    windows = [(1, 5, 22), (1, 2, 5, 22, 66)] if season == 1 else [(1, 4), (1, 2, 4, season)]
    errors = {"model__errors": ["normal", "t", "two-piece-t"]}
    log = hl.VarianceStabilizer("log1p" if task.is_counts else "log")
    grids = [{"first": [log], "model": [hl.HAR()], "model__lags": windows, **errors}]
    if 1 < season < 52:
        seasonal_lags = [(1, 2, season - 1, season, season + 1), 2 * season + 1]
        steps = {"first": [log], "second": ["passthrough", hl.Difference(season)]}
        grids.append({**steps, "model": [hl.AR()], "model__lags": seasonal_lags, **errors})
    if not task.is_counts:
        return grids
    links = {"model__family": nb, "model__link": ["identity", "log"]}
    grids.append(
        {"model": [hl.INGARCH()], "model__obs_lags": [1, 2, (1, season, season + 1)], **links}
    )
    geography = task.geography or hl.Geography([[0]])
    spatial = hl.SpatialINGARCH(geography=geography, season_length=season)
    grids.append(
        {"model": [spatial], "model__mean_lags": [0, 1], "model__n_harmonics": [0, 2, 4], **links}
    )
    if task.geography:
        starma = [hl.STARMA(geography=geography), hl.STARMA((1, 1), geography=geography)]
        grids.append({"first": [log], "second": [StandardScaler()], "model": starma})
    return grids


def forecast(task):
    """Return a description of the chosen model, and its quantiles."""
    pipeline = hl.SeriesPipeline(
        [("first", "passthrough"), ("second", "passthrough"), ("model", hl.HAR())]
    )
    folds = TimeSeriesSplit(3, test_size=task.n_train // 8)
    search = GridSearchCV(pipeline, menu(task), scoring=make_scorer("wis"), cv=folds, n_jobs=-1)
    best = search.fit(task.X[: task.n_train]).best_estimator_
    results = backtest(
        best,
        task.X,
        task.n_train,
        HORIZONS,
        refit_every=None,
        quantiles=LEVELS,
        n_jobs=-1,
        progress=False,
    )
    shape = len(task.origins), len(HORIZONS), task.X.shape[1], len(LEVELS)
    quantiles = results[[f"q{level:g}" for level in LEVELS]].to_numpy().ravel()[: np.prod(shape)]
    return f"`{best.summary().title}`", quantiles.reshape(shape)
