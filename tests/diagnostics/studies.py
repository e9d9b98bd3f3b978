"""Simulation studies of the tests and intervals, on every family that takes them.

A study makes `n` data sets, and yields for each whether every test rejected at 5%. A 95% interval
rejects if it misses the truth. With `effect=0` every null is true. With `effect=1` those of the
tests whose names end in a star are false. To print every rate, with more runs than the tests make:

    python -m tests.diagnostics.studies 2000
"""

import sys

import numpy as np
import pandas as pd
from scipy import signal, special, stats
from sklearn.base import clone

import harlearn as hl
from harlearn import diagnostics as d
from harlearn.exceptions import collected_warnings

RING = hl.Geography({site: [(site - 1) % 8, (site + 1) % 8] for site in range(8)})
W = RING.weights().toarray()
BURN = 50


def rejects(test):
    return test.p_value <= 0.05


def misses(model, truth, **options):
    limits = model.conf_int(**options)
    return {
        f"interval of {name}": not limits.lower[name] <= value <= limits.upper[name]
        for name, value in truth.items()
    }


def autoregression(shocks, *weights):
    return signal.lfilter([1], [1, *np.negative(weights)], shocks, axis=-1)[..., BURN:]


def garch(rng, shape):
    """Errors whose scale changes in bursts."""
    errors, variance = rng.normal(size=shape), 1.0
    for step in errors.T:
        step *= np.sqrt(variance)
        variance = 0.1 + 0.15 * step**2 + 0.75 * variance
    return errors


def shared(rng, n, n_rows, n_sites):
    """Data sets x rows x sites of standard normals, half of whose variance all the sites share."""
    return (rng.normal(size=(n, n_rows, 1)) + rng.normal(size=(n, n_rows, n_sites))) / np.sqrt(2)


def drifting_scale(n_rows):
    return np.exp(0.5 * np.sin(np.arange(n_rows) / 15))[:, None]


def har(rng, n, effect):
    xs = rng.normal(size=(n, 300 + BURN))
    shocks = rng.normal(size=xs.shape) + 0.25 * effect * xs
    for y, x in zip(autoregression(shocks, 0.4, 0.1 - 0.35 * effect, 0.1), xs[:, BURN:]):
        small, large = hl.HAR((1, 3)).fit(y), hl.HAR((1, 3), exog=1).fit(np.c_[y, x])
        yield {
            "likelihood ratio*": rejects(d.likelihood_ratio_test(small, large)),
            "likelihood ratio, within AR*": rejects(
                d.likelihood_ratio_test(small, hl.AR(3).fit(y))
            ),
            "Wald*": rejects(d.wald_test(large, "exog_0")),
            "Ljung-Box*": rejects(d.ljung_box(small)),
            **misses(large, {"lag_1": 0.3, "lag_3": 0.3, "scale": 1.0}),
        }


def error_families(rng, n, effect):
    shocks = rng.standard_t(4 if effect else 1e9, (n, 400 + BURN))
    for y in autoregression(shocks, 0.5):
        normal, *others = (hl.AR(1, e).fit(y) for e in ("normal", "t", "exponential-power"))
        yield {
            f"likelihood ratio, {other.errors}*": rejects(d.likelihood_ratio_test(normal, other))
            for other in others
        }


def changing_scale(rng, n, effect):
    """With a model of the scale, and with none but robust standard errors."""
    shocks = garch(rng, (n, 600 + BURN))
    for y in autoregression(shocks, 0.4, 0.2 * effect):
        small, large = hl.AR(1, volatility="garch").fit(y[1:]), hl.AR(2, volatility="garch").fit(y)
        plain = hl.AR(1).fit(y[1:]), hl.AR(2).fit(y)
        yield {
            "likelihood ratio*": rejects(d.likelihood_ratio_test(small, large)),
            "Wald*": rejects(d.wald_test(large, "lag_2")),
            "Ljung-Box*": rejects(d.ljung_box(small)),
            "CUSUM": rejects(d.cusum_change_point(small)),
            **misses(large, {"lag_1": 0.4, "alpha": 0.15}),
            "robust likelihood ratio*": rejects(d.likelihood_ratio_test(*plain, "white")),
            "robust Wald*": rejects(d.wald_test(plain[1], "lag_2", "white")),
            "Ljung-Box, scale ignored*": rejects(d.ljung_box(plain[0])),
        }


def counts(rng, n, effect, mean_of, size=np.inf):
    """Data sets of (count, covariate), given the next mean from the last count, mean and it."""
    table, y, mean = np.zeros((300 + BURN, 2, n)), np.full(n, 8.0), np.full(n, 8.0)
    for row in table:
        x = rng.random(n)
        mean = mean_of(y, mean, effect * x)
        y = rng.poisson(mean * (1 if np.isinf(size) else rng.gamma(size, 1 / size, n)))
        row[:] = y, x
    return table[BURN:].transpose(2, 0, 1)


