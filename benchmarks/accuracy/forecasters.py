"""Each forecaster: from a task and what is known, to steps x series x levels of quantiles."""

import warnings
from functools import partial

import numpy as np

import harlearn as hl
from benchmarks import r
from benchmarks.accuracy.tasks import HORIZON, LEVELS

_WIDTHS = [round(100 * (1 - 2 * level)) for level in LEVELS if level < 0.5]


def ours(model, task, X):
    quantiles = model.fit(X).forecast_quantiles(HORIZON, LEVELS)
    return quantiles.to_numpy().reshape(HORIZON, X.shape[1], -1)


def _complete(X):
    """The peers take no missing values."""
    return X.ffill().bfill().to_numpy(float)


def statsforecast(kind, task, X):
    from statsforecast import models

    offset, season = float(task.is_counts), task.season
    Y = _complete(X) + offset
    # A share can be zero, which has no log.
    Z, waves = np.log(np.maximum(Y, Y[Y > 0].min() / 2)), None
    # Seasonal forms of a long period are impractical, so ARIMA gets harmonics and ETS goes without.
    if kind == "AutoARIMA" and season > 1:
        orders = np.arange(1, int(np.clip(len(X) // season - 1, 1, 3)) + 1)
        angles = 2 * np.pi / season * np.outer(np.arange(len(X) + HORIZON), orders)
        waves = np.hstack([np.sin(angles), np.cos(angles)])
    model = {
        "AutoETS": lambda: models.AutoETS(season_length=season if season <= 24 else 1),
        "AutoARIMA": lambda: models.AutoARIMA(max_p=3, max_q=1, nmodels=8, approximation=True),
        "MSTL": lambda: models.MSTL(season) if 1 < season < len(X) / 2 else models.AutoETS(),
    }[kind]()
    known = () if waves is None else (waves[: len(X)], waves[len(X) :])
    names = [f"lo-{w}" for w in _WIDTHS] + ["mean"] + [f"hi-{w}" for w in _WIDTHS[::-1]]
    blank = dict.fromkeys(names, np.full(HORIZON, np.nan))  # for a site that has never reported
    forecasts = [
        blank if np.isnan(z).all() else model.forecast(z, HORIZON, *known, level=_WIDTHS)
        for z in Z.T.copy()
    ]
    return (
        np.exp(np.transpose([[f[name] for name in names] for f in forecasts], (2, 0, 1))) - offset
    )


def tscount(task, X):
    """tscount estimates a negative binomial INGARCH(1, 1); harlearn simulates its forecasts."""
    code = """apply(y, 2, function(counts) tryCatch({
      fit <- tsglm(counts, model = list(past_obs = 1, past_mean = 1), distr = "nbinom")
      c(coef(fit), if (fit$distr == "nbinom") fit$distrcoefs else 1e9)
    }, error = function(e) c(mean(counts), 0, 0, 1e9)))"""
    Y, results = _complete(X), []
    for y, (intercept, *slopes, size) in zip(Y.T, r.run("tscount", code, y=Y).reshape(-1, 4)):
        model = hl.INGARCH.from_params(
            max(intercept, 1e-9), *slopes, family="negative-binomial", size=size
        )
        results.append(model.update(y).forecast_quantiles(HORIZON, LEVELS))
    return np.stack(results, axis=1)


def hhh4(task, X):
    Y = _complete(X)
    code = f"""{r.HHH4}
    shares <- links / pmax(rowSums(links), 1)  # an island has no neighbours to normalise over
    control$ne <- if (any(links > 0)) list(f = ~ 1, weights = shares)
    fit <- hhh4(counts, control)
    n <- n_train[1]
    set.seed(1)
    paths <- simulate(fit, 500, y.start = y[n, ], subset = n + 1:{HORIZON}, simplify = TRUE)
    apply(unclass(paths), c(2, 1), quantile, levels[, 1], type = 1)"""
    links = task.geography.adjacency.toarray() if task.geography else np.zeros((Y.shape[1],) * 2)
    # The rows to forecast must exist, but they are outside the fitted subset.
    padded = np.vstack([Y, np.zeros((HORIZON, Y.shape[1]))])
    values = r.run(
        "surveillance",
        code,
        y=padded,
        links=links,
        season=task.season,
        n_train=len(Y),
        levels=LEVELS,
    )
    return values.reshape(HORIZON, Y.shape[1], len(LEVELS))


OWN = {
    "AutoForecaster": partial(ours, hl.AutoForecaster()),
    "Naive": partial(ours, hl.Naive(on_error="skip")),
}


def peers(task):
    found = {kind: partial(statsforecast, kind) for kind in ("AutoETS", "AutoARIMA", "MSTL")}
    if task.is_counts and task.observed.shape[2] <= 20 and r.has("tscount"):
        found["tscount"] = tscount
    if task.is_counts and r.has("surveillance"):
        found["hhh4"] = hhh4
    return found


def forecast(forecaster, task, X):
    """No series here can be negative, so nor can a forecast. One that fails is NaN."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return np.maximum(forecaster(task, X), 0)
        except RuntimeError:  # R's
            return np.full((HORIZON, X.shape[1], len(LEVELS)), np.nan)
