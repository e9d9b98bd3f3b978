"""A calibrated process: another's quantiles, moved to where its errors have put them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, Self

import numpy as np
from scipy import special

from harlearn._core.arrays import in_blocks, latest_rows
from harlearn._core.cached import cached_property
from harlearn._core.typing import Array
from harlearn.base._conformal import Calibration, uniforms
from harlearn.process import Future, Predictive, Process, Rows, Traits, Walk, Wrapper
from harlearn.process._components import Components
from harlearn.process._direct import StepsFuture
from harlearn.process._horizons import future_of, row_query
from harlearn.process._paths import Draws, check_forecast_cells, saturate
from harlearn.process._quantile_function import WithMeans
from harlearn.process._quantile_grid import MEAN_Z_VALUES, QuantileGrid

#: The model is asked for its quantiles at these z-values. The outer ones only extend its tails.
_Z = np.linspace(-3.25, 3.25, 27)
LEVELS = special.ndtr(_Z[1:-1])
#: By default, an error counts half after this many rows.
HALF_LIFE = 20
#: Rows x series whose quantiles are held at a time, over all the steps.
_GROUP_CELLS = 200_000


def model_grid(quantiles: Array, is_whole: Array) -> QuantileGrid:
    """From `LEVELS` x rows x columns. Each tail goes on at its mean slope over the last z-unit,
    since the slope between two simulated quantiles, or two counts, is mostly noise."""
    quantiles = np.maximum.accumulate(saturate(quantiles), axis=0)
    least = np.where(is_whole, 0.5, 1e-3 * np.ptp(quantiles, axis=0))
    low, high = (np.maximum(quantiles[b] - quantiles[a], least) / 4 for a, b in ((0, 4), (-5, -1)))
    grid = np.concatenate([[quantiles[0] - low], quantiles, [quantiles[-1] + high]])
    return QuantileGrid.tilted(grid, _Z, 1e-6 * least + 1e-13 * np.abs(grid[0]) + 1e-100)


def scores_in(grid: QuantileGrid, values: Array, uniform: Array, process: "Recalibrated") -> Array:
    """The z-value of each cell. A count, or a zero at the floor, has a range of them, and gets one
    at random (Dunn and Smyth, 1996)."""
    half = 0.5 * process.is_whole
    is_lowest = values <= process.lowest
    if not (half.any() or is_lowest.any()):
        return grid.to_scores(values)
    under, over = (grid.to_scores(values + side * half) for side in (-1, 1))
    under = np.where(is_lowest, -np.inf, under)
    side = np.where(under > 0, -1, 1)  # the nearer tail, which keeps its digits
    spread = special.ndtr(side * under) * uniform + special.ndtr(side * over) * (1 - uniform)
    return np.where(spread > 0, side * special.ndtri(spread), over)


def _open_gaps(y: Array) -> Array:
    """Origins x series: the rows since each series' last value, which add to its steps ahead."""
    last = latest_rows(y)
    return np.pad(np.where(last < 0, 0, np.arange(len(y))[:, None] - last), ((1, 0), (0, 0)))


