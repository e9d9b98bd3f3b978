"""The reporting half of the estimator contract: fitted attributes and criteria."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from harlearn._core.typing import Array, Data
from harlearn.base._contract import SeriesContract
from harlearn.base._fit import Block, Fit
from harlearn.process import ModelProcess, Rows


@dataclass(frozen=True)
class Estimates:
    blocks: tuple[Block, ...]
    #: Whether there are several independent series, so that attributes get a series axis.
    per_series: bool = False
    #: Why each skipped series could not be fitted.
    skipped: dict[Hashable, str] = field(default_factory=dict)
    #: Results worked out on first use. They are not saved.
    cache: dict[Any, Any] = field(default_factory=dict, compare=False)
    #: How much each training row counted; None for all alike.
    weights: Array | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "cache": {}}


class Results(SeriesContract):
    """With several independent series, each attribute gains a leading series axis."""

    _estimates: Estimates
    #: What the error calls its parameters, if they are another library's.
    _uncounted: str | None = None

    def _blocks(self) -> tuple[Block, ...]:
        self._fitted()
        return self._estimates.blocks

    def _series_index(self) -> pd.Index:
        return self._state.history.training.layout.take(self._state.roles.targets).column_index()

    def _fitted_rows(self) -> Rows:
        """The training rows as the fit saw them."""
        rows = replace(self._training_rows(), weights=self._estimates.weights)
        if not any(fit.replaced for _, fit in self._blocks()):
            return rows
        y = np.array(rows.y)
        for columns, fit in self._blocks():
            row, column, values = fit.replaced
            y[row, columns[column]] = values
        return replace(rows, y=y)

    def _outliers(self) -> Data:
        return self._wrap_training(self._training_rows().y - self._fitted_rows().y)

    def _gather(
        self, read: Callable[[Fit], Any], blank: float = np.nan, blocks: Sequence[Block] = ()
    ) -> Any:
        """Collect a value from each fit. A skipped series gets `blank`."""
        blocks = blocks or self._blocks()
        if not self._estimates.per_series:
            value = np.array(read(blocks[0][1]))
            return value if value.ndim else value.item()
        values = [np.asarray(read(fit)) for _, fit in blocks]
        shapes = [value.shape[fit.process.is_batch :] for value, (_, fit) in zip(values, blocks)]
        gathered = np.full((self._state.stack.width, *max(shapes)), blank)
        for (columns, _), value, shape in zip(blocks, values, shapes):
            place: Any = (columns, *map(slice, shape))
            gathered[place] = value
        return gathered

    def _attribute(self, read: Callable[[Any], Any], blank: float = np.nan) -> Any:
        return self._gather(lambda fit: read(fit.process), blank)

    def _named(self, parts: list[tuple[Array, dict[str, Any]]], blank: float = np.nan) -> Any:
        """A Series by parameter, or a DataFrame of series x parameters."""
        if not self._estimates.per_series:
            return pd.Series(parts[0][1], dtype=type(blank))
        table: dict[str, Array] = {}
        for columns, values in parts:
            for name, value in values.items():
                if name not in table:
                    table[name] = np.full(self._state.stack.width, blank)
                table[name][columns] = value
        return pd.DataFrame(table, index=self._series_index())

    def _each_series(self) -> list[tuple[Array, ModelProcess]]:
        """Each independent process, with its columns."""
        return [
            (columns[[position]] if fit.process.is_batch else columns, process)
            for columns, fit in self._blocks()
            for position, process in enumerate(fit.process.split())
        ]

    def _each(self, read: Callable[[Any], Any]) -> Any:
        """Collect an object from each process: a list for a batch, with None where skipped."""
        values = {int(columns[0]): read(process) for columns, process in self._each_series()}
        if not self._estimates.per_series:
            return next(iter(values.values()))
        return [values.get(column) for column in range(self._state.stack.width)]

    def _criterion(self, read: Callable[[Fit], Any], blank: float = np.nan) -> Any:
        rows = self._training_rows()
        cache = self._estimates.cache
        if "scored" not in cache:
            cache["scored"] = [
                (own, fit.scored(rows.columns(own)) if fit.loglik is None else fit)
                for own, fit in self._blocks()
            ]
        return self._gather(read, blank, cache["scored"])

    def _information(self, read: Callable[[Fit], Any]) -> Any:
        if not self.__sklearn_tags__().series_tags.has_criteria:
            raise AttributeError(
                f"{type(self).__name__} maximises no likelihood, so it has no AIC or BIC. Compare "
                "it with backtest."
            )
        return self._criterion(read)

    def count_parameters(self) -> float:
        """Return how many parameters were estimated, over all the series, as ``aic_`` counts them.

        Returns
        -------
        float
            Shrunk and smoothed estimates count as fractions. The parameters of a regressor, or of
            another library's forecaster, cannot be counted, and get an error.
        """
        if self._uncounted:
            raise ValueError(f"{self._uncounted} cannot be counted. Compare it with backtest.")
        return float(np.sum(self._criterion(lambda fit: fit.process.n_estimated, 0.0)))

    @property
    def params_(self) -> Any:
        """The estimates, as a named Series."""
        return self._named([(columns, fit.process.parameters()) for columns, fit in self._blocks()])

    @property
    def loglik_(self) -> Any:
        """The log-likelihood."""
        return self._criterion(lambda fit: fit.loglik)

    @property
    def nobs_(self) -> Any:
        """The number of observations in the likelihood."""
        return self._criterion(lambda fit: fit.nobs, 0)

    @property
    def aic_(self) -> Any:
        """Akaike's criterion, counting every estimated parameter."""
        return self._information(lambda fit: 2 * (fit.process.n_estimated - fit.loglik))

    @property
    def bic_(self) -> Any:
        """The Bayesian information criterion, counting every estimated parameter."""
        return self._information(
            lambda fit: fit.process.n_estimated * np.log(fit.nobs) - 2 * fit.loglik
        )

    @property
    def converged_(self) -> Any:
        """Whether estimation converged."""
        return self._gather(lambda fit: fit.converged, False)

    @property
    def is_stationary_(self) -> Any:
        """Whether the fitted recursion is stationary."""
        return self._attribute(lambda process: process.is_stationary(), False)

    @property
    def skipped_(self) -> dict[Hashable, str]:
        """The series left out under ``on_error="skip"``, each with the reason."""
        self._fitted()
        return dict(self._estimates.skipped)
