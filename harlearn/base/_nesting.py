"""Whether one fitted model is a restriction of another, and which parameters it holds fixed."""

import re
from collections.abc import Collection, Hashable
from typing import Any, NamedTuple

import joblib
import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline

from harlearn._core.least_squares import orthonormal
from harlearn._core.typing import Array, Data
from harlearn._core.validation import list_some
from harlearn.base._members import describe, final_model, has_contract, unwrap
from harlearn.base._model import SeriesModel
from harlearn.exceptions import BoundaryWarning, warn

#: Settings that only choose terms, each of which is a named parameter.
_TERMS = {"lags", "obs_lags", "mean_lags", "windows", "ar", "ma", "bilinear_ar", "bilinear_ma"}
_TERMS |= {"exog", "zero_lags", "zero_exog", "fit_intercept", "season_length", "n_harmonics"}
#: Settings that leave the likelihood as it is.
_NEUTRAL = {"calendar", "n_jobs", "on_error", "parameter_uncertainty", "progress", "random_state"}
#: For each setting, its (smaller, larger) values that are nested, with the parameters that the
#: larger adds and whether the smaller has each on a bound. In other pairs a parameter vanishes
#: under the smaller model, or its information is singular there.
_LARGER: dict[str, dict[tuple[Any, Any], dict[str, bool]]] = {
    "volatility": {("garch", "gjr"): {"gamma": False}},
    "errors": {
        ("normal", "t"): {"df": True},
        ("normal", "exponential-power"): {"power": False},
        ("normal", "two-piece-normal"): {"scale_right": False},
        ("normal", "two-piece-t"): {"scale_right": False, "df": True},
        ("t", "two-piece-t"): {"scale_right": False},
        ("two-piece-normal", "two-piece-t"): {"df": True},
    },
    "family": {("poisson", "zero-inflated-poisson"): {"zero_prob": True}},
}
for _mixed in ("negative-binomial", "negative-binomial-1"):
    _LARGER["family"] |= {
        ("poisson", _mixed): {"size": True},
        ("poisson", f"zero-inflated-{_mixed}"): {"size": True, "zero_prob": True},
        ("zero-inflated-poisson", f"zero-inflated-{_mixed}"): {"size": True},
        (_mixed, f"zero-inflated-{_mixed}"): {"zero_prob": True},
    }
#: A symmetric family's scale is one of the two of its two-piece form.
_RENAMED = {"scale": "scale_left"}


class Restriction(NamedTuple):
    """A null hypothesis about the parameters of a model."""

    df: int
    #: The parameters that it fixes, less any whose estimates meet it by being on their bounds.
    names: list[str]
    #: The chance that some estimate leaves its bound, if the null has them all on bounds.
    chance: float = 1.0
    #: False if it ties parameters together instead, as HAR ties the lags of AR.
    is_by_name: bool = True


def tested_model(estimator: BaseEstimator) -> SeriesModel:
    """The fitted model inside any pipeline or search."""
    model = final_model(estimator) if has_contract(estimator) else None
    if not isinstance(model, SeriesModel):
        raise TypeError(
            f"This test takes a harlearn model or a pipeline that ends in one; got "
            f"{type(estimator).__name__}. Compare ensembles with backtest and leaderboard."
        )
    model._training_rows()
    return model


def estimates_of(model: SeriesModel, series: Hashable) -> pd.Series:
    return model._estimates_of(model._column_of(series))


def log_likelihood(estimator: BaseEstimator, series: Hashable) -> float:
    """In the original units."""
    return float(np.ravel(unwrap(estimator).loglik_)[final_model(estimator)._column_of(series)])


def is_robust(model: SeriesModel, cov_type: str, lags: int | None) -> bool:
    return model._covariance_kind(cov_type, lags) != "classical"


def why_unidentified(model: SeriesModel, names: Collection[str], series: Hashable) -> str | None:
    if model._process_of(model._column_of(series))[1].is_identified_without(names):
        return None
    return (
        f"Without {list_some(list(names))} the model's other parameters cannot be told apart, so "
        "the usual p-value does not hold. Use ljung_box on the smaller model's residuals, or on "
        "their squares."
    )


