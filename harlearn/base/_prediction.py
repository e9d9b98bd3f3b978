"""The prediction half of the contract: each row of given data, from the rows before it."""

import numpy as np
import pandas as pd

from harlearn._core.input.history import Placed
from harlearn._core.input.panel import from_polars
from harlearn._core.input.weights import read_weights
from harlearn._core.optional import is_polars
from harlearn._core.progress import shows_progress
from harlearn._core.statistics import quantile_residuals
from harlearn._core.typing import Array, Data, Horizons, Levels, Seed
from harlearn._core.validation import (
    check_integer,
    check_levels,
    check_option,
    draw_seed,
    interval_levels,
    is_sequence,
)
from harlearn.base._state import Stateful
from harlearn.process import Process, Rows, Traits
from harlearn.process._gaps import deviation_of
from harlearn.process._horizons import RowQuery, future_of, row_query
from harlearn.process._paths import Draws
from harlearn.process._predictive import Predictive
from harlearn.process._rounding import are_counts, log_probability


class Prediction(Stateful):
    @shows_progress("Predicting")
    def _cells(self, X: Data, query: RowQuery, horizon: Horizons = 1) -> tuple[Placed, Array]:
        """The first axis of the answers is horizons."""
        horizons = check_horizons(horizon)
        placed, rows = self._place(X)
        return placed, self._latest().stack.cells(
            rows, lambda p, r: query.answer(p, r, placed.rows, horizons), self._setting("n_jobs")
        )

    def _wrap(self, placed: Placed, values: Array, levels: Array | None = None) -> Data:
        return placed.wrap(values, self._latest().roles.targets, levels)

    def _wrap_each(
        self, placed: Placed, values: Array, horizon: Horizons, levels: Array | None = None
    ) -> Data:
        """`values` is horizons x rows x columns, and x levels if there are any."""
        one = self._wrap(placed, values[0], levels)
        if not is_sequence(horizon):
            return one
        values = np.moveaxis(values, 0, -1)
        if placed.order is not None:
            values = values[:, np.argsort(placed.order[self._latest().roles.targets])]
        return with_horizons(one, placed.panel.restore_rows(values), check_horizons(horizon))

    def _targets(self, rows: Rows) -> Array:
        return self._latest().stack.parts[0][1].targets(rows)

    def _row_draws(self) -> Draws:
        return self._draws(None, None, Traits().paths_per_row)

    def observed(self, X: Data) -> Data:
        """Return the modelled columns of ``X`` as floats, shaped like `predict`.

        Parameters
        ----------
        X : array, Series or DataFrame
            The series, with its covariates. Training rows before its first row are its history.

        Returns
        -------
        array, Series or DataFrame
            Shaped like `predict`.
        """
        placed, rows = self._place(X)
        return self._wrap(placed, self._targets(rows)[placed.rows])

    def predict(self, X: Data, *, horizon: Horizons = 1) -> Data:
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
        placed, means = self._cells(X, row_query(self._row_draws()), horizon)
        return self._wrap_each(placed, self._latest().stack.report_overflow(means), horizon)

    def predict_variance(self, X: Data) -> Data:
        """Return each row's one-step variance (the volatility), shaped like `predict`.

        Parameters
        ----------
        X : array, Series or DataFrame
            The series, with its covariates. Training rows before its first row are its history.

        Returns
        -------
        array, Series or DataFrame
            Shaped like `predict`.
        """
        return self._wrap_each(*self._cells(X, RowQuery(lambda step, _: step.variance())), 1)

    def predict_cdf(self, X: Data, *, strict: bool = False) -> Data:
        """Return the one-step probability of at most each observed value, shaped like `predict`.

        With ``strict=True`` it is the probability of less, which differs for counts.

        Parameters
        ----------
        X : array, Series or DataFrame
            The series, with its covariates. Training rows before its first row are its history.
        strict : bool, default False
            Give the probability of less, rather than of at most. It differs only for counts.

        Returns
        -------
        array, Series or DataFrame
            Shaped like `predict`.
        """
        return self._wrap_each(*self._cells(X, RowQuery(lambda step, y: step.cdf(y, strict))), 1)

    def components(self, X: Data) -> pd.DataFrame:
        """Split each one-step mean of an additive model into parts that sum to `predict`.

        A model under a log, a root or the log link is not additive, and is refused. For any model,
        `~harlearn.diagnostics.covariate_effects` says what the covariates add.

        Parameters
        ----------
        X : array, Series or DataFrame
            The series, with its covariates. Training rows before its first row are its history.

        Returns
        -------
        DataFrame
            ``level``, ``season``, ``own_past``, ``neighbors`` and ``covariates``, for each row of
            ``X``. With several series, each of those holds a column for each series.
        """
        placed, rows = self._place(X)

        def split(process: Process, part: Rows) -> Array:
            if (found := process.components(part)) is None:
                raise ValueError(
                    f"This {type(self).__name__} is not additive: its mean is no sum of terms, as "
                    "under a log link, a power or a transform. Use link='identity' or power=1, ask "
                    "a pipeline's last step in its own units, or use covariate_effects."
                )
            means = process.one_step(part).mean()
            level, season, neighbors, covariates = (each + 0 * means for each in found)
            own = means - (level + season + neighbors + covariates)
            return np.array([level, season, own, neighbors, covariates])[:, placed.rows]

        names = ["level", "season", "own_past", "neighbors", "covariates"]
        parts = [self._wrap(placed, each) for each in self._latest().stack.cells(rows, split)]
        return named_tables(dict(zip(names, parts)))

    def residuals(self, kind: str = "pearson", random_state: Seed = None) -> Data:
        """Return residuals of the training series, shaped like ``resid_``.

        Parameters
        ----------
        kind : {"pearson", "quantile", "response"}
            Errors over their conditional standard deviation, which is what diagnostics use;
            quantile residuals, which are standard normal if the model is right; or plain errors.
            A pipeline's standardised residuals are those of its model.
        random_state : int or generator, optional
            Seeds the draws that spread the quantile residuals of counts; by default the model's.

        Returns
        -------
        array, Series or DataFrame
            Oldest first.
        """
        if check_option("kind", kind, ("pearson", "quantile", "response")) == "response":
            return self.resid_
        return self._wrap_training(self._standardised(kind, random_state))

    def _standardised(self, kind: str = "pearson", random_state: Seed = None) -> Array:
        rows = self._training_rows()
        seed = self._setting("random_state") if random_state is None else random_state
        rng = np.random.default_rng(draw_seed(seed) if kind == "quantile" else 0)

        def compute(process: Process, part: Rows) -> Array:
            step, y = process.predictive(part), process.targets(part)
            if kind == "pearson":
                return (y - step.mean()) / deviation_of(step)
            if not process.traits.is_discrete:
                return step.to_scores(y)
            return quantile_residuals(step.cdf(y, strict=True), step.cdf(y), rng)

        return self._state.stack.cells(rows, compute)

    def _quantiles(self, X: Data, levels: Array, horizon: Horizons) -> tuple[Placed, Array]:
        """Horizons x levels x rows x columns."""
        placed, values = self._cells(X, row_query(self._row_draws(), levels), horizon)
        return placed, self._latest().stack.report_overflow(values)

    def predict_interval(
        self, X: Data, coverage: float = 0.95, *, horizon: Horizons = 1
    ) -> tuple[Data, Data]:
        """Return central intervals as ``(lower, upper)``, each shaped like `predict`.

        Parameters
        ----------
        X : array, Series or DataFrame
            The series, with its covariates. Training rows before its first row are its history.
        coverage : float, default 0.95
            The probability inside the interval.
        horizon : int or list of int, default 1
            Predict each row from the data up to this many steps before it, as in `predict`.

        Returns
        -------
        lower, upper : array, Series or DataFrame
            Each is shaped like `predict`.
        """
        placed, bounds = self._quantiles(X, interval_levels(coverage), horizon)
        lower, upper = (self._wrap_each(placed, bounds[:, side], horizon) for side in (0, 1))
        return lower, upper

    def predict_quantiles(self, X: Data, quantiles: Levels, *, horizon: Horizons = 1) -> Data:
        """Return each row's quantiles.

        An array result has the shape of `predict` plus a last axis of quantiles. A pandas result
        has a column for each quantile, or for each (series, quantile) if ``X`` is a DataFrame.

        Parameters
        ----------
        X : array, Series or DataFrame
            The series, with its covariates. Training rows before its first row are its history.
        quantiles : float or sequence of float
            The levels, each between 0 and 1.
        horizon : int or list of int, default 1
            Predict each row from the data up to this many steps before it, as in `predict`.

        Returns
        -------
        array or DataFrame
            A row for each row of ``X``.
        """
        levels = check_levels(quantiles)
        placed, values = self._quantiles(X, levels, horizon)
        return self._wrap_each(placed, np.moveaxis(values, 1, -1), horizon, levels)

    @shows_progress("Predicting")
    def _log_densities(self, X: Data, horizon: Horizons) -> tuple[Placed, Array]:
        """Horizons x rows."""
        horizons = check_horizons(horizon)
        placed, rows = self._place(X)
        state = self._latest()
        draws = self._row_draws()
        training = state.roles.modelled(state.history.training.values)
        # The last row settles it for most series that are not counts.
        is_count = are_counts(training[-1:]) & (state.has_fair_scores and len(training) > 0)
        if is_count.any():
            is_count &= are_counts(training) & are_counts(self._targets(rows))

        def task(process: Process, part: Rows) -> Array:
            counted = is_count if part.positions is None else is_count[part.positions]

            traits = process.traits

            def read(step: Predictive, values: Array) -> Array:
                if traits.is_discrete or not counted.any():
                    return step.log_density(values)
                return log_probability(
                    step, values, counted, traits.couples_columns and len(counted) > 1
                )

            def ahead(_: Process, blank: Rows, steps: int, values: Array) -> float:
                return read(
                    future_of(process, blank, steps, draws).last_step(), values[None]
                ).item()

            return RowQuery(read, ahead).answer(process, part, placed.rows, horizons)

        return placed, state.stack.total(rows, task, self._setting("n_jobs"))

    def score_samples(self, X: Data, *, horizon: Horizons = 1) -> Data:
        """Return each row's log predictive density, summed over the modelled columns.

        A series of whole, non-negative numbers gets log probabilities from every model, so that
        count and continuous models can be compared.
        It is NaN for a row that is missing or lacks history. Beyond one step, and without a
        closed form, it is an average of one-step densities over simulated paths.

        Parameters
        ----------
        X : array, Series or DataFrame
            The series, with its covariates. Training rows before its first row are its history.
        horizon : int or list of int, default 1
            Predict each row from the data up to this many steps before it, as in `predict`.

        Returns
        -------
        array or Series
            A value for each row.
        """
        placed, scores = self._log_densities(X, horizon)
        one = placed.panel.wrap_rows(scores[0], "log_density")
        if not is_sequence(horizon):
            return one
        return with_horizons(one, placed.panel.restore_rows(scores.T), check_horizons(horizon))

    def score(self, X: Data, y: Data = None, sample_weight: Data = None) -> float:
        """Return the mean of `score_samples` over scorable rows. Higher is better.

        With ``sample_weight`` it is their weighted mean.

        Parameters
        ----------
        X : array, Series or DataFrame
            The series, with its covariates. Training rows before its first row are its history.
        y : array, Series or DataFrame, optional
            The modelled series again, for scorers that need one. Anything else gets a warning.
        sample_weight : array or Series, optional
            How much each row counts in the mean.

        Returns
        -------
        float
            The mean log density, or log probability.
        """
        placed, (scores,) = self._log_densities(X, 1)
        targets = self._latest().roles.targets
        given = targets if placed.order is None else np.sort(placed.order[targets])
        if y is not None:
            self._check_y(y, placed.panel, given)
        if np.isnan(scores).all():
            raise ValueError(
                f"None of the {len(scores)} rows of X can be scored: each is missing or has too "
                "little history. Pass rows that follow the training series, or more of them."
            )
        if sample_weight is None:
            return float(np.nanmean(scores))
        weights = read_weights(sample_weight, placed.panel)
        if not (is_used := ~np.isnan(scores) & (weights > 0)).any():
            raise ValueError("No row of X that can be scored has a positive sample_weight.")
        return float(np.average(scores[is_used], weights=weights[is_used]))


