"""The fitted state that models and pipelines share, and the ways new data meets it."""

import copy
import inspect
import warnings
from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.exceptions import NotFittedError

from harlearn._core.arrays import forward_mean, latest_complete
from harlearn._core.input import Grid, Layout, Named, Panel, Roles, read_panel
from harlearn._core.input.calendar import Calendar
from harlearn._core.input.calendar_choice import style_of
from harlearn._core.input.changing_series import with_same_series
from harlearn._core.input.columns import (
    named_columns,
    refuse_label_columns,
    refuse_missing_covariates,
    warn_of_several_variables,
)
from harlearn._core.input.history import History, Placed
from harlearn._core.input.layout import variable_of
from harlearn._core.input.weights import read_weights
from harlearn._core.input.windows import TrainingWindows
from harlearn._core.progress import shows_progress
from harlearn._core.saved.state import Versioned
from harlearn._core.typing import Array, Data, Progress, Seed
from harlearn._core.validation import check_integer, draw_seed, interval_levels, list_some
from harlearn.base._families import with_families, without_families
from harlearn.base._fit import NewSeriesError
from harlearn.base._tags import HarlearnTags
from harlearn.exceptions import LookAheadWarning, SkippedSeriesWarning, TargetMismatchWarning, warn
from harlearn.process import Rows
from harlearn.process._dependence import MOST_ROWS, Copula
from harlearn.process._inference import check_covariance
from harlearn.process._paths import Draws
from harlearn.process._stack import Stack

#: A shorter history is cheaper to run through than to trim.
_LONG = 500
_REGRESSOR_CURE = "To call fit(features, target), wrap the model in harlearn.ForecastRegressor."


@dataclass(frozen=True)
class State:
    """All that a fitted estimator needs to predict. It is replaced whole, never changed."""

    history: History
    roles: Roles
    stack: Stack
    #: Rows x columns to start from while there is no data, for a model made by `from_params`.
    resting: Array | None = None
    #: Whether counts are scored by probabilities, and criteria count fitted powers. A model saved
    #: in format 1 keeps the results that it had.
    has_fair_scores: bool = False
    #: The same, with the series that have come since the fit as its last columns.
    widened: "State | None" = None


def to_rows(grid: Grid, roles: Roles, weights: Array | None = None) -> Rows:
    y, exog = roles.modelled(grid.values), roles.regressors(grid.values)
    return Rows(y, exog, grid.origin, None, roles.slots, grid.clock, weights)


def training_rows(state: State) -> Rows:
    return to_rows(state.history.training, state.roles)


def _copula(state: State) -> Copula:
    return state.stack.copula(partial(training_rows, state))


def _current_copula(state: State) -> Copula:
    current = state.history.current
    latest = None
    if current is not state.history.training and state.stack.width > 1:
        latest = to_rows(current.tail(max(len(current.values) - MOST_ROWS, 0)), state.roles)
    return state.stack.current_copula(partial(training_rows, state), latest)


def warn_unless_modelled(y: Data, panel: Panel, modelled: Array) -> None:
    """`y` only serves stock scorers, which would compare predictions with the wrong thing."""
    try:
        given = read_panel(y, panel.style, panel.layout.names).values
    except (TypeError, ValueError):
        given = np.empty((0, 0))
    if given.shape == modelled.shape and np.allclose(given, modelled, 1e-6, 0, equal_nan=True):
        return
    warn(
        "y is not the modelled series, and plays no part in the fit or the score. "
        f"{_REGRESSOR_CURE} Otherwise the series goes in X: call fit(series), or fit(series, "
        "series) for scorers that need y. Covariates are columns of X named by exog: fit(frame, "
        "frame[['cases']]). After transformers, use harlearn.make_pipeline, which predicts in the "
        "units of y.",
        TargetMismatchWarning,
    )


