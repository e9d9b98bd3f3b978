"""What all transformers share: the history rule, column choice and output names."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn import get_config
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.exceptions import NotFittedError

from harlearn._core.input import Grid, Layout, Named, read_panel
from harlearn._core.input.calendar_choice import style_of
from harlearn._core.input.columns import named_columns, refuse_label_columns
from harlearn._core.input.history import History
from harlearn._core.saved.state import Versioned
from harlearn._core.typing import Array, Columns, Data
from harlearn.base._model import record_features
from harlearn.exceptions import DataWarning, warn
from harlearn.preprocessing._stages import Differencing, Pointwise, Stage


class SeriesTransformer(Versioned, TransformerMixin, BaseEstimator, ABC):
    """A causal transformer that keeps its training series as the history of later rows."""

    columns: Columns
    calendar: Any
    _history: History

    @abstractmethod
    def _prepare(self, grid: Grid, active: Array) -> None:
        """Check the parameters and the data, then store what `transform` needs."""

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return "_history" in self.__dict__

    def _fitted(self) -> History:
        if not self.__sklearn_is_fitted__():
            raise NotFittedError(f"This {type(self).__name__} is not fitted yet. Call fit first.")
        return self._history

    def fit(self, X: Data, y: Data = None) -> Self:
        """Check the series and keep it as history. ``y`` is for later steps of a pipeline.

        Parameters
        ----------
        X : array, Series or DataFrame
            Rows are time. Columns are series, or covariates.
        y : array, Series or DataFrame, optional
            Ignored here, and passed on by a pipeline.

        Returns
        -------
        self
            Fitted.
        """
        panel = read_panel(X, style_of(self.calendar), named_columns(self), self._passed_through)
        return self._fit_grid(Grid.lay_out(panel, self.calendar))

    def _passed_through(self, layout: Layout) -> list[Named]:
        if self.columns is None:
            return []
        active = layout.find("columns", self.columns)
        return [each for each in layout.variables() if not np.isin(each.columns, active).any()]

    def _fit_grid(self, grid: Grid) -> Self:
        active = np.full(grid.layout.width, self.columns is None)
        active[grid.layout.find("columns", self.columns)] = True
        active &= ~grid.layout.is_fixed()
        refuse_label_columns(grid, np.flatnonzero(active), counters=False)
        self._prepare(grid, active)
        self._history = History(grid, grid, self.calendar)
        record_features(self, grid.layout)
        return self

    def update(self, X: Data) -> Self:
        """Add newer rows to the history.

        Parameters
        ----------
        X : array, Series or DataFrame
            The newer rows. Any that overlap the data seen so far replace it.

        Returns
        -------
        self
            With the longer history.
        """
        grid, _ = self._fitted().extended(X, type(self).__name__)
        self._check_grid(grid)
        self._take_in(grid)
        return self

    def _check_grid(self, grid: Grid) -> None:
        """Refuse values that cannot be transformed."""

    def _take_in(self, grid: Grid) -> None:
        self._history = replace(self._history, current=grid)

    def _names_in(self, input_features: Sequence[str] | None) -> list[Any]:
        layout = self._fitted().training.layout
        if input_features is None:
            return list(layout.labels or (f"x{position}" for position in range(layout.width)))
        names = list(input_features)
        if len(names) != layout.width:
            raise ValueError(
                f"input_features should have length equal to the {layout.width} fitted columns."
            )
        if layout.labels and names != list(layout.labels):
            raise ValueError("input_features is not equal to feature_names_in_.")
        return names

    def get_feature_names_out(self, input_features: Sequence[str] | None = None) -> Array:
        """Return the output column names, which are the input's.

        Parameters
        ----------
        input_features : sequence of str, optional
            The input column names; by default those seen at fit.

        Returns
        -------
        array of str
            One for each output column.
        """
        return np.fromiter(self._names_in(input_features), dtype=object)


class InvertibleTransformer(SeriesTransformer):
    """A transformer made of `Stage`s, which a `SeriesPipeline` can run backwards."""

    _stages: tuple[Stage, ...]

    @abstractmethod
    def _make_stages(self, grid: Grid, active: Array) -> tuple[Stage, ...]:
        """Check the parameters."""

    def _explain_domain(self, value: float) -> str:
        """Say what values are needed, and the cure."""
        return "It is outside the transform's domain."

    def _prepare(self, grid: Grid, active: Array) -> None:
        # A model of changes needs the changes in the calendar's marks, too, unless it names
        # its columns: other covariates are then left as they are.
        marks = grid.layout.is_dated() & (self.columns is None)
        stages = tuple(
            replace(stage, active=stage.active | marks)
            if isinstance(stage, Differencing)
            else stage
            for stage in self._make_stages(grid, active)
        )
        self._apply(stages, grid)
        self._stages = stages

    def _check_grid(self, grid: Grid) -> None:
        self._apply(self._stages, grid)

    def _apply(self, stages: tuple[Stage, ...], grid: Grid) -> Grid:
        return apply_stages(stages, grid, type(self).__name__, self._explain_domain)

    def transform(self, X: Data) -> Data:
        """Transform ``X``, using the training rows before it. Warm-up rows are NaN.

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
        values = self._apply(self._stages, placed.grid).values
        # set_output names the columns by position, so then they must be in the order of fit.
        setting = getattr(self, "_sklearn_output_config", {})
        if setting.get("transform", get_config()["transform_output"]) != "default":
            placed = placed.in_training_order()
        return placed.wrap(values[placed.rows], np.arange(values.shape[1]))

    def inverse_transform(self, X: Data) -> Data:
        """Return transformed rows to their original units.

        Differences are summed up from the history before ``X``. Where ``X`` is NaN, as in the
        warm-up rows of the training series, the history's own value stands in if it has one.

        Parameters
        ----------
        X : array, Series or DataFrame
            Transformed rows.

        Returns
        -------
        array, Series or DataFrame
            In the original units.
        """
        history = self._fitted()
        stages = self._stages
        transformed = replace(
            history,
            training=self._apply(stages, history.training),
            current=self._apply(stages, history.current),
        )
        placed = transformed.place(X, type(self).__name__)
        values = placed.grid.values
        known = _aligned(history.current, placed.grid)
        inputs = [known]
        for stage in stages[:-1]:
            inputs.append(stage.forward(inputs[-1]))
        for stage, known in zip(stages[::-1], inputs[::-1]):
            if isinstance(stage, Differencing):
                values = _undo_difference(stage, values, known, int(placed.rows[0]))
            elif isinstance(stage, Pointwise):
                values = stage.inverse(values)
        unknown = np.isnan(values) & ~np.isnan(placed.grid.values)
        if unknown[placed.rows].any():
            row, column = np.argwhere(unknown[placed.rows])[0]
            warn(
                f"The level of {placed.grid.name_cell(placed.rows[row], column)} is unknown, since "
                "a difference before it is missing, so the result has NaN from there. "
                "harlearn.make_pipeline bridges such gaps with predictions.",
                DataWarning,
            )
        return placed.wrap(values[placed.rows], np.arange(values.shape[1]))


