"""The prediction half of the contract: each row of given data, from the rows before it."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from harlearn._arrays import first_valid, trailing_blank
from harlearn._input.history import Placed
from harlearn._typing import Array, Data
from harlearn._validation import check_integer, check_levels, interval_levels
from harlearn.base.horizons import for_each_horizon
from harlearn.base.paths import Draws
from harlearn.base.predictive import Predictive
from harlearn.base.process import Process, Rows
from harlearn.base.rounding import are_counts, log_probability
from harlearn.base.state import Stateful, warn_unless_modelled

#: Every row is a forecast of its own, so fewer paths go to each than in `forecast`.
PATHS_PER_ROW = 2000

#: Reads a result off the one-step distribution of some rows, given their values.
Reader = Callable[[Predictive, Array], Array]
#: Gives the result for the last of so many blank rows, given that row's own values.
Forecaster = Callable[[Process, Rows, int, Array, Draws], Any]


def _mean(step: Predictive, values: Array) -> Array:
    return step.mean()


class Prediction(Stateful):
    def _task(
        self, wanted: Array, read: Reader, horizon: int = 1, ahead: Forecaster | None = None
    ) -> Callable[[Process, Rows], Array]:
        # A slice saves copying every array that it indexes.
        is_run = wanted[-1] - wanted[0] + 1 == len(wanted)
        rows: Any = slice(int(wanted[0]), int(wanted[-1]) + 1) if is_run else wanted

        def one_step(process: Process, part: Rows) -> Array:
            step = process.one_step(part) if read is _mean else process.predictive(part)
            return read(step.take(rows), part.y[rows])

        if check_integer("horizon", horizon) == 1 or ahead is None:
            return one_step
        draws = replace(self._draws(None, None), most_paths=PATHS_PER_ROW)

        def many_steps(process: Process, part: Rows) -> Array:
            predictive = process.one_step(part)
            earliest = first_valid(predictive.mean()).min() + horizon - 1
            shaped = read(predictive.take(slice(0, 1)), part.y[:1])
            axis = max(shaped.ndim - 2, 0)
            results = np.repeat(np.full_like(shaped, np.nan), len(wanted), axis)
            for result, row in zip(np.moveaxis(results[..., None], axis, 0), wanted.tolist()):
                if row >= earliest:
                    known = np.array(part.y[: row + 1])
                    known[-horizon:] = np.nan
                    blanked = replace(part.between(0, row + 1), y=known)
                    # Blank rows before the origin are more steps to forecast over.
                    steps = max(min(trailing_blank(known), row - earliest + horizon), horizon)
                    result[..., 0] = ahead(process, blanked, steps, part.y[row], draws)
            return results

        return many_steps

    def _cells(self, X: Data, *task: Any) -> tuple[Placed, Array]:
        placed, rows = self._place(X)
        stack, n_jobs = self._state.stack, self._setting("n_jobs")
        return placed, stack.cells(rows, self._task(placed.rows, *task), n_jobs)

    def _wrap(self, placed: Placed, values: Array, levels: Array | None = None) -> Data:
        return placed.wrap(values, self._state.roles.targets, levels)

    def observed(self, X: Data) -> Data:
        """Return the modelled columns of ``X`` as floats, shaped like `predict`."""
        placed, rows = self._place(X)
        return self._wrap(placed, rows.y[placed.rows])

    @for_each_horizon
    def predict(self, X: Data, *, horizon: Any = 1) -> Data:
        """Return each row's mean, given only what came strictly before it.

        Parameters
        ----------
        X : array, Series or DataFrame
            The series, with its covariates. Training rows before its first row are its history.
        horizon : int or list of int, default 1
            Predict each row from the data up to this many steps before it. A list gives arrays a
            last axis of horizons, and pandas results a last column level.

        Returns
        -------
        array, Series or DataFrame
            The modelled columns of ``X``; NaN where there is not yet enough history.
        """
        placed, means = self._cells(
            X,
            _mean,
            horizon,
            lambda process, rows, steps, _, draws: process.path_mean(rows, steps, draws)[-1],
        )
        return self._wrap(placed, self._report_overflow(means))

    def predict_variance(self, X: Data) -> Data:
        """Return each row's one-step variance (the volatility), shaped like `predict`."""
        return self._wrap(*self._cells(X, lambda step, _: step.variance()))

    def predict_cdf(self, X: Data, *, strict: bool = False) -> Data:
        """Return the one-step probability of at most each observed value, shaped like `predict`.

        With ``strict=True`` it is the probability of less, which differs for counts.
        """
        return self._wrap(*self._cells(X, lambda step, values: step.cdf(values, strict)))

    def _quantiles(self, X: Data, levels: Array, horizon: int) -> tuple[Placed, Array]:
        placed, values = self._cells(
            X,
            lambda step, _: step.quantiles(levels),
            horizon,
            lambda p, rows, steps, _, draws: p.path_quantiles(rows, steps, levels, draws)[:, -1],
        )
        return placed, self._report_overflow(values)

    @for_each_horizon
    def predict_interval(
        self, X: Data, coverage: float = 0.95, *, horizon: Any = 1
    ) -> tuple[Data, Data]:
        """Return central intervals as ``(lower, upper)``, each shaped like `predict`."""
        placed, (lower, upper) = self._quantiles(X, interval_levels(coverage), horizon)
        return self._wrap(placed, lower), self._wrap(placed, upper)

    @for_each_horizon
    def predict_quantiles(self, X: Data, quantiles: Any, *, horizon: Any = 1) -> Data:
        """Return each row's quantiles.

        An array result has the shape of `predict` plus a last axis of quantiles. A pandas result
        has a column for each quantile, or for each (series, quantile) if ``X`` is a DataFrame.
        """
        levels = check_levels(quantiles)
        placed, values = self._quantiles(X, levels, horizon)
        return self._wrap(placed, np.moveaxis(values, 0, -1), levels)

    def _log_densities(self, X: Data, horizon: int) -> tuple[Placed, Array]:
        placed, rows = self._place(X)
        state = self._state
        training = state.roles.modelled(state.history.training.values)
        is_count = (
            are_counts(rows.y)
            & are_counts(training)
            & (state.has_fair_scores and len(training) > 0)
        )

        def task(process: Process, part: Rows) -> Array:
            counted = is_count if part.positions is None else is_count[part.positions]

            def read(step: Predictive, values: Array) -> Array:
                if process.is_discrete or not counted.any():
                    return step.log_density(values)
                return log_probability(
                    step, values, counted, process.couples_columns and len(counted) > 1
                )

            def ahead(_: Process, blank: Rows, steps: int, values: Array, draws: Draws) -> float:
                return read(process.last_step(blank, steps, draws), values[None]).item()

            return self._task(placed.rows, read, horizon, ahead)(process, part)

        return placed, state.stack.total(rows, task, self._setting("n_jobs"))

    @for_each_horizon
    def score_samples(self, X: Data, *, horizon: Any = 1) -> Data:
        """Return each row's log predictive density, summed over the modelled columns.

        A series of whole, non-negative numbers gets log probabilities from every model, so that
        count and continuous models can be compared.
        It is NaN for a row that is missing or lacks history. Beyond one step, and without a
        closed form, it is an average of one-step densities over simulated paths.
        """
        placed, scores = self._log_densities(X, horizon)
        return placed.panel.wrap_rows(scores, "log_density")

    def score(self, X: Data, y: Data = None, sample_weight: None = None) -> float:
        """Return the mean of `score_samples` over scorable rows. Higher is better.

        ``sample_weight`` must be None. A stock pipeline passes that when metadata routing is on.
        """
        if sample_weight is not None:
            raise TypeError("score takes no sample_weight. Weigh the result of score_samples.")
        placed, scores = self._log_densities(X, 1)
        targets = self._state.roles.targets
        given = targets if placed.order is None else np.sort(placed.order[targets])
        if y is not None:
            warn_unless_modelled(y, placed.panel, placed.panel.values[:, given])
        if np.isnan(scores).all():
            raise ValueError(
                f"None of the {len(scores)} rows of X can be scored: each is missing or has too "
                "little history. Pass rows that follow the training series, or more of them."
            )
        return float(np.nanmean(scores))