def check_horizons(horizon: object) -> Array:
    steps = [check_integer("horizon", h) for h in (horizon if is_sequence(horizon) else [horizon])]
    if not steps or len(set(steps)) < len(steps):
        raise ValueError(f"horizon must list different steps, such as [1, 5]; got {horizon!r}.")
    return np.array(steps)


def with_horizons(one: Data, values: Data, horizons: Array) -> Data:
    """Label values, whose last axis is horizons, like the result for one horizon."""
    values = np.asarray(values).reshape(*np.shape(one), len(horizons))
    if not isinstance(one, pd.Series | pd.DataFrame):
        return values
    columns = pd.Index(horizons, name="horizon")
    if isinstance(one, pd.DataFrame):
        levels = one.columns.repeat(len(horizons)).to_frame(index=False)
        arrays = [*(level for _, level in levels.items()), np.tile(horizons, one.shape[1])]
        columns = pd.MultiIndex.from_arrays(arrays, names=[*one.columns.names, "horizon"])
    return pd.DataFrame(values.reshape(len(one), -1), one.index, columns, copy=False)


def named_tables(parts: dict[str, Data]) -> pd.DataFrame:
    """Results that are shaped like `predict`, as a column each, or a column for each series."""
    frames = {
        name: pd.DataFrame(from_polars(v) if is_polars(v) else v) for name, v in parts.items()
    }
    joined = pd.concat(frames, axis=1)
    return joined if joined.shape[1] > len(parts) else joined.set_axis(list(parts), axis=1)