def poisson(rng, n, effect):
    """These nulls are on a bound."""
    size = 15 if effect else np.inf
    for X in counts(rng, n, effect, lambda y, _, x: 4 + 0.5 * y + 3 * x, size):
        small, large = hl.INGARCH(1, 0).fit(X[:, 0]), hl.INGARCH(1, 0, exog=1).fit(X)
        mixed = hl.INGARCH(1, 0, family="negative-binomial").fit(X[:, 0])
        yield {
            "likelihood ratio*": rejects(d.likelihood_ratio_test(small, large)),
            "Wald*": rejects(d.wald_test(large, "exog_0")),
            "likelihood ratio, negative binomial*": rejects(d.likelihood_ratio_test(small, mixed)),
            "Ljung-Box": rejects(d.ljung_box(small)),
            **misses(small, {"intercept": 4.0, "obs_1": 0.5}),
        }


def negative_binomial(rng, n, effect):
    def mean_of(y, mean, x):
        return np.exp(0.5 + 0.45 * np.log1p(y) + 0.3 * np.log(mean) + 0.5 * x)

    model = hl.INGARCH(family="negative-binomial", link="log")
    for X in counts(rng, n, effect, mean_of, 4):
        small, large = clone(model).fit(X[:, 0]), clone(model).set_params(exog=1).fit(X)
        tested = (
            clone(model).set_params(obs_lags=(2,), mean_lags=0).fit(X[:, 0]) if effect else small
        )
        yield {
            "likelihood ratio*": rejects(d.likelihood_ratio_test(small, large)),
            "Wald*": rejects(d.wald_test(large, "exog_0")),
            "Ljung-Box*": rejects(d.ljung_box(tested)),
            "CUSUM": rejects(d.cusum_change_point(small)),
            **misses(small, {"obs_1": 0.45, "mean_1": 0.3, "size": 4.0}),
        }


def bayesian(rng, n, effect):
    for seed, y in enumerate(
        autoregression(rng.normal(size=(n, 200 + BURN)), 0.5, 0.1 * effect, 0.3 * effect)
    ):
        model = hl.BayesianAR(2, "normal", n_draws=400, random_state=seed).fit(y)
        yield {
            "Wald*": rejects(d.wald_test(model, "lag_2")),
            "Ljung-Box*": rejects(d.ljung_box(model)),
            **misses(model, {"lag_1": 0.5}),
        }


def spread(shocks, own, near, second=0.0):
    """Data sets x rows x sites."""
    z = np.array(shocks)
    for row in range(2, z.shape[1]):
        z[:, row] += z[:, row - 1] @ (own * np.eye(z.shape[2]) + near).T + second * z[:, row - 2]
    return z[:, BURN:]


def vector(rng, n, effect):
    shocks, cross = shared(rng, n, 250 + BURN, 2), 0.25 * effect * np.eye(2)[::-1]
    changing = shocks * drifting_scale(250 + BURN)
    tested = ["0: 1_lag_1", "1: 0_lag_1"]
    for X, Y in zip(spread(shocks, 0.4, cross, 0.2 * effect), spread(changing, 0.4, cross)):
        model, other = hl.VectorHAR((1,)).fit(X[1:]), hl.VectorHAR((1,)).fit(Y)
        # At two steps, 0.4**2 of a shock's first effect on the second series.
        band = model.impulse_response(2, "cholesky", shocks=0).iloc[-1]
        yield {
            "likelihood ratio*": rejects(
                d.likelihood_ratio_test(model, hl.VectorHAR((1, 2)).fit(X))
            ),
            "Wald across equations*": rejects(d.wald_test(model, tested)),
            "Granger*": rejects(model.granger_causality(0, 1)),
            "portmanteau*": rejects(d.space_time_portmanteau(model, [[0, 1], [1, 0]], n_lags=4)),
            "impulse response*": not band.lower <= 0.5 * 0.16 <= band.upper,
            **misses(model, {"0: 0_lag_1": 0.4, "correlation: 0, 1": 0.5}),
            "robust Wald, changing scale*": rejects(d.wald_test(other, tested, "white")),
            "robust Granger, changing scale*": rejects(other.granger_causality(0, 1, True)),
        }