def apply_stages(
    stages: tuple[Stage, ...], grid: Grid, owner: str, explain: Callable[[float], str]
) -> Grid:
    """Run the stages, naming the first value that is outside their domain."""
    values = grid.values
    for stage in stages:
        result = stage.forward(values)
        if isinstance(stage, Pointwise) and (outside := np.isnan(result) & ~np.isnan(values)).any():
            row, column = np.argwhere(outside)[0]
            value = values[row, column]
            kind = {-1: "Negative values", 0: "Zero", 1: "Values"}[int(np.sign(value))]
            raise ValueError(
                f"{kind} in data passed to {owner}: the first it cannot take is {value:g}, in "
                f"{grid.name_cell(row, column)}. {explain(value)}"
            )
        values = result
    return grid.with_values(values)


def _aligned(known: Grid, like: Grid) -> Array:
    """The values of `known` on the rows of `like`, and NaN elsewhere."""
    offset = known.origin - like.origin
    aligned = np.full_like(like.values, np.nan)
    overlap = aligned[offset : offset + len(known.values)]
    overlap[:] = known.values[: len(overlap)]
    return aligned


def _undo_difference(stage: Differencing, changes: Array, known: Array, first: int) -> Array:
    lag = stage.lag
    levels = np.array(known)
    if first >= lag and not np.isnan(changes[first:]).any():
        levels[first:] = stage.integrate(changes[first:], known[first - lag : first])
        return levels
    for start in range(max(first, lag), len(levels), lag):
        block = levels[start : start + lag]
        summed = levels[start - lag :][: len(block)] + changes[start : start + lag]
        np.copyto(block, summed, where=~np.isnan(summed))
    return np.where(stage.active, levels, changes)
