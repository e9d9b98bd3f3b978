"""Tables of estimates and information criteria."""

from collections.abc import Hashable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from harlearn._core.storable import storable
from harlearn._core.typing import Array, Data
from harlearn.base import SeriesModel
from harlearn.base._inference import as_long
from harlearn.base._members import final_model, has_contract, series_tags, unwrap
from harlearn.base._nesting import presample_rows, training_data, why_incomparable
from harlearn.exceptions import DataWarning, warn
from harlearn.metrics._pairs import to_array

_PARTS = ["estimate", "std_error"]
_CRITERIA = ["loglik", "aic", "bic", "n_parameters", "n_values"]


def _check_models(models: object) -> None:
    if not (isinstance(models, Mapping) and models and all(map(has_contract, models.values()))):
        raise TypeError("models must be a dict of harlearn models by name, such as {'har': HAR()}.")


def _by_name(models: Mapping[Hashable, Any]) -> pd.Index:
    return pd.Index(list(models), name="model", tupleize_cols=False)


def _criteria(loglik: Array, counts: Array, n_values: int) -> dict[str, Any]:
    aic, bic = 2 * (counts - loglik), counts * np.log(n_values) - 2 * loglik
    return dict(zip(_CRITERIA, (loglik, aic, bic, counts, n_values)))


def _on_shared_rows(fitted: list[Any], data: list[Data]) -> dict[str, Any]:
    """Each model has its own table of the same series, oldest first."""
    scores = np.array([to_array(model.score_samples(X)) for model, X in zip(fitted, data)])
    cells = np.array(
        [
            ~np.isnan(to_array(m.predict(X)) + to_array(m.observed(X))).reshape(scores.shape[1], -1)
            for m, X in zip(fitted, data)
        ]
    )
    shared = (cells == cells[0]).all(axis=(0, 2)) & ~np.isnan(scores).any(axis=0)
    shared &= cells.any(axis=2).all(axis=0).cumsum() > presample_rows(fitted)
    if not shared.any():
        raise ValueError("There is no row that every model can predict. Use shorter lags.")
    counts = np.array([model.count_parameters() for model in fitted])
    criteria = _criteria(scores[:, shared].sum(axis=1), counts, cells[0, shared].sum())
    return criteria | {"n_rows": shared.sum()}


def compare_criteria(models: Mapping[Hashable, Any], X: Data) -> pd.DataFrame:
    """Fit a clone of each model, and compare their criteria on the rows that all can predict.

    Each model's own ``aic_`` covers its own rows, so with different lags or differences it changes
    order with the units of the data. On counts, every likelihood here is a probability.

    Parameters
    ----------
    models : dict of harlearn models or pipelines, by name
        The candidates, by name.
    X : array, Series or DataFrame
        The training series.

    Returns
    -------
    DataFrame
        A row for each model: ``loglik``, ``aic``, ``bic``, ``n_parameters`` and ``n_rows``.

    Examples
    --------
    >>> from harlearn import AR
    >>> from harlearn.model_selection import compare_criteria
    >>> series = AR.from_params([0.5, 0.3]).simulate(500, n_paths=1, random_state=0)[0]
    >>> int(compare_criteria({p: AR(p) for p in (1, 2, 9)}, series)["bic"].idxmin())
    2
    """
    _check_models(models)
    fitted = [unwrap(clone(model).fit(X)) for model in models.values()]
    if len({frozenset(model.series_columns_.tolist()) for model in fitted}) > 1:
        raise ValueError("The models must all model the same columns. Give them the same target.")
    criteria = _on_shared_rows(fitted, list(map(training_data, fitted)))
    return storable(pd.DataFrame(criteria, _by_name(models)).drop(columns="n_values"))


