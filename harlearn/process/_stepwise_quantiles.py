"""A process that knows only some quantiles of each step, and makes a whole forecast per origin."""

import hashlib
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from harlearn._core.arrays import in_blocks
from harlearn._core.cached import cached_property
from harlearn._core.typing import Array
from harlearn.process._direct import DirectProcess, by_step
from harlearn.process._dynamics import Traits
from harlearn.process._paths import Draws
from harlearn.process._predictive import Predictive
from harlearn.process._quantile_function import WithMeans
from harlearn.process._quantile_grid import MEAN_Z_VALUES, UnevenGrid
from harlearn.process._rows import Rows

#: A tail is extended through those of these z-values that lie beyond the given levels.
_TAIL_Z = MEAN_Z_VALUES[:-20:-3][::-1]
#: The most numbers that are held in windows, and in remembered forecasts.
_MOST_CELLS = 5_000_000
#: Shared shocks are learnt from the errors of so many forecasts, of so many steps each.
_SCORED_ORIGINS = 16
_SCORED_STEPS = 4


class Window(NamedTuple):
    """The rows before an origin, and then `horizon` blank ones."""

    rows: Rows
    horizon: int

    @classmethod
    def at(cls, rows: Rows, origin: int, horizon: int, n_known: int | None = None) -> "Window":
        """Of the covariates, `n_known` steps may be read. The last of those is repeated."""
        last = min(origin + (horizon if n_known is None else n_known), len(rows.y)) - 1
        y = np.vstack([rows.y[:origin], np.full((horizon, rows.y.shape[1]), np.nan)])
        exog = rows.exog[np.minimum(np.arange(len(y)), last)]
        return cls(replace(rows, y=y, exog=exog), horizon)

    @property
    def past(self) -> Array:
        return self.rows.y[: -self.horizon]


def digest(rows: Rows) -> tuple[int, bytes]:
    """Equal for equal rows."""
    return rows.origin, hashlib.blake2b(rows.y.tobytes() + rows.exog.tobytes()).digest()


@dataclass(frozen=True)
class _Cells(WithMeans):
    z_values: Array

    @cached_property
    def inner(self) -> UnevenGrid:
        grid = self.tabulate(self.rows)
        tilt = 1e-10 * np.ptp(grid, axis=0) + 1e-14 * np.abs(grid[0]) + 1e-100
        return UnevenGrid.tilted(grid, self.z_values, tilt)

    def from_scores(self, z: Array) -> Array:
        if len(self.rows) > 1 and np.ptp(self.rows) == 0:  # one step's paths share its quantiles
            return self.take(slice(0, 1)).at(z[:, None])[:, 0]
        return super().from_scores(z)