def zero_restriction(model: SeriesModel, names: list[str], series: Hashable) -> Restriction:
    """That these parameters are zero."""
    table = pd.DataFrame(index=pd.Index(names))
    if (sizes := model._cannot_be_zero(table)).any():
        raise ValueError(
            f"{names[np.argmax(sizes)]!r} is a scale or a shape, which cannot be zero. Use its "
            "confidence interval, or likelihood_ratio_test against a simpler family."
        )
    if reason := why_unidentified(model, names, series):
        warn(reason, BoundaryWarning)
    is_bound = model._ranges(table.index)[0] == 0
    return _restriction(model, dict(zip(names, is_bound)), series)


def _restriction(model: SeriesModel, on_bound: dict[str, bool], series: Hashable) -> Restriction:
    """With a null on bounds, the degrees of freedom are those of the estimates that have left them
    (Susko, 2013). For one parameter that is the usual halving of the p-value."""
    column = model._column_of(series)
    errors, flags, _ = (
        table.iloc[column] if table.ndim == 2 else table
        for table in model._uncertainty(model._covariance_kind("auto", None), None)
    )
    is_held = errors.isna() & flags
    names = [name for name, is_bound in on_bound.items() if not (is_bound and is_held[name])]
    chance = 1 - 0.5 ** len(on_bound) if all(on_bound.values()) else 1.0
    return Restriction(len(on_bound), names, chance)


def scored_values(estimator: BaseEstimator) -> Array:
    """Rows x series of the training values, in the original units, from the first that counts."""
    rows = unwrap(estimator)._training_rows()
    return rows.y[np.argmax(~np.isnan(rows.y).all(axis=1)) :]