@dataclass(frozen=True)
class Recalibrated(Wrapper):
    inner: Process
    half_life: float
    #: For each series: whether it is of counts, and where its quantiles stop.
    is_whole: Array
    lowest: Array
    #: Steps x rows x fitted series of z-values, each in the row at which it became known.
    errors: Array
    #: The first of those rows, counted from the first training row.
    first: int
    #: The last rows of `errors` are kept only to save time, and hold while their values and
    #: covariates are these. The rest are of held-out training rows, and are part of the fit.
    updates: Array

    @property
    def parts(self) -> tuple[Process]:
        return (self.inner,)

    @property
    def traits(self) -> Traits:
        return super().traits._replace(couples_columns=True, allows_for_gaps=True)

    def errors_of(self, rows: Rows, start: int, earlier: Process | None = None) -> Array:
        """As `errors`, for these rows from `start` on.

        If the model was fitted to them, each is measured from the forecast of an `earlier` fit
        that was not. It is still in units of the model's own spread, which is what gets corrected.
        """
        n_steps, _, width = self.errors.shape
        steps = np.arange(1, n_steps + 1)
        delay = self.traits.aggregate - 1
        targets = self.inner.targets(rows)
        errors = np.full((n_steps, *rows.y.shape), np.nan)
        wanted = np.flatnonzero(~np.isnan(targets).all(axis=1))
        wanted = wanted[wanted + delay >= start]
        quantiles, means = (row_query(Draws(None, 0), levels) for levels in (LEVELS, None))
        fits = (self.inner, earlier) if earlier else ()
        for block in in_blocks(len(wanted), _GROUP_CELLS // (n_steps * rows.y.shape[1])):
            some = wanted[block]
            points = [saturate(means.answer(fit, rows, some, steps)) for fit in fits]
            uniform = uniforms(rows.origin + some, rows.y.shape[1], width)
            for step, table in enumerate(quantiles.answer(self.inner, rows, some, steps)):
                grid = model_grid(table, self.is_whole)
                scores = scores_in(grid, targets[some], uniform, self)
                for sign, own in zip((1, -1), points):
                    scores += sign * grid.to_scores(own[step])
                errors[step, some + delay] = scores
        return errors[:, start:, :width]

    def brought_up_to(self, rows: Rows) -> Self:
        """With the errors of any of these rows that follow the training rows."""
        n_fitted = self.errors.shape[1] - len(self.updates)
        start = self.first + n_fitted - rows.origin
        if start < 0:  # the rows begin later, and so can neither confirm nor extend what is kept
            skipped = np.full((len(self.errors), -start, self.errors.shape[2]), np.nan)
            errors = np.hstack([self.errors[:, :n_fitted], skipped])
            return replace(self, errors=errors, updates=self.updates[:0]).brought_up_to(rows)
        fitted = rows.columns(slice(self.errors.shape[2]))
        updates = np.hstack([fitted.y, fitted.exog])[start:]
        now, then = updates[: len(self.updates)], self.updates[: len(updates)]
        is_same = ((now == then) | np.isnan(now) & np.isnan(then)).all(axis=1) if len(then) else []
        n_kept = int(np.argmin([*is_same, False]))
        pieces = [self.errors[:, : n_fitted + n_kept], self.errors_of(rows, start + n_kept)]
        return replace(self, errors=np.hstack(pieces), updates=updates)

    def calibrations(self, rows: Rows, n_steps: int | None = None) -> list[Calibration]:
        """For the first so many steps; by default, each up to the horizon."""
        delay = self.traits.aggregate - 1
        each = replace(self, errors=self.errors[:n_steps]).brought_up_to(rows).errors
        return [Calibration(own, step + delay, self.half_life) for step, own in enumerate(each)]

    def moved(self, rows: Rows) -> Callable[[Array, Array, Array | int], Array]:
        """A function from the model's quantiles at `LEVELS` to the calibrated ones at
        `MEAN_Z_VALUES`, given each row's origin among these rows, and its steps from there."""
        gaps = _open_gaps(rows.y)
        # Later steps may need simulating, so they wait until they are asked for.
        up_to = cache(partial(self.calibrations, rows))

        def move(quantiles: Array, origins: Array, steps: Array | int) -> Array:
            ahead = np.minimum(np.reshape(steps, (-1, 1)) + gaps[origins], len(self.errors))
            calibrations = up_to(None if (ahead > 1).any() else 1)
            z = np.empty((len(MEAN_Z_VALUES), *ahead.shape))
            places = rows.origin + origins - self.first
            for step in np.unique(ahead).tolist():
                own = calibrations[step - 1].model_scores(places, MEAN_Z_VALUES, ahead.shape[1])
                np.copyto(z, own, where=ahead == step)
            return model_grid(quantiles, self.is_whole).at(z)

        return move

    def cells(
        self, count: int, tabulate: Callable[[Array], Array], means: Callable[[Array], Array]
    ) -> WithMeans:
        highest = np.full((count, len(self.lowest)), np.inf)
        lowest, is_whole, _ = np.broadcast_arrays(self.lowest, self.is_whole, highest)
        return WithMeans(tabulate, np.arange(count), lowest, highest, is_whole, False, means)

    def one_step(self, rows: Rows) -> WithMeans:
        step = self.inner.predictive(rows)
        move = self.moved(rows)

        def tabulate(some: Array) -> Array:
            return move(step.take(some).quantiles(LEVELS), some, 1)

        return self.cells(len(rows.y), tabulate, lambda some: step.take(some).mean())

    def rolling(
        self, rows: Rows, origins: Array, steps: Array, draws: Draws, levels: Array | None = None
    ) -> Array:
        query = row_query(draws, None if levels is None else LEVELS)
        move = self.moved(rows)
        tables = []
        for step in steps.tolist():
            wanted, which = np.unique(np.minimum(origins + step, len(rows.y)) - 1, False, True)
            table = query.answer(self.inner, rows, wanted, np.array([step]))[0][..., which, :]
            if levels is not None:
                grid = move(table, origins, step)
                table = self.cells(len(origins), partial(grid.take, axis=1), np.asarray)
                table = table.quantiles(levels)
            tables.append(table)
        return np.stack(tables, axis=-3)

    def residual_scores(self, rows: Rows) -> Array:
        """The model's own, moved as its quantiles are. Finding those would cost far more."""
        scores = np.array(self.inner.residual_scores(rows))
        (calibration,) = self.calibrations(rows, 1)
        places = rows.origin + np.arange(len(scores)) - self.first
        for block in in_blocks(len(scores), _GROUP_CELLS // scores.shape[1]):
            grid = calibration.model_scores(places[block], _Z, scores.shape[1])
            scores[block] = QuantileGrid.tilted(grid, _Z, 1e-9).to_scores(scores[block])
        return scores

    def components(self, rows: Rows) -> Components | None:
        return self.inner.components(rows)

    def future(self, rows: Rows, horizon: int, draws: Draws) -> "_RecalibratedFuture":
        check_forecast_cells(horizon, rows.y.shape[1], len(MEAN_Z_VALUES))
        return _RecalibratedFuture(self, rows, horizon, draws)

    def walk(self, rows: Rows, horizon: int, n_paths: int, rng: np.random.Generator) -> Walk:
        return self.future(rows, horizon, Draws(None, 0)).walk(n_paths, rng)


class _RecalibratedFuture(StepsFuture[Recalibrated]):
    @cached_property
    def _inner(self) -> Future[Any]:
        return future_of(self.process.inner, self.rows, self.horizon, self.draws)

    @cached_property
    def _quantiles(self) -> Array:
        return self._inner.quantiles(LEVELS)

    @cached_property
    def _grid(self) -> Array:
        """Steps past the horizon are calibrated as the last one within it."""
        past = self.rows.without_last(self.horizon)
        origins = np.full(self.horizon, len(past.y))
        return self.process.moved(past)(self._quantiles, origins, np.arange(1, self.horizon + 1))

    @cached_property
    def _steps(self) -> Predictive:
        means = cache(self._inner.mean)
        return self.process.cells(
            self.horizon, lambda some: self._grid[:, some], lambda some: means()[some]
        )

    def walk(self, n_paths: int, rng: np.random.Generator) -> Walk:
        """The model's own paths, each value moved to the calibrated quantile of the same level. So
        they keep its dependence over the steps and the series."""
        grid = model_grid(self._quantiles, self.process.is_whole)
        for step, values in enumerate(self._inner.sample(n_paths, rng)):
            own = grid.take(slice(step, step + 1))
            own = replace(own, grid=np.broadcast_to(own.grid, (len(_Z), *values.shape)))
            z = scores_in(own, values, rng.random(values.shape), self.process)
            marginal: Any = self._steps.take(slice(step, step + 1))
            moved = marginal.at(np.clip(z, -MEAN_Z_VALUES[-1], MEAN_Z_VALUES[-1])[:, None])[:, 0]
            yield marginal.take(np.zeros(n_paths, int)), saturate(moved)