def space_time(rng, n, effect):
    """Shocks are shared, and their scale changes."""
    xs = rng.normal(size=(n, 250 + BURN, 1))
    shocks = shared(rng, n, 250 + BURN, 8) * drifting_scale(250 + BURN) + 0.25 * effect * xs
    for z, x in zip(spread(shocks, 0.3, 0.3 * W, 0.15 * effect), xs[:, BURN:]):
        small = hl.STARMA(ma=(), geography=RING).fit(z)
        large = hl.STARMA(ma=(), geography=RING, exog=8).fit(np.c_[z, x])
        bilinear = hl.STBL((1,), (), (0,), (0,), geography=RING).fit(z)
        exact = clone(large).set_params(method="kalman").fit(np.c_[z, x][:150])
        band = small.impulse_response(2, shocks=0).iloc[2]
        yield {
            "likelihood ratio*": rejects(d.likelihood_ratio_test(small, large)),
            "likelihood ratio, STBL": rejects(d.likelihood_ratio_test(small, bilinear)),
            "Wald*": rejects(d.wald_test(large, "exog_0")),
            "Wald, Kalman*": rejects(d.wald_test(exact, "exog_0")),
            "portmanteau*": rejects(d.space_time_portmanteau(small, RING, n_lags=4)),
            "impulse response*": not band.lower <= 0.09 + 0.045 <= band.upper,
            **misses(large, {"intercept": 0.0, "ar_1_0": 0.3, "ar_1_1": 0.3}),
        }


def spatial_counts(rng, n, effect):
    """Shocks are shared, through a Gaussian copula."""
    uniform, xs = special.ndtr(shared(rng, n, 200 + BURN, 8)), rng.normal(size=(n, 200 + BURN, 1))
    y = np.full(uniform.shape, 8.0)
    for row in range(2, y.shape[1]):
        last = np.log1p(y[:, row - 1])
        more = 0.1 * xs[:, row] + 0.2 * (np.log1p(y[:, row - 2]) - 2)
        mean = np.exp(0.8 + 0.4 * last + 0.2 * last @ W.T + effect * more)
        y[:, row] = stats.nbinom.ppf(uniform[:, row], 5, 5 / (5 + mean))
    model = hl.SpatialINGARCH((1,), "equal", RING, "negative-binomial", "log", baseline="common")
    for z, x in zip(y[:, BURN:], xs[:, BURN:]):
        small, large = clone(model).fit(z), clone(model).set_params(exog=8).fit(np.c_[z, x])
        yield {
            "likelihood ratio*": rejects(d.likelihood_ratio_test(small, large)),
            "Wald*": rejects(d.wald_test(large, "exog_0")),
            "portmanteau*": rejects(d.space_time_portmanteau(small, RING, n_lags=4)),
            **misses(large, {"window_1": 0.4, "neighbor_1": 0.2, "size": 5.0}),
        }


def panel(rng, n, effect):
    xs = rng.normal(size=(n, 200 + BURN, 1))
    shocks = shared(rng, n, 200 + BURN, 8) * drifting_scale(200 + BURN) + 0.3 * effect * xs
    for z, x in zip(spread(shocks, 0.4, 0.0), xs[:, BURN:]):
        full, half = (hl.PanelHAR(1, pooling=p, exog=8).fit(np.c_[z, x]) for p in (1, 0.5))
        limits = half.conf_int().loc[0, "lag_1"]
        yield {
            "Wald, full pooling*": rejects(d.wald_test(full, "exog_0", series=0)),
            "Wald*": rejects(d.wald_test(half, "exog_0", series=0)),
            "interval of lag_1": not limits.lower <= 0.4 <= limits.upper,
        }


def interventions(rng, n, effect):
    """With 19 paths, p is 0.05 only if the data beats them all."""
    shift = 1.0 * effect * (np.arange(100) >= 60)
    linear = autoregression(rng.normal(size=(n, 100 + BURN)), 0.5) + 2 * shift
    bursts = autoregression(garch(rng, (n, 300 + BURN)), 0.3) + 1.0 * effect * (
        np.arange(300) >= 180
    )
    cases = counts(rng, n, 0, lambda y, _, x: 4 + 0.5 * y, 8)[:, :100, 0]
    cases += rng.poisson(10 * shift, cases.shape)
    mixed = hl.INGARCH(1, 0, family="negative-binomial")
    for seed, (y, z, count) in enumerate(zip(linear, bursts, cases)):

        def test(*arguments, seed=seed):
            return rejects(d.intervention_test(*arguments, n_paths=19, random_state=seed))

        yield {
            "AR, level shift searched for*": test(hl.AR(), y),
            "AR, fading at a date": test(hl.AR(), y, 60, 0.8),
            "GARCH, level shift searched for*": test(hl.AR(volatility="garch"), z),
            "counts, level shift searched for*": test(mixed, count),
            "counts, level shift at a date*": test(mixed, count, 60),
            "counts, spike searched for": test(mixed, count, None, 0),
        }


STUDIES = [har, error_families, changing_scale, poisson, negative_binomial, bayesian, vector]
STUDIES += [space_time, spatial_counts, panel, interventions]


def rates(study, n, effect):
    with collected_warnings():
        return pd.DataFrame(study(np.random.default_rng(0), n, effect)).mean()


if __name__ == "__main__":
    for study in STUDIES:
        n = int(sys.argv[1])
        table = pd.DataFrame({"level": rates(study, n, 0), "power": rates(study, n // 10, 1)})
        table["power"] = table["power"].where(table.index.str.endswith("*"))
        print(f"\n{study.__name__}\n{table.round(4).to_string(na_rep='')}", flush=True)
