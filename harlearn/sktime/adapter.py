"""The one adapter from harlearn's contract to sktime's."""

from collections.abc import Callable
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy import special
from sktime.forecasting.base import BaseForecaster

from harlearn._arrays import carry_forward
from harlearn._input.calendar import Consecutive, TradingDays
from harlearn._input.labels import read_labels
from harlearn.base.families import CarriesFamilies
from harlearn.ensemble.combinations import TABLE_SCORES
from harlearn.preprocessing import declare_series


class Adapter(CarriesFamilies, BaseForecaster):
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
        "capability:categorical_in_X": False,
        "capability:non_contiguous_X": False,
        "capability:insample": True,
        "capability:pred_int": True,
        "capability:pred_int:insample": True,
        "capability:missing_values": True,
        "capability:update": True,
    }

    def _make_estimator(self, targets: list[Any], covariates: list[Any]) -> Any:
        raise NotImplementedError("Each forecaster names the estimator that it wraps.")

    def _joined(self, y: pd.DataFrame, X: pd.DataFrame | None) -> pd.DataFrame:
        y = y.round() if getattr(self, "round_counts", False) else y.copy()
        if not self._covariates:
            return y
        return pd.concat([y, self._covariate_frame(X).reindex(y.index)], axis=1)

    def _covariate_frame(self, X: pd.DataFrame | None) -> pd.DataFrame:
        lacking = [name for name in self._covariates if X is None or name not in X.columns]
        if X is None or lacking:
            raise ValueError(f"The forecaster was fitted with X, so it needs X with {lacking}.")
        return X[list(self._covariates)].rename(columns=self._covariates)

    def _fit(self, y: pd.DataFrame, X: pd.DataFrame | None = None, fh: Any = None) -> Self:
        names = X.columns if X is not None and self.get_tag("capability:exogenous") else []
        #: Each column of X, and its name beside the columns of y.
        self._covariates = {name: f"exog_{name}" if name in y.columns else name for name in names}
        self._targets = list(y.columns)
        self._fit_to(self._joined(y, X))
        return self

    def _fit_to(self, data: pd.DataFrame) -> None:
        estimator = self._make_estimator(self._targets, list(self._covariates.values()))
        self.estimator_, self._data = estimator.fit(declare_series(data, self._targets)), data

    def _update(
        self, y: pd.DataFrame, X: pd.DataFrame | None = None, update_params: bool = True
    ) -> Self:
        new = self._joined(y, X)
        data = pd.concat([self._data[self._data.index < new.index[0]], new])
        if update_params:
            self._fit_to(data)
        else:  # the cutoff may also move back in time, which `update` would refuse
            self.estimator_._take_in(self.estimator_._place(data)[0].grid)
            self._data = data
        return self

    def _labels_ahead(self, count: int, X: pd.DataFrame | None) -> pd.Index:
        """The labels of the steps after the cutoff. On trading days, those of `X` win."""
        grid = self.estimator_._state.history.current
        if X is not None and isinstance(grid.axis.calendar, TradingDays | Consecutive):
            given = X.index[X.index > self._data.index[-1]][:count]
            ticks = np.append(
                grid.axis.ticks[-1], read_labels(given, grid.style)[0] if len(given) else []
            )
            if (
                len(given) == count
                and (grid.axis.calendar.steps(ticks.astype(np.int64)) == 1).all()
            ):
                return given
        return grid.style.index_with_freq(grid.next_ticks(count))

    def _locate(self, fh: Any, X: pd.DataFrame | None) -> tuple[pd.Index, pd.Index]:
        """The labels that are asked for, and those of all the steps ahead up to the last."""
        seen, asked = self._data.index, fh.to_pandas()
        if fh.is_relative and asked.dtype.kind in "iu":
            steps, ahead = asked.to_numpy(), self._labels_ahead(max(int(asked.max()), 1), X)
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

    def _at(
        self,
        fh: Any,
        X: pd.DataFrame | None,
        within: Callable[..., Any],
        beyond: Callable[..., Any],
    ) -> pd.DataFrame:
        """Take `within(data)` for in-sample labels and `beyond(horizon, exog)` for later ones."""
        (index, ahead), parts = self._locate(fh, X), []
        is_future = index > self._data.index[-1]
        if not is_future.all():
            parts.append(within(self._data).reindex(index[~is_future]).to_numpy())
        if is_future.any():
            # harlearn forecasts from the last value seen, and sktime from the last row.
            grid, exog = self.estimator_._state.history.current, None
            blank = len(grid.values) - len(self.estimator_._last_seen().values)
            if len(columns := self.estimator_.exog_columns_):
                future = self._covariate_frame(X)
                if len(lacking := ahead[~ahead.isin(future.index)]):
                    raise ValueError(
                        f"X has no row for {lacking[0]}. Give it one for every step from "
                        f"{ahead[0]} to {ahead[-1]}."
                    )
                known = carry_forward(grid.values[:, columns])[len(grid.values) - blank :]
                exog = np.vstack(
                    [known, future.loc[ahead, self._data.columns[columns]].to_numpy(float)]
                )
            values = beyond(blank + len(ahead), exog).to_numpy()
            parts.append(values[blank + ahead.get_indexer(index[is_future])])
        return pd.DataFrame(np.vstack(parts), index.rename(self._data.index.name))

    def _predict(self, fh: Any, X: pd.DataFrame | None = None) -> pd.DataFrame:
        means = self._at(fh, X, self.estimator_.predict, self.estimator_.forecast)
        return means.set_axis(self._data.columns[: len(self._targets)], axis=1)

    def _predict_var(
        self, fh: Any, X: pd.DataFrame | None = None, cov: bool = False
    ) -> pd.DataFrame:
        variances = self._at(
            fh, X, self.estimator_.predict_variance, self.estimator_.forecast_variance
        )
        return variances.set_axis(self._get_columns(method="predict_var"), axis=1)

    def _predict_quantiles(
        self, fh: Any, X: pd.DataFrame | None, alpha: list[float]
    ) -> pd.DataFrame:
        quantiles = self._at(
            fh,
            X,
            lambda data: self.estimator_.predict_quantiles(data, alpha),
            lambda horizon, exog: self.estimator_.forecast_quantiles(horizon, alpha, exog),
        )
        return quantiles.set_axis(
            self._get_columns(method="predict_quantiles", alpha=alpha), axis=1
        )

    def _predict_proba(self, fh: Any, X: pd.DataFrame | None = None, marginal: bool = True) -> Any:
        """A distribution through the quantiles, since sktime's normal would lose skew and tails."""
        try:
            from harlearn.sktime.distribution import COUNT_SCORES, QuantileDistribution
        except ImportError as error:
            raise ImportError("predict_proba needs skpro: install the 'skpro' extra.") from error
        is_counts = self.estimator_._state.stack.parts[0][1].is_discrete
        scores = COUNT_SCORES if is_counts else TABLE_SCORES
        quantiles = self._predict_quantiles(fh, X, special.ndtr(scores).tolist())
        table = quantiles.to_numpy().reshape(len(quantiles), -1, len(scores))
        columns = quantiles.columns.get_level_values(0)[:: len(scores)]
        return QuantileDistribution(table.transpose(2, 0, 1), is_counts, quantiles.index, columns)