def _comparable_criteria(fitted: list[Any]) -> pd.DataFrame:
    """Criteria x models: their own if those cover the same values alike, or else on shared rows."""
    tags = list(map(series_tags, fitted))
    reasons = [why_incomparable(fitted[0], model) for model in fitted]
    if not (any(reasons) or presample_rows(fitted) or len({t.models_counts for t in tags}) > 1):
        own = [
            (np.nansum(m.loglik_), np.nansum(m.aic_), np.nansum(m.bic_), m.count_parameters())
            for m in fitted
        ]
        return pd.DataFrame([*np.transpose(own), [np.sum(m.nobs_) for m in fitted]], _CRITERIA)
    data = list(map(training_data, fitted))
    values = [to_array(model.observed(X)) for model, X in zip(fitted, data)]
    if all(np.array_equal(np.squeeze(values[0]), np.squeeze(v), equal_nan=True) for v in values):
        return pd.DataFrame(_on_shared_rows(fitted, data))[_CRITERIA].T
    warn(
        "The models were fitted to different series or rows, so their criteria cannot be compared "
        "and are left blank. Fit them all to the same values.",
        DataWarning,
    )
    return pd.DataFrame(np.nan, _CRITERIA, range(len(fitted)))


def _has_criteria(model: Any) -> bool:
    with suppress(AttributeError, ValueError):
        return bool(np.isfinite(np.nansum(model.aic_) + model.count_parameters()))
    return False


def _estimates(model: Any, cov_type: str, lags: int | None) -> pd.Series:
    table = pd.DataFrame({"estimate": as_long(model.params_)})
    if isinstance(final_model(model), SeriesModel) and len(training_data(model)):
        table["std_error"] = as_long(model.standard_errors(cov_type, lags))
    table = table.dropna(subset="estimate").reindex(columns=_PARTS)
    names = [f"{name[0]}: {name[1]}" if isinstance(name, tuple) else name for name in table.index]
    return pd.Series(table.to_numpy().ravel(), pd.MultiIndex.from_product([names, table.columns]))


def model_table(
    models: Mapping[Hashable, Any], cov_type: str = "auto", lags: int | None = None
) -> pd.DataFrame:
    """Put the estimates, standard errors and criteria of fitted models side by side.

    The criteria can always be compared. They are each model's own if all cover the same values, and
    otherwise are on the rows that all can predict, as in `compare_criteria`. For models fitted to
    different data they are blank, with a warning. An ensemble or a regressor has none.

    Parameters
    ----------
    models : dict of fitted models or pipelines, by name
        They become the columns.
    cov_type, lags : optional
        The kind of standard error, as in ``standard_errors``.

    Returns
    -------
    DataFrame
        An ``estimate`` and a ``std_error`` row for each parameter, blank where a model lacks it.
        Then come ``loglik``, ``aic``, ``bic``, ``n_parameters``, and the ``n_values`` they cover.

    Examples
    --------
    >>> from harlearn import AR
    >>> from harlearn.model_selection import model_table
    >>> series = AR.from_params([0.5, 0.3]).simulate(500, n_paths=1, random_state=0)[0]
    >>> table = model_table({f"AR({p})": AR(p).fit(series) for p in (1, 2)})
    >>> table.loc[("bic", ""), :].idxmin()
    'AR(2)'
    """
    _check_models(models)
    fitted = list(map(unwrap, models.values()))
    columns = [_estimates(model, cov_type, lags) for model in fitted]
    names = _merged([column.index.unique(0).tolist() for column in columns])
    rows = [(name, part) for name in names for part in _PARTS]
    estimates = np.transpose([column.reindex(rows) for column in columns])
    criteria = np.full((len(_CRITERIA), len(fitted)), np.nan)
    if scored := [i for i, model in enumerate(fitted) if _has_criteria(model)]:
        criteria[:, scored] = _comparable_criteria([fitted[i] for i in scored])
    # With levels in this order the index counts as sorted, so pandas looks rows up with no warning.
    codes = np.r_[np.repeat(range(len(names)), 2), len(names) + np.arange(len(_CRITERIA))]
    index = pd.MultiIndex(
        [names + _CRITERIA, [*_PARTS, ""]],
        [codes, [0, 1] * len(names) + [2] * len(_CRITERIA)],
        names=["parameter", "statistic"],
    )
    return pd.DataFrame(np.vstack([estimates, criteria]), index, _by_name(models))


def _merged(lists: list[list[Any]]) -> list[Any]:
    """Every item once. A new one goes before the next that follows it in its own list."""
    merged: list[Any] = []
    for items in lists:
        places = {item: place for place, item in enumerate(merged)}
        place = len(merged)
        for item in reversed(items):
            if item in places:
                place = min(place, places[item])
            else:
                merged.insert(place, item)
    return merged