def why_incomparable(first: BaseEstimator, second: BaseEstimator) -> str | None:
    """None if their likelihoods are of the very same values."""
    values = [scored_values(each) for each in (first, second)]
    shared = min(map(len, values))
    if not np.array_equal(values[0][-shared:], values[1][-shared:], equal_nan=True):
        return "they were fitted to different series or rows. Fit both to the same values."
    counts = [np.sum(unwrap(each).nobs_) for each in (first, second)]
    if counts[0] == counts[1]:
        return None
    longer = int(counts[1] > counts[0])
    n_rows = -(-abs(counts[0] - counts[1]) // values[0].shape[1])
    return (
        f"their likelihoods cover different rows ({counts[0]} and {counts[1]} values), as when "
        f"longer lags use up more of them. Fit the {('first', 'second')[longer]} model without "
        f"its first {n_rows} row(s), as in X[{n_rows}:]."
    )


def _transforms(estimator: BaseEstimator) -> list[str]:
    core = unwrap(estimator)
    if not isinstance(core, Pipeline):
        return []
    return [describe(step) for _, step in core.steps[:-1]] + _transforms(core.steps[-1][1])


def _not_nested(reason: str) -> ValueError:
    return ValueError(
        f"The first model is not nested in the second: {reason}. Give the smaller one first, or "
        "compare them with compare_criteria or a backtest."
    )


def _is_same(first: Any, second: Any) -> bool:
    """Numbers, text and arrays by value; other objects by their contents."""
    first, second = (each.toarray() if sparse.issparse(each) else each for each in (first, second))
    return np.array_equal(first, second) or joblib.hash(first) == joblib.hash(second)


def _added_by_settings(small: SeriesModel, large: SeriesModel) -> dict[str, bool]:
    """As in `_LARGER`."""
    added: dict[str, bool] = {}
    settings = [model.get_params(deep=False) for model in (small, large)]
    for name in sorted(settings[0].keys() & settings[1].keys() - _TERMS - _NEUTRAL):
        pair = settings[0][name], settings[1][name]
        if _is_same(*pair) or (name == "size" and pair[1] is None):
            continue
        if not all(isinstance(value, str) for value in pair) or pair not in _LARGER.get(name, ()):
            shown = " and ".join(" ".join(repr(value).split())[:40] for value in pair)
            raise _not_nested(
                f"no regular restriction turns the one {name} into the other ({shown})"
            )
        added |= _LARGER[name][pair]
    return added


def _spans(small: SeriesModel, large: SeriesModel, series: Hashable) -> bool:
    """Whether the larger model's regressors can make all of the smaller one's."""
    slopes = []
    for model in (small, large):
        columns, process = model._process_of(model._column_of(series))
        slopes.append(process.mean_slopes(model._training_rows().columns(columns)))
    n_rows = min(map(len, slopes))
    cells = ~np.isnan(np.dstack([each[-n_rows:] for each in slopes])).any(axis=2)
    inner, outer = (orthonormal(each[-n_rows:][cells]) for each in slopes)
    return bool(np.abs(inner - outer @ (outer.T @ inner)).sum(axis=0).max(initial=0) < 1e-3)


def restriction_between(
    smaller: BaseEstimator, larger: BaseEstimator, series: Hashable
) -> Restriction:
    small, large = tested_model(smaller), tested_model(larger)
    for model in (small, large):
        if not model._is_maximum_likelihood:
            raise ValueError(
                f"{describe(model)} was not fitted by plain maximum likelihood, so it has no "
                "likelihood ratio test. Use wald_test."
            )
    if reason := why_incomparable(smaller, larger):
        raise ValueError(f"The models cannot be compared: {reason}")
    if _transforms(smaller) != _transforms(larger):
        raise _not_nested("their pipelines transform the data differently")
    processes = [model._process_of(model._column_of(series))[1] for model in (small, large)]
    if type(processes[0]) is not type(processes[1]):
        raise _not_nested(f"{type(small).__name__} is no special case of {type(large).__name__}")
    added = _added_by_settings(small, large)
    given, known = (list(process.parameters()) for process in processes)
    given = [name if name in known else _RENAMED.get(name, name) for name in given]
    if added.keys() - set(known):
        raise _not_nested(f"the second has no {min(added.keys() - set(known))} to test")
    others = [name for name in known if name not in given and name not in added]
    if len(given) >= len(known):
        raise _not_nested("the second has no more parameters than the first")
    if set(given) <= set(known) and _has_same_terms(small, large, given):
        is_bound = (large._ranges(pd.Index(others))[0] == 0) & (np.array(others) != "size")
        if reason := why_unidentified(large, others, series):
            raise ValueError(reason)
        return _restriction(large, added | dict(zip(others, is_bound)), series)
    if added or not _spans(small, large, series):
        raise _not_nested("it has terms that the second lacks")
    return Restriction(len(known) - len(given), [], is_by_name=False)


def _has_same_terms(small: SeriesModel, large: SeriesModel, names: list[str]) -> bool:
    """Terms can share a name and yet differ: a window and a lag, two seasons, two covariates."""
    if type(small) is not type(large) and any(name.startswith("lag_") for name in names):
        return False
    lengths = [model._setting("season_length") for model in (small, large)]
    has_season = any(re.search(r"(^|: )cos_\d", name) for name in names)
    if has_season and not np.array_equal(*lengths):
        return False
    given, known = (model._training_rows().exog for model in (small, large))
    n_rows = min(len(given), len(known))
    columns = {column.tobytes() for column in known[-n_rows:].T}
    return all(column.tobytes() in columns for column in given[-n_rows:].T)


def training_data(estimator: BaseEstimator) -> Data:
    """What it was fitted to, oldest first."""
    return unwrap(estimator)._fitted().history.training.to_data()


def presample_rows(estimators: list[BaseEstimator]) -> int:
    """If their filters start differently, how many rows say more of that than of the models."""
    filters = [m for m in map(final_model, estimators) if m._setting("method") == "kalman"]
    if len({model.initialization for model in filters}) < 2:
        return 0
    return max(process.memory for model in filters for _, process in model._state.stack.parts)