@dataclass(frozen=True, kw_only=True, eq=False)
class StepwiseQuantiles(DirectProcess):
    """A subclass supplies `forecast_each`. Quantiles are joined by lines in z-values, which is
    exact for a normal, and the tails are exponential."""

    levels: tuple[float, ...]
    #: Whether quantiles stop at zero until a series has been negative.
    keeps_sign: bool = False
    #: Where the point forecast comes from: "own", "mean" or "median".
    point: str = "own"
    #: Shorter forecasts are read off one this long, so that they share the work.
    fewest_steps: int = 1
    _remembered: dict[Any, Array] = field(default_factory=dict, init=False, compare=False)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_remembered": {}}

    @abstractmethod
    def forecast_each(self, windows: Sequence[Window]) -> list[Array]:
        """For each, (the point forecast, and then each level) x steps x columns."""

    @property
    def traits(self) -> Traits:
        return Traits(couples_columns=False, allows_for_gaps=True, has_costly_rows=True)

    @property
    def memory(self) -> int:
        return 1

    def parameters(self) -> dict[str, Any]:
        return {}

    def std_errors(self) -> dict[str, Any]:
        return {}

    def is_stationary(self) -> bool:
        return False

    def overflow_cause(self) -> None:
        """Nothing is known of it."""

    def tables(self, rows: Rows, origins: Array, horizon: int) -> Array:
        """(The point forecast, and each level) x steps x origins x columns."""
        n_steps = max(horizon, self.fewest_steps)
        tables = []
        for block in in_blocks(len(origins), _MOST_CELLS // (rows.y.size + rows.exog.size)):
            windows = [Window.at(rows, at, n_steps, horizon) for at in origins[block].tolist()]
            # Means, intervals and scores of the same rows share the work.
            known = [self._remembered.get((digest(w.rows), n_steps)) for w in windows]
            found = iter(self.forecast_each([w for w, own in zip(windows, known) if own is None]))
            for window, table in zip(windows, known):
                tables.append(self.remember(window, next(found)) if table is None else table)
        shape = (len(origins), 1 + len(self.levels), n_steps, rows.y.shape[1])
        return np.moveaxis(np.reshape(tables, shape), 0, 2)[:, :horizon]

    def remember(self, window: Window, table: Array) -> Array:
        if len(self._remembered) * table.size > _MOST_CELLS:
            self._remembered.clear()
        self._remembered[digest(window.rows), window.horizon] = table
        return table

    def _cells(self, rows: Rows, origins: Array, horizon: int) -> _Cells:
        """Its rows are each origin's first step, then its second. None is forecast until asked."""
        z = special.ndtri(self.levels)
        below, above = -_TAIL_Z[z[0] - 0.1 > -_TAIL_Z][::-1], _TAIL_Z[z[-1] + 0.1 < _TAIL_Z]

        def read(some: Array) -> Array:
            wanted, which = np.unique(some % len(origins), return_inverse=True)
            return self.tables(rows, origins[wanted], horizon)[:, some // len(origins), which]

        def tabulate(some: Array) -> Array:
            own = np.sort(read(some)[1:], axis=0)  # rearranged (Chernozhukov and others, 2010)
            return np.concatenate([_tail(own, z, below), own, _tail(own[::-1], -z[::-1], -above)])

        first_negative = np.where((rows.y < 0).any(axis=0), (rows.y < 0).argmax(axis=0), np.inf)
        is_floored = self.keeps_sign & (np.tile(origins, horizon)[:, None] <= first_negative)
        lowest = np.where(is_floored, 0, -np.inf)
        limits = lowest, np.full(lowest.shape, np.inf), np.zeros(lowest.shape, bool)
        means = (lambda some: read(some)[0]) if self.point == "own" else None
        knots = np.concatenate([below, z, above])
        return _Cells(
            tabulate, np.arange(len(lowest)), *limits, self.point == "median", means, knots
        )

    def one_step(self, rows: Rows) -> _Cells:
        return self._cells(rows, np.arange(len(rows.y)), 1)

    def each_step(self, rows: Rows, horizon: int) -> _Cells:
        return self._cells(rows, np.array([len(rows.y) - horizon]), horizon)

    def rolling(
        self, rows: Rows, origins: Array, steps: Array, draws: Draws, levels: Array | None = None
    ) -> Array:
        """A forecast reads the covariates of all its steps, so with any, each step gets its own."""
        table = cache(lambda n_steps: by_step(self._cells(rows, origins, n_steps), n_steps, levels))
        lengths = steps if rows.exog.size else np.full(len(steps), steps.max())
        each = zip(lengths.tolist(), steps)
        return np.stack([table(length)[..., step - 1, :, :] for length, step in each], axis=-3)

    def impulse_response(self, steps: Predictive) -> Array:
        """In a linear model, each step adds its squared response to the variance."""
        widths = np.ptp(steps.quantiles(np.array([0.1, 0.9])), axis=0)
        return _responses(widths)

    def residual_scores(self, rows: Rows) -> Array:
        """The latest rows' shocks, from a few forecasts of several steps, which cost less."""
        origins = np.arange(-rows.origin % _SCORED_STEPS, len(rows.y), _SCORED_STEPS)
        origins = origins[-_SCORED_ORIGINS:]
        places = origins + np.arange(_SCORED_STEPS)[:, None]
        y = np.vstack([rows.y, np.full((_SCORED_STEPS, rows.y.shape[1]), np.nan)])
        cells = self._cells(rows, origins, _SCORED_STEPS)
        shocks = np.clip(cells.to_scores(y[places.ravel()]), -8, 8).reshape(*places.shape, -1)
        responses = _responses(np.ptp(by_step(cells, _SCORED_STEPS, np.array([0.1, 0.9])), axis=0))
        shocks *= np.sqrt(np.cumsum(responses**2, axis=0))
        for step in range(1, _SCORED_STEPS):  # undo the moving average
            shocks[step] -= np.nansum(responses[step:0:-1] * shocks[:step], axis=0)
        scores = np.full(y.shape, np.nan)
        scores[places] = shocks
        return scores[: len(rows.y)]


def _tail(quantiles: Array, z: Array, beyond: Array) -> Array:
    """An exponential lower tail through the first two quantiles: a line in the log of the level."""
    first, second = special.log_ndtr(z[:2])
    reach = (special.log_ndtr(beyond) - first) / (second - first)
    return quantiles[0] + reach[:, None, None] * (quantiles[1] - quantiles[0])


def _responses(widths: Array) -> Array:
    """From the width of each step's interval, on the first axis."""
    variances = np.maximum.accumulate(np.nan_to_num(widths) + 1e-100, axis=0)
    variances = (variances / variances[-1]) ** 2 + 1e-12
    return np.sqrt(np.diff(variances, axis=0, prepend=0) / variances[0])
