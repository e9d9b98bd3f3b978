"""Each peer's name and seconds for the same job."""

import itertools

import numpy as np
from arch.univariate import GARCH, HARX, SkewStudent, StudentsT
from scipy import optimize, signal, special, stats

from benchmarks import r
from benchmarks.timing import best_time, one_time


def _arch_fit(y, lags=(1, 5, 22), **options):
    return HARX(y, lags=list(lags), rescale=False, **options).fit(disp="off")


def arch_normal(y):
    return "arch HARX", best_time(lambda: _arch_fit(y))


def arch_skew_student(y):
    return "arch HARX, skew Student", best_time(lambda: _arch_fit(y, distribution=SkewStudent()))


def arch_garch(y):
    options = {"volatility": GARCH, "distribution": StudentsT}
    return "arch HARX, GARCH, t", best_time(
        lambda: _arch_fit(y, **{k: kind() for k, kind in options.items()})
    )


def arch_lag_loop(y, n_lags, max_lag):
    tuples = [(1, *rest) for rest in itertools.combinations(range(2, max_lag + 1), n_lags - 1)]
    sample = tuples[:: len(tuples) // 200]
    seconds = best_time(lambda: [_arch_fit(y, lags, hold_back=max_lag) for lags in sample])
    return f"loop over arch ({len(sample)} of {len(tuples):,} timed)", seconds * len(tuples) / len(
        sample
    )


def arch_series_loop(X):
    sample = [np.ascontiguousarray(X.iloc[:, column]) for column in range(200)]
    seconds = best_time(lambda: [_arch_fit(y) for y in sample])
    return "loop over arch (200 timed)", seconds * X.shape[1] / len(sample)


def tscount(y):
    if r.has("tscount"):
        call = 'tsglm(y[, 1], model = list(past_obs = 1, past_mean = 1), init.method = "firstobs")'
        return "R tscount", r.seconds("tscount", "", call, 3, y=y)

    def loss(p):
        rate = signal.lfilter([1], [1, -p[2]], p[0] + p[1] * np.r_[y[0], y[:-1]], zi=[p[2] * y[0]])[
            0
        ]
        return -stats.poisson.logpmf(y, rate).mean()

    options = {"method": "L-BFGS-B", "bounds": [(1e-6, None), (0, 1), (0, 1)]}
    return "SciPy baseline (no tscount)", best_time(
        lambda: optimize.minimize(loss, [1, 0.3, 0.3], **options)
    )


def starma(z, weights):
    W = weights.toarray()
    if r.has("starma"):
        call = "starma(z, list(diag(ncol(z)), W), ar = 1, ma = 1)"
        return "R starma", r.seconds("starma", "", call, 1, z=z, W=W)

    def errors(p):
        e = np.zeros_like(z)
        for t in range(1, len(z)):
            e[t] = (
                z[t] - p[0] * z[t - 1] - p[2] * e[t - 1] - W @ (p[1] * z[t - 1] + p[3] * e[t - 1])
            )
        return e.ravel()

    return "dense SciPy baseline (no starma)", one_time(
        lambda: optimize.least_squares(errors, [0.1, 0, 0, 0])
    )[0]


def hhh4(counts, geography):
    if not r.has("surveillance"):
        return "R hhh4 (not installed)", np.nan
    given = {
        "y": counts,
        "links": geography.adjacency.toarray(),
        "season": 52,
        "n_train": len(counts),
    }
    return "R hhh4", r.seconds("surveillance", r.HHH4, "hhh4(counts, control)", 5, **given)


def emcee_per_thousand(y):
    """Seconds for 1,000 effective draws of the worst parameter, with burn-in."""
    import arviz
    import emcee

    design, target = np.column_stack([np.ones(len(y) - 2), y[1:-1], y[:-2]]), y[2:]

    def log_posterior(points):
        c, a, b, scale, skew, power = points.T
        valid = (
            (np.abs(c) < 1000) & (np.abs(b) < 1) & (np.abs(a) < 1 - b) & (scale > 0) & (power > 0)
        )
        c, a, b, scale, skew, power = points[valid].T
        z = (target[:, None] - design @ points[valid, :3].T) / scale
        size, shape = np.abs(z) ** power, 0.5 / power
        tilt = np.sign(skew * z) * size * np.abs(skew) ** power / np.sqrt(power)
        total = (special.log_ndtr(tilt) - shape * size**2).sum(axis=0)
        total -= len(z) * ((shape - 1) * np.log(2 * power) + special.gammaln(shape) + np.log(scale))
        result = np.full(len(points), -np.inf)
        result[valid] = total + np.log(
            scale / (1 + scale**2) ** 2 / (1 + skew**2) / (1 + power) ** 2
        )
        return result

    start = np.array([2, 1.31, -0.61, 16, 1, 0.6]) * np.random.default_rng(0).normal(
        1, 0.01, (64, 6)
    )
    moves = [(emcee.moves.DEMove(), 0.8), (emcee.moves.DESnookerMove(), 0.2)]
    sampler = emcee.EnsembleSampler(64, 6, log_posterior, moves=moves, vectorize=True)
    seconds = one_time(lambda: sampler.run_mcmc(start, 6000))[0]
    effective = min(arviz.ess(draws) for draws in sampler.get_chain(discard=500).T)
    return "emcee, vectorised, DE moves", 1000 * seconds / effective


def sklearn_search(y, lag_grid, n_splits):
    """The same search with ready-made windows and a linear regression."""
    from sklearn.linear_model import LinearRegression
    from sklearn.model_selection import TimeSeriesSplit, cross_val_score

    def search():
        means = {h: y.rolling(h).mean().shift().to_numpy() for h in set().union(*lag_grid)}
        first, folds = max(means), TimeSeriesSplit(n_splits)
        for lags in lag_grid:
            X = np.column_stack([means[h][first:] for h in lags])
            cross_val_score(LinearRegression(), X, y.to_numpy()[first:], cv=folds)

    return "scikit-learn, on ready-made windows", best_time(search)
