"""Any model as a plain scikit-learn regressor."""

from collections.abc import Hashable
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.utils.validation import check_is_fitted, column_or_1d

from harlearn._core.arrays import column_quantiles
from harlearn._core.input import Grid, Layout
from harlearn._core.input.columns import COVARIATE_PARAMETERS, SERIES_PARAMETERS, named_columns
from harlearn._core.saved.state import Versioned
from harlearn._core.typing import Array, Columns, Data, Levels
from harlearn._core.validation import check_levels, interval_levels, is_integer, is_sequence
from harlearn.base._members import has_contract, is_frozen, series_tags, unwrap, with_covariates
from harlearn.base._model import record_features
from harlearn.pipeline._feature_table import (
    FeatureTable,
    future_covariates,
    with_seen_rows,
    without_aliased,
)
from harlearn.preprocessing._row_labels import as_table, find_columns, row_times


class ForecastRegressor(Versioned, RegressorMixin, BaseEstimator):
    """A harlearn model with ``fit(features, target)`` and ``predict(features)``.

    ``X`` holds what is known ahead, and ``y`` the series. They may be one series, or a long table
    of many in any order. So it works wherever scikit-learn takes a regressor. Split the rows with
    `~harlearn.model_selection.DateSplit`.

    Parameters
    ----------
    estimator : harlearn model, pipeline or ensemble
        It is cloned. If its ``exog`` is None, every column but the time and the keys becomes a
        covariate, unless earlier columns determine it, as they do the last of a one-hot encoding.
        Otherwise only the columns that it names are used, so ``exog=[]`` uses none.
    time : column label or list of them, optional
        The dates, as in `long_to_wide`; for an array, a position. By default the index. An array,
        or an index of integers with no name, has no dates: its rows are the next steps, in order.
    keys : column label or list of them, optional
        What tells the series apart, such as ``["store", "brand"]``. The series are sorted by them.

    Attributes
    ----------
    estimator_ : harlearn model
        The fitted clone. Its data is a wide frame, as from `long_to_wide`.
    n_features_in_, feature_names_in_
        The number of columns at fit, and their names if all are strings.

    See Also
    --------
    RegressorHAR : The reverse: a scikit-learn regressor as a harlearn model.

    References
    ----------
    Buitinck, L. et al. (2013). API design for machine learning software: experiences from the
    scikit-learn project. ECML PKDD Workshop: Languages for Data Mining and Machine Learning.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> from harlearn import AR, ForecastRegressor
    >>> rng = np.random.default_rng(0)
    >>> sales = pd.DataFrame({"week": range(100), "price": rng.uniform(2, 3, 100)})
    >>> units = 400 - 100 * sales["price"] + rng.normal(size=100)
    >>> model = ForecastRegressor(AR(), time="week").fit(sales, units)
    >>> model.predict(pd.DataFrame({"week": [100, 101], "price": [2.0, 3.0]})).round(-1)
    array([200., 100.])
    """

    def __init__(
        self, estimator: BaseEstimator, time: Columns = None, keys: Columns = None
    ) -> None:
        self.estimator = estimator
        self.time = time
        self.keys = keys

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.string = True
        return tags

    def fit(self, X: Data, y: Data) -> Self:
        """Fit a clone of the model.

        Parameters
        ----------
        X : DataFrame or array
            A row for each value: its time, its keys and any covariates.
        y : array or Series
            The values, in the order of ``X``. NaN is a missing value.

        Returns
        -------
        self
            Fitted.
        """
        if not has_contract(self.estimator) or is_frozen(self.estimator):
            raise TypeError(
                f"estimator must be a harlearn model to fit; got {self.estimator!r}. Wrap a "
                "scikit-learn regressor in RegressorHAR, and build with harlearn.make_pipeline."
            )
        if series_tags(self.estimator).aggregate != 1:
            raise ValueError("Each row has one value, so the model must have aggregate=1.")
        table = as_table(X)
        values = _values(y, table)
        labels = {*find_columns(table, "time", self.time), *find_columns(table, "keys", self.keys)}
        names = [name if isinstance(name, str) else f"x{name}" for name in table.columns]
        features = without_aliased(
            table.set_axis(names, axis=1).loc[:, ~table.columns.isin(labels)]
        )
        model = _named_by_label(clone(self.estimator), names)
        name = _series_name(model, y, names)
        named = named_columns(unwrap(with_covariates(model, features, [name]))) or []
        used = {label: own for label, own in zip(table.columns, names) if own in named}
        model.fit(self._read(table, used, name).to_wide(values))
        self.estimator_, self._used, self._name = model, used, name
        self._layout = Layout("pandas", table.shape[1], labels=tuple(table.columns) or None)
        record_features(self, self._layout)
        return self

    def _read(self, table: pd.DataFrame, used: dict[Hashable, str], name: str) -> FeatureTable:
        times, keys = row_times(table, self.time), find_columns(table, "keys", self.keys)
        if times is None and keys.shape[1]:
            raise ValueError(
                "With keys, each row needs a time. Name its column, as in time='week'."
            )
        features = table[list(used)].set_axis(list(used.values()), axis=1)
        if dated := [own for own, dtype in features.dtypes.items() if dtype.kind == "M"]:
            raise ValueError(f"The feature {dated[0]!r} holds dates. Name it as time, or drop it.")
        return FeatureTable(times, keys, features, name)

    def _read_later(self, X: Data) -> FeatureTable:
        """A frame is matched by its labels, and may have other columns too."""
        check_is_fitted(self)
        table, known = as_table(X), self._layout
        if not all(any(isinstance(name, str) for name in own) for own in (table, known.names)):
            known.order_of(Layout("array", table.shape[1]), type(self).__name__)
            table = table.set_axis(list(known.names), axis=1)
        if lacking := [label for label in self._used if label not in table]:
            raise ValueError(f"X lacks the feature(s) {lacking}, which the model uses. Add them.")
        return self._read(table, self._used, self._name)

    def update(self, X: Data, y: Data) -> Self:
        """Take in newer rows without estimating again. Forecasts then start after them.

        Parameters
        ----------
        X : DataFrame or array
            As in `fit`. Some series may have no rows. Others may be new, if the model is learnt
            from all its series. A row for a date that has been seen replaces that one value.
        y : array or Series
            Their values.

        Returns
        -------
        self
            With the longer history.
        """
        table = self._read_later(X)
        model = unwrap(self.estimator_)
        wide = table.to_wide(_values(y, table.keys), model.calendar_.style)
        if table.times is None:
            wide.index = model.calendar_.labels_after(model.history_.index, len(wide))
        model.update(with_seen_rows(wide, model._latest().history.current))
        return self

    def _answer(self, X: Data, levels: Array | None) -> Array:
        """Rows x levels of quantiles, or rows x 1 of point forecasts."""
        table = self._read_later(X)
        model = unwrap(self.estimator_)
        seen = model._latest().history.current
        answers = np.empty((len(table.keys), 1 if levels is None else len(levels)))
        for grid, own, rows, series in table.plans(seen, model.series_columns_):
            if (is_past := rows < len(seen.values)).any():
                found = _one_step(model, seen, grid, rows[is_past], levels)
                answers[own[is_past]] = found[rows[is_past], series[is_past]]
            if (is_later := ~is_past).any():
                found = _forecast(model, len(seen.values), grid, levels)
                answers[own[is_later]] = found[rows[is_later] - len(seen.values), series[is_later]]
        return answers

    def predict(self, X: Data) -> Array:
        """Return a forecast for each row, from the end of the data seen so far.

        A date that has been seen is predicted one step ahead instead, with the covariates in ``X``.
        The first few have too little history for that, and get their series' mean. Where ``X``
        skips a step of some series, its covariates keep their last values.

        Parameters
        ----------
        X : DataFrame or array
            The time, keys and covariates of each row, in any order. More rows than its series and
            dates have room for are refused as repeats. Other repeats, such as
            ``permutation_importance`` makes, each get their own forecast.

        Returns
        -------
        array
            One number for each row of ``X``.
        """
        return self._answer(X, None)[:, 0]

    def predict_quantiles(self, X: Data, quantiles: Levels) -> Array:
        """Return quantiles for each row, from the same origins as `predict`.

        Parameters
        ----------
        X : DataFrame or array
            As in `predict`.
        quantiles : float or sequence of float
            The levels, each between 0 and 1.

        Returns
        -------
        array
            Rows x levels.
        """
        return self._answer(X, check_levels(quantiles))

    def predict_interval(self, X: Data, coverage: float = 0.95) -> tuple[Array, Array]:
        """Return a central interval for each row, from the same origins as `predict`.

        Parameters
        ----------
        X : DataFrame or array
            As in `predict`.
        coverage : float, default 0.95
            The probability inside the interval.

        Returns
        -------
        lower, upper : array
            One number for each row of ``X``.
        """
        lower, upper = self._answer(X, interval_levels(coverage)).T
        return lower, upper


