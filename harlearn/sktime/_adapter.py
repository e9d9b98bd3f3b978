"""The one adapter from harlearn's contract to sktime's."""

from collections.abc import Callable, Hashable
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy import special
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon

from harlearn._core.input.columns import COVARIATE_PARAMETERS, named_columns
from harlearn._core.input.layout import variable_of
from harlearn._core.saved.state import Versioned
from harlearn._core.typing import Array
from harlearn.base import SeriesContract
from harlearn.base._families import with_families, without_families
from harlearn.exceptions import LookAheadWarning, collected_warnings
from harlearn.preprocessing import declare_series
from harlearn.process._forecast import ForecastDistribution

_PANELS = ["pd.DataFrame", "pd-multiindex", "pd_multiindex_hier"]


def _wide(table: pd.DataFrame) -> pd.DataFrame:
    """A panel's instances become levels of the columns."""
    n_levels = table.index.nlevels
    return table if n_levels == 1 else table.unstack(list(range(n_levels - 1))).sort_index()


class Adapter(Versioned, BaseForecaster):
    """sktime's `y` and `X` become one frame, with `X` as the covariates.

    Attributes
    ----------
    estimator_ : harlearn model or pipeline
        The fitted estimator.
    """

    _tags: ClassVar[dict[str, Any]] = {
        "authors": "harlearn developers",
        "maintainers": "harlearn developers",
        "y_inner_mtype": "pd.DataFrame",
        "X_inner_mtype": "pd.DataFrame",
        "requires-fh-in-fit": False,
        "capability:multivariate": True,
        "capability:exogenous": True,
        "capability:categorical_in_X": True,
        "capability:non_contiguous_X": False,
        "capability:insample": True,
        "capability:pred_int": True,
        "capability:pred_int:insample": True,
        "capability:missing_values": True,
        "capability:update": True,
    }

    #: The rows after the cutoff, which an update with older rows leaves behind.
    _later: pd.DataFrame | None = None

    def __init__(self) -> None:
        super().__init__()
        if getattr(self, "as_panel", False):
            self.set_tags(y_inner_mtype=_PANELS, X_inner_mtype=_PANELS)

    def __getstate__(self) -> dict[str, Any]:
        return with_families(super().__getstate__())

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(without_families(state))

    def _make_estimator(
        self, targets: list[Hashable], covariates: list[Hashable]
    ) -> SeriesContract:
        raise NotImplementedError("Each forecaster names the estimator that it wraps.")

    def _joined(self, y: pd.DataFrame, X: pd.DataFrame | None) -> pd.DataFrame:
        y = _wide(y.round() if getattr(self, "round_counts", False) else y.copy())
        if not self._covariates:
            return y
        return pd.concat([y, self._covariate_frame(X).reindex(y.index)], axis=1)

    def _covariate_frame(self, X: pd.DataFrame | None) -> pd.DataFrame:
        lacking = [name for name in self._covariates if X is None or name not in X.columns]
        if X is None or lacking:
            raise ValueError(f"The forecaster was fitted with X, so it needs X with {lacking}.")
        return _wide(X[list(self._covariates)].rename(columns=self._covariates))

    def _fit(
        self, y: pd.DataFrame, X: pd.DataFrame | None = None, fh: ForecastingHorizon | None = None
    ) -> Self:
        names = X.columns if X is not None and self.get_tag("capability:exogenous") else []
        beside_y = {name: f"exog_{name}" if name in y.columns else name for name in names}
        self._targets = list(y.columns)
        estimator = self._make_estimator(self._targets, list(beside_y.values()))
        # A model that names its own covariates would take the rest of X for series.
        named = named_columns(estimator, COVARIATE_PARAMETERS)
        #: Each column of X that is used, and its name beside the columns of y.
        self._covariates = {k: v for k, v in beside_y.items() if named is None or v in named}
        self._fit_to(self._joined(y, X))
        return self

    def _fit_to(self, data: pd.DataFrame) -> None:
        estimator = self._make_estimator(self._targets, list(self._covariates.values()))
        self.estimator_ = estimator.fit(declare_series(data, self._targets))
        self._data = data

    def _update(
        self, y: pd.DataFrame, X: pd.DataFrame | None = None, update_params: bool = True
    ) -> Self:
        new = self._joined(y, X)
        old = pd.concat([self._data, self._later])
        data = pd.concat([old[~old.index.isin(new.index)], new]).sort_index()
        if update_params:
            self._fit_to(data)
        # sktime's cutoff is the end of the latest update, even if that is back in time.
        is_seen = data.index <= new.index[-1]
        if not (update_params and is_seen.all()):
            with collected_warnings() as caught:
                self.estimator_ = self.estimator_.with_history(data[is_seen])
            for remark in caught:
                if remark.category is not LookAheadWarning:
                    remark.issue()
        self._data = data[is_seen]
        self._later = None if is_seen.all() else data[~is_seen]
        return self

    def _labels_ahead(self, count: int, X: pd.DataFrame | None) -> pd.Index:
        """The labels of the steps after the cutoff. On trading days, those of `X` win."""
        offered = None if X is None else X.index.get_level_values(-1).unique().sort_values()
        calendar = self.estimator_.calendar_
        assert calendar is not None  # sktime's rows always have labels
        return calendar.labels_after(self._data.index, count, offered)

    def _locate(self, fh: ForecastingHorizon, X: pd.DataFrame | None) -> tuple[pd.Index, pd.Index]:
        """The labels that are asked for, and those of all the steps ahead up to the last."""
        seen = self._data.index
        asked = fh.to_pandas()
        if fh.is_relative and asked.dtype.kind in "iu":
            steps = asked.to_numpy()
            ahead = self._labels_ahead(max(int(asked.max()), 1), X)
            if steps.min() <= -len(seen):  # before the data, where only sktime has labels
                return fh.to_absolute_index(self.cutoff), ahead[: max(steps.max(), 0)]
            return seen.append(ahead)[len(seen) - 1 + steps], ahead[: max(steps.max(), 0)]
        labels = fh.to_absolute_index(self.cutoff)
        ahead = self._labels_ahead(1, X)
        while ahead[-1] < labels.max():
            ahead = self._labels_ahead(len(ahead) + max(len(ahead) // 4, 1), X)
        if len(strays := labels[(labels > seen[-1]) & ~labels.isin(ahead)]):
            raise ValueError(
                f"fh asks for {strays[0]}, which is not a step of the series: it goes on with "
                f"{ahead[0]}. Ask for labels on its calendar, or for steps such as fh=[1, 2]."
            )
        return labels, ahead[ahead <= labels.max()]

    def _distribution(self, ahead: pd.Index, X: pd.DataFrame | None) -> ForecastDistribution:
        exog = None
        if len(columns := self.estimator_.exog_columns_):
            future = self._covariate_frame(X)
            if len(lacking := ahead[~ahead.isin(future.index)]):
                raise ValueError(
                    f"X has no row for {lacking[0]}. Give it one for every step from "
                    f"{ahead[0]} to {ahead[-1]}."
                )
            exog = future.reindex(index=ahead, columns=self._data.columns[columns]).to_numpy()
        return self.estimator_.forecast_distribution(len(ahead), exog, from_last_row=True)

    def _at(
        self,
        fh: ForecastingHorizon,
        X: pd.DataFrame | None,
        within: Callable[[pd.DataFrame], pd.DataFrame],
        beyond: Callable[[ForecastDistribution], pd.DataFrame],
    ) -> pd.DataFrame:
        """Take `within` for in-sample labels, and `beyond` for later ones."""
        index, ahead = self._locate(fh, X)
        is_future = index > self._data.index[-1]
        parts = []
        if not is_future.all():
            parts.append(within(self._data).reindex(index[~is_future]).to_numpy())
        if is_future.any():
            values = beyond(self._distribution(ahead, X)).to_numpy()
            parts.append(values[ahead.get_indexer(index[is_future])])
        return self._long(np.vstack(parts), index.rename(self._data.index.name))

    def _long(self, values: Array, times: pd.Index) -> pd.DataFrame:
        """Move a panel's instances back from the columns to the rows."""
        columns = self._data.columns
        if columns.nlevels == 1:
            return pd.DataFrame(values, times)
        instances = columns[[variable_of(c) == self._targets[0] for c in columns]].droplevel(0)
        cells = values.reshape(len(times), len(self._targets), len(instances), -1)
        repeated = instances.repeat(len(times))
        levels = [repeated.get_level_values(level) for level in range(repeated.nlevels)]
        steps = np.tile(np.arange(len(times)), len(instances))
        index = pd.MultiIndex.from_arrays([*levels, times[steps]])
        return pd.DataFrame(cells.transpose(2, 0, 1, 3).reshape(len(index), -1), index)

    def _predict(self, fh: ForecastingHorizon, X: pd.DataFrame | None = None) -> pd.DataFrame:
        means = self._at(fh, X, self.estimator_.predict, ForecastDistribution.mean)
        names = self._data.columns.get_level_values(0).unique()
        return means.set_axis(names[: len(self._targets)], axis=1)

    def _predict_var(
        self, fh: ForecastingHorizon, X: pd.DataFrame | None = None, cov: bool = False
    ) -> pd.DataFrame:
        variances = self._at(fh, X, self.estimator_.predict_variance, ForecastDistribution.variance)
        return variances.set_axis(self._get_columns(method="predict_var"), axis=1)

    def _predict_quantiles(
        self, fh: ForecastingHorizon, X: pd.DataFrame | None, alpha: list[float]
    ) -> pd.DataFrame:
        quantiles = self._at(
            fh,
            X,
            lambda data: self.estimator_.predict_quantiles(data, alpha),
            lambda forecast: forecast.quantiles(alpha),
        )
        return quantiles.set_axis(
            self._get_columns(method="predict_quantiles", alpha=alpha), axis=1
        )

    def _predict_proba(
        self, fh: ForecastingHorizon, X: pd.DataFrame | None = None, marginal: bool = True
    ) -> object:
        """A distribution through the quantiles, since sktime's normal would lose skew and tails."""
        try:
            from harlearn.sktime._distribution import (
                CountQuantileDistribution,
                QuantileDistribution,
            )
        except ImportError as error:
            raise ImportError("predict_proba needs skpro: install the 'skpro' extra.") from error
        is_counts = self._is_discrete()
        kind = CountQuantileDistribution if is_counts else QuantileDistribution
        quantiles = self._predict_quantiles(fh, X, special.ndtr(kind.scores).tolist())
        table = quantiles.to_numpy().reshape(len(quantiles), -1, len(kind.scores))
        columns = quantiles.columns.get_level_values(0)[:: len(kind.scores)]
        return kind(table.transpose(2, 0, 1), quantiles.index, columns)

    def _is_discrete(self) -> bool:
        """Any covariates will do to ask, so the last row's stand in for the future's."""
        known = self._data.iloc[:, self.estimator_.exog_columns_]
        exog = known.ffill().to_numpy()[-1:] if known.shape[1] else None
        return self.estimator_.forecast_distribution(1, exog).is_discrete
