"""The fitted state that models and pipelines share, and the ways new data meets it."""

import copy
import inspect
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
from harlearn._core.input.columns import (
    named_columns,
    refuse_label_columns,
    refuse_missing_covariates,
)
from harlearn._core.input.history import History, Placed
from harlearn._core.input.layout import variable_of
from harlearn._core.input.weights import read_weights
from harlearn._core.input.windows import TrainingWindows
from harlearn._core.progress import shows_progress
from harlearn._core.saved.state import Versioned
from harlearn._core.typing import Array, Data, Progress, Seed
from harlearn._core.validation import check_integer, draw_seed
from harlearn.base._families import with_families, without_families
from harlearn.base._tags import HarlearnTags
from harlearn.exceptions import LookAheadWarning, TargetMismatchWarning, warn
from harlearn.process import Rows
from harlearn.process._dependence import MOST_ROWS, Copula
from harlearn.process._paths import Draws
from harlearn.process._stack import Stack

#: A shorter history is cheaper to run through than to trim.
_LONG = 500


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
        "y is not the modelled series, and plays no part in the fit or the score. The series goes "
        "in X: call fit(series), or fit(series, series) for scorers that need y. Covariates are "
        "columns of X named by exog: fit(frame, frame[['cases']]). After transformers, use "
        "harlearn.make_pipeline, which predicts in the units of y.",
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
        panel = read_panel(X, style_of(calendar), keep, self._covariates)
        grid = Grid.lay_out(panel, calendar)
        roles = self._roles(grid)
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

    def _checked(self, grid: Grid) -> Grid:
        refuse_missing_covariates(grid, self._state.roles)
        self._check_values(grid)
        return grid

    def _place(self, X: Data) -> tuple[Placed, Rows]:
        placed = self._fitted().history.place(X, type(self).__name__)
        return placed, to_rows(self._checked(placed.grid), self._state.roles)

    def update(self, X: Data) -> Self:
        """Take in newer rows without estimating again. Forecasts then start after them.

        Parameters
        ----------
        X : array, Series or DataFrame
            The newer rows. Any that overlap the data seen so far replace it.

        Returns
        -------
        self
            With the longer history.
        """
        state = self._fitted()
        grid, unchanged = state.history.extended(X, type(self).__name__)
        self._checked(grid.tail(self._settled_before(grid.values[:unchanged])))
        self._take_in(grid)
        return self

    def with_history(self, X: Data, stop: int | None = None) -> Self:
        """Return a copy whose forecasts start after ``X``, even if that is back in time.

        Nothing is estimated again. If the copy has been fitted on later rows, there is a
        `~harlearn.exceptions.LookAheadWarning`.

        Parameters
        ----------
        X : array, Series or DataFrame
            The series, with its covariates. Training rows before its first row are its history.
        stop : int, optional
            Take only this many of its rows, oldest first. An array is placed by all of them.

        Returns
        -------
        estimator
            A copy. This one is not changed.
        """
        placed, _ = self._place(X)
        rows = placed.rows if stop is None else placed.rows[: check_integer("stop", stop)]
        seen = placed.grid.head(int(rows[-1]) + 1)
        training = self._state.history.training
        if seen.origin + len(seen.values) < training.origin + len(training.values):
            warn(
                "The model was fitted on rows after this history, so its forecasts of them look "
                "better than they are. For an honest test, fit it on the earlier rows.",
                LookAheadWarning,
            )
        moved = copy.copy(self)
        moved._take_in(seen)
        return moved

    def _settled_before(self, values: Array) -> int:
        """How many of these first rows have no bearing on what follows."""
        reach = self._state.stack.reach if len(values) > _LONG else None
        return latest_complete(values, reach) if reach else 0

    def _take_in(self, grid: Grid) -> None:
        self._state = replace(self._state, history=replace(self._state.history, current=grid))

    def _draws(
        self, n_paths: int | None, random_state: Seed, most_paths: int = Draws.most_paths
    ) -> Draws:
        random_state = self._setting("random_state") if random_state is None else random_state
        n_paths = None if n_paths is None else check_integer("n_paths", n_paths)
        # A quantile is a fixed property of the model, so asking twice gives one answer.
        seed = 0 if random_state is None else draw_seed(random_state)
        state = self._fitted()
        current = partial(_current_copula, state)
        return Draws(n_paths, seed, most_paths, partial(_copula, state), current_copula=current)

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
        return self._fitted().history.current.to_data()

    @property
    def calendar_(self) -> Calendar | None:
        """What the row labels were found to mean; None for data without labels."""
        return self._fitted().history.current.calendar

    @property
    def exog_columns_(self) -> Array:
        """The positions of the covariates that a forecast needs, in the order of its ``exog=``."""
        return self._fitted().roles.known.copy()

    @property
    def series_columns_(self) -> Array:
        """The positions of the modelled columns."""
        return self._fitted().roles.targets.copy()