def model_and_plan(regressor: ForecastRegressor, X: Data) -> tuple[Any, Data]:
    """The model inside it, and the later rows of a table of features as that model's ``exog``."""
    check_is_fitted(regressor)
    model = unwrap(regressor.estimator_)
    if X is None or not len(model.exog_columns_):
        return model, None
    seen = model._latest().history.current
    grid = next(regressor._read_later(X).plans(seen, model.series_columns_)).grid
    return model, grid.to_data(model.exog_columns_)


def _values(y: Data, table: pd.DataFrame) -> Array:
    if y is None:
        raise ValueError("ForecastRegressor requires y to be passed, but the target y is None.")
    values = column_or_1d(y, dtype=float, warn=True)
    if len(values) != len(table):
        raise ValueError(f"X has {len(table)} rows, but y has {len(values)}. Give one for each.")
    return values


def _named_by_label(model: BaseEstimator, names: list[str]) -> BaseEstimator:
    """Positions count the columns of X, which the model does not see in that order."""
    for parameter, value in model.get_params().items():
        given = list(value) if is_sequence(value) else [value]
        if parameter.rpartition("__")[2] in COVARIATE_PARAMETERS and any(map(is_integer, given)):
            columns = Layout("array", len(names), labels=tuple(names)).find(parameter, value)
            labels = [names[column] for column in columns]
            model.set_params(**{parameter: labels if is_sequence(value) else labels[0]})
    return model


