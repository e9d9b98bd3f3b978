"""The one adapter from harlearn's contract to sktime's."""

from collections.abc import Callable
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster

from harlearn._arrays import trailing_blank
from harlearn._saved.state import Versioned
from harlearn._typing import Array
from harlearn.metrics import crps_levels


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
        self.estimator_, self._data = estimator.fit(data), data

    def _update(
        self, y: pd.DataFrame, X: pd.DataFrame | None = None, update_params: bool = True
    ) -> Self:
        new = self._joined(y, X)
        data = pd.concat([self._data[self._data.index < new.index[0]], new])
        # A cutoff moved back in time must also forget what the parameters learnt after it.
        if update_params or new.index[-1] < self._data.index[-1]:
            self._fit_to(data)
        else:
            self.estimator_.update(new)
            self._data = data
        return self

    def _at(
        self,
        fh: Any,
        X: pd.DataFrame | None,
        within: Callable[..., Any],
        beyond: Callable[..., Any],
    ) -> pd.DataFrame:
        """Take `within(data)` for in-sample steps and `beyond(horizon, exog)` for later ones."""
        steps, index = fh.to_relative(self.cutoff).to_numpy(), fh.to_absolute_index(self.cutoff)
        parts: list[Array] = []
        if (steps <= 0).any():
            parts.append(within(self._data).reindex(index[steps <= 0]).to_numpy())
        if (steps > 0).any():
            # harlearn forecasts from the last value seen, and sktime from the last row.
            blank, last = (
                trailing_blank(self._data[self._targets].to_numpy(float)),
                int(steps.max()),
            )
            exog = None
            if self._covariates:
                future = self._covariate_frame(X)
                future = future[future.index > self._data.index[-1]].iloc[:last]
                known = self._data[future.columns].ffill().tail(blank)
                exog = np.vstack([known.to_numpy(float), future.to_numpy(float)])
            parts.append(beyond(blank + last, exog).to_numpy()[blank + steps[steps > 0] - 1])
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
        """Evenly spaced quantiles, since sktime's default normal would lose skew and tails."""
        try:
            from skpro.distributions import Empirical
        except ImportError as error:
            raise ImportError("predict_proba needs skpro: install the 'skpro' extra.") from error
        levels = crps_levels().tolist()
        quantiles = self._predict_quantiles(fh, X, levels)
        samples = pd.concat({i: quantiles.xs(q, axis=1, level=1) for i, q in enumerate(levels)})
        return Empirical(samples, index=quantiles.index, columns=samples.columns)
