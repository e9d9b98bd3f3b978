"""AutoForecaster with each member and each rule left out in turn."""

import itertools
import warnings
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from unittest.mock import patch

import numpy as np
import pandas as pd
from joblib import Parallel, delayed, hash
from scipy.stats import gmean

import harlearn as hl
from benchmarks import broad, competitions, damage, data
from benchmarks.accuracy import rises
from benchmarks.accuracy.tasks import HORIZON, LEVELS, rolling, tasks
from benchmarks.report import table
from harlearn.ensemble import _guard
from harlearn.ensemble._auto.recipes import REASONS, Recipe
from harlearn.ensemble._combinations import average
from harlearn.process._quantile_grid import MEAN_Z_VALUES, QuantileGrid

#: Each task gets about this many origins, and a competition this many series.
N_ORIGINS = 8
N_SERIES = 100
N_DAMAGED = 100


def _without(name, members=Recipe.members):
    """A series for which it was the only member keeps it."""

    def others(recipe):
        found = members(recipe)
        steps, applies = found[name]
        has_other = np.any([own for other, (_, own) in found.items() if other != name], axis=0)
        return found | {name: (steps, applies & ~has_other)}

    return {"_auto.recipes.Recipe.members": others}


def _averaged(pool, weights, grids, scales):
    grid = QuantileGrid(average(weights, grids), MEAN_Z_VALUES)
    return grid.at(MEAN_Z_VALUES[:, None, None] * scales)


def _nothing(y):
    return np.zeros(y.shape, bool)


DEFAULT_MEMBERS = [name for name in REASONS if name != "pretrained"]
#: What each variant replaces in `harlearn.ensemble`.
VARIANTS = {f"The member `{name}`": _without(name) for name in DEFAULT_MEMBERS} | {
    "Learnt weights": {"_guard._evidence": lambda *_: 1},
    "Calibration": {"_guarded.GuardedMembers.scales": lambda _, rows, n: np.ones(rows.y.shape)},
    "The pool, for averaged quantiles": {"_opinion_pool.TrimmedPool._pooled": _averaged},
    "Clipping of wild members": {"_opinion_pool.TrimmedPool._clipped": lambda _, grids, o: grids},
    "Fading of explosive members": {"_opinion_pool._EXPLOSIVE_KEEPS": 1},
    "Choice of scale": {"_auto.profile._gain_without_root": lambda *_: -np.inf},
    "Outliers and level shifts": {"_screening.jumps._LEAST_MARGIN": np.inf},
    "Level shifts": {"_screening.outliers.Outlier.level_shift": 0.0},
    "The other reading of a jump": {"_screening.outlook._OTHER_LEVEL": 0},
    "Launches": {"_screening.screen.before_launch": _nothing},
    "Withdrawal": {"_screening.outlook.chance_of_withdrawal": lambda y: 0 * y},
    "Running totals": {"_screening.kinds._FEWEST_RISES": np.inf},
    "Waves": {"_screening.outlook._WAVE_RATE": np.inf},
}
FULL = "Nothing"


def each_variant(score):
    """A member that two variants share is fitted once."""
    fits = {}

    def fit_once(name, member, grid, roles, fit=_guard.fit_joined):
        key = hash([member.get_params(), grid.values])
        if key not in fits:
            fits[key] = fit(name, member, grid, roles)
        return fits[key]

    found = {}
    for name, changes in {FULL: {}, **VARIANTS}.items():
        with ExitStack() as stack, warnings.catch_warnings(action="ignore"):
            for target, new in {"_guard.fit_joined": fit_once, **changes}.items():
                stack.enter_context(patch(f"harlearn.ensemble.{target}", new))
            found[name] = score()
    return found


