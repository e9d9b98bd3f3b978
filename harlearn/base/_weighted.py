"""Models whose `fit` takes a weight for each row."""

from typing import Self

import numpy as np

from harlearn._core.input import Grid, Roles
from harlearn._core.input.weights import read_weights
from harlearn._core.progress import shows_progress
from harlearn._core.typing import Array, Data
from harlearn.base._model import SeriesModel
from harlearn.base._state import Stateful


def read_weighted(
    estimator: Stateful, X: Data, y: Data, sample_weight: Data
) -> tuple[Grid, Roles, Array | None]:
    """The training data, and a weight for each row of its grid."""
    grid, roles = estimator._read(X, y)
    if sample_weight is None:
        return grid, roles, None
    weights = np.zeros(len(grid.values))
    weights[grid.given_rows] = read_weights(sample_weight, estimator._read_panel(X))
    return grid, roles, weights


class WeightedModel(SeriesModel):
    """Its estimation finds the weights in `Rows.weights`."""

    @shows_progress("Fitting")
    def fit(self, X: Data, y: Data = None, sample_weight: Data = None) -> Self:
        """Estimate the model.

        Parameters
        ----------
        X : array, Series or DataFrame
            Rows are time. Columns are series, or covariates named by ``exog``.
        y : optional
            The modelled series again, for scorers that need one. Anything else gets a warning.
        sample_weight : array or Series, optional
            How much each row's error counts. Only their proportions matter. A row with weight 0
            still serves as a lag of later rows.

        Returns
        -------
        self
            Fitted.
        """
        return self._fit_grid(*read_weighted(self, X, y, sample_weight))
