"""HAR windows as features for any regressor."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from harlearn._core.arrays import carry_forward
from harlearn._core.input import Grid, Layout, Named, read_panel
from harlearn._core.input.calendar import CalendarSetting
from harlearn._core.typing import Array, Columns, Data
from harlearn._core.validation import check_lags, check_option
from harlearn.base._terms.lags import Lags
from harlearn.preprocessing._base import SeriesTransformer


class HARFeatures(SeriesTransformer):
    """Replace each series by the means of its last few values, strictly before each row.

    The features of row t can predict row t, so the series itself is the regressor's ``y``.
    A missing value is replaced by the last one observed.

    Parameters
    ----------
    lags : sequence of int, default (1, 5, 22)
        The window lengths.
    columns : column label or list of them, optional
        The series; by default all columns. The others are covariates, and follow unchanged.
    warmup : {"nan", "mean"}, default "nan"
        What stands for values before the series starts. The training mean suits regressors that
        refuse NaN.
    calendar : str or pandas offset, default "infer"
        As in `HAR`.

    Attributes
    ----------
    n_features_in_, feature_names_in_
        The number of columns at fit, and their names if all are strings.

    See Also
    --------
    RegressorHAR : Any regressor on HAR windows, with intervals.

    References
    ----------
    Corsi, F. (2009). A simple approximate long-memory model of realized volatility. Journal of
    Financial Econometrics, 7, 174-196.

    Examples
    --------
    >>> from harlearn import HARFeatures
    >>> HARFeatures(lags=(1, 2)).fit_transform([2, 4, 8])
    array([[nan, nan],
           [ 2., nan],
           [ 4.,  3.]])
    """

    def __init__(
        self,
        lags: Sequence[int] | int = (1, 5, 22),
        columns: Columns = None,
        warmup: str = "nan",
        *,
        calendar: CalendarSetting = "infer",
    ) -> None:
        self.lags = lags
        self.columns = columns
        self.warmup = warmup
        self.calendar = calendar

    def _prepare(self, grid: Grid, active: Array) -> None:
        lags = Lags(check_lags("lags", self.lags), windows=True)
        series = grid.values[:, active]
        blank = np.isnan(series).all(axis=0)
        if blank.any():
            column = grid.layout.describe(np.flatnonzero(active)[np.argmax(blank)])
            raise ValueError(f"In X, {column} is all NaN. Check how it was read, or drop it.")
        use_mean = check_option("warmup", self.warmup, ("nan", "mean")) == "mean"
        self._before = np.nanmean(series, axis=0) if use_mean else np.nan
        self._lags = lags
        self._active = active

    def transform(self, X: Data) -> Data:
        """Return the windows of each series, then the covariates, with as many rows as ``X``.

        Parameters
        ----------
        X : array, Series or DataFrame
            The series, with its covariates. Training rows before its first row are its history.

        Returns
        -------
        array, Series or DataFrame
            With as many rows as ``X``.
        """
        placed = self._fitted().place(X, type(self).__name__)
        values = placed.grid.values
        series = carry_forward(values[:, self._active])
        series = np.vstack([np.full((self._lags.longest, series.shape[1]), np.nan), series])
        windows = self._lags.regressors(np.where(np.isnan(series), self._before, series))
        windows = windows.transpose(1, 2, 0).reshape(len(values), -1)
        features = np.hstack([windows, values[:, ~self._active]])[placed.rows]
        names = tuple(self.get_feature_names_out())
        coded = placed.grid.layout.take(np.flatnonzero(~self._active)).categories or {}
        categories = {windows.shape[1] + place: own for place, own in coded.items()}
        layout = replace(
            placed.panel.layout,
            width=len(names),
            is_1d=False,
            labels=names,
            labels_name=None,
            categories=categories or None,
        )
        return placed.panel.wrap(features, layout)

    def inverse_transform(self, X: Data) -> Data:
        """Recover the series from the features of consecutive rows; it takes window 1.

        No feature holds the last row's own value, so that comes back as NaN.

        Parameters
        ----------
        X : array, Series or DataFrame
            Transformed rows.

        Returns
        -------
        array, Series or DataFrame
            In the original units.
        """
        layout = self._fitted().current.layout
        n_lags = len(self._lags.lags)
        if self._lags.lags[0] != 1:
            raise ValueError("inverse_transform reads the series off window 1. Add 1 to lags.")
        panel = read_panel(X, keep=None, text=self._coded_features)
        n_windows = n_lags * int(self._active.sum())
        if panel.layout.width != len(self.get_feature_names_out()):
            raise ValueError("X must have the columns that transform returns.")
        values = np.full((len(panel.values), layout.width), np.nan)
        values[:-1, self._active] = panel.values[1:, :n_windows:n_lags]
        values[:, ~self._active] = panel.values[:, n_windows:]
        return panel.wrap(values, replace(layout, container=panel.layout.container))

    def _coded_features(self, given: Layout) -> list[Named]:
        """The covariates are the last features."""
        passed = self._history.current.layout.take(np.flatnonzero(~self._active))
        first = given.width - passed.width
        coded = (passed.categories or {}).items()
        return [Named(passed.names[c], np.array([first + c]), categories=own) for c, own in coded]

    def get_feature_names_out(self, input_features: Sequence[str] | None = None) -> Array:
        """Return names such as ``cases_lag_5``, then the covariates' own.

        Parameters
        ----------
        input_features : sequence of str, optional
            The input column names; by default those seen at fit.

        Returns
        -------
        array of str
            One for each output column.
        """
        columns = list(zip(self._names_in(input_features), self._active))
        windows = [
            f"{name}_{lag}" for name, active in columns if active for lag in self._lags.names
        ]
        return np.array(windows + [str(name) for name, active in columns if not active], object)
