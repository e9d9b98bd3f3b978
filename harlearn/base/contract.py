"""The prediction half of the estimator contract, shared by every model and by pipelines."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from sklearn.exceptions import NotFittedError

from harlearn._arrays import carry_forward, trailing_blank
from harlearn._input import Grid, Panel, read_panel
from harlearn._input.columns import Roles, refuse_missing_covariates
from harlearn._input.future import extend
from harlearn._input.history import History, Placed
from harlearn._persistence import Versioned
from harlearn._typing import Array, Data, Seed
from harlearn._validation import check_integer, check_levels, draw_seed, interval_levels
from harlearn.base.paths import Draws, check_path_cells, show_overflow
from harlearn.base.predictive import Predictive
from harlearn.base.process import Process, Rows
from harlearn.base.stack import Stack
from harlearn.exceptions import NonStationaryWarning, TargetMismatchWarning, warn


@dataclass(frozen=True)
class State:
    """All that a fitted estimator needs to predict. It is replaced whole, never changed."""

    history: History
    roles: Roles
    stack: Stack
    #: Rows to start from while there is no data, for a model made by `from_params`.
    resting: Array | None = None


def to_rows(grid: Grid, roles: Roles) -> Rows:
    covariates = grid.values[:, roles.covariates]
    return Rows(roles.modelled(grid.values), carry_forward(covariates), grid.origin)


def warn_unless_modelled(y: Data, panel: Panel, modelled: Array) -> None:
    """`y` only serves stock scorers, which would compare predictions with the wrong thing."""
    if y is None:
        return
    try:
        given = read_panel(y, panel.style).values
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


class SeriesContract(Versioned):
    """Prediction, scoring, forecasting and updating, given a `State`."""

    _state: State

    def _check_values(self, grid: Grid) -> None:
        """Refuse values that the model cannot take."""

    def _setting(self, name: str) -> Any:
        """Return `n_jobs` or `random_state`."""
        return getattr(self, name, None)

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

    def _one_step(
        self, X: Data, read: Callable[[Predictive, Array], Array]
    ) -> tuple[Placed, Array]:
        placed, rows = self._place(X)
        wanted = _as_slice(placed.rows)
        values = self._state.stack.cells(
            rows,
            lambda process, part: read(process.one_step(part).take(wanted), part.y[wanted]),
            self._setting("n_jobs"),
        )
        return placed, values

    def _wrap(self, placed: Placed, values: Array, levels: Array | None = None) -> Data:
        return placed.wrap(values, self._state.roles.targets, levels)

    def predict(self, X: Data) -> Data:
        """Return each row's mean, given only what came strictly before it.

        Parameters
        ----------
        X : array, Series or DataFrame
            The series, with its covariates. Training rows before its first row are its history.

        Returns
        -------
        array, Series or DataFrame
            The modelled columns of ``X``; NaN where there is not yet enough history.
        """
        placed, means = self._one_step(X, lambda step, _: step.mean())
        return self._wrap(placed, _report_overflow(means))

    def predict_variance(self, X: Data) -> Data:
        """Return each row's one-step variance (the volatility), shaped like `predict`."""
        return self._wrap(*self._one_step(X, lambda step, _: step.variance()))

    def predict_cdf(self, X: Data, *, strict: bool = False) -> Data:
        """Return the one-step probability of at most each observed value, shaped like `predict`.

        With ``strict=True`` it is the probability of less, which differs for counts.
        """
        return self._wrap(*self._one_step(X, lambda step, values: step.cdf(values, strict)))

    def _one_step_quantiles(self, X: Data, levels: Array) -> tuple[Placed, Array]:
        placed, values = self._one_step(X, lambda step, _: step.quantiles(levels))
        return placed, _report_overflow(values)

    def predict_interval(self, X: Data, coverage: float = 0.95) -> tuple[Data, Data]:
        """Return central one-step intervals as ``(lower, upper)``, each shaped like `predict`."""
        placed, (lower, upper) = self._one_step_quantiles(X, interval_levels(coverage))
        return self._wrap(placed, lower), self._wrap(placed, upper)

    def predict_quantiles(self, X: Data, quantiles: Any) -> Data:
        """Return one-step quantiles.

        An array result has the shape of `predict` plus a last axis of quantiles. A pandas result
        has a column for each quantile, or for each (series, quantile) if ``X`` is a DataFrame.
        """
        levels = check_levels(quantiles)
        placed, values = self._one_step_quantiles(X, levels)
        return self._wrap(placed, np.moveaxis(values, 0, -1), levels)

    def _log_densities(self, rows: Rows, wanted: Array | slice) -> Array:
        return self._state.stack.total(
            rows,
            lambda process, part: process.one_step(part).take(wanted).log_density(part.y[wanted]),
            self._setting("n_jobs"),
        )

    def score_samples(self, X: Data) -> Data:
        """Return each row's one-step log density (or mass), summed over the modelled columns.

        It is NaN for a row that is missing or lacks history.
        """
        placed, rows = self._place(X)
        scores = self._log_densities(rows, _as_slice(placed.rows))
        return placed.panel.wrap_rows(scores, "log_density")

    def score(self, X: Data, y: Data = None) -> float:
        """Return the mean of `score_samples` over scorable rows. Higher is better."""
        placed, rows = self._place(X)
        if y is not None:
            targets = self._state.roles.targets
            given = targets if placed.order is None else np.sort(placed.order[targets])
            warn_unless_modelled(y, placed.panel, placed.panel.values[:, given])
        scores = self._log_densities(rows, _as_slice(placed.rows))
        if np.isnan(scores).all():
            raise ValueError(
                f"None of the {len(scores)} rows of X can be scored: each is missing or has too "
                "little history. Pass rows that follow the training series, or more of them."
            )
        return float(np.nanmean(scores))

    def update(self, X: Data) -> Self:
        """Take in newer rows without estimating again. Forecasts then start after them."""
        state = self._fitted()
        self._take_in(self._checked(state.history.extended(X, type(self).__name__)))
        return self

    def _take_in(self, grid: Grid) -> None:
        self._state = replace(self._state, history=self._state.history.updated(grid))

    def _last_seen(self) -> Grid:
        """The data so far, without the blank rows at its end."""
        state = self._fitted()
        grid = state.history.current
        if not len(grid.values) and state.resting is not None:
            return grid.with_values(state.resting)
        return grid.head(len(grid.values) - trailing_blank(state.roles.modelled(grid.values)))

    def _future(self, horizon: int, exog: Data, n_paths: int = 1) -> tuple[Grid, Rows]:
        state = self._fitted()
        check_path_cells(n_paths, check_integer("horizon", horizon), state.stack.width)
        grid = extend(self._last_seen(), state.roles, horizon, exog)
        if exog is not None and state.resting is None:
            self._check_values(grid)
        return grid, to_rows(grid, state.roles)

    def _draws(self, n_paths: int | None, random_state: Seed) -> Draws:
        random_state = self._setting("random_state") if random_state is None else random_state
        n_paths = None if n_paths is None else check_integer("n_paths", n_paths)
        # A quantile is a fixed property of the model, so asking twice gives one answer.
        return Draws(n_paths, 0 if random_state is None else draw_seed(random_state))

    def _ahead(self, rows: Rows, task: Callable[[Process, Rows], Array], n_jobs: Any) -> Array:
        stack = self._state.stack
        values = stack.cells(rows, task, n_jobs)
        lacking = np.isnan(values).any(axis=tuple(range(values.ndim - 1))) & stack.covered()
        if lacking.any():
            column = self._state.roles.targets[np.argmax(lacking)]
            needed = max(process.memory for _, process in stack.parts)
            raise ValueError(
                f"There is too little history to forecast "
                f"{self._state.history.current.layout.describe(column)}: the model looks {needed} "
                "rows back. Pass more rows to update."
            )
        return values

    def _forecast(
        self, horizon: int, exog: Data, task: Callable[[Process, Rows], Array]
    ) -> tuple[Callable[..., Data], Array]:
        """Return a function that labels results with the future dates, and the results."""
        grid, rows = self._future(horizon, exog)
        layout = grid.layout.take(self._state.roles.targets)
        index = grid.labels(np.arange(len(grid.values) - horizon, len(grid.values)))

        def wrap(values: Array, levels: Array | None = None) -> Data:
            if levels is None:
                return layout.wrap(values, index)
            return layout.wrap_quantiles(np.moveaxis(values, 0, -1), index, levels)

        return wrap, self._ahead(rows, task, self._setting("n_jobs"))

    def forecast(
        self,
        horizon: int,
        exog: Data = None,
        *,
        n_paths: int | None = None,
        random_state: Seed = None,
    ) -> Data:
        """Return the means of the ``horizon`` steps after the last data seen, with future dates.

        Parameters
        ----------
        horizon : int
            The number of steps.
        exog : array, Series, DataFrame or dict, optional
            The covariates of those steps, if the model has any.
        n_paths : int, optional
            The paths to simulate where there is no closed form. By default 10,000, or fewer if
            there are many sites.
        random_state : int or generator, optional
            Overrides the model's. If both are None a fixed seed is used, so results repeat.
        """
        draws = self._draws(n_paths, random_state)
        wrap, means = self._forecast(horizon, exog, lambda p, r: p.path_mean(r, horizon, draws))
        return wrap(_report_overflow(means))

    def forecast_variance(
        self,
        horizon: int,
        exog: Data = None,
        *,
        n_paths: int | None = None,
        random_state: Seed = None,
    ) -> Data:
        """Return the variance of each future step. Arguments are as in `forecast`."""
        draws = self._draws(n_paths, random_state)
        wrap, values = self._forecast(horizon, exog, lambda p, r: p.path_variance(r, horizon, draws))
        return wrap(values)

    def _future_quantiles(
        self, horizon: int, exog: Data, levels: Array, draws: Draws
    ) -> tuple[Callable[..., Data], Array]:
        wrap, values = self._forecast(
            horizon, exog, lambda p, r: p.path_quantiles(r, horizon, levels, draws)
        )
        return wrap, _report_overflow(values)

    def forecast_interval(
        self,
        horizon: int,
        coverage: float = 0.95,
        exog: Data = None,
        *,
        n_paths: int | None = None,
        random_state: Seed = None,
    ) -> tuple[Data, Data]:
        """Return central intervals as ``(lower, upper)``, each shaped like `forecast`.

        They are exact one step ahead and for linear Gaussian models, else from simulated paths.
        """
        levels, draws = interval_levels(coverage), self._draws(n_paths, random_state)
        wrap, (lower, upper) = self._future_quantiles(horizon, exog, levels, draws)
        return wrap(lower), wrap(upper)

    def forecast_quantiles(
        self,
        horizon: int,
        quantiles: Any,
        exog: Data = None,
        *,
        n_paths: int | None = None,
        random_state: Seed = None,
    ) -> Data:
        """Return quantiles of each future step, laid out as in `predict_quantiles`."""
        levels, draws = check_levels(quantiles), self._draws(n_paths, random_state)
        wrap, values = self._future_quantiles(horizon, exog, levels, draws)
        return wrap(values, levels)

    def simulate(
        self, horizon: int, n_paths: int = 1000, random_state: Seed = None, exog: Data = None
    ) -> Array:
        """Draw future paths: an array of paths x steps, with a last axis of series for 2-D data."""
        grid, rows = self._future(horizon, exog, check_integer("n_paths", n_paths))
        for columns, process in self._state.stack.parts:
            check_path_cells(n_paths, horizon + process.memory, len(columns))
        seed = self._setting("random_state") if random_state is None else random_state
        rng = np.random.default_rng(draw_seed(seed))
        # One generator serves all series in turn, so this stays on one thread.
        paths = self._ahead(rows, lambda p, r: p.sample_paths(r, horizon, n_paths, rng), None)
        paths = np.ascontiguousarray(_report_overflow(paths).transpose(1, 0, 2))
        return paths[:, :, 0] if grid.layout.is_1d else paths

    def score_forecast(
        self, X: Data, *, n_paths: int | None = None, random_state: Seed = None
    ) -> Data:
        """Return the log density of each future row of ``X``, given only the data seen so far.

        Where `score_samples` moves its origin along, this keeps it fixed: row h is scored as an
        h-step forecast. Without a closed form it averages one-step densities over paths.
        """
        placed, rows = self._place(X)
        seen = len(self._last_seen().values) if len(self._state.history.current.values) else 0
        if not seen or placed.rows[0] < seen:
            raise ValueError(
                "score_forecast takes rows that come after data already seen. Use score_samples "
                "for other rows, or call update first."
            )
        draws = self._draws(n_paths, random_state)

        def task(process: Process, part: Rows) -> Array:
            blank = np.concatenate([part.y[:seen], np.full_like(part.y[seen:], np.nan)])
            return process.path_log_density(replace(part, y=blank), part.y[seen:], draws)

        scores = self._state.stack.total(rows, task, self._setting("n_jobs"))
        return placed.panel.wrap_rows(scores[placed.rows - seen], "log_density")

    def _training_rows(self) -> Rows:
        state = self._fitted()
        if not len(state.history.training.values):
            raise AttributeError(
                "This model was made by from_params, so it has no residuals, likelihood or "
                "standard errors. Call fit to estimate one."
            )
        return to_rows(state.history.training, state.roles)

    def _wrap_training(self, values: Array) -> Data:
        """Label a value for each modelled cell of the training series."""
        grid = self._state.history.training
        layout = grid.layout.take(self._state.roles.targets)
        return layout.wrap(values[grid.given_rows], grid.labels(grid.given_rows))

    def _residuals(self) -> Array:
        rows = self._training_rows()
        return self._state.stack.cells(rows, lambda p, part: part.y - p.one_step(part).mean())

    @property
    def resid_(self) -> Data:
        """The training series minus its one-step means, oldest first."""
        return self._wrap_training(self._residuals())


def _as_slice(rows: Array) -> Array | slice:
    """A slice saves copying every array that it indexes."""
    return slice(int(rows[0]), int(rows[-1]) + 1) if rows[-1] - rows[0] + 1 == len(rows) else rows


def _report_overflow(values: Array) -> Array:
    values = show_overflow(values)
    if np.isinf(values).any():
        warn(
            "Some results overflowed and are given as infinite: the recursion is explosive, or "
            "heavy tails were carried through an exponential. Shorten the horizon, difference "
            "the series, or choose lighter-tailed errors.",
            NonStationaryWarning,
        )
    return values
