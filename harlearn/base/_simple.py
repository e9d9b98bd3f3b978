"""The shortest way to write a model."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Self

import numpy as np
from sklearn.base import clone

from harlearn._core.arrays import carry_forward, shift
from harlearn._core.input import Layout, Roles
from harlearn._core.typing import Array
from harlearn.base._batch import Estimation
from harlearn.base._fit import Fit, refuse_blank_or_constant, require_rows
from harlearn.base._model import SeriesModel, given_layout
from harlearn.process import ModelProcess, Rows


class SimpleModel(SeriesModel):
    """The base class for a model of your own. It is fitted to each series in turn.

    Write an ``__init__`` that only stores its parameters, and `estimate`. Any of ``exog``,
    ``target``, ``calendar``, ``on_error``, ``n_jobs``, ``progress`` and ``random_state`` that it
    stores then work as they do in `HAR`.
    """

    @abstractmethod
    def estimate(self, rows: Rows) -> Fit:
        """Fit one series, which is neither blank nor constant. Bad data raises `SeriesError`.

        Parameters
        ----------
        rows : Rows
            The series in ``rows.y``, and its covariates in ``rows.exog``.

        Returns
        -------
        Fit
            Usually ``Fit.of(process, rows)``.
        """

    @classmethod
    def from_process(cls, process: ModelProcess, **settings: object) -> Self:
        """Return a usable model with known parameters, as the other models' ``from_params`` do.

        Parameters
        ----------
        process : ModelProcess
            With the parameters' values.
        **settings
            Parameters of the constructor.

        Returns
        -------
        estimator
            Ready to predict and simulate, with no residuals or likelihood.
        """
        model = cls(**settings)
        return model._adopt_process(process, given_layout(1, model._setting("exog")))

    def _estimation(self, layout: Layout, roles: Roles) -> Estimation:
        return _OwnEstimation(clone(self))


@dataclass(frozen=True)
class _OwnEstimation(Estimation):
    #: Not fitted, so that no earlier data travels to a worker.
    model: SimpleModel

    def fit(self, rows: Rows) -> Fit:
        refuse_blank_or_constant(rows.y)
        return self.model.estimate(rows)


def lagged_rows(rows: Rows, memory: int, n_parameters: int) -> tuple[Array, Array, Array]:
    """Return one series as a regression, or refuse it if it is too short.

    Parameters
    ----------
    rows : Rows
        As `SimpleModel.estimate` gets them.
    memory : int
        The number of lags. Among them, the last value seen stands in for a missing one.
    n_parameters : int
        There must be more rows than this.

    Returns
    -------
    past, exog, target : array
        For each usable row: the values before it, newest first; its covariates; and its value.
    """
    filled = carry_forward(rows.y)
    past = np.hstack([shift(filled, lag) for lag in range(1, memory + 1)])
    is_usable = ~np.isnan(np.hstack([past, rows.exog, rows.y])).any(axis=1)
    require_rows(min(len(rows.y), memory) + int(is_usable.sum()), memory, n_parameters)
    return past[is_usable], rows.exog[is_usable], rows.y[is_usable, 0]
