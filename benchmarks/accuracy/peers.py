"""The peers' quantiles, as origins x horizons x series x levels. Each is fitted once."""

import numpy as np
from joblib import Parallel, delayed
from statsforecast.models import AutoARIMA, AutoETS

import harlearn as hl
from benchmarks import r
from benchmarks.accuracy.tasks import HORIZONS, LEVELS

_STEPS = np.array(HORIZONS) - 1
_WIDTHS = [round(100 * (1 - 2 * level)) for level in LEVELS if level < 0.5]


def naive(task, y):
    """The last value, plus the training part's changes over that many steps, either way round."""
    train = y[: task.n_train]
    changes = [train[h:] - train[:-h] for h in HORIZONS]
    spread = np.array([np.quantile(np.r_[change, -change], LEVELS) for change in changes])
    return y[np.array(task.origins) - 1, None, None] + spread


def statsforecast(task, y, kind, in_logs):
    offset = float(task.is_counts)
    y = np.log(y + offset) if in_logs else y
    # Seasonal forms of period 52 are impractical, so ARIMA gets harmonics and ETS goes without.
    model = kind(season_length=task.season if task.season < 52 else 1)
    angles = 2 * np.pi / task.season * np.outer(np.arange(len(y)), [1, 2, 3])
    X = (
        np.hstack([np.sin(angles), np.cos(angles)])
        if task.season == 52 and kind is AutoARIMA
        else None
    )

    def rows(start, stop):
        return None if X is None else X[start:stop]

    model.fit(y[: task.n_train], rows(0, task.n_train))
    names = [f"lo-{w}" for w in _WIDTHS] + ["mean"] + [f"hi-{w}" for w in _WIDTHS[::-1]]
    results, horizon = [], HORIZONS[-1]
    for n in task.origins:
        forecast = model.forward(y[:n], horizon, rows(0, n), rows(n, n + horizon), level=_WIDTHS)
        results.append(np.column_stack([forecast[name] for name in names])[_STEPS])
    return np.exp(results) - offset if in_logs else np.array(results)


def tscount(task, y):
    """tscount estimates a negative binomial INGARCH(1, 1); harlearn simulates its forecasts."""
    code = (
        'fit <- tsglm(y[, 1], model = list(past_obs = 1, past_mean = 1), distr = "nbinom")\n'
        'c(coef(fit), if (fit$distr == "nbinom") fit$distrcoefs else 1e9)'
    )
    *coefficients, size = r.run("tscount", code, y=y[: task.n_train])
    known = hl.INGARCH.from_params(
        *coefficients, family="negative-binomial", size=size, presample="marginal"
    )
    known.update(y[: task.n_train - 1])
    return np.array(
        [
            known.update(y[n - 1 : n]).forecast_quantiles(HORIZONS[-1], LEVELS)[_STEPS]
            for n in task.origins
        ]
    )


def hhh4(task):
    code = f"""{r.HHH4}
    fit <- hhh4(counts, control)
    set.seed(1)
    sapply(origins[, 1], function(n) {{
      paths <- simulate(fit, 1000, y.start = y[n, ], subset = n + 1:max(horizons), simplify = TRUE)
      wanted <- unclass(paths)[horizons[, 1], , , drop = FALSE]
      apply(wanted, c(2, 1), quantile, levels[, 1], type = 1)
    }})"""
    links = task.geography.adjacency.toarray() if task.geography else 0
    given = {"y": task.X, "links": links, "season": task.season, "n_train": task.n_train}
    values = r.run(
        "surveillance", code, origins=task.origins, horizons=HORIZONS, levels=LEVELS, **given
    )
    return values.reshape(len(task.origins), len(HORIZONS), task.X.shape[1], len(LEVELS))


def forecasts(task):
    """Yield each peer's name and quantiles. No series here can be negative, so nor can they."""
    methods = {"naive": (naive,)}
    for kind in (AutoETS, AutoARIMA):
        methods[kind.__name__] = (statsforecast, kind, False)
        methods[f"{kind.__name__} on logs"] = (statsforecast, kind, True)
    if task.is_counts and r.has("tscount"):
        methods["tscount"] = (tscount,)
    for name, (function, *arguments) in methods.items():
        jobs = (delayed(function)(task, y, *arguments) for y in task.X.to_numpy(float).T.copy())
        yield name, np.maximum(np.stack(Parallel(-1)(jobs), axis=2), 0)
    if task.is_counts and r.has("surveillance"):
        yield "hhh4", hhh4(task)
