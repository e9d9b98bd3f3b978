"""A second regression, on the linear fit's errors at all the steps together."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone

from harlearn._core.typing import Array
from harlearn.exceptions import ExtrapolationWarning, warn
from harlearn.models.direct._bands import Forecasts
from harlearn.models.direct._regression import (
    FARTHEST,
    N_FOLDS,
    LeastAbsolute,
    Outcomes,
    design_effect,
    fit_least_absolute,
)

#: Terms are compressed beyond about this many errors, so that a rare origin cannot set a slope.
_LINEAR_UP_TO = 5.0
_MOVES = ("drift", "rise_over_1", "rise_over_4", "seasonal_rise_of_1")
#: With fewer cases than this, a regressor is left out.
_FEWEST_CASES = 20


@dataclass(frozen=True)
class VaryingCoefficients:
    """Each series leans on the plain guesses, its drift and its latest rise as far as its context
    calls for: a varying-coefficient model (Hastie and Tibshirani, 1993)."""

    context: tuple[str, ...]
    #: Of the context, and then of the size of the prediction.
    centres: Array
    units: Array
    regression: LeastAbsolute

    @classmethod
    def fit(
        cls, forecasts: Forecasts, outcomes: Outcomes, context: tuple[str, ...]
    ) -> tuple[Self, Array]:
        """Also return each case's correction without its fold."""
        table = _context(forecasts, context)
        # A context that hardly varies must not be blown up.
        units = np.sqrt(table.var(axis=0) + 0.05)
        blank = cls(context, np.median(table, axis=0), units, LeastAbsolute(table[:0]))
        errors = replace(
            outcomes, target=(outcomes.target - forecasts.prediction) / forecasts.error
        )
        n_copies = design_effect(errors.target, errors.weight, errors.cluster)
        # An error overlaps those of its neighbouring origins, in every band.
        overlap = np.median(forecasts.ahead) * len(np.unique(forecasts.ahead))
        fitted, unseen = fit_least_absolute(blank._products(forecasts), errors, n_copies, overlap)
        kept = replace(fitted, covariance=None, ranges=None)
        return replace(blank, regression=kept), unseen * forecasts.error

    def _products(self, forecasts: Forecasts) -> Array:
        inputs, prediction = forecasts.inputs, forecasts.prediction
        terms = [own - prediction for name, own in inputs.items() if name.startswith("guess_")]
        terms += [prediction, *(inputs[name] for name in _MOVES)]
        compressed = _LINEAR_UP_TO * np.arcsinh(np.array(terms) / forecasts.error / _LINEAR_UP_TO)
        context = np.tanh((_context(forecasts, self.context) - self.centres) / self.units / 2).T
        ones = np.ones((1, len(prediction)))
        products = np.vstack([ones, compressed])[:, None] * np.vstack([ones, context])
        return products.reshape(-1, len(prediction)).T

    def predict(self, forecasts: Forecasts) -> Array:
        return forecasts.error * self.regression.predict(self._products(forecasts))


def _context(forecasts: Forecasts, names: tuple[str, ...]) -> Array:
    size = np.log(np.abs(forecasts.prediction) / forecasts.error + 0.5)
    return np.column_stack([forecasts.table(names), size])


@dataclass(frozen=True)
class FoldRegressors:
    """The user's regressor, fitted once for each fold that is left out."""

    regressors: tuple[Any, ...]
    #: For each covariate: its input at the step, and the least and the most that were fitted.
    ranges: dict[str, tuple[str, float, float]]

    @classmethod
    def fit(
        cls,
        forecasts: Forecasts,
        outcomes: Outcomes,
        regressor: BaseEstimator,
        covariates: tuple[str, ...],
    ) -> tuple[Self, Array]:
        """Also return each case's correction without its fold."""
        table = pd.DataFrame(forecasts.inputs)
        errors = np.clip(outcomes.target - forecasts.prediction, -FARTHEST, FARTHEST)
        unseen = np.zeros(len(errors))
        fitted = []
        for is_left_out in outcomes.fold == np.arange(N_FOLDS)[:, None]:
            if is_left_out.any() and np.count_nonzero(~is_left_out) >= _FEWEST_CASES:
                fitted.append(clone(regressor).fit(table[~is_left_out], errors[~is_left_out]))
                unseen[is_left_out] = np.ravel(fitted[-1].predict(table[is_left_out]))
        inputs = {name: table[f"{name}_ahead"] for name in covariates}
        ranges = {name: (x.name, float(x.min()), float(x.max())) for name, x in inputs.items()}
        return cls(tuple(fitted), ranges), unseen

    def predict(self, forecasts: Forecasts) -> Array:
        table = pd.DataFrame(forecasts.inputs)
        for name, (column, least, most) in self.ranges.items():
            if not table[column].between(least - 1, most + 1).all():
                warn(
                    f"The covariate {name!r} is over a standard deviation outside the range that "
                    "the regressor was fitted to. Trees do not extrapolate, and the interval does "
                    "not allow for it. Leave regressor unset to carry the effect on in a line.",
                    ExtrapolationWarning,
                )
        each = [np.ravel(regressor.predict(table)) for regressor in self.regressors]
        return np.mean(each, axis=0) if each else np.zeros(len(table))