def _series_name(model: BaseEstimator, y: Data, features: list[str]) -> str:
    """What the model's own parameters call it, since a transformer of `y` drops its name."""
    named = named_columns(unwrap(model), SERIES_PARAMETERS) or []
    options = [*named, getattr(y, "name", None), "y", f"{max(features, key=len, default='')}_y"]
    return next(name for name in options if name and isinstance(name, str) and name not in features)


def _forecast(model: Any, n_seen: int, plan: Grid, levels: Array | None) -> Array:
    """Steps x series x levels of quantiles, or x 1 of point forecasts."""
    exog = future_covariates(plan, n_seen, model.exog_columns_)
    horizon = len(plan.values) - n_seen
    forecast = model.forecast_distribution(horizon, exog, from_last_row=True).as_arrays()
    return forecast.mean()[..., None] if levels is None else forecast.quantiles(levels)


def _one_step(model: Any, seen: Grid, plan: Grid, rows: Array, levels: Array | None) -> Array:
    """Likewise for the rows that have been seen, of which only these are needed."""
    part = plan.head(rows.max() + 1).tail(rows.min())
    frame, y = part.to_data(), seen.values[:, model.series_columns_]
    found = model.predict(frame) if levels is None else model.predict_quantiles(frame, levels)
    table = np.full((len(y), y.shape[1], found.shape[1] // y.shape[1]), np.nan)
    table[rows.min() + part.given_rows] = found.to_numpy().reshape(len(frame), y.shape[1], -1)
    # Scorers and partial dependence need a number for the warm-up rows too.
    if levels is None:
        usual = np.ma.masked_invalid(y).mean(axis=0).filled(np.nan)[:, None]
    else:
        usual = column_quantiles(y, levels.tolist()).T
    return np.where(np.isnan(table), usual, table)