def _broad(task):
    return broad.score(task, broad.automatic, N_ORIGINS // 4)[0]


def _rolling(task, step=1):
    model = hl.AutoForecaster(geography=task.geography, progress=False)
    tables = [model.fit(X).forecast_quantiles(HORIZON, LEVELS) for X in task.pasts[::step]]
    observed = task.observed[::step]
    return hl.metrics.weighted_interval_score(observed, np.reshape(tables, (*observed.shape, -1)))


def _competition(train, test, season):
    model = hl.AutoForecaster(season if season > 1 else None, horizon=len(test), progress=False)
    quantiles = model.fit(train).forecast_quantiles(len(test), competitions.LEVELS)
    return gmean(competitions.scores(quantiles, train, test, season)[:2])


def _damaged(seed):
    return gmean([trial["loss"] for trial in damage.trials(seed)[1:]])


def _simulated(values, freq, **options):
    dates = pd.date_range("2000", periods=len(values), freq=freq)
    return rolling("", pd.DataFrame(values).set_axis(dates), N_ORIGINS, 7, 1, **options)


def _own_tasks():
    """Groups that the benchmarks lack, and for which there is a member or a rule."""
    weeks = data.korean_weeks().sum(axis=1).to_frame()
    waves = rolling("", weeks, len(weeks) - 30, 1, 52)
    rising = np.flatnonzero(rises(waves))
    pasts = [waves.pasts[origin] for origin in rising]
    yield "Waves", replace(waves, pasts=pasts, observed=waves.observed[rising])
    totals = data.read("korea_covid_daily", index_col=0, parse_dates=True)[["confirmed", "death"]]
    yield "Totals", rolling("", totals[:"2022-12"], N_ORIGINS, 60, 7)
    parts = data.read("carparts", index_col=0, parse_dates=True).dropna(axis=1)
    each = [rolling("", parts[[name]], 2, 8, 12) for name in parts.columns[::50]]
    pasts = [X for task in each for X in task.pasts]
    observed = np.concatenate([task.observed for task in each])
    yield "Sparse", replace(each[0], pasts=pasts, observed=observed)
    hospital = data.read("hospital", index_col=0, parse_dates=True).iloc[:, ::16]
    short = rolling("", hospital, N_ORIGINS, 6, 12)
    yield "Four rows", replace(short, pasts=[X[-4:] for X in short.pasts])
    chickenpox, counties = data.chickenpox()
    yield "Map", rolling("", chickenpox / 7, N_ORIGINS, 13, 52, geography=counties)
    rng = np.random.default_rng(0)
    links = counties.adjacency.toarray()
    spread = 0.1 * np.eye(len(links)) + 0.8 * links / links.sum(axis=1, keepdims=True)
    values = rng.normal(size=(300, len(links)))
    for before, row in itertools.pairwise(values):
        row += spread @ before
    values = pd.DataFrame(values, columns=chickenpox.columns)
    yield "Map, simulated", _simulated(values, "D", geography=counties)
    stock = 500 - 20 * (np.arange(400) % 20) + rng.normal(0, 10, 400)
    yield "Stock, simulated", _simulated(stock, "D")


def jobs():
    """Each task's group, and a function that gives its loss."""
    for _, task in data.read("broad/tasks").iterrows():
        yield "Broad", partial(_broad, task.rename(task["name"]))
    for task in tasks():
        step = max(len(task.pasts) // N_ORIGINS, 1)
        group = "Hubs" if task.published else "Other"
        yield group, partial(_rolling, replace(task, geography=None, completed=None), step)
    for name, (season, _) in competitions.SETS.items():
        train, test = competitions.split(name)
        some = slice(None, None, max(train.shape[1] // N_SERIES, 1))
        yield "Competitions", partial(_competition, train[:, some], test[:, some], season)
    for group, task in _own_tasks():
        yield group, partial(_rolling, task)
    for seed in range(N_DAMAGED):
        yield "Damaged", partial(_damaged, seed)


def run():
    groups, scores = zip(*jobs())
    losses = pd.DataFrame(Parallel(-1, batch_size=1)(map(delayed(each_variant), scores)), groups)
    ratios = losses.drop(columns=FULL).div(losses[FULL], axis=0)
    changes = ratios.groupby(level=0, sort=False).agg(gmean).T - 1
    cells = changes.map(lambda x: f"**{x:+.1%}**" if x >= 0.01 else f"{x:+.1%}")
    return table(cells.rename_axis("Left out").reset_index().to_dict("records"))