class Stateful(Versioned):
    """Holds a `State`. Prediction and forecasting build on it."""

    _state: State
    #: The parameters that name covariate columns.
    _covariate_parameters: tuple[str, ...] = ("exog",)

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        # `clone` reads the signature several times, which would be a fifth of a search's time.
        if init := vars(cls).get("__init__"):
            init.__signature__ = inspect.signature(init)

    def __sklearn_tags__(self) -> HarlearnTags:
        tags = HarlearnTags.extending(super().__sklearn_tags__())  # type: ignore[misc]
        tags.input_tags.allow_nan = True
        tags.series_tags.takes_covariates = "exog" in vars(self)
        return tags

    def __copy__(self) -> Self:
        """A copy shares the fitted state, which neither of the two will change."""
        twin = object.__new__(type(self))
        twin.__dict__.update(vars(self))
        return twin

    def __dir__(self) -> list[str]:
        """Notebooks read every attribute that is listed. In a model with no likelihood of its own,
        these would each predict all the training rows."""
        costly = {"resid_", "loglik_", "nobs_", "aic_", "bic_"}
        is_hidden = "_state" in vars(self) and not self.__sklearn_tags__().series_tags.has_criteria
        names = set(object.__dir__(self)) - (costly if is_hidden else set())
        with warnings.catch_warnings(action="ignore", category=FutureWarning):
            return sorted(name for name in names if hasattr(self, name))

    def __getstate__(self) -> dict[str, Any]:
        return with_families(super().__getstate__())

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(without_families(state))

    def _covariates(self, layout: Layout) -> list[Named]:
        found = []
        for name in self._covariate_parameters:
            if layout.dated or getattr(self, name, None) is not None:
                found += self._named_by(name, layout)
        return found

    def _named_by(self, parameter: str, layout: Layout) -> list[Named]:
        """The columns that a parameter names. `exog` also takes those of `CalendarFeatures`."""
        found = layout.find_each(parameter, getattr(self, parameter, None))
        if not (layout.dated and parameter == "exog" and "exog" in vars(self)):
            return found
        taken = [column for each in found for column in each.columns]
        dated = np.setdiff1d(np.flatnonzero(layout.is_dated()), taken)
        return found + [Named(variable_of(layout.names[c]), np.array([c])) for c in dated.tolist()]

    def _select(self, layout: Layout) -> Layout:
        """With a `target`, ignore the columns that have no role."""
        if (target := self._setting("target")) is None:
            return layout
        series = layout.find("target", target)
        covariates = [c for each in self._covariates(layout) for c in each.columns.tolist()]
        if not len(series) or np.isin(series, covariates).any():
            raise ValueError(
                f"target must name at least one column, and no covariate; got {target!r}."
            )
        return layout.reading_only(np.array([*series, *covariates]))

    def _roles(self, grid: Grid) -> Roles:
        roles = Roles.assign(grid.layout, self._covariates(grid.layout))
        refuse_label_columns(grid, roles.targets)
        refuse_missing_covariates(grid, roles)
        return roles

    def _read(
        self, X: Data, y: Data = None, sample_weight: Data = None
    ) -> tuple[Grid, Roles, Array | None]:
        """Read training data, with any weight for each row of its grid. This is where its labels
        and columns get their meaning."""
        calendar = self._setting("calendar")
        keep = () if isinstance(X, np.ndarray | pd.Series) else named_columns(self)
        try:
            panel = read_panel(X, style_of(calendar), keep, self._covariates, self._select)
            grid = Grid.lay_out(panel, calendar)
            roles = self._roles(grid)
        except ValueError as error:
            if y is not None and y is not X:
                error.args = (f"{error} X holds the series itself. {_REGRESSOR_CURE}",)
            raise
        if grid.layout.ignored is None:
            warn_of_several_variables(grid.layout, roles)
        if y is not None:
            self._check_y(y, panel, roles.targets)
        if sample_weight is None:
            return grid, roles, None
        weights = np.zeros(len(grid.values))
        weights[grid.given_rows] = read_weights(sample_weight, panel)
        return grid, roles, weights

    def _check_y(self, y: Data, panel: Panel, columns: Array) -> None:
        count = check_integer("aggregate", self.__sklearn_tags__().series_tags.aggregate)
        warn_unless_modelled(y, panel, forward_mean(panel.values[:, columns], count))

    @abstractmethod
    def _fit_grid(self, grid: Grid, roles: Roles) -> Self:
        """Become fitted to data that has been read, or fail and stay as it was."""

    def _fit_windows(self, windows: TrainingWindows) -> Self:
        """Become fitted to every window, each as a series of its own."""
        grid = windows.last_rows(windows.length)
        return self._fit_grid(grid, Roles.assign(grid.layout, self._covariates(grid.layout)))

    @shows_progress("Fitting")
    def fit(self, X: Data, y: Data = None) -> Self:
        """Estimate the model.

        Parameters
        ----------
        X : array, Series or DataFrame
            Rows are time. Columns are series, or covariates named by ``exog``.
        y : optional
            The modelled series again, for scorers that need one. Anything else gets a warning.

        Returns
        -------
        self
            Fitted.
        """
        grid, roles, _ = self._read(X, y)
        return self._fit_grid(grid, roles)

    def _check_values(self, grid: Grid) -> None:
        """Refuse values that the model cannot take."""

    def _setting(self, name: str) -> Any:
        """Return a parameter that many estimators have, such as `n_jobs`, or None."""
        return getattr(self, name, "infer" if name == "calendar" else None)

    @property
    def _progress(self) -> Progress:
        setting = self._setting("progress")
        return "auto" if setting is None else setting

    def _keeps_contract(self) -> bool:
        """False for a pipeline that ends in an ordinary regressor."""
        return True

    def _difference_lags(self) -> list[int]:
        """The lag of each difference that the first series goes through before its model."""
        return []

    def __sklearn_is_fitted__(self) -> bool:
        return "_state" in self.__dict__

    def _fitted(self) -> State:
        if "_state" not in self.__dict__:
            raise NotFittedError(f"This {type(self).__name__} is not fitted yet. Call fit first.")
        return self._state

    def _latest(self) -> State:
        """What predicts and forecasts. The fitted attributes know nothing of new series."""
        return self._fitted().widened or self._state

    def _as_at_fit(self, grid: Grid) -> Grid:
        """Without the columns of new series."""
        width = self._state.history.training.layout.width
        return grid if grid.layout.width == width else grid.columns(np.arange(width))

    def _checked(self, grid: Grid) -> Grid:
        refuse_missing_covariates(grid, self._state.roles)
        self._check_values(self._as_at_fit(grid))
        return grid

    def _place(self, X: Data) -> tuple[Placed, Rows]:
        state = self._latest()
        placed = state.history.place(X, type(self).__name__)
        rows = to_rows(self._checked(placed.grid), state.roles)
        if state is not self._state and not np.isnan(rows.y[:, self._state.stack.width :]).all():
            self._widen(placed.grid, state.roles.targets)  # which checks the new series' values
        return placed, rows

    def update(self, X: Data) -> Self:
        """Take in newer rows without estimating again. Forecasts then start after them.

        Parameters
        ----------
        X : array, Series or DataFrame
            The newer rows. Any that overlap the data seen so far replace it. A frame may lack some
            series, which are then missing in those rows. It may have new ones, if the model is
            learnt from all its series, as `DirectHAR`, `PanelHAR` and `AutoForecaster` are.

        Returns
        -------
        self
            With the longer history.
        """
        history, panel = with_same_series(self._latest().history, self._latest().roles, X)
        grid, unchanged = history.extended(panel, type(self).__name__)
        self._checked(grid.tail(self._settled_before(grid.values[:unchanged])))
        return self._move_to(replace(history, current=grid))

    def with_history(self, X: Data, stop: int | None = None) -> Self:
        """Return a copy whose forecasts start after ``X``, even if that is back in time.

        Nothing is estimated again. If the copy has been fitted on later rows, there is a
        `~harlearn.exceptions.LookAheadWarning`.

        Parameters
        ----------
        X : array, Series or DataFrame
            The series, with its covariates. Training rows before its first row are its history.
            Series may be absent or new, as in `update`.
        stop : int, optional
            Take only this many of its rows, oldest first. An array is placed by all of them.

        Returns
        -------
        estimator
            A copy. This one is not changed.
        """
        history, panel = with_same_series(self._latest().history, self._latest().roles, X)
        placed = history.place(panel, type(self).__name__)
        self._checked(placed.grid)
        rows = placed.rows if stop is None else placed.rows[: check_integer("stop", stop)]
        seen = placed.grid.head(int(rows[-1]) + 1)
        training = self._state.history.training
        if seen.origin + len(seen.values) < training.origin + len(training.values):
            warn(
                "The model was fitted on rows after this history, so its forecasts of them look "
                "better than they are. For an honest test, fit it on the earlier rows.",
                LookAheadWarning,
            )
        return copy.copy(self)._move_to(replace(history, current=seen))

    def _move_to(self, history: History) -> Self:
        """What is known of new series is worked out afresh each time, as their rows grow."""
        own = self._as_at_fit(history.current)
        widened = None if own is history.current else self._widened_state(history)
        self._take_in(own)
        if widened:
            self._state = replace(self._state, widened=widened)
        return self

    def _widened_state(self, history: History) -> State:
        state, grid = self._state, history.current
        names = grid.layout.names
        covariates = {variable_of(names[column]) for column in state.roles.covariates.tolist()}
        added = range(state.history.training.layout.width, len(names))
        new = np.array([c for c in added if variable_of(names[c]) not in covariates], int)
        try:
            roles, stack = self._widen(grid, np.append(state.roles.targets, new))
        except NewSeriesError as error:
            listed = list_some([repr(names[column]) for column in new.tolist() or added])
            raise ValueError(
                f"X has columns that were not seen at fit: {listed}. {error}"
            ) from None
        refuse_missing_covariates(grid, roles)
        if len(blank := new[~stack.covered()[state.stack.width :]]):
            warn(
                f"The new series {list_some([repr(names[c]) for c in blank.tolist()])} have too "
                "few values as yet, so their results are NaN.",
                SkippedSeriesWarning,
            )
        return replace(state, history=history, roles=roles, stack=stack, widened=None)

    def _widen(self, grid: Grid, targets: Array) -> tuple[Roles, Stack]:
        """The fitted processes, extended to new series by their own rows in `grid`. They are the
        last of `targets`. Nothing that the fit has learnt changes."""
        raise NewSeriesError(
            f"{type(self).__name__} has parameters for each series or site, so it cannot forecast "
            "a new one. Fit it again on all of them, drop the new columns, or use DirectHAR, "
            "PanelHAR or AutoForecaster."
        )

    def _roles_in(self, layout: Layout, targets: Array) -> Roles:
        """For data with more columns than at fit, where positions would name other ones."""
        present = {*layout.names, *map(variable_of, layout.names)}
        named = [
            replace(layout.find_each("exog", [each.label])[0], is_past=each.is_past)
            for each in self._covariates(self._state.history.training.layout)
            if each.label in present
        ]
        return Roles.assign(layout, named, targets)

    def _settled_before(self, values: Array) -> int:
        """How many of these first rows have no bearing on what follows."""
        reach = self._latest().stack.reach if len(values) > _LONG else None
        return latest_complete(values, reach) if reach else 0

    def _take_in(self, grid: Grid) -> None:
        history = replace(self._state.history, current=grid)
        self._state = replace(self._state, history=history, widened=None)

    def _draws(
        self, n_paths: int | None, random_state: Seed, most_paths: int = Draws.most_paths
    ) -> Draws:
        random_state = self._setting("random_state") if random_state is None else random_state
        n_paths = None if n_paths is None else check_integer("n_paths", n_paths)
        # A quantile is a fixed property of the model, so asking twice gives one answer.
        seed = 0 if random_state is None else draw_seed(random_state)
        state = self._latest()
        current = partial(_current_copula, state)
        return Draws(n_paths, seed, most_paths, partial(_copula, state), current_copula=current)

    def _facts(self, coverage: float, cov_type: str, lags: int | None) -> dict[str, Any]:
        """What a summary starts with, once its arguments have been checked."""
        interval_levels(coverage)
        check_covariance(cov_type, lags)
        targets = self._fitted().history.training.layout.take(self._state.roles.targets)
        return {"Series": list_some(targets.labels)} if targets.labels else {}

    def _training_rows(self) -> Rows:
        state = self._fitted()
        if not len(state.history.training.values):
            raise AttributeError(
                "This model was made by from_params, so it has no residuals, likelihood or "
                "standard errors. Call fit to estimate one."
            )
        return training_rows(state)

    def _wrap_training(self, values: Array) -> Data:
        """Label a value for each modelled cell of the training series."""
        grid = self._state.history.training
        layout = grid.layout.take(self._state.roles.targets)
        return layout.wrap(values[grid.given_rows], grid.labels(grid.given_rows))

    def _residuals(self) -> Array:
        rows = self._training_rows()
        return self._state.stack.cells(
            rows, lambda p, part: p.targets(part) - p.one_step(part).mean()
        )

    @property
    def resid_(self) -> Data:
        """The training series minus its one-step means, oldest first."""
        return self._wrap_training(self._residuals())

    @property
    def history_(self) -> Data:
        """The data seen at ``fit`` and ``update``, oldest first, covariates included."""
        return self._latest().history.current.to_data()

    @property
    def calendar_(self) -> Calendar | None:
        """What the row labels were found to mean; None for data without labels."""
        return self._fitted().history.current.calendar

    @property
    def exog_columns_(self) -> Array:
        """The positions of the covariates that a forecast needs, in the order of its ``exog=``."""
        return self._latest().roles.known.copy()

    @property
    def series_columns_(self) -> Array:
        """The positions of the modelled columns."""
        return self._latest().roles.targets.copy()
